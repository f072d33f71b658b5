"""Rate-distortion optimised quantization (RDOQ): the quantizer that users call `deadzone`."""

from __future__ import annotations

import numpy as np

from subband._entropy.coder import Coder
from subband._kernels.jit import float32, int64, routine
from subband._kernels.simd import LANES, peek, poke
from subband._kernels.types import Floats, Ints
from subband._quantize.costs import MAX_VALUE, Workspace, index_bits, update_costs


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
    update_costs(coder, workspace, contexts, len(levels))
    weight = float32(lambda_)
    # Listing the values that can be anything but zero spares the CPU a branch that it cannot guess.
    count = 0
    for n in range(len(levels)):
        poke(levels, n, 0)
        poke(workspace.decisions, count, n)
        count += abs(peek(values, n)) > 0.5
    for entry in range(count):
        n = peek(workspace.decisions, entry)
        value, table, sign_context = peek(values, n), 2 * peek(contexts, n), peek(sign_contexts, n)
        size, against = min(abs(value), MAX_VALUE), (value < 0) != (sign_context < 0)
        least, best = size * size + weight * peek(workspace.token_bits, table * LANES), 0
        nearest = int64(np.float64(size) + 0.5)
        for index in (max(nearest - 1, 1), nearest):
            bits = index_bits(coder, workspace, table, index, sign_context, against)
            cost = (size - float32(index)) ** 2 + weight * bits
            least, best = min(cost, least), best + (index - best) * (cost < least)
        poke(levels, n, -best if value < 0 else best)
