"""The filters of a cascade of matrices and delays, and the gradient back through it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from subband.design._banks.types import BoolArray, FloatArray

# Turns the gradient with respect to a result into that with respect to its input.
Pullback: TypeAlias = Callable[[FloatArray], FloatArray]


def cascade(stages: FloatArray, delayed: BoolArray) -> tuple[FloatArray, Pullback]:
    """The filters whose polyphase matrix is K_N Λ_N(z) ... K_1 Λ_1(z) K_0.

    `stages[i]` is K_i, and Λ_i(z) delays the rows that `delayed[i - 1]` marks.
    """
    count, channels, _ = stages.shape
    filters = np.zeros((channels, count * channels))
    filters[:, :channels] = stages[0]
    inputs = []
    for stage, rows in zip(stages[1:], delayed, strict=True):
        late = np.concatenate([filters[:, -channels:], filters[:, :-channels]], axis=1)
        inputs.append(np.where(rows[:, None], late, filters))
        filters = stage @ inputs[-1]

    def pullback(gradient: FloatArray) -> FloatArray:
        result = np.empty_like(stages)
        for index in range(count - 1, 0, -1):
            result[index] = gradient @ inputs[index - 1].T
            gradient = stages[index].T @ gradient
            early = np.concatenate([gradient[:, channels:], gradient[:, :channels]], axis=1)
            gradient = np.where(delayed[index - 1, :, None], early, gradient)
        result[0] = gradient[:, :channels]
        return result

    return filters, pullback


@dataclass(frozen=True, eq=False)
class Factorization:
    """A lattice: the polyphase matrix `output` · K_N Λ_N(z) ... K_1 Λ_1(z) K_0.

    Parameters
    ----------
    output : ndarray, shape (M, M)
        The last matrix.
    stages : ndarray, shape (N + 1, M, M)
        K_0 to K_N.
    delayed : ndarray of bool, shape (N, M)
        Row i - 1 marks the rows that Λ_i(z) delays.
    vectors : ndarray, shape (N, M), optional
        For a Householder lattice, the same as `output` · V_N(z) ... V_1(z), where V_i(z) is
        I - v vᵀ + v vᵀ / z for row i - 1.
    taps : int, optional
        The length of the filters, where that is not (N + 1) M.

    Examples
    --------
    >>> from subband.design import factorize, load_bank
    >>> lattice = factorize(load_bank("lp-4x8"))
    >>> lattice.delayed
    array([[False, False,  True,  True]])
    """

    output: FloatArray
    stages: FloatArray
    delayed: BoolArray
    vectors: FloatArray | None = None
    taps: int | None = None

    def filters(self) -> FloatArray:
        """The lattice multiplied out.

        Returns
        -------
        ndarray, shape (M, (N + 1) M)
            The analysis filters, one a row.

        Examples
        --------
        >>> from subband.design import factorize, load_bank
        >>> lattice = factorize(load_bank("lp-4x8"))
        >>> lattice.filters().shape
        (4, 8)
        """
        filters = self.output @ cascade(self.stages, self.delayed)[0]
        return np.pad(filters, ((0, 0), (0, self.taps or 0)))[:, : self.taps]

    def to_json(self) -> dict[str, Any]:
        """The lattice as a bank's `structure` holds it.

        Returns
        -------
        dict
            The three arrays as nested lists.

        Examples
        --------
        >>> from subband.design import factorize, load_bank
        >>> lattice = factorize(load_bank("lp-4x8"))
        >>> list(lattice.to_json())
        ['output', 'stages', 'delayed']
        """
        return {
            "output": self.output.tolist(),
            "stages": self.stages.tolist(),
            "delayed": self.delayed.astype(int).tolist(),
        }


def householder_lattice(
    output: FloatArray, vectors: FloatArray, taps: int | None = None
) -> Factorization:
    """Each block reflects its vector onto the last row, delays that, and reflects it back."""
    identity, units = np.eye(len(output)), vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    normals = units + np.copysign(identity[-1], units[:, -1:])
    mirrors = [identity - 2 * np.outer(it, it) / (it @ it) for it in normals]
    stages = np.array([*mirrors, identity]) @ np.array([identity, *mirrors])
    return Factorization(output, stages, np.tile(identity[-1] > 0, (len(units), 1)), units, taps)


def lower_half(channels: int, order: int) -> BoolArray:
    """`order` delays of the last half of the rows."""
    return np.tile(np.arange(channels) >= (channels + 1) // 2, (order, 1))


def polyphase(filters: FloatArray, decimation: int | None = None) -> FloatArray:
    """E[n, k, l] = h_k(nM + l): the coefficient of z**-n in the type 1 polyphase matrix."""
    decimation = decimation or len(filters)
    padded = np.pad(filters, ((0, 0), (0, -filters.shape[1] % decimation)))
    return padded.reshape(len(filters), -1, decimation).transpose(1, 0, 2)


def from_polyphase(matrices: FloatArray) -> FloatArray:
    return matrices.transpose(1, 0, 2).reshape(matrices.shape[1], -1)


def nearest_orthogonal(matrices: FloatArray) -> FloatArray:
    """The polar factor of each matrix."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return np.asarray(left @ right)


def dct_matrix(size: int) -> FloatArray:
    """The orthonormal DCT-II, one basis vector a row.

    The codec has its own, since a decoder needs cosines that round alike on every CPU. The two
    differ in the last bits, which a descent magnifies: sharing would change what each seed designs.
    """
    k, n = np.ogrid[:size, :size]
    return np.asarray(np.sqrt(np.where(k, 2, 1) / size) * np.cos(np.pi * k * (n + 0.5) / size))
