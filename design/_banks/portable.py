"""Arithmetic that rounds alike on every CPU, for the filters that a decoder works out itself.

BLAS, LAPACK and the C library's cosine promise no such thing. These use only operations that
IEEE 754 rounds exactly, in a fixed order.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband.design._banks.types import FloatArray, IntArray

_SERIES_TERMS = 16


def product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """That of two matrices, summed from the first term to the last."""
    result = left[:, :1] * right[:1]
    for term in range(1, len(right)):
        result += left[:, term, None] * right[term]
    return np.asarray(result)


def total(values: FloatArray) -> FloatArray:
    """The sums along the last axis, from the first term to the last."""
    return np.asarray(np.cumsum(values, axis=-1)[..., -1])


def inverses(matrices: FloatArray) -> FloatArray:
    """By Gauss-Jordan elimination. That of a singular matrix is not finite."""
    results = np.empty_like(matrices)
    for matrix, result in zip(matrices, results, strict=True):
        rows = np.hstack([matrix, np.eye(len(matrix))])
        for n in range(len(rows)):
            pivot = n + int(np.abs(rows[n:, n]).argmax())
            rows[[n, pivot]] = rows[[pivot, n]]
            with np.errstate(all="ignore"):
                scaled = rows[n] / rows[n, n]
                rows -= rows[:, n, None] * scaled
            rows[n] = scaled
        result[...] = rows[:, len(rows) :]
    return results


def cosines(steps: IntArray, turn: int) -> FloatArray:
    """Those of angles of which `turn` steps make a full circle, by a Taylor series."""
    angles = np.minimum(steps % turn, -steps % turn) * (np.pi / (turn / 2))
    values = np.ones(angles.shape)
    for term in range(_SERIES_TERMS, 0, -1):
        values = 1 - angles * angles / (2 * term * (2 * term - 1)) * values
    return values
