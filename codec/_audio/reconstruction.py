"""From levels back to coefficients: the points of least squared error, and noise for the zeros."""

from __future__ import annotations

import numpy as np

from subband._audio.contexts import GAINS, MAX_INDEX
from subband._audio.layout import Counts, Ints, Layout
from subband._audio.samples import Floats
from subband._audio.side import NO_NOISE
from subband._jit import inline, kernel
from subband._simd import LANES, load, peek, poke, store
from subband.design._bank import FloatArray

# A level moves away from zero by the offset of its class, in these parts of a level.
OFFSET_UNIT = 1 / 128
MAX_OFFSET = 63
CLASSES = 6


@inline
def _class_of(levels: Ints, place: int) -> int:
    """By the level's size, and by whether its neighbours are large."""
    near = abs(np.int64(peek(levels, max(place - 1, 0)))) + abs(np.int64(peek(levels, place + 1)))
    return int(2 * (min(max(abs(np.int64(peek(levels, place))), 1), 3) - 1) + (near > 2))


def scale_cells(layout: Layout, planes: Floats, gains: Floats) -> Floats:
    scaled = np.zeros_like(planes)
    _scale_cells(layout, planes, gains, scaled)
    return scaled


@kernel
def _scale_cells(layout: Layout, planes: Floats, gains: Floats, scaled: Floats) -> None:
    for channel in range(len(planes)):
        row = channel * planes.shape[1]
        for cell in range(gains.shape[1]):
            # Whole vectors run on into the next cell, which then overwrites them.
            for place in range(row + layout.edges[cell], row + layout.edges[cell + 1], LANES):
                store(scaled, place, load(planes, place) * gains[channel, cell])


def centroids(errors: FloatArray) -> Counts:
    """The offset of each class, from the sums of `add_errors`."""
    offsets = np.rint(errors[:, 0] / (errors[:, 1] + 4) / OFFSET_UNIT)
    return np.clip(np.nan_to_num(offsets), -MAX_OFFSET, MAX_OFFSET).astype(np.int64)


@kernel
def add_errors(values: Floats, levels: Ints, sums: FloatArray) -> None:
    """Add up each class's errors, and count them. `values` are in levels."""
    for place in range(levels.size - 1):
        level = peek(levels, place)
        if level:
            kind = _class_of(levels, place)
            sums[kind, 0] += abs(peek(values, place)) - abs(level)
            sums[kind, 1] += 1


@kernel
def find_sparse(layout: Layout, levels: Ints, sparse: Ints) -> None:
    """2 for each cell of zeros, 1 where half or more are zeros, else 0."""
    for cell in range(len(sparse)):
        start, stop, count = layout.edges[cell], layout.edges[cell + 1], 0
        for place in range(start, stop):
            count += peek(levels, place) != 0
        sparse[cell] = (count == 0) + (2 * count <= stop - start)


@kernel
def find_missing(layout: Layout, values: Floats, levels: Ints, missing: Floats) -> None:
    """The energy that each cell's levels lack, for each of its zeros, in squared levels."""
    for cell in range(len(missing)):
        lost, dropped, zeros = np.float32(0), np.float32(0), 0
        for place in range(layout.edges[cell], layout.edges[cell + 1]):
            value, level = peek(values, place), np.float32(peek(levels, place))
            lost += value * value - level * level
            dropped += value * value * np.float32(level == 0)
            zeros += level == 0
        missing[cell] = min(max(lost, dropped / 4), dropped) / max(zeros, 1)


@kernel
def restore(
    layout: Layout, levels: Ints, steps: Ints, noises: Ints, unit: float, offsets: Floats,
    seed: int, plane: Floats,
) -> None:  # fmt: skip
    """`unit` is the size of a level at a gain of 1. Noise has a fixed size and a random sign."""
    for cell in range(len(steps)):
        start, stop = layout.edges[cell], layout.edges[cell + 1]
        size, noise = np.float32(unit) * GAINS[MAX_INDEX + steps[cell]], np.float32(0)
        if noises[cell] != NO_NOISE:
            noise = np.float32(unit) * GAINS[MAX_INDEX + noises[cell]]
        for place in range(start, stop):
            level = np.float32(peek(levels, place))
            value = (abs(level) + peek(offsets, _class_of(levels, place))) * size
            mixed = np.uint32(np.uint32(seed + place) * np.uint32(0x9E3779B1))
            mixed = np.uint32(np.uint32(mixed ^ mixed >> np.uint32(15)) * np.uint32(0x85EBCA6B))
            mixed = np.uint32(np.uint32(mixed ^ mixed >> np.uint32(13)) * np.uint32(0xC2B2AE35))
            negative = level < 0 if level else np.int32(mixed) < 0
            value = value if level else noise
            poke(plane, place, -value if negative else value)
