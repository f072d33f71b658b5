"""The samples that a prediction reads: its taps.

A tap is some slices back, some rows down and some columns across. It is measured from the sample
of its own slice that lies one column before the predicted one.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from subband._kernels.jit import float32, inline, int64, routine
from subband._kernels.simd import LANES, convert, load, peek, poke, splat, store
from subband._kernels.types import Floats, Ints, Ints2D

REACH = LANES
_DEEPEST = 32


class Taps(NamedTuple):
    """The first `in_row` of the `steps` are the nearest in the sample's own row, in order. Those
    up to `in_slice` are in the rows above, and the last is the sample itself.

    For the present row, `offsets` lead to the taps, and `bases` to what they are measured from.
    """

    steps: Ints2D
    in_row: int
    in_slice: int
    offsets: Ints
    bases: Ints


def new_taps(count: int, slices: int, has_rows: bool) -> Taps:
    steps = _nearest(count, min(slices, _DEEPEST), has_rows)
    in_slice = steps[:-1, 0] == 0
    in_row = in_slice & (steps[:-1, 1] == 0)
    offsets, bases = np.zeros((2, count), np.int32)
    return Taps(steps, int(in_row.sum()), int(in_slice.sum()), offsets, bases)


@functools.lru_cache(maxsize=32)
def _nearest(count: int, slices: int, has_rows: bool) -> Ints:
    def distance(step: tuple[int, int, int]) -> int:
        back, down, across = step
        if has_rows:
            return (down * down + across * across) * (2 + back) + (3 * back - 2) * back
        return abs(2 * across + 1) * (1 + 2 * back) + back

    steps = itertools.product(
        range(slices), range(-5, 6) if has_rows else [0], range(-REACH, REACH)
    )
    known = (it for it in steps if it[1:] != (0, -1) and (it[0] or it[1:] < (0, 0)))
    nearest = sorted(known, key=distance)[: count - 1]
    nearest.sort(key=lambda step: (step[0] > 0, step[0] > 0 or step[1] < 0))
    # What is left over lies in no slice, and so reads as zero.
    spare = [(1 << 30, 0, 0)] * (count - 1 - len(nearest))
    return np.array([*nearest, *spare, (0, 0, 0)], np.int32)


@routine
def begin_taps(taps: Taps, known: Ints, z: int, y: int, middle: int) -> int:
    """Fill `offsets` and the row's left margin, and return where the row starts in `known`.

    A tap above the first row or before the first slice reads as zero. The last row is repeated.
    """
    _, height, stride = known.shape
    for tap in range(len(taps.steps)):
        back, down, across = taps.steps[tap, 0], taps.steps[tap, 1], taps.steps[tap, 2]
        base = -min(back, z) * height * stride - 1
        offset = base + 1 + min(down, height - 1 - y) * stride + across
        taps.offsets[tap] = offset if back <= z and y + down >= 0 else base
        taps.bases[tap] = base
    first = (z * height + y) * stride + REACH
    start = peek(known, first - (stride if y else height * stride)) if y or z else middle
    store(known, first - REACH, splat(np.int32(start)))
    return int64(first)


@routine
def predict_ahead(
    taps: Taps, known: Ints, weights: Floats, place: int, count: int, out: Floats
) -> float:
    """What the taps in earlier rows add up to, for `count` places from `place` on.

    The sample before each is not yet known, so the rows above are measured from the sample above.
    Returns the sum of their weights, which the difference of those two has still to be given.
    """
    above, length = float32(0), len(weights)
    for x in range(0, count, LANES):
        sums, above = splat(float32(0)), float32(0)
        for tap in range(taps.in_row, length - 1):
            offset, base = peek(taps.offsets, tap), int64(peek(taps.bases, tap))
            if offset != base:
                if tap < taps.in_slice:
                    base, above = -known.shape[2], above + peek(weights, tap)
                gaps = load(known, place + x + offset) - load(known, place + x + base)
                sums += convert(gaps, np.float32) * peek(weights, tap)
        store(out, x, sums)
    return above


@inline
def predict_in_row(taps: Taps, known: Ints, weights: Floats, place: int, ahead: float) -> float:
    left = peek(known, place - 1)
    for tap in range(taps.in_row):
        ahead += float32(peek(known, place - 2 - tap) - left) * peek(weights, tap)
    return ahead


@routine
def list_inputs(
    taps: Taps, known: Ints, place: int, count: int, precisions: Floats, inputs: Floats
) -> None:
    """A row of `inputs` for each of `count` places: its taps times its precision.

    The second row of `precisions` is room to work in.
    """
    length = len(taps.steps)
    for x in range(0, count, LANES):
        for tap in range(length):
            gaps = load(known, place + x + peek(taps.offsets, tap))
            gaps -= load(known, place + x + peek(taps.bases, tap))
            store(precisions, precisions.shape[1], convert(gaps, np.float32) * load(precisions, x))
            for lane in range(LANES):
                poke(
                    inputs, (x + lane) * length + tap, peek(precisions, precisions.shape[1] + lane)
                )
