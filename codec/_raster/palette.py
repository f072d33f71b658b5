"""Flags for colours that came before, in a picture that uses few of those near each other.

Scans and conversions from a coarser colour space leave such gaps. Once two channels of a pixel are
known, the third is first looked for among the values that followed those two before.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import Coder, code_bit
from subband._entropy.tokens import TOTAL, UNIT_SCALE, one_scale_of
from subband._kernels.jit import float32, inline, int64
from subband._kernels.simd import peek, poke
from subband._kernels.types import Ints

_PEAK = 255
_REACH, _TRIES = 16, 4
_DISTANCES, _USES = 8, 3
# It pays where under this share of the pixels have a colour whose neighbour is in use too.
_CROWDED_SHARE = 0.5


class Palette(NamedTuple):
    """`uses` count the pixels of each colour. All three are empty where there are no flags."""

    uses: NDArray[np.uint8]
    probabilities: Ints
    seen: Ints


def new_palette(is_used: bool) -> Palette:
    count = _TRIES * _DISTANCES**2 * _USES * is_used
    models = np.full(count, TOTAL // 2, np.int32), np.zeros(count, np.int32)
    return Palette(np.zeros(is_used << 24, np.uint8), *models)


def suits_palette(slices: int, peak: int, bound: int) -> bool:
    return slices == 3 and peak <= _PEAK and not bound


def has_sparse_colours(samples: Ints) -> bool:
    colours, is_used = samples[0] << 16 | samples[1] << 8 | samples[2], np.zeros(1 << 24, bool)
    is_used[colours] = True
    probes = colours.ravel()[::17]
    # Where every colour is a new one, its neighbours are rarely in use either.
    recurs = len(np.unique(probes)) < 0.7 * len(probes)
    return bool(recurs and is_used[probes ^ 1].mean() < _CROWDED_SHARE)


@inline
def count_use(palette: Palette, colour: int) -> None:
    poke(palette.uses, colour, min(peek(palette.uses, colour) + 1, 255))


@inline
def _next_used(palette: Palette, row: int, value: int, step: int, end: int) -> int:
    while value != end and not peek(palette.uses, row + value):
        value += step
    return value


@inline
def _distance_class(miss: float, expected: float) -> int:
    scale = one_scale_of(miss / (expected + float32(0.25)))
    return min(max((scale - UNIT_SCALE + 9) // 3, 0), _DISTANCES - 1)


@inline
def code_used_colour(
    coder: Coder,
    writing: bool,
    palette: Palette,
    row: int,
    prediction: tuple[float, float],
    wanted: int,
) -> int:
    """Offer the used values from the nearest outward. Returns the one that holds, or -1.

    `row` is the colour with a third channel of 0. `prediction` has the mean and its expected error.
    """
    (mean, expected), far = prediction, float32(1 << 16)
    middle = min(max(int64(mean), 0), _PEAK)
    low_end, high_end = max(middle - _REACH, -1), min(middle + _REACH, _PEAK + 1)
    low = _next_used(palette, row, middle, -1, low_end)
    high = _next_used(palette, row, middle + 1, 1, high_end)
    value, miss = -1, far
    for rank in range(-1, _TRIES):
        below = far if low == low_end else mean - float32(low)
        above = far if high == high_end else float32(high) - mean
        if value >= 0:
            uses = peek(palette.uses, row + value)
            which = rank * _DISTANCES + _distance_class(miss, expected)
            which = which * _DISTANCES + _distance_class(min(below, above), expected)
            which = which * _USES + int64(uses > 1) + int64(uses > 7)
            holds = value == wanted
            if code_bit(coder, writing, palette.probabilities, palette.seen, which, holds):
                return value
        value, miss = (low, below) if below <= above else (high, above)
        if miss == far:
            break
        if value == low:
            low = _next_used(palette, row, low - 1, -1, low_end)
        else:
            high = _next_used(palette, row, high + 1, 1, high_end)
    return -1
