"""Noise filling: noise of the missing energy, in place of the levels that became zero."""

from __future__ import annotations

import numpy as np

from subband._audio.allocation.scalefactors import MAX_SCALEFACTOR, ideal_scalefactors
from subband._audio.coefficients.levels import Rows
from subband._audio.layout import Layout
from subband._kernels.jit import inline, kernel
from subband._kernels.simd import LANE_NUMBERS, LANES, convert, count, load, select, splat, total
from subband._kernels.types import Floats, Ints

NO_NOISE = -MAX_SCALEFACTOR
DENSE, SPARSE, EMPTY = range(3)
# Noise that is this many quarter octaves below its SFB's step is left out.
_FAINTEST_NOISE = 28


def lost_energies(rows: Rows, values: Floats) -> tuple[Floats, Floats]:
    """In squared levels: what each SFB lacks for each of its zeros, and what its zeros held."""
    missing, dropped = np.empty((2, *rows.scalefactors.shape), np.float32)
    for n in range(len(values)):
        find_missing(rows.layout, values[n], rows.levels[n], missing[n], dropped[n])
    return missing, dropped


def sparseness(rows: Rows) -> Ints:
    sparse = np.empty_like(rows.scalefactors)
    for levels, kinds in zip(rows.levels, sparse, strict=True):
        find_sparse(rows.layout, levels, kinds)
    return sparse


def wanted_noise_levels(rows: Rows, missing: Floats, weights: Floats) -> Floats:
    """The index of the noise that gives each SFB's zeros the `missing` energy."""
    wanted = 2 * np.log2(missing + np.float32(1e-36)) + rows.scalefactors
    heard = wanted > ideal_scalefactors(weights) - _FAINTEST_NOISE
    return np.where(heard, wanted, NO_NOISE).astype(np.float32)


@kernel
def find_sparse(layout: Layout, levels: Ints, sparse: Ints) -> None:
    """EMPTY for each SFB of zeros, SPARSE where half or more are zeros, else DENSE."""
    for sfb in range(len(sparse)):
        start, stop, used = layout.edges[sfb], layout.edges[sfb + 1], 0
        for place in range(start, stop, LANES):
            level = convert(load(levels, place), np.float32)
            used += count(select(load(LANE_NUMBERS, 0) < stop - place, level * level, 0) > 0)
        sparse[sfb] = DENSE if 2 * used > stop - start else SPARSE if used else EMPTY


@kernel
def find_missing(
    layout: Layout, values: Floats, levels: Ints, missing: Floats, held: Floats
) -> None:
    for sfb in range(len(missing)):
        lost = dropped = splat(np.float32(0))
        stop = layout.edges[sfb + 1]
        zeros = stop - layout.edges[sfb]
        for place in range(layout.edges[sfb], stop, LANES):
            inside = load(LANE_NUMBERS, 0) < stop - place
            value = select(inside, load(values, place), 0)
            level = select(inside, convert(load(levels, place), np.float32), 0)
            lost += value * value - level * level
            dropped += select(level * level < 0.5, value * value, 0)
            zeros -= count(level * level > 0.5)
        missing[sfb] = min(max(total(lost), total(dropped) / 4), total(dropped)) / max(zeros, 1)
        held[sfb] = total(dropped)


@inline
def random_signs(number: int) -> Ints:
    """A 32-bit hash of each of 16 numbers from this one on."""
    mixed = (load(LANE_NUMBERS, 0) + number) * 0x9E3779B1
    return _xor_shift(_xor_shift(mixed, 15) * 0x85EBCA6B, 13) * 0xC2B2AE35


@inline
def _xor_shift(numbers: Ints, shift: int) -> Ints:
    """The exclusive or of each with its own upper bits."""
    return (numbers | numbers >> shift) - (numbers & numbers >> shift)
