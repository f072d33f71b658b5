"""What is said of a band before its levels: its mean magnitude, and its significance map.

A block is BLOCK_ROWS rows of LANES levels. Most are all zero, and cost one flag and no time.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from subband._entropy.coder import Coder, code_flag, code_number, code_signed
from subband._entropy.tokens import SCALES, UNIT_SCALE, one_scale_of, rough_log2
from subband._image.coefficients.planes import (
    BLOCK_ROWS,
    FIRST_REFERENCE,
    LATER,
    PRIOR,
    ROWS_AHEAD,
    START,
    START_STRIDE,
    Planes,
    shape_of,
)
from subband._kernels.jit import float32, inline, int64, routine
from subband._kernels.simd import (
    LANE_FLOATS,
    LANES,
    absolute,
    load,
    maximum,
    minimum,
    peek,
    poke,
    prefetch,
    select,
    splat,
    total,
)
from subband._kernels.types import Floats

SIDE_FAMILY = 0
# A band's mean magnitude is coded in half octaves. This code stands for 1.
UNIT_MEAN = 28
MEANS = np.ldexp(1 + np.arange(88) % 2 / 2, np.arange(88) // 2 - UNIT_MEAN // 2).astype("f4")

_BLOCK_CONTEXTS = 16
# The encoder's rough prices, in bits: of a level that counts toward a band's mean; of a band; of a
# nonzero level where one is expected, and more for each octave that less is; of a block.
_COUNTED_BITS, _BAND_BITS, _LEVEL_BITS, _OCTAVE_BITS, _BLOCK_BITS = 2.0, 12.0, 4.0, 1.0, 1.5
_MEAN_CONTEXT = SIDE_FAMILY * SCALES + 3 * _BLOCK_CONTEXTS


@inline
def _sizes(planes: Planes, row: int, coefficients: Floats, gain: float, y: int, x: int) -> Any:
    """A vector of the band's magnitudes in levels, zero past the end of its row."""
    at = planes.table[row, START] + y * planes.table[row, START_STRIDE] + x
    prefetch(coefficients, at + ROWS_AHEAD * planes.table[row, START_STRIDE])
    inside = load(LANE_FLOATS, 0) < shape_of(planes.table, row).width - x
    return select(inside, absolute(load(coefficients, at)) * gain, 0)


@routine
def measure_mean(
    planes: Planes, row: int, coefficients: Floats, gain: float, lambda_: float
) -> int:
    """The code of the levels' mean magnitude, or -1 if they are not worth their bits."""
    shape = shape_of(planes.table, row)
    mean = saving = splat(float32(0))
    for y in range(shape.height):
        for x in range(0, shape.width, LANES):
            sizes = _sizes(planes, row, coefficients, gain, y, x)
            surplus = maximum(sizes * sizes - lambda_ * _COUNTED_BITS, 0)
            mean += select(surplus > 0, maximum(sizes, 1), 0)
            saving += surplus
    if not total(saving) > lambda_ * _BAND_BITS:
        return -1
    measured, code = total(mean) / (shape.height * shape.width), 0
    while code < len(MEANS) - 1 and MEANS[code] * 1.2 < measured:
        code += 1
    return code


@inline
def code_mean(coder: Coder, writing: bool, planes: Planes, row: int, code: int) -> int:
    """Write the code of a band's mean or read it, against those of its nearest references."""
    known, guess = 0, 0
    for number in range(2):
        other = planes.table[row, FIRST_REFERENCE + number]
        if other >= 0 and planes.means[other] > 0:
            known += 1
            guess += _code_of(planes.means[other])
    if not code_flag(coder, writing, 2 * known + planes.table[row, LATER], code >= 0):
        return -1
    guess = guess // known - 1 if known else UNIT_MEAN
    change = code_signed(coder, writing, _MEAN_CONTEXT + known, code - guess)
    return min(max(guess + change, 0), len(MEANS) - 1)


@inline
def _code_of(mean: float) -> int:
    code = 0
    while code < len(MEANS) - 1 and MEANS[code] < mean:
        code += 1
    return code


@routine
def code_significance(
    coder: Coder,
    writing: bool,
    planes: Planes,
    row: int,
    coefficients: Floats,
    gain: float,
    lambda_: float,
) -> None:
    """Fill `significant`. The encoder keeps a block whose levels save more error than they cost."""
    shape, prior = shape_of(planes.table, row), planes.origins[PRIOR]
    across, block = -(-shape.width // LANES), 0
    for top in range(0, shape.height, BLOCK_ROWS):
        for x in range(0, shape.width, LANES):
            expected = saving = splat(float32(0))
            inside = load(LANE_FLOATS, 0) < shape.width - x
            for y in range(top, min(top + BLOCK_ROWS, shape.height)):
                sizes = select(inside, load(planes.levels, prior + y * shape.stride + x), 0)
                expected += sizes
                if writing:
                    bits = rough_log2(minimum(sizes + 2**-9, 1)) * -_OCTAVE_BITS + _LEVEL_BITS
                    sizes = _sizes(planes, row, coefficients, gain, y, x)
                    saving += maximum(sizes * sizes - bits * lambda_, 0)
            neighbours = int64(peek(planes.significant, block - 1)) if x else 1
            neighbours += int64(peek(planes.significant, block - across)) if top else 1
            scale = one_scale_of(total(expected))
            context = min(max((scale - UNIT_SCALE + 16) // 3, 0), _BLOCK_CONTEXTS - 1)
            context += SIDE_FAMILY * SCALES + _BLOCK_CONTEXTS * neighbours
            pays = total(saving) > lambda_ * _BLOCK_BITS
            poke(planes.significant, block, code_number(coder, writing, context, int64(pays)) > 0)
            block += 1
