"""Samples of few values that their neighbours say nothing of. Only each value's frequency helps."""

from __future__ import annotations

import numpy as np

from subband._array.probes import probe_places
from subband._entropy.coder import Coder, code_bit, new_reader, new_writer, written_bytes
from subband._entropy.tokens import TOTAL, plain_priors
from subband._kernels.jit import int64, kernel
from subband._kernels.simd import peek, poke
from subband._kernels.types import Ints, Longs
from subband._values.signals import Samples

MOST_RANKS = 256


def entropy_bytes(bits: Samples) -> float:
    """Of a row of unsigned numbers, from some of them. Endless if they have too many values."""
    counts = np.unique(bits[probe_places(len(bits))], return_counts=True)[1]
    shares = counts / counts.sum()
    size = -float((shares * np.log2(shares)).sum()) * len(bits) / 8 + len(counts)
    return size if len(counts) <= MOST_RANKS else np.inf


def encode_ranks(ranks: Longs, count: int) -> bytes:
    coder = new_writer(plain_priors(1), 0, len(ranks))
    _run(coder, True, ranks, count)
    return written_bytes(coder)


def decode_ranks(data: bytes, length: int, count: int) -> Longs:
    return _run(new_reader(plain_priors(1), 0, data), False, np.zeros(length, np.int64), count)


def _run(coder: Coder, writing: bool, ranks: Longs, count: int) -> Longs:
    models = np.full(MOST_RANKS, TOTAL // 2, np.int32), np.zeros(MOST_RANKS, np.int32)
    _code_ranks(coder, writing, ranks, (count - 1).bit_length(), *models)
    return ranks


@kernel
def _code_ranks(
    coder: Coder, writing: bool, ranks: Longs, bits: int, probabilities: Ints, seen: Ints
) -> None:
    """Write `ranks` or fill them, from the highest of their `bits`, each under those before it."""
    for n in range(len(ranks)):
        node = 1
        for place in range(bits - 1, -1, -1):
            is_set = peek(ranks, n) >> place & 1 > 0
            node = 2 * node + int64(code_bit(coder, writing, probabilities, seen, node, is_set))
        poke(ranks, n, node - (1 << bits))
