"""Rate-distortion optimised quantization (RDOQ): the quantizer that users call `deadzone`."""

from __future__ import annotations

import numpy as np

from subband._entropy.coder import Coder
from subband._entropy.tokens import SCALES, SHIFTS
from subband._entropy.unary import token_counts, top_scale
from subband._kernels.jit import float32, inline, int64, routine
from subband._kernels.simd import (
    LANES,
    absolute,
    convert,
    load,
    lowest_bit,
    maximum,
    minimum,
    peek,
    poke,
    select,
    store,
    store_first,
)
from subband._kernels.sparse import SPAN, larger_than
from subband._kernels.types import Floats, Ints
from subband._quantize.costs import MAX_VALUE, Workspace, bits_of, index_bits

# By scale, the bits of a level of 1 besides its token: its sign, and those of the shift.
_FURTHER_BITS = np.float32(1 + SHIFTS)
# However cheap a level of 1 is, it does not stand for less than this.
_LEAST_THRESHOLD = 0.25


@routine
def rdoq(
    coder: Coder,
    workspace: Workspace,
    lambda_: float,
    values: Floats,
    contexts: Ints,
    sign_contexts: Ints,
    levels: Ints,
) -> None:
    """For each value, the cheapest of the nearest level, the one below it and zero."""
    weight = float32(lambda_)
    for n in range(len(levels)):
        poke(levels, n, 0)
    for start in range(0, len(levels), SPAN):
        # Most values are too small for anything but 0, and most others have only 1 to choose.
        large = larger_than(float32(1.25), values, start, len(levels))
        small = larger_than(float32(0.5), values, start, len(levels)) & ~large
        while small:
            n, small = start + lowest_bit(small), small & (small - 1)
            value, table = peek(values, n), 2 * peek(contexts, n)
            zero = _zero_cost(workspace, weight, value, table)
            one = _cost(coder, workspace, weight, value, table, peek(sign_contexts, n), 1)
            poke(levels, n, int64(one < zero) * (1 - 2 * (value < 0)))
        while large:
            n, large = start + lowest_bit(large), large & (large - 1)
            value, table = max(min(peek(values, n), MAX_VALUE), -MAX_VALUE), 2 * peek(contexts, n)
            least, best = _zero_cost(workspace, weight, value, table), 0
            nearest = int64(np.float64(abs(value)) + 0.5)
            for index in (max(nearest - 1, 1), nearest):
                cost = _cost(coder, workspace, weight, value, table, peek(sign_contexts, n), index)
                least, best = min(cost, least), best + (index - best) * (cost < least)
            poke(levels, n, best * (1 - 2 * (value < 0)))


@inline
def _zero_cost(workspace: Workspace, weight: float, value: float, table: int) -> float:
    return value * value + weight * peek(workspace.token_bits, table * LANES)  # type: ignore[no-any-return]


@inline
def _cost(
    coder: Coder,
    workspace: Workspace,
    weight: float,
    value: float,
    table: int,
    sign_context: int,
    index: int,
) -> float:
    error, against = abs(value) - float32(index), (value < 0) != (sign_context < 0)
    return error * error + weight * index_bits(
        coder, workspace, table, index, sign_context, against
    )


@routine
def rdoq_by_thresholds(
    counts: Ints,
    workspace: Workspace,
    lambda_: float,
    values: Floats,
    scales: Ints,
    levels: Ints,
) -> None:
    """Nearly the same, and quicker, for the unary code with a family's `counts`.

    Each scale has a threshold between 0 and 1, and a rounding that suits the choice between 1 and
    2. That serves all larger levels too.
    """
    by_scale, by_level, count = workspace.token_bits, workspace.branches, len(levels)
    weight = float32(lambda_ / 2)
    for at in range(0, top_scale(scales) + 1, LANES):
        zero, one = bits_of(token_counts(counts, 0, at)), bits_of(token_counts(counts, 1, at))
        two, further = bits_of(token_counts(counts, 2, at)), load(_FURTHER_BITS, at)
        store(by_scale, at, maximum((one + further - zero) * weight + 0.5, _LEAST_THRESHOLD))
        store(by_scale, SCALES + at, minimum((one - two) * weight + 0.5, 0.5))
    for n in range(count):  # Apart from the next loop, which then runs in vectors.
        poke(by_level, n, peek(by_scale, peek(scales, n)))
        poke(by_level, count + n, peek(by_scale, SCALES + peek(scales, n)))
    for n in range(0, count, LANES):
        value = load(values, n)
        size = minimum(absolute(value), MAX_VALUE)
        size = select(size > load(by_level, n), maximum(size + load(by_level, count + n), 1), 0)
        store_first(levels, n, convert(select(value < 0, size * -1, size), np.int32), count - n)
