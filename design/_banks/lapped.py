"""Linear-phase biorthogonal lattices of an even channel count (Tran's GLBT), in their least form.

The symmetric and the antisymmetric filters start as the sums and the differences of a block and its
reverse, each through a matrix. Every further block of taps adds a butterfly with a delay, and one
more matrix on the antisymmetric side (Gan and Ma, 2001). Any invertible matrices reconstruct: the
synthesis filters come from their inverses. Streams carry these, so they are multiplied out
in a way that rounds alike on every CPU.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from subband.design._banks.bank import Bank, FloatArray
from subband.design._banks.portable import inverses, product
from subband.design._banks.types import BoolArray

# Pulls a peeled matrix toward the identity, in the directions that the taps leave open.
_RIDGE = 1e-9


def lapped_bank(matrices: FloatArray, is_symmetric: BoolArray, name: str = "custom") -> Bank:
    """`matrices` are the symmetric side's one, then the antisymmetric side's."""
    analysis, dual = (filters(it, is_symmetric)[0] for it in (matrices, inverses(matrices).mT))
    return Bank(analysis, dual[:, ::-1], name, verbatim=True)


def filters(
    matrices: FloatArray, is_symmetric: BoolArray
) -> tuple[FloatArray, Callable[[FloatArray], FloatArray]]:
    """The filters, and the way from their gradient to that of the matrices."""
    half = matrices.shape[1]
    inputs = [np.hstack([np.eye(half), sign * np.eye(half)[::-1]]) * 0.5**0.5 for sign in (1, -1)]
    even, odd = product(matrices[0], inputs[0]), product(matrices[1], inputs[1])
    for matrix in matrices[2:]:
        early = np.pad(even + odd, ((0, 0), (0, 2 * half)))
        late = np.pad(even - odd, ((0, 0), (2 * half, 0)))
        inputs.append((early - late) / 2)
        even, odd = (early + late) / 2, product(matrix, inputs[-1])
    result = np.empty((2 * half, even.shape[1]))
    result[is_symmetric], result[~is_symmetric] = even, odd

    def pullback(gradient: FloatArray) -> FloatArray:
        by_even, by_odd = gradient[is_symmetric], gradient[~is_symmetric]
        found = np.empty_like(matrices)
        for n in range(len(matrices) - 1, 1, -1):
            found[n], by_input = by_odd @ inputs[n].T, matrices[n].T @ by_odd
            early, late = (by_even + by_input)[:, : -2 * half], (by_even - by_input)[:, 2 * half :]
            by_even, by_odd = (early + late) / 2, (early - late) / 2
        found[0], found[1] = by_even @ inputs[0].T, by_odd @ inputs[1].T
        return found

    return result, pullback


def matrices_of(bank: Bank) -> tuple[FloatArray, BoolArray] | None:
    """Peeled off the taps, if they could be such a lattice's. `lapped_bank` shows if they are."""
    channels, half = bank.channels, bank.channels // 2
    is_symmetric = (bank.analysis * bank.analysis[:, ::-1]).sum(axis=1) > 0
    if 2 * is_symmetric.sum() != channels or bank.length % channels:
        return None
    sides = [
        (it[is_symmetric], it[~is_symmetric]) for it in (bank.analysis, bank.synthesis[:, ::-1])
    ]
    found, identity = [], np.eye(half)
    while sides[0][0].shape[1] > channels:
        # In the first block, the matrix takes the symmetric filters to the antisymmetric ones.
        (even, odd), (dual_even, dual_odd) = ([it[:, :channels] for it in side] for side in sides)
        system = np.vstack(
            [np.kron(identity, even.T), np.kron(dual_odd.T, identity), _RIDGE * np.eye(half**2)]
        )
        wanted = np.concatenate([odd.ravel(), dual_even.T.ravel(), _RIDGE * identity.ravel()])
        found.append(np.linalg.lstsq(system, wanted, rcond=0)[0].reshape(half, half))
        for n, undo in enumerate((inverses(found[-1][None])[0], found[-1].T)):
            even, odd = sides[n][0], undo @ sides[n][1]
            early, late = (even + odd)[:, :-channels], (even - odd)[:, channels:]
            sides[n] = (early + late) / 2, (early - late) / 2
        if not np.isfinite(sides).all():
            return None
    return np.array([*(it[:, :half] * 2**0.5 for it in sides[0]), *found[::-1]]), is_symmetric
