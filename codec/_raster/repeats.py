"""Flags for samples that equal a neighbour, as in labels, padding, and data that was enlarged."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from subband._entropy.coder import Coder, code_bit
from subband._entropy.tokens import TOTAL, UNIT_SCALE, one_scale_of
from subband._kernels.jit import float32, inline, routine
from subband._kernels.simd import peek
from subband._kernels.types import Ints

_PATTERNS, _DISTANCES, _SIZES = 1 << 7, 6, 4
_LEAST_SHARE, _LEAST_EXCESS = 0.02, 2


class Repeats(NamedTuple):
    """The flags' binary models. They are empty where there are no flags."""

    probabilities: Ints
    seen: Ints


def new_repeats(is_used: bool) -> Repeats:
    count = 3 * _PATTERNS * _DISTANCES * _SIZES * is_used
    return Repeats(np.full(count, TOTAL // 4, np.int32), np.zeros(count, np.int32))


def has_repeats(samples: Ints, bound: int, least_share: float = _LEAST_SHARE) -> bool:
    """Whether equal neighbours are more common, right after a large step, than chance has them."""
    rows = samples.reshape(-1, samples.shape[-1])
    steps = np.abs(np.diff(rows[:: 1 + rows.size // (1 << 16)]))
    after = steps[:, 1:][steps[:, :-1] > 3 * (2 * bound + 1)]
    equal = np.count_nonzero(after == 0)
    return bool(
        equal > max(least_share * after.size, _LEAST_EXCESS * np.count_nonzero(after == 1) / 2)
    )


@inline
def pattern_of(known: Ints, place: int, up: int) -> int:
    """As bits, which neighbours equal each other. `up` leads to the row above."""
    left = peek(known, place - 1)
    above = peek(known, place - up)
    corner = peek(known, place - up - 1)
    pattern = (left == above) + 2 * (left == corner) + 4 * (above == corner)
    pattern += 8 * (left == peek(known, place - 2)) + 16 * (above == peek(known, place - up + 1))
    pattern += 32 * (corner == peek(known, place - up - 2))
    return int(pattern + 64 * (peek(known, place - up + 1) == peek(known, place - up + 2)))


@routine
def code_repeat(
    coder: Coder,
    writing: bool,
    repeats: Repeats,
    candidates: tuple[int, int, int],
    pattern: int,
    prediction: tuple[int, float, float],
    allowed: tuple[int, int],
) -> int:
    """The first candidate that lies in the `allowed` range, or -1.

    `prediction` is the guess, the expected error in steps, and 1 over the step.
    """
    guess, expected, gain = prediction
    size = min(max((one_scale_of(expected) - UNIT_SCALE + 4) // 8, 0), _SIZES - 1)
    for n in range(3):
        candidate = candidates[n]
        if (n and candidate == candidates[0]) or (n > 1 and candidate == candidates[1]):
            continue
        ratio = float32(abs(candidate - guess)) * gain / (expected + float32(0.25))
        distance = min(max((one_scale_of(ratio) - UNIT_SCALE + 14) // 4, 0), _DISTANCES - 1)
        which = ((n * _PATTERNS + pattern) * _DISTANCES + distance) * _SIZES + size
        holds = allowed[0] <= candidate <= allowed[1]
        if code_bit(coder, writing, repeats.probabilities, repeats.seen, which, holds):
            return candidate
    return -1
