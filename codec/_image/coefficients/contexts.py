"""How large a band's levels are expected to be, from the levels already coded around them.

This is the whole of the first context model, and tells the others where to run the network.
Every operation rounds as IEEE 754 says and in a fixed order, so the result is exact on every CPU.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from subband._entropy.tokens import scale_of
from subband._image.coefficients.planes import (
    BLOCK_ROWS,
    FIRST_REFERENCE,
    HEIGHT,
    ORIGIN,
    OWN,
    PRIOR,
    START,
    START_STRIDE,
    SUM,
    WIDTH,
    Planes,
    Shape,
    clear,
    clear_plane,
    ring,
    scratch_origin,
    shape_of,
)
from subband._image.transform.band_order import REFERENCES
from subband._kernels.jit import float32, inline, routine
from subband._kernels.simd import (
    LANES,
    absolute,
    even_lanes,
    load,
    odd_lanes,
    peek,
    poke,
    splat,
    store,
)
from subband._kernels.types import Floats

# A band is coded in four passes over these rows and columns, modulo 2.
PASSES = ((0, 0), (1, 1), (0, 1), (1, 0))
_EVERY_OTHER = 2 * np.arange(LANES, dtype=np.int32)

# The weights below are round numbers near the best for the training photos.
# Of each reference in the order of `band_order`, and of the band's own mean magnitude.
SHARES = np.array([12, 12, 5, 4, 4, 4, 4, 2, 2, 1, 1, 1, 1, 2, 0, 0, 0, 0, 10, 2, 40, 32], "f4")
_MEAN_SHARE = float32(1.25)
# Of the references' sum at the place itself, at its four nearest places, and at the diagonal ones.
_BLUR = np.array([29 / 32, 5 / 256, 2 / 256], np.float32)
# By pass, of the blurred sum, and of the band's own nearest and diagonal levels.
_MIX = np.array([[64, 0, 0], [48, 0, 4], [38, 6.5, 0], [32, 6.5, 0.75]], np.float32) / 64


@routine
def find_references(planes: Planes, row: int) -> None:
    """Fill `origins`. A reference of another shape is resampled to its nearest levels."""
    table, shape = planes.table, shape_of(planes.table, row)
    for number in range(OWN):
        planes.origins[number] = scratch_origin(shape, number)
    planes.origins[OWN] = table[row, ORIGIN]
    for number in range(REFERENCES):
        other = table[row, FIRST_REFERENCE + number]
        if other < 0 or planes.means[other] == 0:
            planes.origins[number] = -1
        elif table[other, HEIGHT] == shape.height and table[other, WIDTH] == shape.width:
            planes.origins[number] = table[other, ORIGIN]
        else:
            _resample(planes, other, planes.origins[number], shape)


@inline
def _resample(planes: Planes, other: int, origin: int, shape: Shape) -> None:
    source, levels, features = shape_of(planes.table, other), planes.levels, planes.features
    clear_plane(planes, origin, shape)
    for x in range(shape.width):
        poke(planes.columns, x, (2 * x + 1) * source.width // (2 * shape.width))
    for y in range(shape.height):
        start = (2 * y + 1) * source.height // (2 * shape.height) * source.stride
        start += planes.table[other, ORIGIN]
        for x in range(shape.width):
            at, nearest = origin + y * shape.stride + x, start + peek(planes.columns, x)
            poke(levels, at, peek(levels, nearest))
            if len(features):
                poke(features, at, peek(features, nearest))


@routine
def sum_references(planes: Planes, row: int, mean: float) -> None:
    """Fill SUM with the references' magnitudes, scaled to this band's `mean`; PRIOR blurs it."""
    shape, levels = shape_of(planes.table, row), planes.levels
    total, prior = planes.origins[SUM], planes.origins[PRIOR]
    size, shares = shape.height * shape.stride, _MEAN_SHARE
    for number in range(REFERENCES):
        if planes.origins[number] >= 0:
            shares += SHARES[number]
    origins, weights, count = planes.summed_origins, planes.summed_weights, 0
    for number in range(REFERENCES):
        if planes.origins[number] >= 0 and SHARES[number] > 0:
            other = planes.means[planes.table[row, FIRST_REFERENCE + number]]
            poke(origins, count, planes.origins[number])
            poke(weights, count, SHARES[number] / shares * (mean / (other + mean / float32(16))))
            count += 1
    for edge in (total, total + size):  # The loop fills all but the borders above and below.
        clear(levels, edge, Shape(0, shape.width, shape.stride))
    for at in range(0, size, 2 * LANES):
        first = second = splat(float32(0))
        for n in range(count):
            first += _size(levels, peek(origins, n) + at) * peek(weights, n)
            second += _size(levels, peek(origins, n) + at + LANES) * peek(weights, n)
        store(levels, total + at, first)
        store(levels, total + at + LANES, second)
    floor = _MEAN_SHARE / shares * float32(mean)
    for at in range(0, size, LANES):
        near, diagonal = ring(levels, total + at, shape.stride)
        blurred = load(levels, total + at) * _BLUR[0] + near * _BLUR[1] + diagonal * _BLUR[2]
        store(levels, prior + at, blurred + floor)


@inline
def _size(levels: Floats, at: int) -> Any:
    return absolute(load(levels, at))


@routine
def list_pass(
    planes: Planes,
    row: int,
    number: int,
    unit: float,
    start: int,
    coefficients: Floats,
    gain: float,
) -> int:
    """From `start` on, list a pass's places in significant blocks, and their scales as contexts.

    Return where they end. `unit` is the size of a quantizer index in levels, inverted. An encoder
    also gets their values: its `coefficients` times `gain`.
    """
    shape, levels = shape_of(planes.table, row), planes.levels
    own, prior, stride = planes.origins[OWN], planes.origins[PRIOR], shape.stride
    across, end = -(-shape.width // LANES), start
    first_row, first_column = PASSES[number]
    for y in range(first_row, shape.height, 2):
        line = planes.table[row, START] + y * planes.table[row, START_STRIDE] + first_column
        for block in range(across):
            if peek(planes.significant, y // BLOCK_ROWS * across + block):
                place = y * stride + block * LANES
                at, above, below = own + place, own + place - stride, own + place + stride
                nearby = splat(float32(0))
                if _MIX[number, 1]:
                    near = _size(levels, at - 1) + _size(levels, at + 1)
                    nearby = (near + (_size(levels, above) + _size(levels, below))) * _MIX[
                        number, 1
                    ]
                if _MIX[number, 2]:
                    diagonal = _size(levels, above - 1) + _size(levels, above + 1)
                    diagonal += _size(levels, below - 1) + _size(levels, below + 1)
                    nearby += diagonal * _MIX[number, 2]
                expected = load(levels, prior + place) * _MIX[number, 0] + nearby
                scales, places = scale_of(expected * unit), load(_EVERY_OTHER, 0) + place
                scales = odd_lanes(scales, scales) if first_column else even_lanes(scales, scales)
                store(planes.contexts, end, scales)
                store(planes.places, end, places + first_column)
                if len(coefficients):
                    values = load(coefficients, line + block * LANES)
                    store(planes.values, end, even_lanes(values, values) * gain)
                end += (min(LANES, shape.width - block * LANES) + 1 - first_column) // 2
    return end
