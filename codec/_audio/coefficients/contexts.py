"""The context model: a small network predicts a level's size from the known ones around it.

A row is coded in four passes, each over every fourth coefficient, so that a whole pass has its
contexts before any of it is coded. The memory keeps each pass's coefficients side by side.

All of this is float32 addition and multiplication in a fixed order, never fused, so every CPU
gets the same contexts.
"""

from __future__ import annotations

import numpy as np

from subband._audio.allocation.scalefactors import GAINS, MAX_SCALEFACTOR
from subband._audio.layout import Layout
from subband._audio.model import FIRST_PASS, LATER_PASSES
from subband._entropy.tokens import SCALES, SCALES_PER_OCTAVE, UNIT_SCALE, rough_log2
from subband._kernels.alignment import aligned_copy
from subband._kernels.jit import inline, routine
from subband._kernels.simd import (
    LANE_FLOATS,
    LANES,
    absolute,
    convert,
    load,
    maximum,
    minimum,
    peek,
    poke,
    select,
    splat,
    store,
)
from subband._kernels.types import Floats, Ints

PHASES = (0, 2, 1, 3)
FEATURES = 18
# The features, as a network's rows have them. The first are sums of magnitudes, named by their
# plane and by how far they lie from the coefficient; the first six make up the reference level.
_MEAN_AT, _MEAN_1, _MEAN_2_TO_4, _NOW_1, _NOW_2, _NOW_3_TO_6, _NOW_FAR, _MEAN_FAR = range(8)
_LAST_AT, _LAST_1, _OTHER_AT, _OTHER_1_TO_2, _OTHER_MEAN_1_TO_2 = range(8, 13)
_REFERENCE, _ROW_SIZE, _ROW_GROWTH, _FREQUENCY, _GAIN_CHANGE = range(13, FEATURES)
HIDDEN = 16
# A network is a matrix: a row for each feature, the hidden biases, the output weights and bias.
NETWORK_SHAPE = (FEATURES + 3, HIDDEN)

# The planes of a channel's memory: magnitudes in this row, in the last one, and their running mean;
# the inverse of this row's gains, and their indices less those of the last row.
_NOW, _LAST, _MEAN, _INVERSE, _CHANGE = range(5)
_PLANES = 5
_PAD = LANES
_FLOOR = 0.125
# How many magnitudes make up the reference level, by phase.
_SHARES = 1 / np.array([9, 15, 13, 19], np.float32)


