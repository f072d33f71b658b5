"""Quantizing and coding a tile's bands. One kernel writes and reads, so the two cannot differ."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import Coder, read_pass, write_pass, written_bits
from subband._entropy.tokens import SCALES
from subband._image.coefficients.contexts import PASSES, find_references, list_pass, sum_references
from subband._image.coefficients.network import FAMILIES as NETWORK_FAMILIES
from subband._image.coefficients.network import (
    Network,
    NetworkMemory,
    describe_band,
    level_features,
    prepare_pass,
    refine_contexts,
)
from subband._image.coefficients.planes import ORIGIN, START, START_STRIDE, Planes, shape_of
from subband._image.coefficients.significance import (
    MEANS,
    UNIT_MEAN,
    code_mean,
    code_significance,
    measure_mean,
)
from subband._kernels.jit import float32, inline, int64, kernel, routine
from subband._kernels.simd import LANE_FLOATS, LANES, absolute, load, peek, poke, select, store
from subband._kernels.types import Floats, Ints
from subband._quantize.costs import Workspace
from subband._quantize.quantizer import quantize_pass

# After the side information's family come eight for plain contexts: four densities of a band, each
# for the first pass and for the others. The network's follow.
_PLAIN_FAMILY = 1
_NETWORK_FAMILY = _PLAIN_FAMILY + 8
FAMILIES = _NETWORK_FAMILY + NETWORK_FAMILIES

# The columns of `Quantizing.tally`: the band's bits, then for levels of 1 and for larger ones their
# count and the sum of what their values exceed them by.
BITS, COUNTS, EXCESSES = 0, 1, 3


class Quantizing(NamedTuple):
    """The encoder's side. `steps` and `tally` have a row for each band and component."""

    coefficients: Floats
    steps: Floats
    lambda_: float
    workspace: Workspace
    tally: NDArray[np.float64]


@kernel
def code_bands(
    coder: Coder,
    writing: bool,
    machine: Ints,
    planes: Planes,
    rows: tuple[int, int],
    network: Network,
    work: NetworkMemory,
    kinds: Ints,
    source: Quantizing,
) -> int:
    """Code a range of the table's bands: each one's mean, significance map and four passes.

    `machine` is TCQ's, and `kinds` has the network's class of each band. Only a writer reads
    `source`. Return the number of levels that the last band listed.
    """
    end = 0
    for row in range(rows[0], rows[1]):
        end, code, gain, lambda_ = 0, 0, float32(0), source.lambda_
        if writing:
            gain = float32(1) / source.steps[row]
            source.tally[row, BITS] = -written_bits(coder)
            code = measure_mean(planes, row, source.coefficients, gain, lambda_)
        code = code_mean(coder, writing, planes, row, code)
        if code >= 0:
            find_references(planes, row)
            sum_references(planes, row, MEANS[code])
            code_significance(coder, writing, planes, row, source.coefficients, gain, lambda_)
            if len(planes.features):
                describe_band(planes, row)
            unit, mean = float32(0.5 if len(machine) > 1 else 1), 0.0
            for number in range(len(PASSES)):
                start, end = end, list_pass(planes, row, number, unit, end)
                _set_contexts(planes, row, network, work, kinds[row], number, code, start, end)
                pass_levels, contexts = planes.pass_levels[start:end], planes.contexts[start:end]
                if writing:
                    _quantize(coder, planes, row, source, start, end)
                    write_pass(
                        coder, machine, pass_levels, contexts, planes.sign_contexts[start:end]
                    )
                else:
                    read_pass(
                        coder, machine, pass_levels, contexts, planes.sign_contexts[start:end]
                    )
                mean += _keep_levels(planes, row, start, end)
            shape = shape_of(planes.table, row)
            planes.means[row] = mean / (shape.height * shape.width)
        if writing:
            source.tally[row, BITS] += written_bits(coder)
    return end


