"""What is expected of a pass's levels, from the planes and passes before it.

A plain sum of nearby magnitudes is the context where it is small. Elsewhere a network gives the
context, and the weights of the TERMS that make up the level's mean. The chief terms are the steps
that the picture so far would have at the block's edges, as in Lepton (Horn et al., 2017).
All arithmetic is exact on every CPU.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from subband._entropy.coder import MAX_SIGN_CONTEXT
from subband._entropy.tokens import SCALES, one_scale_of, rough_log2, scale_of
from subband._jpeg.coefficients.models import NETWORK_FAMILIES, SHARES, Bands
from subband._jpeg.coefficients.planes import (
    ACTIVITY,
    EDGES,
    ENERGY,
    FRESH,
    FRESH_COUNT,
    GUIDES,
    LEVELS,
    NEARBY,
    NO_FEATURES,
    NOTHING,
    PREDICTIONS,
    PRODUCT,
    TERMS,
    VALID,
    Planes,
)
from subband._kernels.dense import GROUP, ONE, Perceptron, evaluate, pair, power_of_two
from subband._kernels.jit import float32, inline, int64, routine
from subband._kernels.simd import (
    LANES,
    absolute,
    convert,
    load,
    mask_bits,
    peek,
    poke,
    select,
    splat,
    store,
)
from subband._kernels.types import Ints

BATCH = 128
# The network's outputs after the terms' weights, which are in units of 1 / MEAN_UNIT: the expected
# magnitude, what the mean's rounding adds to it, that rounding's pull on the sign, and the family.
SIZE, ROUNDING, LEAN, FAMILY = range(TERMS, TERMS + 4)
MEAN_UNIT = 4 * ONE
# The plain expectation's weights, by pass: of the lower frequencies, and of the nearest and the
# diagonal blocks' own level.
_PLAIN_WEIGHTS = np.array([[48, 0, 0], [36, 0, 4], [30, 6.5, 0], [26, 6, 2]], np.float32) / 64
_FLOOR = 1 / 256
_LARGEST_MEAN = float32(1 << 15)


@inline
def _octaves(magnitudes: Any) -> Any:
    return convert(rough_log2(magnitudes + 1 / 16) * (ONE // 2) + ONE, np.int32)


@inline
def _signed(values: Any) -> Any:
    size = rough_log2(absolute(values) + 1) * ONE
    return convert(select(values < 0, size * -1, size), np.int32)


@inline
def _plane(planes: Planes, number: int, at: int) -> Any:
    return load(planes.values, number * planes.values[0].size + at)


@inline
def _size(planes: Planes, number: int, at: int) -> Any:
    return absolute(_plane(planes, number, at))


@routine
def list_pass(planes: Planes, bands: Bands, k: int, phase: int) -> tuple[int, int]:
    """List the pass's blocks with their plain contexts. Counts them, and the served ones."""
    count = served = 0
    origin, around = phase * planes.values.shape[2], planes.around[phase]
    for at in range(origin + planes.first, origin + planes.last, LANES):
        lower = splat(float32(0))
        for n in range(len(SHARES)):
            lower += _plane(planes, NEARBY + (bands.below[k, n] & 63), at) * bands.shares[k, n]
        across = _size(planes, k, at + around[0]) + _size(planes, k, at + around[1])
        down = _size(planes, k, at + around[2]) + _size(planes, k, at + around[3])
        diagonal = _size(planes, k, at + around[4]) + _size(planes, k, at + around[5])
        diagonal += _size(planes, k, at + around[6]) + _size(planes, k, at + around[7])
        plain = lower * _PLAIN_WEIGHTS[phase, 0] + (across + down) * _PLAIN_WEIGHTS[phase, 1]
        plain += diagonal * _PLAIN_WEIGHTS[phase, 2]
        # The lowest frequencies have next to nothing below them.
        floor = 1 if k < 6 else _FLOOR
        plain += _plane(planes, ACTIVITY, at) * (float32(1 / 64) / bands.steps[k]) + floor
        scales, valid = scale_of(plain), mask_bits(_plane(planes, VALID, at) > 0)
        to_serve = mask_bits(scales >= bands.least_scale) & valid
        if to_serve:
            _describe(planes, bands, k, at, around, (plain, lower, across, down, diagonal))
        store(planes.residuals, 0, scales + bands.families[k] * SCALES)
        for lane in range(LANES):
            poke(planes.places, count, at + lane)
            poke(planes.contexts, count, peek(planes.residuals, lane))
            poke(planes.served, served, at + lane)
            poke(planes.served, planes.served.shape[1] + served, count)
            count, served = count + (valid >> lane & 1), served + (to_serve >> lane & 1)
    for n in range(0, count, LANES):
        store(planes.means, n, splat(np.int32(0)))
        store(planes.sign_contexts, n, splat(np.int32(0)))
    for n in range(served, served + GROUP):
        poke(planes.served, n, origin + planes.first)
    return count, served


