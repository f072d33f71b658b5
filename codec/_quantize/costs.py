"""What a level would cost in bits, by the entropy coder's present probabilities."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from subband._entropy.coder import MAX_SIGN_CONTEXT, SIGN_CLASSES, Coder, sign_model
from subband._entropy.tokens import ESCAPE, TOKEN_BITS, TOTAL, rough_log2, token_of
from subband._kernels.jit import float32, inline, int64, routine
from subband._kernels.simd import (
    LANES,
    convert,
    fma,
    load,
    maximum,
    peek,
    poke,
    reinterpret,
    shuffle,
    store,
)
from subband._kernels.types import Floats, Floats2D, Ints, Longs

# In levels. A larger value is coded as this.
MAX_VALUE = float32(2**30)
_PLAIN_BITS = np.append(TOKEN_BITS + 6 * (np.arange(len(TOKEN_BITS)) == ESCAPE), 0).astype("f4")
# The tables adapt slowly, so a context's prices are kept for this many levels.
_PRICE_LIFE = 4096
SIGN_MODELS = (MAX_SIGN_CONTEXT + 1) * SIGN_CLASSES
_next_lanes = shuffle([*range(1, LANES + 1)])


class Workspace(NamedTuple):
    """A quantizer's working memory.

    `token_bits` mirrors the coder's tables, and `sign_bits` is by (against its context, model).
    `priced` says until which level each context's prices hold, then counts the levels. The rest is
    TCQ's: `branches` and `candidates` hold a cost and an index by (value, quantizer, parity),
    `costs` the path metrics, `arrivals` the two ways into each state (or with many states their
    `branch_labels`), and `decisions` the survivors.
    """

    token_bits: Floats2D
    sign_bits: Floats
    priced: Longs
    branches: Floats
    costs: Floats
    arrivals: Ints
    candidates: Ints
    decisions: Longs


@inline
def bits_of(frequencies: Ints) -> Floats:
    """-log2(frequencies / TOTAL) of a vector, to 0.008 bit, and closer near certainty."""
    share = convert(maximum(frequencies, 1), np.float32) * (1 / TOTAL)
    fraction = convert(reinterpret(share, np.int32) & 0x7FFFFF, np.float32) * 2.0**-23
    bow = fraction * (fraction - 1) * fma(fraction, -0.16, 0.43)
    return bow - rough_log2(share)  # type: ignore[no-any-return]


@routine
def update_costs(coder: Coder, workspace: Workspace, contexts: Ints, count: int) -> None:
    """Turn the coder's present frequencies into bits, for the contexts that a pass uses."""
    now = workspace.priced[-1] = workspace.priced[-1] + count
    for n in range(count):
        context = peek(contexts, n)
        if peek(workspace.priced, context) < now:
            poke(workspace.priced, context, now + _PRICE_LIFE)
            for row in range(2 * context * LANES, (2 * context + 2) * LANES, LANES):
                starts = load(coder.tables, row)
                bits = bits_of(_next_lanes(starts, starts) - starts)
                store(workspace.token_bits, row, bits + load(_PLAIN_BITS, 0))
    for first in range(0, SIGN_MODELS, LANES):
        probabilities = load(coder.probabilities, first)
        store(workspace.sign_bits, first, bits_of(probabilities))
        store(workspace.sign_bits, SIGN_MODELS + first, bits_of(probabilities * -1 + TOTAL))


@inline
def index_bits(
    coder: Coder, workspace: Workspace, table: int, index: int, sign_context: int, against: bool
) -> float:
    """The cost of a nonzero index and its sign."""
    shift = int64(peek(coder.shifts, table))
    sign = peek(workspace.sign_bits, against * SIGN_MODELS + sign_model(sign_context, index))
    token = peek(workspace.token_bits, table * LANES + token_of(index, shift))
    return token + sign + float32(shift)  # type: ignore[no-any-return]
