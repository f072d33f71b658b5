"""The neighbours of each place along one axis, in position and in frequency.

The bands of an axis lie end to end, from the lowest. An axis without a transform is one band, and
one with a DCT or a KLT has a band for each coefficient.
"""

from __future__ import annotations

import numpy as np

from subband._kernels.dense import ONE
from subband._kernels.memo import memoized
from subband._kernels.types import Ints, Longs

# The rows of an axis's table. Each move gives a place, or -1. LOWER is the same position in the
# band below. Then come the place's band, and two pairs of int16 that describe it to the network.
SAME, BEFORE, TWO_BEFORE, AFTER, LOWER, TWO_LOWER, HIGHER, LOWER_BEFORE, LOWER_AFTER = range(9)
BAND, TRAITS = 9, 10
TRAIT_PAIRS = 2


@memoized
def neighbours(lengths: tuple[int, ...]) -> Ints:
    """The table of an axis whose bands have these lengths."""
    counts, places = np.array(lengths), np.arange(sum(lengths))
    starts, band = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    position, length = places - starts[band], counts[band]

    def along(step: int) -> Ints:
        return np.where((position + step >= 0) & (position + step < length), places + step, -1)

    def across(step: int) -> Ints:
        other = np.clip(band + step, 0, len(counts) - 1)
        nearest = starts[other] + (2 * position + 1) * counts[other] // (2 * length)
        return np.where(other == band + step, nearest, -1)

    lower = across(-1)
    beside = (np.where(lower < 0, -1, along(step)[lower]) for step in (-1, 1))
    # How far into its band, how long that is, how much shorter the band below, and how high.
    below = counts[np.maximum(band - 1, 0)]
    traits = (
        _octaves(position),
        _octaves(length),
        _octaves(length) - _octaves(below),
        _octaves(band),
    )
    pairs = np.stack(traits, axis=1).astype(np.int16).view(np.int32).T
    moves = places, along(-1), along(-2), along(1), lower, across(-2), across(1), *beside
    return np.array([*moves, band, *pairs], np.int32)


def stacked(tables: list[Ints]) -> Ints:
    """One table for several axes in C order. With no lower band, the outer neighbour stands in."""
    outer = tables[0]
    for inner in tables[1:]:
        count, firsts = inner.shape[1], np.arange(outer.shape[1]).repeat(inner.shape[1])
        table = np.tile(inner, outer.shape[1])
        table[:BAND] = np.where(table[:BAND] < 0, -1, table[:BAND] + firsts * count)
        beside = np.where(outer[BEFORE] < 0, outer[LOWER], outer[BEFORE]).repeat(count)
        stands_in = (table[LOWER] < 0) & (beside >= 0)
        table[LOWER, stands_in] = (table[SAME] + (beside - firsts) * count)[stands_in]
        outer = table
    return outer


def _octaves(counts: Ints | Longs) -> Ints:
    """The bit length, up to 5, where 4 counts as one to the network."""
    return np.asarray(np.minimum(np.frexp(counts)[1], 5) * (ONE // 4))