def new_memory(layout: Layout) -> Floats:
    """For two channels; a third is scratch."""
    longest = int(np.diff(layout.edges[layout.rows]).max())
    return aligned_copy(np.zeros((3, _PLANES, 4, longest // 4 + 3 * _PAD), np.float32))


@inline
def _plane(memory: Floats, channel: int, plane: int) -> int:
    return (channel * _PLANES + plane) * 4 * memory.shape[3] + _PAD  # type: ignore[no-any-return]


@inline
def _at(memory: Floats, position: int) -> int:
    """Where a row's coefficient lies within a plane."""
    return (position & 3) * memory.shape[3] + (position >> 2)  # type: ignore[no-any-return]


@routine
def _clear(memory: Floats, plane: int, length: int) -> None:
    for phase in range(4):
        for place in range(0, (length + 3) >> 2, LANES):
            store(memory, plane + _at(memory, phase) + place, splat(np.float32(0)))


@routine
def resize(memory: Floats, channel: int, old: int, new: int) -> None:
    """Stretch what is remembered of a row of `old` coefficients over one of `new`."""
    last, mean = _plane(memory, channel, _LAST), _plane(memory, channel, _MEAN)
    new_last, new_mean = _plane(memory, 2, _LAST), _plane(memory, 2, _MEAN)
    whole, part, stop, rest = old // new, old % new, 0, 0
    for position in range(new):
        carry = rest + part >= new
        start, stop, rest = stop, stop + whole + carry, rest + part - carry * new
        at = _at(memory, start)
        one, other = peek(memory, last + at), peek(memory, mean + at)
        if stop > start + 1:
            for source in range(start + 1, stop):
                at = _at(memory, source)
                one, other = one + peek(memory, last + at), other + peek(memory, mean + at)
            one, other = one / np.float32(stop - start), other / np.float32(stop - start)
        poke(memory, new_last + _at(memory, position), one)
        poke(memory, new_mean + _at(memory, position), other)
    for plane, scratch in ((last, new_last), (mean, new_mean)):
        _clear(memory, plane, old)
        for phase in range(4):
            count = (new + 3 - phase) >> 2
            for n in range(0, count, LANES):
                values = load(memory, scratch + _at(memory, phase) + n)
                values = select(load(LANE_FLOATS, 0) < count - n, values, 0)
                store(memory, plane + _at(memory, phase) + n, values)


@routine
def begin_row(
    memory: Floats, channel: int, layout: Layout, row: int, scalefactors: Ints, sfbs: int
) -> None:
    """Set the gains of the first `sfbs` SFBs. Nothing of the row is known yet."""
    first = layout.rows[row]
    start = layout.edges[first]
    inverse, changes = _plane(memory, channel, _INVERSE), _plane(memory, channel, _CHANGE)
    for sfb in range(first, first + sfbs):
        gain = GAINS[MAX_SCALEFACTOR - scalefactors[sfb]]
        change = scalefactors[sfb] - scalefactors[layout.above[sfb]] if row else 0
        low, high = layout.edges[sfb] - start, layout.edges[sfb + 1] - start
        for phase in range(4):
            # Whole vectors run on into the next SFB, which then overwrites them.
            for place in range((low + 3 - phase) >> 2, (high + 3 - phase) >> 2, LANES):
                store(memory, inverse + _at(memory, phase) + place, splat(gain))
                store(memory, changes + _at(memory, phase) + place, splat(np.float32(change)))


@routine
def remember(
    memory: Floats, channel: int, phase: int, levels: Ints, count: int, half: float
) -> None:
    """A pass's levels. `half` is 0.5 for TCQ, whose levels are half steps, and else 1."""
    now, inverse = _plane(memory, channel, _NOW), _plane(memory, channel, _INVERSE)
    for n in range(0, count, LANES):
        place = _at(memory, phase) + n
        sizes = (
            absolute(convert(load(levels, n), np.float32)) * half / load(memory, inverse + place)
        )
        store(memory, now + place, select(load(LANE_FLOATS, 0) < count - n, sizes, 0))


@routine
def end_row(memory: Floats, channel: int, length: int, first: bool) -> None:
    now, last = _plane(memory, channel, _NOW), _plane(memory, channel, _LAST)
    mean, share = _plane(memory, channel, _MEAN), 1.0 if first else 0.25
    for phase in range(4):
        for place in range(_at(memory, phase), _at(memory, phase) + ((length + 3) >> 2), LANES):
            sizes = load(memory, now + place)
            # Adding and taking away a tiny number stops the mean short of the subnormal ones.
            faded = load(memory, mean + place) * (1 - share) + 2.0**-80 - 2.0**-80
            store(memory, mean + place, faded + sizes * share)
            store(memory, last + place, sizes)
            store(memory, now + place, splat(np.float32(0)))


@inline
def _pair(memory: Floats, origin: int, phase: int, distance: int) -> Floats:
    """The sums of the two magnitudes at a distance from each of a vector's coefficients."""
    before = load(memory, origin + _at(memory, phase - distance))
    return before + load(memory, origin + _at(memory, phase + distance))  # type: ignore[no-any-return]


@inline
def _far(memory: Floats, origin: int) -> Floats:
    """Some further off, all of which the first pass coded."""
    return _pair(memory, origin, 0, 8) + _pair(memory, origin, 0, 12) + _pair(memory, origin, 0, 16)


@routine
def gather_features(
    memory: Floats, channel: int, phase: int, place: int, length: int, old: int, features: Floats
) -> None:
    """Of 16 coefficients of a pass, from its number `place` on; then their reference level.

    `old` is the length of the row before, or 0.
    """
    own = _at(memory, phase)
    now, last = _plane(memory, channel, _NOW) + place, _plane(memory, channel, _LAST) + place
    mean = _plane(memory, channel, _MEAN) + place
    other = _plane(memory, 1 - channel, _LAST) + place
    other_mean = _plane(memory, 1 - channel, _MEAN) + place
    store(features, _MEAN_AT * LANES, load(memory, mean + own))
    store(features, _MEAN_1 * LANES, _pair(memory, mean, phase, 1))
    around = _pair(memory, mean, phase, 2) + _pair(memory, mean, phase, 3)
    store(features, _MEAN_2_TO_4 * LANES, around + _pair(memory, mean, phase, 4))
    store(features, _NOW_1 * LANES, _pair(memory, now, phase, 1))
    store(features, _NOW_2 * LANES, _pair(memory, now, phase, 2))
    around = _pair(memory, now, phase, 3) + _pair(memory, now, phase, 5)
    store(features, _NOW_3_TO_6 * LANES, around + _pair(memory, now, phase, 6))
    store(features, _NOW_FAR * LANES, _far(memory, now))
    store(features, _MEAN_FAR * LANES, _far(memory, mean))
    store(features, _LAST_AT * LANES, load(memory, last + own))
    store(features, _LAST_1 * LANES, _pair(memory, last, phase, 1))
    store(features, _OTHER_AT * LANES, load(memory, other + own))
    around = _pair(memory, other, phase, 1) + _pair(memory, other, phase, 2)
    store(features, _OTHER_1_TO_2 * LANES, around)
    around = _pair(memory, other_mean, phase, 1) + _pair(memory, other_mean, phase, 2)
    store(features, _OTHER_MEAN_1_TO_2 * LANES, around)

    inverse = load(memory, _plane(memory, channel, _INVERSE) + place + own)
    near = load(features, _MEAN_AT * LANES)
    for feature in range(_MEAN_1, _NOW_FAR):
        near += load(features, feature * LANES)
    level = rough_log2(near * inverse * _SHARES[phase] + _FLOOR)
    for feature in range(_REFERENCE):
        size = rough_log2(load(features, feature * LANES) * inverse + _FLOOR)
        store(features, feature * LANES, maximum(size - level, -6))
    size = rough_log2(splat(np.float32(length)))
    store(features, _REFERENCE * LANES, minimum(level, 5))
    store(features, _ROW_SIZE * LANES, size - 10)
    store(features, _ROW_GROWTH * LANES, size - rough_log2(splat(np.float32(old or 8))))
    store(features, _FREQUENCY * LANES, rough_log2(load(LANE_FLOATS, 0) + (place + 1)) - size + 4)
    change = load(memory, _plane(memory, channel, _CHANGE) + place + own)
    store(features, _GAIN_CHANGE * LANES, change * 0.25)
    store(features, FEATURES * LANES, level)


@routine
def predict(network: Floats, features: Floats, phase: int, contexts: Ints, place: int) -> None:
    """The contexts of the 16 coefficients that `features` describes."""
    biases, outputs = FEATURES * HIDDEN, (FEATURES + 1) * HIDDEN
    size = load(features, FEATURES * LANES) + peek(network, outputs + HIDDEN)
    for unit in range(0, HIDDEN, 4):
        a, b = splat(peek(network, biases + unit)), splat(peek(network, biases + unit + 1))
        c, d = splat(peek(network, biases + unit + 2)), splat(peek(network, biases + unit + 3))
        for feature in range(FEATURES):
            values, row = load(features, feature * LANES), feature * HIDDEN + unit
            a += values * peek(network, row)
            b += values * peek(network, row + 1)
            c += values * peek(network, row + 2)
            d += values * peek(network, row + 3)
        size += maximum(a, 0) * peek(network, outputs + unit)
        size += maximum(b, 0) * peek(network, outputs + unit + 1)
        size += maximum(c, 0) * peek(network, outputs + unit + 2)
        size += maximum(d, 0) * peek(network, outputs + unit + 3)
    scale = minimum(maximum(size * SCALES_PER_OCTAVE + (UNIT_SCALE + 0.5), 0), SCALES - 1)
    family = LATER_PASSES if phase else FIRST_PASS
    store(contexts, place, convert(scale, np.int32) + family * SCALES)
