"""The learned context model: a small network that reads the levels around a coefficient.

Each coded level leaves a pair of features: its magnitude on a log scale, and the same with its
sign. The first layer reads such pairs at `taps` in the band and its references, and three planes
made here. The last gives a correction to the expected scale, a family, and the sign context.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import MAX_SIGN_CONTEXT
from subband._entropy.tokens import SCALES, UNIT_SCALE, rough_log2
from subband._image.coefficients.planes import (
    ENERGY,
    FIRST_REFERENCE,
    HEIGHT,
    LATER,
    ORIGIN,
    PRIOR,
    PRODUCT,
    SUM,
    WIDTH,
    Planes,
    clear,
    ring,
    shape_of,
)
from subband._image.transform.band_order import (
    ABOVE,
    FAR_ABOVE,
    FAR_LEFT,
    FIRST_COMPONENT,
    LAST_COMPONENT,
    LEFT,
)
from subband._kernels.alignment import aligned_empty
from subband._kernels.dense import GROUP, LARGEST, dense, halves, pair
from subband._kernels.jit import inline, int64, routine
from subband._kernels.simd import (
    LANES,
    absolute,
    convert,
    load,
    maximum,
    minimum,
    peek,
    poke,
    select,
    store,
)
from subband._kernels.types import Floats3D, Ints, Ints2D

FAMILIES = 6
BATCH = 16 * GROUP
# A feature is a whole number up to 127 times this, so that training can keep it in a byte.
FEATURE_UNIT = 16
_FEATURES_PER_OCTAVE = 12
_LARGEST_LEVEL = 2047
_CORRELATED = 11  # the nearest neighbours in frequency, from which guesses are made


def _level_features() -> Ints:
    fraction, exponent = np.frexp(1.0 + np.arange(_LARGEST_LEVEL + 1))
    octaves = exponent - 2 + 2 * fraction
    return np.asarray(np.minimum(_FEATURES_PER_OCTAVE * octaves, 127), np.int32) * FEATURE_UNIT


_LEVEL_FEATURES = _level_features()
_SCALE_FEATURES = np.minimum(np.arange(SCALES) - UNIT_SCALE, 63) * 2 * FEATURE_UNIT & 0xFFFF


class Network(NamedTuple):
    """`taps` are (plane, down, across, the passes that use it as bits).

    `first` is (tap, half of the pair, unit), and `gains` scale it by (kind of band, tap, half).
    `biases` are by kind of band and then, in the last four rows, by pass. The later layers are as
    `dense` takes them. Levels below the scale `least_scale` do without the network.
    """

    taps: Ints2D
    first: Floats3D
    gains: Floats3D
    biases: Ints2D
    second: Ints2D
    third: Ints2D
    last: Ints2D
    least_scale: int


class NetworkMemory(NamedTuple):
    """The first `layer` for the pass in hand with its taps' `offsets`, and room for one batch.

    `chosen` lists the levels of the pass that the network serves, and `places` says where a layer's
    inputs are. `hidden` holds two layers' outputs, and `counting` is 0, 1, 2, ...
    """

    layer: Ints2D
    offsets: Ints
    chosen: Ints
    counting: Ints
    places: Ints
    hidden: Ints2D


def new_network_memory(network: Network, longest_pass: int) -> NetworkMemory:
    taps, _, width = network.first.shape
    widest = max(width, network.second.shape[1], network.third.shape[1], LANES)
    return NetworkMemory(
        aligned_empty((taps + 1, width), np.int32),
        np.empty(taps, np.int32),
        np.empty(longest_pass, np.int32),
        np.arange(widest, dtype=np.int32),
        np.empty(BATCH, np.int32),
        np.zeros((2, BATCH * widest // 2), np.int32),
    )


@inline
def level_features(level: int) -> int:
    size = peek(_LEVEL_FEATURES, min(abs(int64(level)), _LARGEST_LEVEL))
    return pair(size, -size if level < 0 else size)  # type: ignore[no-any-return]


@inline
def _squashed(values: Any) -> Any:
    """The signed feature of a float32 vector, as `level_features` has it for whole numbers."""
    size = minimum(rough_log2(absolute(values) + 1) * _FEATURES_PER_OCTAVE, 127)
    return convert(select(values < 0, size * -1, size), np.int32) * FEATURE_UNIT


@routine
def describe_band(planes: Planes, row: int) -> None:
    """Make the features of SUM and PRODUCT: the references' magnitudes, and two guesses."""
    shape, levels, features = shape_of(planes.table, row), planes.levels, planes.features
    later = planes.table[row, LATER]
    for number in range(2):
        plane = planes.origins[SUM if number == 0 else PRODUCT]
        sizes = planes.origins[SUM if number == 0 else PRIOR]
        guide = ((FIRST_COMPONENT, LAST_COMPONENT) if later else (LEFT, ABOVE))[number]
        clear(features, plane, shape)
        guessing = planes.origins[guide] >= 0
        if guessing:
            _correlate(planes, row, guide)
        for at in range(0, shape.height * shape.stride, LANES):
            both = _squashed(load(levels, sizes + at) * 4)
            if guessing:
                product = load(levels, planes.origins[PRODUCT] + at)
                energy = load(levels, planes.origins[ENERGY] + at)
                if later:
                    product += ring(levels, planes.origins[PRODUCT] + at, shape.stride)[0] * 0.5
                    energy += ring(levels, planes.origins[ENERGY] + at, shape.stride)[0] * 0.5
                guess = product / (energy + 8) * load(levels, planes.origins[guide] + at)
                both = pair(both, _squashed(guess * 8))
            store(features, plane + at, both)


