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
from subband._jpeg.coefficients.models import NETWORK_FAMILIES, SHARES, TWO_LEFT, TWO_UP, Bands
from subband._jpeg.coefficients.planes import (
    ABOVE,
    ACTIVITY,
    BELOW,
    CORNERS,
    EDGES,
    ENERGY,
    FRESH,
    FRESH_COUNT,
    GUIDES,
    LEFT,
    LEVELS,
    NEARBY,
    NO_FEATURES,
    NOTHING,
    PREDICTIONS,
    PRODUCT,
    RIGHT,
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
SIZE, ROUNDING, SIGN_BIAS, FAMILY = range(TERMS, TERMS + 4)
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


@inline
def _sizes(planes: Planes, number: int, at: int, around: Any, first: int, count: int) -> Any:
    """The sum of a plane's magnitudes in `count` neighbouring blocks, from `first` on."""
    sums = _size(planes, number, at + around[first])
    for n in range(first + 1, first + count):
        sums += _size(planes, number, at + around[n])
    return sums


@routine
def list_pass(planes: Planes, bands: Bands, k: int, phase: int) -> tuple[int, int]:
    """List the pass's blocks with their plain contexts. Counts them, and the refined ones."""
    count = refined = 0
    origin, around = phase * planes.values.shape[2], planes.around[phase]
    of_lower, of_sides, of_corners = _PLAIN_WEIGHTS[phase]
    for at in range(origin + planes.first, origin + planes.last, LANES):
        lower = splat(float32(0))
        for n in range(len(SHARES)):
            lower += _plane(planes, NEARBY + (bands.lower[k, n] & 63), at) * bands.shares[k, n]
        across = _sizes(planes, k, at, around, LEFT, 2)
        down = _sizes(planes, k, at, around, ABOVE, 2)
        diagonal = _sizes(planes, k, at, around, CORNERS, 4)
        plain = lower * of_lower + (across + down) * of_sides + diagonal * of_corners
        # The lowest frequencies have next to nothing below them.
        floor = 1 if k < 6 else _FLOOR
        plain += _plane(planes, ACTIVITY, at) * (float32(1 / 64) / bands.steps[k]) + floor
        scales, valid = scale_of(plain), mask_bits(_plane(planes, VALID, at) > 0)
        to_refine = mask_bits(scales >= bands.least_scale) & valid
        if to_refine:
            _describe(planes, bands, k, at, around, (plain, lower, across, down, diagonal))
        store(planes.residuals, 0, scales + bands.families[k] * SCALES)
        for lane in range(LANES):
            poke(planes.places, count, at + lane)
            poke(planes.contexts, count, peek(planes.residuals, lane))
            poke(planes.refined, refined, at + lane)
            poke(planes.refined, planes.refined.shape[1] + refined, count)
            count, refined = count + (valid >> lane & 1), refined + (to_refine >> lane & 1)
    for n in range(0, count, LANES):
        store(planes.means, n, splat(np.int32(0)))
        store(planes.sign_contexts, n, splat(np.int32(0)))
    for n in range(refined, refined + GROUP):
        poke(planes.refined, n, origin + planes.first)
    return count, refined


@inline
def _step_at_edge(planes: Planes, bands: Bands, k: int, at: int, side: int, around: Any) -> Any:
    """The level that would close the gap to the neighbour on that side."""
    theirs = _plane(planes, EDGES + bands.edges[k, side ^ 1], at + around[side])
    gap = theirs - _plane(planes, EDGES + bands.edges[k, side], at)
    return gap * _plane(planes, VALID, at + around[side]) * (float32(1) / bands.gains[k, side])


@inline
def _own(planes: Planes, bands: Bands, k: int, at: int, number: int) -> Any:
    """The block's own coefficient at that entry of LOWER, in steps of this one."""
    other = bands.lower[k, number]
    levels = _plane(planes, NOTHING if other == NO_FEATURES else other, at)
    return levels * (bands.steps[other] / bands.steps[k])


@inline
def _describe(planes: Planes, bands: Bands, k: int, at: int, around: Any, sums: Any) -> None:
    """The terms of the mean and the network's fresh inputs, for a vector of blocks, in their order.

    `left` to `below` close the steps at the edges, `beside` and `upright` are the neighbours' own
    levels, `guided` is the guide times its slope so far, and `higher` and `wider` are the block's
    coefficients two lower in each frequency. `sums` are the plain expectation and its parts.
    """
    (plain, lower, across, down, diagonal), gain = sums, float32(1) / bands.steps[k]
    left = _step_at_edge(planes, bands, k, at, LEFT, around)
    right = _step_at_edge(planes, bands, k, at, RIGHT, around)
    above = _step_at_edge(planes, bands, k, at, ABOVE, around)
    below = _step_at_edge(planes, bands, k, at, BELOW, around)
    beside = _plane(planes, k, at + around[LEFT]) + _plane(planes, k, at + around[RIGHT])
    upright = _plane(planes, k, at + around[ABOVE]) + _plane(planes, k, at + around[BELOW])
    product, energy = _plane(planes, PRODUCT, at) * 4, _plane(planes, ENERGY, at) * 4
    guide = _plane(planes, GUIDES + k, at) * gain
    guides = _sizes(planes, GUIDES + k, at, around, LEFT, 4)
    for n in range(CORNERS):
        product += _plane(planes, PRODUCT, at + around[n])
        energy += _plane(planes, ENERGY, at + around[n])
    guided = guide * product / (energy + 256)
    higher, wider = _own(planes, bands, k, at, TWO_UP), _own(planes, bands, k, at, TWO_LEFT)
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
    refined: int,
) -> None:
    """Give the blocks that the network sees their means and contexts.

    `step` is the coefficient and the phase. `offsets` has room for where each of the network's
    inputs lies in the planes' `features`.
    """
    (k, phase), area, outputs = step, planes.values[0].size, network.outputs
    for n in range(len(offsets)):
        offsets[n] = (FRESH + n if n < FRESH_COUNT else bands.lower[k, n - FRESH_COUNT]) * area
    for unit in range(network.first.shape[1]):
        network.first[0, unit] = bands.biases[k, phase, unit]
    for start in range(0, refined, BATCH):
        count = min(BATCH, refined - start)
        evaluate(network, planes.features, planes.refined[0, start:], count, offsets)
        for n in range(count):
            at = peek(planes.refined, start + n)
            number = peek(planes.refined, planes.refined.shape[1] + start + n)
            mean = float32(0)
            for term in range(TERMS):
                weight = float32(peek(outputs, n * LANES + term))
                mean += weight * peek(planes.values, (PREDICTIONS + term) * area + at)
            mean = min(max(mean * float32(1 / MEAN_UNIT), -_LARGEST_MEAN), _LARGEST_MEAN)
            rounded = np.rint(mean)
            fraction = mean - rounded
            expected = power_of_two(peek(outputs, n * LANES + SIZE))
            expected += power_of_two(peek(outputs, n * LANES + ROUNDING)) * fraction * fraction
            bias = power_of_two(peek(outputs, n * LANES + SIGN_BIAS)) * fraction * float32(4)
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
            near = _sizes(planes, k, at, around, LEFT, 4)
            diagonal = _sizes(planes, k, at, around, CORNERS, 4)
            sizes, nearby = _size(planes, k, at), near * (3 / 16) + diagonal * (1 / 16)
            store(planes.values, (NEARBY + k) * area + at, sizes * 0.625 + nearby * 0.375)
            store(planes.features, k * area + at, pair(_octaves(sizes), _octaves(nearby)))
