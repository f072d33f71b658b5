"""The transforms that span a whole axis: the DCT, and the KLT as reflections of it.

The decoder builds the same matrix on every CPU: only from operations that IEEE 754 rounds exactly,
in a fixed order.
"""

from __future__ import annotations

import numpy as np

from subband._kernels.copying import copy_run
from subband._kernels.jit import float32, kernel
from subband._kernels.memo import memoized
from subband._kernels.simd import LANES, load, peek, splat, store
from subband._kernels.types import Floats, Floats2D, Ints
from subband.design._banks.bank import FloatArray
from subband.design._banks.portable import cosines

MAX_LENGTH = 512
_ROWS = 4


@memoized
def dct_matrix(length: int) -> FloatArray:
    """The orthonormal DCT-II, a function to a row."""
    table = cosines(np.arange(4 * length), 4 * length)
    frequency, time = np.ogrid[:length, :length]
    gains = np.sqrt(np.where(frequency, 2, 1) / length)
    return np.asarray(gains * table[frequency * (2 * time + 1) % len(table)])


def klt_matrix(vectors: Ints) -> FloatArray:
    """Row k of `vectors` gives function k, as a mix of those from k on that came before."""
    matrix = dct_matrix(vectors.shape[1]).copy()
    for first, vector in enumerate(vectors):
        rest, normal = matrix[first:], mirror_normal(vector[first:])[:, None]
        rest -= normal * np.cumsum(normal * rest, axis=0)[-1]
    return matrix


def mirror_normal(vector: Ints) -> FloatArray:
    """The n for which I - n·nᵀ turns the vector onto the first axis (Householder)."""
    normal = vector.astype(np.float64)
    normal[0] += np.copysign(np.sqrt(np.cumsum(normal * normal)[-1]), normal[0])
    return np.asarray(normal / np.sqrt(max(np.cumsum(normal * normal)[-1] / 2, 1)))


def product(matrix: FloatArray, lines: Floats) -> Floats:
    """A square matrix times `lines`, which has a column for each line."""
    padded = np.zeros((len(matrix) + -len(matrix) % _ROWS, len(matrix)), np.float32)
    padded[: len(matrix)] = matrix
    out, tiles = np.empty(lines.shape, np.float32), np.zeros((2, len(padded), LANES), np.float32)
    _multiply(padded, np.require(lines, np.float32, ["C", "W"]), tiles[0], tiles[1], out)
    return out


@kernel
def _multiply(
    matrix: Floats2D, lines: Floats2D, tile: Floats2D, sums: Floats2D, out: Floats2D
) -> None:
    """`tile` and `sums` have room for a vector's width of `lines` and of `out`."""
    length, count = lines.shape
    for first in range(0, count, LANES):
        width = min(LANES, count - first)
        for row in range(length):
            copy_run(lines, row * count + first, tile, row * LANES, width)
        for row in range(0, length, _ROWS):
            p = q = r = s = splat(float32(0))
            for k in range(length):
                values, at = load(tile, k * LANES), row * length + k
                p, q = p + values * peek(matrix, at), q + values * peek(matrix, at + length)
                r += values * peek(matrix, at + 2 * length)
                s += values * peek(matrix, at + 3 * length)
            at = row * LANES
            for values in (p, q, r, s):
                store(sums, at, values)
                at += LANES
        for row in range(length):
            copy_run(sums, row * LANES, out, row * count + first, width)