@inline
def _step_at_edge(planes: Planes, bands: Bands, k: int, at: int, side: int, offset: int) -> Any:
    """The level that would close the gap to the neighbour on that side."""
    theirs = _plane(planes, EDGES + bands.edges[k, side ^ 1], at + offset)
    gap = theirs - _plane(planes, EDGES + bands.edges[k, side], at)
    return gap * _plane(planes, VALID, at + offset) * (float32(1) / bands.gains[k, side])


@inline
def _own(planes: Planes, bands: Bands, k: int, at: int, number: int) -> Any:
    """The block's own coefficient at that entry of BELOW, in steps of this one."""
    other = bands.below[k, number]
    levels = _plane(planes, NOTHING if other == NO_FEATURES else other, at)
    return levels * (bands.steps[other] / bands.steps[k])


@inline
def _describe(planes: Planes, bands: Bands, k: int, at: int, around: Any, sums: Any) -> None:
    """The terms and the fresh features of a vector of blocks."""
    (plain, lower, across, down, diagonal), gain = sums, float32(1) / bands.steps[k]
    left = _step_at_edge(planes, bands, k, at, 0, around[0])
    right = _step_at_edge(planes, bands, k, at, 1, around[1])
    above = _step_at_edge(planes, bands, k, at, 2, around[2])
    below = _step_at_edge(planes, bands, k, at, 3, around[3])
    beside = _plane(planes, k, at + around[0]) + _plane(planes, k, at + around[1])
    upright = _plane(planes, k, at + around[2]) + _plane(planes, k, at + around[3])
    product, energy = _plane(planes, PRODUCT, at) * 4, _plane(planes, ENERGY, at) * 4
    guide, guides = _plane(planes, GUIDES + k, at) * gain, splat(float32(0))
    for n in range(4):
        product += _plane(planes, PRODUCT, at + around[n])
        energy += _plane(planes, ENERGY, at + around[n])
        guides += _size(planes, GUIDES + k, at + around[n])
    guided = guide * product / (energy + 256)
    higher, wider = _own(planes, bands, k, at, 3), _own(planes, bands, k, at, 4)
    area = planes.values[0].size
    place = PREDICTIONS * area + at
    for term in (left, right, above, below, beside, upright, guided, higher, wider):
        store(planes.values, place, term)
        place += area
    place = FRESH * area + at
    for both in (
        pair(_octaves(plain), _octaves(lower)),
        pair(_octaves(across), _octaves(down)),
        pair(_octaves(diagonal), _octaves(_plane(planes, ACTIVITY, at) * gain * 0.25)),
        pair(_signed(left), _signed(right)),
        pair(_signed(above), _signed(below)),
        pair(_octaves(absolute(left + right)), _octaves(absolute(above + below))),
        pair(_signed(beside), _signed(upright)),
        pair(_signed(guided * 2), _octaves(absolute(guide))),
        pair(_octaves(guides * gain * 0.25), _signed(higher + wider)),
    ):
        store(planes.features, place, both)
        place += area


