"""Quantizing and coding a tile's bands. One kernel writes and reads, so the two cannot differ."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import Coder, read_pass, write_pass, written_bits
from subband._entropy.tokens import SCALES
from subband._entropy.unary import BATCH, Unary, read_batch, write_batch
from subband._image.coefficients.contexts import PASSES, find_references, list_pass, sum_references
from subband._image.coefficients.feedback import WHOLE_BAND, Feedback, aim, settle, start_feedback
from subband._image.coefficients.mixture import Mixture, code_levels, predict, price
from subband._image.coefficients.network import FAMILIES as NETWORK_FAMILIES
from subband._image.coefficients.network import (
    Network,
    NetworkMemory,
    describe_band,
    level_features,
    prepare_pass,
    refine_contexts,
)
from subband._image.coefficients.planes import (
    ORIGIN,
    ROWS_AHEAD,
    START,
    START_STRIDE,
    Planes,
    clear_plane,
    shape_of,
)
from subband._image.coefficients.significance import (
    MEANS,
    UNIT_MEAN,
    code_mean,
    code_significance,
    measure_mean,
)
from subband._kernels.jit import float32, inline, int64, kernel, routine
from subband._kernels.simd import (
    LANE_FLOATS,
    LANES,
    absolute,
    convert,
    load,
    lowest_bit,
    peek,
    poke,
    prefetch,
    select,
    splat,
    store_first,
    total,
)
from subband._kernels.sparse import SPAN, larger_than
from subband._kernels.types import Doubles2D, Floats, Ints, Ints2D, Longs2D
from subband._quantize.costs import Workspace
from subband._quantize.quantizer import quantize_pass
from subband._quantize.rdoq import rdoq_by_thresholds
from subband._quantize.tcq import search_butterflies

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
    tally: Doubles2D
    feedback: Feedback


@kernel
def code_bands(
    coder: Coder,
    writing: bool,
    machine: Ints2D,
    planes: Planes,
    rows: tuple[int, int],
    network: Network,
    work: NetworkMemory,
    kinds: Ints,
    mixture: Mixture | None,
    unary: Unary,
    source: Quantizing,
) -> int:
    """Code a range of the table's bands: each one's mean, significance map and four passes.

    `machine` is TCQ's, and `kinds` has the network's class of each band. With a `mixture` the
    levels are coded by its probabilities, and each of the two cases is compiled apart. Without one
    they have the `unary` code if that has counts, and else adaptive tables. Only a writer reads
    `source`. Return the number of levels that the last band listed.
    """
    end, feedback, lambda_ = 0, source.feedback, source.lambda_
    feeds_back = len(feedback.terms) > 0
    targets = feedback.targets if feeds_back else source.coefficients
    if feeds_back and rows[0] == 0:
        start_feedback(feedback, planes, source.coefficients, source.steps)
    for row in range(rows[0], rows[1]):
        end, code, step, gain = 0, 0, float32(0), float32(0)
        if writing:
            step, gain = source.steps[row], float32(1) / source.steps[row]
            source.tally[row, BITS] = -written_bits(coder)
            code = measure_mean(planes, row, source.coefficients, gain, lambda_)
        code = code_mean(coder, writing, planes, row, code)
        if code >= 0:
            shape = shape_of(planes.table, row)
            clear_plane(planes, planes.table[row, ORIGIN], shape)
            find_references(planes, row)
            sum_references(planes, row, MEANS[code])
            code_significance(coder, writing, planes, row, source.coefficients, gain, lambda_)
            if len(planes.features):
                describe_band(planes, row)
            unit, mean = float32(0.5 if len(machine) > 1 else 1), 0.0
            for number in range(len(PASSES)):
                if feeds_back:
                    aim(feedback, planes, row, number, source.coefficients, step)
                start, end = end, list_pass(planes, row, number, unit, end, targets, gain)
                levels, contexts = planes.pass_levels[start:end], planes.contexts[start:end]
                signs, values = planes.sign_contexts[start:end], planes.values[start:]
                if mixture is None and len(unary.counts):
                    counts = unary.counts[_plain_family(code, number)]
                    _code_batches(coder, writing, unary, counts, source, values, contexts, levels)
                elif mixture is None:
                    _set_contexts(planes, row, network, work, kinds[row], number, code, start, end)
                    if writing:
                        quantize_pass(
                            coder, source.workspace, lambda_, values, contexts, signs, levels
                        )
                        write_pass(coder, machine, levels, contexts, signs)
                    else:
                        read_pass(coder, machine, levels, contexts, signs)
                else:
                    taps = prepare_pass(network, work, planes, shape.stride, kinds[row], number)
                    predict(mixture, network, work, planes, taps, (start, end), code - UNIT_MEAN)
                    if writing:
                        price(mixture, source.workspace, lambda_, values, contexts)
                        search_butterflies(source.workspace, values, levels)
                    code_levels(mixture, coder, writing, machine, planes, row, (start, end))
                mean += _keep_levels(planes, row, start, end)
                if writing:
                    _tally(source.tally[row], values, planes.pass_levels[start:], end - start)
                if feeds_back:
                    settle(feedback, planes, row, number, source.coefficients, step)
            planes.means[row] = mean / (shape.height * shape.width)
        elif feeds_back:
            settle(feedback, planes, row, WHOLE_BAND, source.coefficients, step)
        if writing:
            source.tally[row, BITS] += written_bits(coder)
    return end


@inline
def _plain_family(code: int, number: int) -> int:
    return _PLAIN_FAMILY + 2 * min(max((code - UNIT_MEAN + 13) // 4, 0), 3) + (number > 0)


@inline
def _code_batches(
    coder: Coder,
    writing: bool,
    unary: Unary,
    counts: Ints,
    source: Quantizing,
    values: Floats,
    scales: Ints,
    levels: Ints,
) -> None:
    for start in range(0, len(levels), BATCH):
        batch, own = levels[start : start + BATCH], scales[start : start + BATCH]
        if writing:
            rdoq_by_thresholds(counts, source.workspace, source.lambda_, values[start:], own, batch)
            write_batch(coder, unary, counts, batch, own)
        else:
            read_batch(coder, unary, counts, batch, own)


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
    family = _plain_family(code, number)
    if len(planes.features):
        taps = prepare_pass(network, work, planes, shape_of(planes.table, row).stride, kind, number)
        families = family, int64(_NETWORK_FAMILY)
        refine_contexts(network, work, planes, taps, (start, end), code - UNIT_MEAN, families)
    else:
        for n in range(start, end):
            poke(planes.contexts, n, peek(planes.contexts, n) + family * SCALES)


@routine
def _tally(tally: NDArray[np.float64], values: Floats, levels: Ints, count: int) -> None:
    ones = larger = one_excess = larger_excess = splat(float32(0))
    for n in range(0, count, LANES):
        sizes = convert(absolute(load(levels, n)), np.float32)
        sizes = select(load(LANE_FLOATS, 0) < count - n, sizes, 0)
        excess, is_one = absolute(load(values, n)) - sizes, absolute(sizes - 1) < 1
        ones, one_excess = ones + select(is_one, sizes, 0), one_excess + select(is_one, excess, 0)
        larger += select(sizes > 1, splat(float32(1)), 0)
        larger_excess += select(sizes > 1, excess, 0)
    tally[COUNTS] += total(ones)
    tally[COUNTS + 1] += total(larger)
    tally[EXCESSES] += total(one_excess)
    tally[EXCESSES + 1] += total(larger_excess)


@inline
def _keep_levels(planes: Planes, row: int, start: int, end: int) -> int:
    """Put a pass's levels in their plane, which is zero. Return the sum of their magnitudes."""
    origin, magnitudes = planes.table[row, ORIGIN], 0
    for first in range(start, end, SPAN):
        nonzero = larger_than(0, planes.pass_levels, first, end)
        while nonzero:
            n, nonzero = first + lowest_bit(nonzero), nonzero & (nonzero - 1)
            at, level = origin + peek(planes.places, n), peek(planes.pass_levels, n)
            poke(planes.levels, at, level)
            if len(planes.features):
                poke(planes.features, at, level_features(level))
            magnitudes += abs(int64(level))
    return magnitudes


@kernel
def dequantize(
    table: Longs2D,
    levels: Floats,
    means: Floats,
    steps: Floats,
    centroids: tuple[float, float],
    out: Floats,
) -> None:
    """Write the values of the first len(means) bands into `out`, which is zero.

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
                value = select(level < 0, size * -1, size)
                store_first(out, target + x, value, shape.width - x)
                prefetch(out, target + x + ROWS_AHEAD * table[row, START_STRIDE])
