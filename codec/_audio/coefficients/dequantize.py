"""From levels back to coefficients: the points of least squared error, and noise for the zeros."""

from __future__ import annotations

import numpy as np

from subband._audio.allocation.scalefactors import GAINS, MAX_SCALEFACTOR
from subband._audio.coefficients.noise_fill import NO_NOISE, random_signs
from subband._audio.layout import Layout
from subband._kernels.jit import inline, kernel
from subband._kernels.simd import LANES, absolute, convert, count, load, peek, select, splat, store
from subband._kernels.types import Floats, Floats2D, Floats3D, Ints, Ints2D, Longs
from subband.design._banks.bank import FloatArray

# A level moves away from zero by the offset of its class, in these parts of a level.
OFFSET_UNIT = 1 / 128
MAX_OFFSET = 63
CLASSES = 6

_NUMBERS = np.arange(1, CLASSES + 1, dtype=np.float32)


@inline
def _by_class(levels: Ints, place: int, table: Floats) -> Floats:
    """A table's entry for each of 16 levels: by its size, and by whether the next one is zero."""
    sizes = absolute(convert(load(levels, place), np.float32))
    next_nonzero = absolute(convert(load(levels, place + 1), np.float32)) > 0
    entries = splat(np.float32(0))
    for size in range(CLASSES // 2):
        entry = select(next_nonzero, splat(peek(table, 2 * size + 1)), peek(table, 2 * size))
        entries = select(sizes > size, entry, entries)
    return entries  # type: ignore[no-any-return]


def centroids(errors: FloatArray) -> Longs:
    """The offset of each class, from the sums of `class_errors`."""
    offsets = np.rint(errors[:, 0] / (errors[:, 1] + 4) / OFFSET_UNIT)
    return np.asarray(np.clip(offsets, -MAX_OFFSET, MAX_OFFSET), np.int64)


def class_errors(values: Floats, levels: Ints) -> FloatArray:
    """For each class, the sum of its errors and their count. `values` are in levels."""
    sums = np.zeros((CLASSES, 2, LANES), np.float32)
    _add_errors(values, levels, sums)
    return np.asarray(sums.sum(axis=2, dtype=np.float64))


@kernel
def _add_errors(values: Floats2D, levels: Ints2D, sums: Floats3D) -> None:
    for place in range(0, levels.size - LANES, LANES):
        sizes = absolute(convert(load(levels, place), np.float32))
        if count(sizes > 0):
            errors = absolute(load(values, place)) - sizes
            classes = _by_class(levels, place, _NUMBERS)
            for kind in range(CLASSES):
                members, at = absolute(classes - (kind + 1)) < 0.5, 2 * kind * LANES
                store(sums, at, load(sums, at) + select(members, errors, 0))
                store(
                    sums,
                    at + LANES,
                    load(sums, at + LANES) + select(members, splat(np.float32(1)), 0),
                )


@kernel
def dequantize(
    layout: Layout, levels: Ints, scalefactors: Ints, noise_levels: Ints, unit: float,
    offsets: Floats, seed: int, plane: Floats,
) -> None:  # fmt: skip
    """`unit` is the size of a level at a gain of 1. Noise has a fixed size and a random sign."""
    for sfb in range(len(scalefactors)):
        start, stop = layout.edges[sfb], layout.edges[sfb + 1]
        size, noise = np.float32(unit) * GAINS[MAX_SCALEFACTOR + scalefactors[sfb]], np.float32(0)
        if noise_levels[sfb] != NO_NOISE:
            noise = np.float32(unit) * GAINS[MAX_SCALEFACTOR + noise_levels[sfb]]
        # Whole vectors run on into the next SFB, which then overwrites them.
        for place in range(start, stop, LANES):
            level = convert(load(levels, place), np.float32)
            value = (absolute(level) + _by_class(levels, place, offsets)) * size
            value = select(absolute(level) > 0, value, noise)
            signs = select(absolute(level) > 0, load(levels, place), random_signs(seed + place))
            store(plane, place, select(signs < 0, value * -1, value))
    store(plane, layout.edges[-1], splat(np.float32(0)))