@routine
def refine_pass(
    planes: Planes,
    bands: Bands,
    network: Perceptron,
    offsets: Ints,
    step: tuple[int, int],
    served: int,
) -> None:
    """Give the blocks that the network serves their means and contexts.

    `step` is the coefficient and the phase. `offsets` has room for where each of the network's
    inputs lies in the planes' `features`.
    """
    (k, phase), area, outputs = step, planes.values[0].size, network.outputs
    for n in range(len(offsets)):
        offsets[n] = (FRESH + n if n < FRESH_COUNT else bands.below[k, n - FRESH_COUNT]) * area
    for unit in range(network.first.shape[1]):
        network.first[0, unit] = bands.biases[k, phase, unit]
    for start in range(0, served, BATCH):
        count = min(BATCH, served - start)
        evaluate(network, planes.features, planes.served[0, start:], count, offsets)
        for n in range(count):
            at = peek(planes.served, start + n)
            number = peek(planes.served, planes.served.shape[1] + start + n)
            mean = float32(0)
            for term in range(TERMS):
                weight = float32(peek(outputs, n * LANES + term))
                mean += weight * peek(planes.values, (PREDICTIONS + term) * area + at)
            mean = min(max(mean * float32(1 / MEAN_UNIT), -_LARGEST_MEAN), _LARGEST_MEAN)
            rounded = np.rint(mean)
            fraction = mean - rounded
            expected = power_of_two(peek(outputs, n * LANES + SIZE))
            expected += power_of_two(peek(outputs, n * LANES + ROUNDING)) * fraction * fraction
            bias = power_of_two(peek(outputs, n * LANES + LEAN)) * fraction * float32(4)
            family = (int64(peek(outputs, n * LANES + FAMILY)) >> 7) + NETWORK_FAMILIES // 2
            family = min(max(family, 0), NETWORK_FAMILIES - 1)
            bias = min(max(bias, float32(-MAX_SIGN_CONTEXT)), float32(MAX_SIGN_CONTEXT))
            poke(planes.means, number, rounded)
            poke(planes.contexts, number, family * SCALES + one_scale_of(expected))
            poke(planes.sign_contexts, number, np.rint(bias))


@routine
def end_pass(planes: Planes, bands: Bands, k: int, phase: int) -> None:
    """Add the pass's levels to their blocks' edges and sums."""
    origin, area, values = phase * planes.values.shape[2], planes.values[0].size, planes.values
    for at in range(origin + planes.first, origin + planes.last, LANES):
        levels = _plane(planes, LEVELS + k, at)
        if mask_bits(absolute(levels) > 0):
            for side in range(4):
                place = (EDGES + bands.edges[k, side]) * area + at
                store(values, place, load(values, place) + levels * bands.gains[k, side])
        if k:
            guide, own = _plane(planes, GUIDES + k, at), levels * bands.steps[k]
            store(values, PRODUCT * area + at, _plane(planes, PRODUCT, at) + own * guide)
            store(values, ENERGY * area + at, _plane(planes, ENERGY, at) + guide * guide)
            store(
                values, ACTIVITY * area + at, _plane(planes, ACTIVITY, at) * 0.875 + absolute(own)
            )


@routine
def end_plane(planes: Planes, k: int) -> None:
    """Keep what higher frequencies read of a coefficient: its NEARBY plane, and its features."""
    area = planes.values[0].size
    for phase in range(len(planes.around)):
        origin, around = phase * planes.values.shape[2], planes.around[phase]
        for at in range(origin + planes.first, origin + planes.last, LANES):
            near = diagonal = splat(float32(0))
            for n in range(4):
                near += _size(planes, k, at + around[n])
                diagonal += _size(planes, k, at + around[4 + n])
            sizes, nearby = _size(planes, k, at), near * (3 / 16) + diagonal * (1 / 16)
            store(planes.values, (NEARBY + k) * area + at, sizes * 0.625 + nearby * 0.375)
            store(planes.features, k * area + at, pair(_octaves(sizes), _octaves(nearby)))
