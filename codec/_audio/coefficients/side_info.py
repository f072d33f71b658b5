"""Side information: block sizes, extents, steps, noise levels and stereo mixes.

Each function writes its arrays or fills them, so that the two directions cannot drift apart.
Whatever is read lies within its range, even from a forged stream.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from subband._audio.coefficients.contexts import MAX_INDEX
from subband._audio.header import SMALLEST_BLOCK
from subband._audio.layout import Layout
from subband._audio.model import NOISES, STEPS, STRUCTURE
from subband._audio.transform.stereo import MIXES
from subband._entropy.coder import Coder, code_number, code_signed, fold_sign, unfold_sign
from subband._entropy.tokens import SCALES
from subband._kernels.jit import inline, kernel
from subband._kernels.types import Floats, Ints, Longs

NO_NOISE = -MAX_INDEX

# Where the contexts of each kind of number start.
_SPLITS, _EXTENTS, _MIXES, _NEW_MIX = (STRUCTURE * SCALES + first for first in (0, 22, 28, 40))
_ACTIVITIES = 5
# A step may stay this far from the wanted one, in units of 3 dB, to be cheaper to code.
_STEP_TOLERANCE = 0.9
_NOISE_TOLERANCE = 0.6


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
def code_extents(coder: Coder, writing: bool, layout: Layout, extents: Ints) -> None:
    """The cells left out at the end of each row, less those of the row before."""
    for channel in range(len(extents)):
        left_out = activity = 0
        for row in range(len(layout.rows) - 1):
            cells = layout.rows[row + 1] - layout.rows[row]
            change = cells - extents[channel, row] - min(left_out, cells)
            context = _EXTENTS + 3 * channel + activity
            change = code_signed(coder, writing, context, change)
            left_out = _clip(min(left_out, cells) + change, 0, cells)
            extents[channel, row] = cells - left_out
            activity = (change != 0) + (abs(change) > 2)


@inline
def _expected(layout: Layout, values: Ints, row: int, cell: int) -> int:
    """The value above, moved as the two cells before have moved; in eighths."""
    first = layout.rows[row]
    if not row:
        return 8 * values[cell - 1] if cell else 0
    above = layout.above
    expected = 8 * np.int64(values[above[cell]])
    if cell > first:
        expected += 4 * (values[cell - 1] - values[above[cell - 1]])
    if cell > first + 1:
        expected += 2 * (values[cell - 2] - values[above[cell - 2]])
    return expected  # type: ignore[return-value]


@inline
def _activity(layout: Layout, misses: Ints, row: int, cell: int) -> int:
    """How badly the nearest predictions missed."""
    if not row or cell == layout.rows[row]:
        return _ACTIVITIES
    missed = 2 * misses[cell - 1] + misses[layout.above[cell]] + misses[max(cell - 2, 0)]
    return int((missed > 0) + (missed > 2) + (missed > 4) + (missed > 8))


@kernel
def code_steps(
    coder: Coder, writing: bool, layout: Layout, extents: Ints, wanted: Floats, steps: Ints,
    scratch: Ints,
) -> None:  # fmt: skip
    """Fill `steps` with even indices near the `wanted` ones. The second channel's are relative."""
    values, misses = scratch[0], scratch[1]
    for channel in range(len(steps)):
        for row in range(len(layout.rows) - 1):
            for cell in range(layout.rows[row], layout.rows[row + 1]):
                base = steps[0, cell] >> 1 if channel else 0
                value, miss = (_expected(layout, values, row, cell) + 4) >> 3, 0
                if cell < layout.rows[row] + extents[channel, row]:
                    if writing:
                        off = wanted[channel, cell] / 2 - base - value
                        miss = round(off) if abs(off) > _STEP_TOLERANCE else 0
                    context = STEPS * SCALES + 6 * channel + _activity(layout, misses, row, cell)
                    miss = code_signed(coder, writing, context, miss)
                elif row:
                    value = values[layout.above[cell]]
                value = _clip(base + value + miss, -MAX_INDEX // 2, MAX_INDEX // 2)
                values[cell], misses[cell] = value - base, min(abs(miss), 8)
                steps[channel, cell] = 2 * value


@kernel
def code_noises(
    coder: Coder, writing: bool, layout: Layout, sparse: Ints, steps: Ints, wanted: Floats,
    noises: Ints, scratch: Ints,
) -> None:  # fmt: skip
    """Fill `noises` with indices near the `wanted` ones, or NO_NOISE.

    `sparse` is 0 for a cell with too few zeros to need noise, 1 if it has some levels, 2 if none.
    """
    values, misses = scratch[0], scratch[1]
    for channel in range(len(steps)):
        was_silent = 0
        for row in range(len(layout.rows) - 1):
            for cell in range(layout.rows[row], layout.rows[row + 1]):
                kind, above = sparse[channel, cell], layout.above[cell]
                value, number = (_expected(layout, values, row, cell) + 4) >> 3, 0
                if kind < 2:
                    value = steps[channel, cell] - 5
                if kind:
                    if writing and wanted[channel, cell] > NO_NOISE:
                        off = wanted[channel, cell] - value
                        number = 1 + fold_sign(round(off) if abs(off) > _NOISE_TOLERANCE else 0)
                    silent = was_silent
                    if row and sparse[channel, above]:
                        silent += noises[channel, above] == NO_NOISE
                    context = 14 + silent if silent else _activity(layout, misses, row, cell)
                    context = NOISES * SCALES + 20 * channel + (8 if kind == 1 else context)
                    number = code_number(coder, writing, context, number)
                    was_silent = int(number == 0)
                miss = unfold_sign(number - 1) if number else 0
                if kind == 2 and not number and row:
                    value = values[above]
                value = _clip(value + miss, NO_NOISE + 1, MAX_INDEX)
                values[cell], misses[cell] = value, min(abs(miss), 8)
                noises[channel, cell] = value if number else NO_NOISE


@kernel
def code_mixes(
    coder: Coder, writing: bool, layout: Layout, used: NDArray[np.bool_], mixes: Ints, scratch: Ints
) -> None:
    """A mix is that of the cell above, that of the cell before, or new. Unused ones are kept."""
    ways, beside, last_way = scratch[0], 0, 0
    for cell in range(len(mixes)):
        above, above_way = beside, 0
        if layout.above[cell] >= 0:
            above, above_way = mixes[layout.above[cell]], ways[layout.above[cell]]
        mix, way = mixes[cell], 0
        if used[cell]:
            way = 0 if mix == above else 1 if mix == beside else 2
            context = _MIXES + 6 * (above == beside) + 2 * last_way + (above_way > 0)
            last_way = way = min(code_number(coder, writing, context, way), 2)
        if way == 2:
            turn = (mix - above + MIXES // 2) % MIXES - MIXES // 2
            turn = unfold_sign(1 + code_number(coder, writing, _NEW_MIX, fold_sign(turn) - 1))
            beside = (above + turn) % MIXES
        elif way == 0:
            beside = above
        mixes[cell], ways[cell] = beside, way


def new_scratch(layout: Layout) -> Ints:
    return np.zeros((2, len(layout.above)), np.int32)