@inline
def _set_contexts(
    planes: Planes,
    row: int,
    network: Network,
    work: NetworkMemory,
    kind: int,
    number: int,
    code: int,
    start: int,
    end: int,
) -> None:
    family = _PLAIN_FAMILY + 2 * min(max((code - UNIT_MEAN + 13) // 4, 0), 3) + (number > 0)
    for n in range(start, end):
        poke(planes.sign_contexts, n, 0)
    if len(planes.features):
        taps = prepare_pass(network, work, planes, shape_of(planes.table, row).stride, kind, number)
        families = family, int64(_NETWORK_FAMILY)
        refine_contexts(network, work, planes, taps, (start, end), code - UNIT_MEAN, families)
    else:
        for n in range(start, end):
            poke(planes.contexts, n, peek(planes.contexts, n) + family * SCALES)


@inline
def _quantize(
    coder: Coder, planes: Planes, row: int, source: Quantizing, start: int, end: int
) -> None:
    stride, gain = shape_of(planes.table, row).stride, float32(1) / source.steps[row]
    first, row_end = planes.table[row, START], stride
    for n in range(start, end):
        place = peek(planes.places, n)
        while place >= row_end:
            first += planes.table[row, START_STRIDE] - stride
            row_end += stride
        poke(planes.values, n, peek(source.coefficients, first + place) * gain)
    values, pass_levels = planes.values[start:end], planes.pass_levels[start:end]
    contexts, sign_contexts = planes.contexts[start:end], planes.sign_contexts[start:end]
    quantize_pass(
        coder, source.workspace, source.lambda_, values, contexts, sign_contexts, pass_levels
    )
    _tally(source.tally[row], values, pass_levels)


@routine
def _tally(tally: NDArray[np.float64], values: Floats, pass_levels: Ints) -> None:
    ones = larger = 0
    one_excess = larger_excess = float32(0)
    for n in range(len(pass_levels)):
        size = abs(peek(pass_levels, n))
        excess = abs(peek(values, n)) - float32(size)
        ones, larger = ones + (size == 1), larger + (size > 1)
        one_excess += excess * float32(size == 1)
        larger_excess += excess * float32(size > 1)
    tally[COUNTS] += ones
    tally[COUNTS + 1] += larger
    tally[EXCESSES] += one_excess
    tally[EXCESSES + 1] += larger_excess


@inline
def _keep_levels(planes: Planes, row: int, start: int, end: int) -> int:
    """Put a pass's levels in their plane, and return the sum of their magnitudes."""
    origin, mean = planes.table[row, ORIGIN], 0
    for n in range(start, end):
        poke(planes.levels, origin + peek(planes.places, n), peek(planes.pass_levels, n))
        mean += abs(int64(peek(planes.pass_levels, n)))
    if len(planes.features):
        for n in range(start, end):
            at = origin + peek(planes.places, n)
            poke(planes.features, at, level_features(peek(planes.pass_levels, n)))
    return mean


@kernel
def dequantize(
    table: NDArray[np.int64],
    levels: Floats,
    means: Floats,
    steps: Floats,
    centroids: tuple[float, float],
    out: Floats,
) -> None:
    """Write the values of the first len(masses) bands into `out`, which is zero.

    `centroids` are added to the magnitudes of levels of 1, and of larger ones.
    """
    for row in range(len(means)):
        shape, step = shape_of(table, row), steps[row]
        for y in range(shape.height if means[row] > 0 else 0):
            source = table[row, ORIGIN] + y * shape.stride
            target = table[row, START] + y * table[row, START_STRIDE]
            for x in range(0, shape.width, LANES):
                level = load(levels, source + x)
                size = absolute(level)
                size = select(size > 1, size + centroids[1], size * (1 + centroids[0])) * step
                inside = load(LANE_FLOATS, 0) < shape.width - x
                value = select(level < 0, size * -1, size)
                store(out, target + x, select(inside, value, load(out, target + x)))
