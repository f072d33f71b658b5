"""Side information: block sizes, last significant SFBs, scalefactors, noise and stereo angles.

Each function writes its arrays or fills them, so that the two directions cannot drift apart.
Whatever is read lies within its range, even from a forged stream.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from subband._audio.allocation.scalefactors import MAX_SCALEFACTOR
from subband._audio.coefficients.noise_fill import DENSE, EMPTY, NO_NOISE, SPARSE
from subband._audio.header import SMALLEST_BLOCK
from subband._audio.layout import Layout
from subband._audio.model import NOISE_LEVELS, SCALEFACTORS, STRUCTURE
from subband._audio.transform.stereo import ANGLES
from subband._entropy.coder import Coder, code_number, code_signed, fold_sign, unfold_sign
from subband._entropy.tokens import SCALES
from subband._kernels.jit import inline, kernel
from subband._kernels.simd import peek
from subband._kernels.types import Floats2D, Ints, Ints2D, Longs

# Where the contexts of each kind of number start.
_SPLITS, _MAX_SFB, _ANGLES, _NEW_ANGLE = (STRUCTURE * SCALES + first for first in (0, 22, 28, 40))
_AS_ABOVE, _AS_BESIDE, _NEW = range(3)  # The modes of an angle.
_ACTIVITIES = 5
# A channel's contexts of noise levels: by activity, for an SFB with levels, or by silence near it.
_NOISE_CONTEXTS, _AMONG_LEVELS, _AFTER_SILENCE = 20, 8, 14


@inline
def _clip(number: int, low: int, high: int) -> int:
    return min(max(number, low), high)


def write_sizes(coder: Coder, sizes: Longs, largest: int) -> None:
    _code_sizes(coder, True, int(sizes.sum()), largest, sizes)


def read_sizes(coder: Coder, frames: int, largest: int) -> Longs:
    sizes = np.zeros(frames // SMALLEST_BLOCK, np.int64)
    return sizes[: _code_sizes(coder, False, frames, largest, sizes)]


@kernel
def _code_sizes(coder: Coder, writing: bool, frames: int, largest: int, sizes: Longs) -> int:
    """Each block is as large as its place allows, halved as often as it says. Returns the count."""
    start = count = 0
    last = largest
    while start < frames:
        size = min(start & -start, largest) if start else largest
        while size > SMALLEST_BLOCK:
            context = _SPLITS + (size > last)
            for doublings in range(11):
                context += 2 * (SMALLEST_BLOCK << doublings < size)
            if not code_number(coder, writing, context, int(sizes[count] < size)):
                break
            size >>= 1
        sizes[count] = last = size
        start, count = start + size, count + 1
    return count


@kernel
def find_max_sfb(
    layout: Layout, planes: Floats2D, weights: Floats2D, least: float, max_sfb: Ints2D
) -> None:
    """Each row ends with the last SFB in which a weighted square passes `least`."""
    for channel in range(len(planes)):
        for row in range(max_sfb.shape[1]):
            first, sfb = layout.rows[row], np.int64(layout.rows[row + 1])
            while sfb > first:
                limit, found = np.float32(least / weights[channel, sfb - 1]), False
                for place in range(layout.edges[sfb - 1], layout.edges[sfb]):
                    found |= peek(planes, channel * planes.shape[1] + place) ** 2 > limit
                if found:
                    break
                sfb -= 1
            max_sfb[channel, row] = sfb - first


@kernel
def code_max_sfb(coder: Coder, writing: bool, layout: Layout, max_sfb: Ints2D) -> None:
    """The SFBs left out at the end of each row, less those of the row before."""
    for channel in range(len(max_sfb)):
        left_out = activity = 0
        for row in range(len(layout.rows) - 1):
            sfbs = layout.rows[row + 1] - layout.rows[row]
            change = sfbs - max_sfb[channel, row] - min(left_out, sfbs)
            context = _MAX_SFB + 3 * channel + activity
            change = code_signed(coder, writing, context, change)
            left_out = _clip(min(left_out, sfbs) + change, 0, sfbs)
            max_sfb[channel, row] = sfbs - left_out
            activity = (change != 0) + (abs(change) > 2)


@inline
def _predicted(layout: Layout, values: Ints, row: int, sfb: int) -> int:
    """The value above, moved as the two SFBs before have moved; in eighths."""
    first = layout.rows[row]
    if not row:
        return 8 * values[sfb - 1] if sfb else 0
    above = layout.above
    expected = 8 * np.int64(values[above[sfb]])
    if sfb > first:
        expected += 4 * (values[sfb - 1] - values[above[sfb - 1]])
    if sfb > first + 1:
        expected += 2 * (values[sfb - 2] - values[above[sfb - 2]])
    return expected  # type: ignore[return-value]


@inline
def _activity(layout: Layout, residuals: Ints, row: int, sfb: int) -> int:
    """How badly the nearest predictions missed."""
    if not row or sfb == layout.rows[row]:
        return _ACTIVITIES
    missed = 2 * residuals[sfb - 1] + residuals[layout.above[sfb]] + residuals[max(sfb - 2, 0)]
    return int((missed > 0) + (missed > 2) + (missed > 4) + (missed > 8))


@kernel
def code_scalefactors(
    coder: Coder,
    writing: bool,
    layout: Layout,
    max_sfb: Ints2D,
    wanted: Floats2D,
    tolerance: float,
    scalefactors: Ints2D,
    scratch: Ints2D,
) -> None:
    """Fill `scalefactors` with even ones near the `wanted`. The second channel's are relative.

    One may stay `tolerance` times 3 dB from the wanted one, to be cheaper to code.
    """
    values, residuals = scratch[0], scratch[1]
    for channel in range(len(scalefactors)):
        for row in range(len(layout.rows) - 1):
            for sfb in range(layout.rows[row], layout.rows[row + 1]):
                base = scalefactors[0, sfb] >> 1 if channel else 0
                value, residual = (_predicted(layout, values, row, sfb) + 4) >> 3, 0
                if sfb < layout.rows[row] + max_sfb[channel, row]:
                    if writing:
                        off = wanted[channel, sfb] / 2 - base - value
                        residual = round(off) if abs(off) > tolerance else 0
                    context = SCALEFACTORS * SCALES + (_ACTIVITIES + 1) * channel
                    context += _activity(layout, residuals, row, sfb)
                    residual = code_signed(coder, writing, context, residual)
                elif row:
                    value = values[layout.above[sfb]]
                value = _clip(base + value + residual, -MAX_SCALEFACTOR // 2, MAX_SCALEFACTOR // 2)
                values[sfb], residuals[sfb] = value - base, min(abs(residual), 8)
                scalefactors[channel, sfb] = 2 * value


@kernel
def code_noise_levels(
    coder: Coder,
    writing: bool,
    layout: Layout,
    sparse: Ints2D,
    scalefactors: Ints2D,
    wanted: Floats2D,
    tolerance: float,
    noise_levels: Ints2D,
    scratch: Ints2D,
) -> None:
    """Fill `noise_levels` with indices near the `wanted` ones. A DENSE SFB gets NO_NOISE."""
    values, residuals = scratch[0], scratch[1]
    for channel in range(len(scalefactors)):
        was_silent = 0
        for row in range(len(layout.rows) - 1):
            for sfb in range(layout.rows[row], layout.rows[row + 1]):
                kind, above = sparse[channel, sfb], layout.above[sfb]
                value, number = (_predicted(layout, values, row, sfb) + 4) >> 3, 0
                if kind != EMPTY:
                    value = scalefactors[channel, sfb] - 5
                if kind != DENSE:
                    if writing and wanted[channel, sfb] > NO_NOISE:
                        off = wanted[channel, sfb] - value
                        number = 1 + fold_sign(round(off) if abs(off) > tolerance else 0)
                    silent = was_silent
                    if row and sparse[channel, above]:
                        silent += noise_levels[channel, above] == NO_NOISE
                    activity = _activity(layout, residuals, row, sfb)
                    context = _AFTER_SILENCE + silent if silent else activity
                    context = _AMONG_LEVELS if kind == SPARSE else context
                    context += NOISE_LEVELS * SCALES + _NOISE_CONTEXTS * channel
                    number = code_number(coder, writing, context, number)
                    was_silent = int(number == 0)
                residual = unfold_sign(number - 1) if number else 0
                if kind == EMPTY and not number and row:
                    value = values[above]
                value = _clip(value + residual, NO_NOISE + 1, MAX_SCALEFACTOR)
                values[sfb], residuals[sfb] = value, min(abs(residual), 8)
                noise_levels[channel, sfb] = value if number else NO_NOISE


@kernel
def code_angles(
    coder: Coder, writing: bool, layout: Layout, used: NDArray[np.bool_], angles: Ints, modes: Ints
) -> None:
    """An angle is that of the SFB above, that of the SFB before, or new. Unused ones are kept."""
    beside = last_mode = 0
    for sfb in range(len(angles)):
        above, above_mode = beside, _AS_ABOVE
        if layout.above[sfb] >= 0:
            above, above_mode = angles[layout.above[sfb]], modes[layout.above[sfb]]
        angle, mode = angles[sfb], _AS_ABOVE
        if used[sfb]:
            mode = _AS_ABOVE if angle == above else _AS_BESIDE if angle == beside else _NEW
            context = _ANGLES + 6 * (above == beside) + 2 * last_mode + (above_mode != _AS_ABOVE)
            last_mode = mode = min(code_number(coder, writing, context, mode), _NEW)
        if mode == _NEW:
            turn = (angle - above + ANGLES // 2) % ANGLES - ANGLES // 2
            turn = unfold_sign(1 + code_number(coder, writing, _NEW_ANGLE, fold_sign(turn) - 1))
            beside = (above + turn) % ANGLES
        elif mode == _AS_ABOVE:
            beside = above
        angles[sfb], modes[sfb] = beside, mode


def new_scratch(layout: Layout) -> Ints:
    return np.zeros((2, len(layout.above)), np.int32)
