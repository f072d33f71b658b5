"""From a bank's coefficients back to its lattice (Soman, ch. 5 theorem 3, and ch. 6).

Both lattices have stages K that commute with one exchange matrix: the reversal J for linear
phase, and W for mirror images. One order reduction therefore serves both.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from subband.design._banks.bank import Bank, FloatArray
from subband.design._banks.cascade import (
    Factorization,
    dct_matrix,
    lower_half,
    nearest_orthogonal,
    polyphase,
)
from subband.design._errors import OptionError, SubbandError
from subband.design._io.load import BankLike, load_bank
from subband.design._lattice.householder import householder_factorization
from subband.design._lattice.stages import Lattice
from subband.design._methods.symmetric.linear_phase import linear_phase_lattice
from subband.design._methods.symmetric.mirror_image import mirror_image_lattice, mirrored
from subband.design._theory.properties import is_paraunitary

# How far rounded coefficients may be from the structure.
_TOLERANCE = 1e-3
_EXACT = 1e-13
_POLISHING_STEPS = 40
_MOST_POLISHED_TAPS = 2048


def factorize(
    bank: BankLike,
    structure: Literal["linear-phase", "mirror-image", "householder"] = "linear-phase",
) -> Factorization:
    """The lattice of a paraunitary bank that has this structure.

    A bank with rounded coefficients gets the lattice of an exact one near it.

    Parameters
    ----------
    bank : Bank, or whatever `load_bank` takes
    structure : {"linear-phase", "mirror-image", "householder"}
        The kind of lattice. The first two need an even number of channels, and a whole number of
        blocks of taps. Every paraunitary bank has the last, with one delay in each stage.

    Returns
    -------
    Factorization
        Orthogonal stages whose cascade has the bank's analysis filters.

    Examples
    --------
    >>> from subband.design import load_bank
    >>> bank = load_bank("lp-8x32")
    >>> lattice = factorize(bank)
    >>> lattice.stages.shape, np.allclose(lattice.filters(), bank.analysis)
    ((4, 8, 8), True)
    """
    if structure not in ("linear-phase", "mirror-image", "householder"):
        raise OptionError(
            f"The structure must be linear-phase, mirror-image or householder, not {structure}."
        )
    bank = load_bank(bank)
    if not (isinstance(bank, Bank) and is_paraunitary(bank, _TOLERANCE)):
        raise SubbandError(f"{bank.name} has no such lattice, which needs one paraunitary bank.")
    if structure == "householder":
        return householder_factorization(bank)
    if bank.channels % 2:
        raise SubbandError(
            f"{bank.name} has no such lattice, which needs an even number of channels; try the "
            "householder one."
        )
    spare = -bank.length % bank.channels
    if spare:
        raise SubbandError(
            f"A lattice's filters have a multiple of {bank.channels} taps; pad those of "
            f"{bank.name} with zeros to {bank.length + spare}."
        )
    lattice = (_linear_phase if structure == "linear-phase" else _mirror_image)(bank)
    matrices = polyphase(lattice.output.T @ bank.analysis) @ lattice.entry.T
    # Each reduction magnifies the last one's error, by a factor that depends on the end it is at.
    from_output = _reduce_order(matrices, lattice.symmetries[0])
    from_input = _reduce_order(matrices.mT, lattice.symmetries[0])[::-1].mT
    stages = min(
        map(lattice.nearest_stages, (from_output, from_input)),
        key=lambda stages: float(abs(lattice.filters(stages) - bank.analysis).max()),
    )
    stages = _polish(lattice, stages, bank.analysis)
    if (error := abs(lattice.filters(stages) - bank.analysis).max()) > 10 * _TOLERANCE:
        raise SubbandError(
            f"The lattice of {bank.name} cannot be found to better than {error:.1g}, because its "
            "outermost taps are lost in rounding; give more digits."
        )
    return lattice.factorization(stages, np.eye(bank.channels))


def _linear_phase(bank: Bank) -> Lattice:
    """The lattice whose output rows are symmetric where the bank's filters are."""
    filters = bank.analysis
    parity = np.sign((filters * filters[:, ::-1]).sum(axis=1))
    if parity.sum() or abs(filters - parity[:, None] * filters[:, ::-1]).max() > _TOLERANCE:
        raise SubbandError(
            f"The filters of {bank.name} are not all symmetric or antisymmetric about their "
            "middle, so it has no linear-phase lattice; try the mirror-image one."
        )
    output, basis = np.empty((bank.channels, bank.channels)), dct_matrix(bank.channels)
    output[parity > 0], output[parity < 0] = basis[::2], basis[1::2]
    lattice = linear_phase_lattice(bank.channels, bank.length // bank.channels - 1)
    return replace(lattice, output=output)


def _mirror_image(bank: Bank) -> Lattice:
    """The lattice whose output puts each filter and its image where the bank has them."""
    likeness = (mirrored(bank.analysis) @ bank.analysis.T).round()
    if abs(mirrored(bank.analysis) - likeness @ bank.analysis).max() > _TOLERANCE:
        raise SubbandError(
            f"The filters of {bank.name} do not come in pairs H(z) and H(-1/z), so it has no "
            "mirror-image lattice; try the linear-phase one."
        )
    firsts = np.flatnonzero(np.triu(likeness).any(axis=1))
    output = np.vstack([np.eye(bank.channels)[firsts], likeness[firsts[::-1]]]).T
    lattice = mirror_image_lattice(bank.channels, bank.length // bank.channels - 1)
    return replace(lattice, output=output)


def _reduce_order(matrices: FloatArray, exchange: FloatArray) -> FloatArray:
    """K_0 to K_N, peeled off from the output's end."""
    rng, stages = np.random.default_rng(0), []
    late = lower_half(len(exchange), 1).T
    while len(matrices) > 1:
        stages.append(_stage(matrices[0], exchange, rng))
        turned = stages[-1].T @ matrices
        matrices = np.where(late, turned[1:], turned[:-1])
    return np.array([matrices[0], *stages[::-1]])


def _stage(first: FloatArray, exchange: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The stage whose undelayed columns span the first coefficient matrix (appendix B)."""
    size = len(first)
    directions, sizes, _ = np.linalg.svd(first)
    stage = np.zeros((size, size))
    for column in range(size // 2):
        vector = directions[:, column] if sizes[column] > _EXACT else rng.normal(size=size)
        for _ in range(2):
            vector = vector - stage @ (stage.T @ vector)
            pair = nearest_orthogonal(np.column_stack([vector, exchange @ vector]))
            vector = pair[:, 0]
        stage[:, [column, -1 - column]] = pair
    return stage


def _polish(lattice: Lattice, stages: FloatArray, filters: FloatArray) -> FloatArray:
    """Levenberg-Marquardt steps toward `filters`."""
    residue, damping = filters - lattice.filters(stages), 1e-6
    for _ in range(_POLISHING_STEPS * (filters.size <= _MOST_POLISHED_TAPS)):
        if abs(residue).max() < _EXACT:
            break
        pullback = lattice.turned_filters(stages, np.zeros_like(stages))[1]
        taps = np.eye(filters.size).reshape(-1, *filters.shape)
        left, sizes, right = np.linalg.svd([pullback(tap).ravel() for tap in taps], False)
        for damping in damping * 10.0 ** np.arange(-2, 12):  # noqa: B020
            step = (residue.ravel() @ left * sizes / (sizes**2 + damping**2)) @ right
            moved = lattice.nearest_stages(lattice.turn(stages, step.reshape(stages.shape))[0])
            remaining = filters - lattice.filters(moved)
            if np.linalg.norm(remaining) < 0.999 * np.linalg.norm(residue):
                stages, residue = moved, remaining
                break
        else:
            break
    return stages
