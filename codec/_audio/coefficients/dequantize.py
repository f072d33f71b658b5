"""From levels back to coefficients: the points of least squared error, and noise for the zeros."""

from __future__ import annotations

import numpy as np

from subband._audio.coefficients.contexts import GAINS, MAX_INDEX
from subband._audio.coefficients.side_info import NO_NOISE
from subband._audio.layout import Layout
from subband._kernels.jit import inline, kernel
from subband._kernels.simd import (
    LANE_NUMBERS,
    LANES,
    absolute,
    convert,
    count,
    load,
    peek,
    select,
    splat,
    store,
    total,
)
from subband._kernels.types import Floats, Ints, Longs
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
    busy = absolute(convert(load(levels, place + 1), np.float32)) > 0
    entries = splat(np.float32(0))
    for size in range(CLASSES // 2):
        entry = select(busy, splat(peek(table, 2 * size + 1)), peek(table, 2 * size))
        entries = select(sizes > size, entry, entries)
    return entries  # type: ignore[no-any-return]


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


def centroids(errors: FloatArray) -> Longs:
    """The offset of each class, from the sums of `add_errors`."""
    offsets = np.rint(errors[:, 0] / (errors[:, 1] + 4) / OFFSET_UNIT)
    return np.asarray(np.clip(offsets, -MAX_OFFSET, MAX_OFFSET), np.int64)


@kernel
def add_errors(values: Floats, levels: Ints, sums: FloatArray) -> None:
    """Add up each class's errors, and count them. `values` are in levels."""
    for place in range(0, levels.size - LANES, LANES):
        sizes = absolute(convert(load(levels, place), np.float32))
        if count(sizes > 0):
            errors = absolute(load(values, place)) - sizes
            classes = _by_class(levels, place, _NUMBERS)
            for kind in range(CLASSES):
                members = absolute(classes - (kind + 1)) < 0.5
                sums[kind, 0] += total(select(members, errors, 0))
                sums[kind, 1] += count(members)


@kernel
def find_sparse(layout: Layout, levels: Ints, sparse: Ints) -> None:
    """2 for each cell of zeros, 1 where half or more are zeros, else 0."""
    for cell in range(len(sparse)):
        start, stop, used = layout.edges[cell], layout.edges[cell + 1], 0
        for place in range(start, stop, LANES):
            sizes = absolute(convert(load(levels, place), np.float32))
            used += count(select(load(LANE_NUMBERS, 0) < stop - place, sizes, 0) > 0)
        sparse[cell] = (used == 0) + (2 * used <= stop - start)


@kernel
def find_missing(layout: Layout, values: Floats, levels: Ints, missing: Floats) -> None:
    """The energy that each cell's levels lack, for each of its zeros, in squared levels."""
    for cell in range(len(missing)):
        lost = dropped = splat(np.float32(0))
        stop = layout.edges[cell + 1]
        zeros = stop - layout.edges[cell]
        for place in range(layout.edges[cell], stop, LANES):
            inside = load(LANE_NUMBERS, 0) < stop - place
            value = select(inside, load(values, place), 0)
            level = select(inside, convert(load(levels, place), np.float32), 0)
            lost += value * value - level * level
            dropped += select(level * level < 0.5, value * value, 0)
            zeros -= count(level * level > 0.5)
        missing[cell] = min(max(total(lost), total(dropped) / 4), total(dropped)) / max(zeros, 1)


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
        # Whole vectors run on into the next cell, which then overwrites them.
        for place in range(start, stop, LANES):
            level = convert(load(levels, place), np.float32)
            value = (absolute(level) + _by_class(levels, place, offsets)) * size
            value = select(absolute(level) > 0, value, noise)
            signs = select(absolute(level) > 0, load(levels, place), _scrambled(seed + place))
            store(plane, place, select(signs < 0, value * -1, value))
    store(plane, layout.edges[-1], splat(np.float32(0)))


@inline
def _scrambled(number: int) -> Ints:
    """A 32-bit hash of each of 16 numbers from this one on."""
    mixed = (load(LANE_NUMBERS, 0) + number) * 0x9E3779B1
    return _folded(_folded(mixed, 15) * 0x85EBCA6B, 13) * 0xC2B2AE35


@inline
def _folded(numbers: Ints, shift: int) -> Ints:
    """The exclusive or of each with its own upper bits."""
    return (numbers | numbers >> shift) - (numbers & numbers >> shift)
