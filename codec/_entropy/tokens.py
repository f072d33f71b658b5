"""Contexts, the tokens that magnitudes become, and what is believed of them at the start.

A context is `family * SCALES + scale`. The scale says how large the magnitude of a quantizer
index is expected to be: 2**((scale - UNIT_SCALE) / SCALES_PER_OCTAVE). The family tells apart
whatever else the caller knows. Each context has two tables of token frequencies, one for each of
TCQ's quantizers.

Token 0 is a zero. The others are ranges of (magnitude - 1) >> shift, where the scale sets the
shift, and plain bits pick the magnitude within the range.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._kernels.jit import inline, int64
from subband._kernels.simd import LANES, convert, maximum, minimum, peek, reinterpret

SCALES = 160
SCALES_PER_OCTAVE = 4
UNIT_SCALE = 40
# Each scale's shift, which keeps the expected value of the shifted magnitude under 6.
SHIFTS = np.maximum(np.arange(SCALES) - UNIT_SCALE - 7, 0) // SCALES_PER_OCTAVE

TOKENS = LANES - 1
ESCAPE = TOKENS - 1
TOKEN_BITS = np.array([0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 2, 3, 0], np.int64)
TOKEN_START = np.concatenate([[0, 0], np.cumsum(1 << TOKEN_BITS[1:-1])])
# Without a shift, magnitudes up to this are a token alone.
LARGEST_ALONE = int(np.flatnonzero(TOKEN_BITS)[0]) - 1
_ESCAPE_START = int(TOKEN_START[ESCAPE])
_TOKEN_OF = np.r_[0, np.searchsorted(TOKEN_START, np.arange(_ESCAPE_START + 1), "right") - 1]

# A table holds cumulative frequencies from 0 to TOTAL. No token's falls below FLOOR.
TOTAL = 1 << 30
FLOOR = 1 << 12
_PLAIN_TOKENS = 24


@inline
def scale_of(expected: Any) -> Any:
    """The scales of a float32 vector of expected magnitudes. Exact, as it only reads their bits."""
    quarter_octaves = (reinterpret(expected, np.int32) + (1 << 20) + (1 << 19)) >> 21
    return minimum(maximum(quarter_octaves - (127 * 4 - UNIT_SCALE), 0), SCALES - 1)


@inline
def one_scale_of(expected: float) -> int:
    """`scale_of` for a single float32."""
    quarter_octaves = (int64(np.float32(expected).view(np.int32)) + (1 << 20) + (1 << 19)) >> 21
    return min(max(quarter_octaves - (127 * 4 - UNIT_SCALE), 0), SCALES - 1)


@inline
def rough_log2(values: Any) -> Any:
    """log2 of a positive float32 vector, linear between powers of two. Exact on every CPU."""
    return convert(reinterpret(values, np.int32) - (127 << 23), np.float32) * 2.0**-23


@inline
def token_of(magnitude: int, shift: int) -> int:
    return peek(_TOKEN_OF, min((magnitude - 1) >> shift, _ESCAPE_START) + 1)  # type: ignore[no-any-return]


def thresholds() -> NDArray[np.int64]:
    """The least magnitude of each token after the first, for each scale."""
    return np.asarray(1 + (TOKEN_START[1:] << SHIFTS[:, None]))


def cumulate(survival: NDArray[np.float64]) -> NDArray[np.int32]:
    """Tables from the probabilities that a token is at least 1, 2, ... ESCAPE."""
    ends = [np.ones_like(survival[..., :1]), survival, np.zeros_like(survival[..., :1])]
    spread = np.floor((1 - np.concatenate(ends, axis=-1)) * (TOTAL - TOKENS * FLOOR))
    return np.ascontiguousarray(spread + FLOOR * np.arange(LANES), np.int32)


@functools.cache
def plain_priors(families: int) -> NDArray[np.int32]:
    """Starting tables for any data, of shape (families, SCALES, 2, LANES).

    The distribution is nearly geometric, with a somewhat heavier tail. It takes only operations
    that IEEE 754 rounds exactly, so every machine builds the same tables.
    """
    octave, quarter = np.divmod(np.arange(SCALES) - UNIT_SCALE, SCALES_PER_OCTAVE)
    root = np.sqrt(np.sqrt(2.0))
    mean = np.ldexp(np.array([1, root, root * root, root * root * root])[quarter], octave)[:, None]
    tail = 1 / (1 + (thresholds() - 1) * np.minimum(1 / (mean + 0.3), 2) / 7)
    for _ in range(3):
        tail = tail * tail
    tables = cumulate(tail * mean / (mean + 0.8))
    return np.ascontiguousarray(np.broadcast_to(tables[:, None], (families, SCALES, 2, LANES)))


def counted_priors(counts: NDArray[Any]) -> NDArray[np.int32]:
    """From counts by (family, scale, quantizer, token). The plain tables fill in for few."""
    plain = np.diff(plain_priors(len(counts))).astype(np.int64) * _PLAIN_TOKENS
    tails = np.cumsum((counts.astype(np.int64) * TOTAL + plain)[..., ::-1], axis=-1)[..., ::-1]
    return cumulate(tails[..., 1:] / tails[..., :1])