@inline
def _correlate(planes: Planes, row: int, guide: int) -> None:
    """How this band's references relate to their own reference `guide`, place by place."""
    table, shape, levels = planes.table, shape_of(planes.table, row), planes.levels
    product, energy = planes.origins[PRODUCT], planes.origins[ENERGY]
    clear(levels, product, shape)
    clear(levels, energy, shape)
    for number in range(_CORRELATED):
        near = table[row, FIRST_REFERENCE + number]
        far = table[near, FIRST_REFERENCE + guide] if near >= 0 else -1
        if far < 0 or not (_alike(table, near, row) and _alike(table, far, row)):
            continue
        if planes.means[far] > 0 and _follows(number, guide):
            for at in range(0, shape.height * shape.stride, LANES):
                known = load(levels, table[far, ORIGIN] + at)
                if planes.means[near] > 0:
                    both = known * load(levels, table[near, ORIGIN] + at)
                    store(levels, product + at, load(levels, product + at) + both)
                store(levels, energy + at, load(levels, energy + at) + known * known)


@inline
def _follows(reference: int, guide: int) -> bool:
    """With a guide along one axis of frequency, only the bands along the other axis count."""
    if guide == LEFT:
        return reference in (ABOVE, FAR_ABOVE)
    return guide != ABOVE or reference in (LEFT, FAR_LEFT)


@inline
def _alike(table: NDArray[np.int64], first: int, second: int) -> bool:
    same_height = table[first, HEIGHT] == table[second, HEIGHT]
    return bool(same_height and table[first, WIDTH] == table[second, WIDTH])


@routine
def prepare_pass(
    network: Network, work: NetworkMemory, planes: Planes, stride: int, kind: int, number: int
) -> int:
    """Build the first layer from the taps that can hold anything, and return their count."""
    width, used = work.layer.shape[1], 0
    by_pass = (len(network.biases) - 4 + number) * width
    for unit in range(0, width, LANES):
        bias = load(network.biases, kind * width + unit) + load(network.biases, by_pass + unit)
        store(work.layer, unit, bias)
    for tap in range(len(network.taps)):
        origin = planes.origins[network.taps[tap, 0]]
        if origin >= 0 and network.taps[tap, 3] >> number & 1:
            work.offsets[used] = origin + network.taps[tap, 1] * stride + network.taps[tap, 2]
            used += 1
            for unit in range(0, width, LANES):
                low = load(network.first, 2 * tap * width + unit) * network.gains[kind, tap, 0]
                high = load(network.first, (2 * tap + 1) * width + unit)
                both = pair(_weight(low), _weight(high * network.gains[kind, tap, 1]))
                store(work.layer, used * width + unit, both)
    return used


@inline
def _weight(values: Any) -> Any:
    return convert(minimum(maximum(values, -LARGEST), LARGEST), np.int32)


@inline
def mark_scale(planes: Planes, n: int, mean_code: int) -> int:
    """Make the features of PRIOR for a listed level, and return its plain scale."""
    scale, at = peek(planes.contexts, n), peek(planes.origins, PRIOR) + peek(planes.places, n)
    poke(planes.features, at, pair(0, mean_code * 2 * FEATURE_UNIT) | peek(_SCALE_FEATURES, scale))
    return scale  # type: ignore[no-any-return]


@routine
def refine_contexts(
    network: Network,
    work: NetworkMemory,
    planes: Planes,
    taps: int,
    span: tuple[int, int],
    mean_code: int,
    families: tuple[int, int],
) -> None:
    """Turn the scales in `span` into contexts and sign contexts.

    `families` are the one that levels without the network get, and the network's first.
    """
    plain, count = families[0] * SCALES, 0
    for n in range(span[0], span[1]):
        scale = mark_scale(planes, n, mean_code)
        poke(planes.contexts, n, plain + scale)
        poke(planes.sign_contexts, n, 0)
        poke(work.chosen, count, n)
        count += scale >= network.least_scale
    for first in range(0, count, BATCH):
        batch = min(count - first, BATCH)
        for member in range(BATCH):
            n = peek(work.chosen, first + min(member, batch - 1))
            poke(work.places, member, peek(planes.places, n))
        out = work.hidden[evaluate(network, work, planes.features, taps, batch)]
        for member in range(batch):
            n = peek(work.chosen, first + member)
            change, family = halves(peek(out, member * LANES // 2))
            sign = halves(peek(out, member * LANES // 2 + 1))[0] + 32 >> 6
            scale = peek(planes.contexts, n) - plain + (change + 32 >> 6)
            family = families[1] + min(max((family >> 7) + FAMILIES // 2, 0), FAMILIES - 1)
            poke(planes.contexts, n, family * SCALES + min(max(scale, 0), SCALES - 1))
            poke(planes.sign_contexts, n, min(max(sign, -MAX_SIGN_CONTEXT), MAX_SIGN_CONTEXT))


@inline
def evaluate(network: Network, work: NetworkMemory, features: Ints, taps: int, count: int) -> int:
    """Run the layers on the batch, and return the row of `hidden` that holds the result."""
    source, places, offsets, side = features, work.places, work.offsets[:taps], 1
    layers = work.layer, network.second, network.third, network.last
    for depth in range(len(layers)):
        layer = layers[depth]
        if len(layer):
            if depth:
                source, offsets = work.hidden[side], work.counting[: len(layer) - 1]
                for member in range(BATCH):
                    poke(places, member, member * len(offsets))
            side = 1 - side
            dense(source, places, count, offsets, layer, depth < 3, work.hidden[side])
    return side
