"""What is said of a band before its levels: its mean magnitude, and which cells hold anything.

A cell is CELL_ROWS rows of LANES levels. Most are empty, and cost one flag and no time.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from subband._entropy.coder import Coder, code_flag, code_number, code_signed
from subband._entropy.tokens import SCALES, UNIT_SCALE, rough_log2, scale_of
from subband._image.coefficients.planes import (
    CELL_ROWS,
    FIRST_REFERENCE,
    LATER,
    PRIOR,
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
    select,
    splat,
    total,
)
from subband._kernels.types import Floats

SIDE_FAMILY = 0
# A mass code counts half octaves. This one stands for a mean magnitude of 1.
UNIT_MASS = 28
MASSES = np.ldexp(1 + np.arange(88) % 2 / 2, np.arange(88) // 2 - UNIT_MASS // 2).astype("f4")

_CELL_CONTEXTS = 16
# The encoder's rough prices, in bits: of a level that counts toward a band's mass; of a band; of a
# nonzero level where one is expected, and more for each octave that less is; of a cell.
_COUNTED_BITS, _BAND_BITS, _LEVEL_BITS, _OCTAVE_BITS, _CELL_BITS = 2.0, 12.0, 4.0, 1.0, 1.5
_MASS_CONTEXT = SIDE_FAMILY * SCALES + 3 * _CELL_CONTEXTS


@inline
def _sizes(planes: Planes, row: int, coefficients: Floats, gain: float, y: int, x: int) -> Any:
    """A vector of the band's magnitudes in levels, zero past the end of its row."""
    at = planes.table[row, START] + y * planes.table[row, START_STRIDE] + x
    inside = load(LANE_FLOATS, 0) < shape_of(planes.table, row).width - x
    return select(inside, absolute(load(coefficients, at)) * gain, 0)


@routine
def measure_mass(
    planes: Planes, row: int, coefficients: Floats, gain: float, lambda_: float
) -> int:
    """The mass code that the band's levels will have, or -1 if they are not worth their bits."""
    shape = shape_of(planes.table, row)
    mass = saving = splat(float32(0))
    for y in range(shape.height):
        for x in range(0, shape.width, LANES):
            sizes = _sizes(planes, row, coefficients, gain, y, x)
            surplus = maximum(sizes * sizes - lambda_ * _COUNTED_BITS, 0)
            mass += select(surplus > 0, maximum(sizes, 1), 0)
            saving += surplus
    if not total(saving) > lambda_ * _BAND_BITS:
        return -1
    mean, code = total(mass) / (shape.height * shape.width), 0
    while code < len(MASSES) - 1 and MASSES[code] * 1.2 < mean:
        code += 1
    return code


@routine
def code_mass(coder: Coder, writing: bool, planes: Planes, row: int, code: int) -> int:
    """Write a band's mass code or read it, as a difference from that of its nearest references."""
    known, guess = 0, 0
    for number in range(2):
        other = planes.table[row, FIRST_REFERENCE + number]
        if other >= 0 and planes.masses[other] > 0:
            known += 1
            guess += _code_of(planes.masses[other])
    if not code_flag(coder, writing, 2 * known + planes.table[row, LATER], code >= 0):
        return -1
    guess = guess // known - 1 if known else UNIT_MASS
    change = code_signed(coder, writing, _MASS_CONTEXT + known, code - guess)
    return min(max(guess + change, 0), len(MASSES) - 1)


@inline
def _code_of(mass: float) -> int:
    code = 0
    while code < len(MASSES) - 1 and MASSES[code] < mass:
        code += 1
    return code


@routine
def code_cells(
    coder: Coder,
    writing: bool,
    planes: Planes,
    row: int,
    coefficients: Floats,
    gain: float,
    lambda_: float,
) -> None:
    """Fill `cells`. The encoder keeps a cell whose levels save more error than they cost."""
    shape, prior = shape_of(planes.table, row), planes.origins[PRIOR]
    across, cell = -(-shape.width // LANES), 0
    for top in range(0, shape.height, CELL_ROWS):
        for x in range(0, shape.width, LANES):
            expected = saving = splat(float32(0))
            inside = load(LANE_FLOATS, 0) < shape.width - x
            for y in range(top, min(top + CELL_ROWS, shape.height)):
                sizes = select(inside, load(planes.levels, prior + y * shape.stride + x), 0)
                expected += sizes
                if writing:
                    bits = rough_log2(minimum(sizes + 2**-9, 1)) * -_OCTAVE_BITS + _LEVEL_BITS
                    sizes = _sizes(planes, row, coefficients, gain, y, x)
                    saving += maximum(sizes * sizes - bits * lambda_, 0)
            neighbours = int64(peek(planes.cells, cell - 1)) if x else 1
            neighbours += int64(peek(planes.cells, cell - across)) if top else 1
            scale = total(scale_of(splat(total(expected)))) // LANES
            context = min(max((scale - UNIT_SCALE + 16) // 3, 0), _CELL_CONTEXTS - 1)
            context += SIDE_FAMILY * SCALES + _CELL_CONTEXTS * neighbours
            busy = total(saving) > lambda_ * _CELL_BITS
            poke(planes.cells, cell, code_number(coder, writing, context, int64(busy)) > 0)
            cell += 1
