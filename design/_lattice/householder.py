"""Householder blocks I - v vᵀ + v vᵀ / z, of which every paraunitary bank is a cascade."""

import numpy as np

from subband.design._banks.bank import Bank, FloatArray
from subband.design._banks.cascade import (
    Factorization,
    Pullback,
    householder_lattice,
    nearest_orthogonal,
    polyphase,
)
from subband.design._errors import SubbandError

# How far the cascade may be from the taps, and when it is near enough to leave unpolished.
_TOLERANCE, _EXACT = 1e-3, 1e-12
_MOST_BLOCKS, _MOST_POLISHED_NUMBERS, _POLISHING_STEPS = 1024, 512, 30


def householder_cascade(vectors: FloatArray) -> tuple[FloatArray, Pullback]:
    """The filters of V_J(z) ... V_1(z), one block for each row of `vectors`, of any length."""
    degree, channels = vectors.shape
    units = unit_length(vectors)
    filters = np.eye(channels, channels * (degree + 1))
    changes = []  # what delaying all of each block's input would add to it
    for unit in units:
        change = -filters
        change[:, channels:] += filters[:, :-channels]
        changes.append(change)
        filters = filters + unit[:, None] * (unit @ change)

    def pullback(gradient: FloatArray) -> FloatArray:
        result = np.empty_like(units)
        for index in reversed(range(degree)):
            unit, change = units[index], changes[index]
            along = unit @ gradient
            result[index] = gradient @ (unit @ change) + change @ along
            advanced = -along
            advanced[:-channels] += along[channels:]
            gradient = gradient + unit[:, None] * advanced
        result -= units * (units * result).sum(axis=1, keepdims=True)
        return np.asarray(result / np.linalg.norm(vectors, axis=1, keepdims=True))

    return filters, pullback


def unit_length(vectors: FloatArray) -> FloatArray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def householder_factorization(bank: Bank) -> Factorization:
    """Of a paraunitary bank, with as many blocks as its McMillan degree."""
    matrices = polyphase(bank.analysis)
    degree = round((matrices**2).sum(axis=(1, 2)) @ np.arange(len(matrices)))
    if degree > _MOST_BLOCKS:
        raise SubbandError(f"{bank.name} has {degree} blocks, and the limit is {_MOST_BLOCKS}.")
    output = nearest_orthogonal(matrices.sum(axis=0))
    length = max(bank.channels * (degree + 1), bank.length)

    def residue(vectors: FloatArray) -> FloatArray:
        filters = output @ householder_cascade(vectors.reshape(degree, bank.channels))[0]
        both = [np.pad(it, ((0, 0), (0, length - it.shape[1]))) for it in (filters, bank.analysis)]
        return np.ravel(both[0] - both[1])

    # Each block magnifies the last one's error, by a factor that depends on the end it is at.
    ends = _peeled(matrices.mT, degree), _peeled(matrices, degree)[::-1] @ output
    vectors = min(ends, key=lambda it: float(abs(residue(it)).max()))
    if abs(residue(vectors)).max() > _EXACT and 0 < vectors.size <= _MOST_POLISHED_NUMBERS:
        from scipy.optimize import least_squares

        limits = {"xtol": 1e-15, "ftol": 1e-6, "gtol": None, "max_nfev": _POLISHING_STEPS}
        vectors = least_squares(residue, vectors.ravel(), **limits).x.reshape(vectors.shape)
    if (error := abs(residue(vectors)).max()) > _TOLERANCE:
        raise SubbandError(
            f"The blocks of {bank.name} cannot be found to better than {error:.1g}, because its "
            "outermost taps are lost in rounding; give more digits."
        )
    return householder_lattice(output, vectors, bank.length)


def _peeled(matrices: FloatArray, degree: int) -> FloatArray:
    """The blocks from the output's end. Each vector is one that the first matrix does not reach."""
    vectors, matrices = np.empty((degree, matrices.shape[1])), matrices.copy()
    for vector in vectors:
        first = matrices[0] @ matrices[0].T
        directions, sizes, _ = np.linalg.svd(matrices[0])
        # Of several such vectors, the one that the later matrices reach the most is the surest.
        null = directions[:, sizes <= max(100 * sizes[-1], _EXACT * np.trace(first) ** 0.5)]
        null = null if sizes[-1] < _TOLERANCE * sizes[0] else directions[:, -1:]
        late = np.arange(len(matrices))[:, None, None] * (null.T @ matrices)
        vector[:] = null @ np.linalg.svd(np.hstack(list(late)), full_matrices=False)[0][:, 0]
        along = vector @ matrices
        matrices += vector[:, None] * (np.vstack([along[1:], 0 * along[:1]]) - along)[:, None]
    return vectors
