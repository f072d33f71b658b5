"""Lattices with rounded parameters. Any parameters reconstruct, so rounding them costs no error."""

from dataclasses import replace
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from subband.design._banks import lapped, lifting, modulated
from subband.design._banks.bank import Bank, FloatArray, Tree, with_banks
from subband.design._banks.cascade import Factorization, householder_lattice
from subband.design._errors import OptionError, SubbandError, warn
from subband.design._io.load import BankLike, load_bank
from subband.design._lattice.householder import householder_factorization
from subband.design._methods.symmetric.factorization import factorize
from subband.design._theory.properties import is_paraunitary, symmetry

# The analysis and the synthesis filters, and the parameters that they come from.
Rounded: TypeAlias = tuple[FloatArray, FloatArray, dict[str, Any]]

_MOST_BITS = 48
# How far a bank's taps may be from those of its lattice.
_TOLERANCE = 1e-3
# An entry below this is one that the lattice's symmetry keeps at zero.
_ZERO = 1e-9


def quantize_bank(bank: BankLike, bits: int = 8) -> Bank | Tree:
    """The bank whose lattice has its parameters rounded.

    A paraunitary bank stays so, and one with linear phase keeps it (Soman, ch. 5). A biorthogonal
    linear-phase lattice or lifted pair still reconstructs perfectly. Vanishing moments are kept
    only as well as the rounding allows.

    Parameters
    ----------
    bank : Bank, Tree, or whatever `load_bank` takes
        Each bank of a tree is rounded.
    bits : int
        Of each parameter, with its sign. An angle has 2**bits steps to the circle.

    Returns
    -------
    Bank or Tree
        Its `structure` holds the rounded parameters.

    Examples
    --------
    >>> from subband.design import reconstruction_error
    >>> rounded = quantize_bank("lp-8x16", bits=6)
    >>> rounded.name, reconstruction_error(rounded) < 1e-20
    ('lp-8x16-6bit', True)
    """
    if not (isinstance(bits, int | np.integer) and 2 <= bits <= _MOST_BITS):
        raise OptionError(f"bits must be a whole number from 2 to {_MOST_BITS}, not {bits!r}.")
    if isinstance(found := load_bank(bank), Tree):
        return with_banks(found, lambda node: _quantized(node, int(bits)))
    return _quantized(found, int(bits))


def _quantized(bank: Bank, bits: int) -> Bank:
    found: Rounded | None
    with np.errstate(all="ignore"):
        if is_paraunitary(bank, _TOLERANCE):
            found = _modulated(bank, bits) or _linear_phase(bank, bits) or _householder(bank, bits)
        else:
            found = _lifted(bank, bits) or _stretched(bank, bits)
    if not found:
        raise SubbandError(
            f"{bank.name} has no lattice to round with {bits} bits. It must be paraunitary, a "
            "biorthogonal linear-phase lattice, or a pair of two-tap lifting steps."
        )
    analysis, synthesis, parameters = found
    kept = {key: bank.structure[key] for key in ("autocorrelation",) if key in bank.structure}
    rounded = Bank(
        analysis, synthesis, f"{bank.name}-{bits}bit", kept | {"bits": bits} | parameters
    )
    if "linear phase" in symmetry(bank) and "linear phase" not in symmetry(rounded):
        warn(f"No linear-phase lattice of {bank.name} was found, so rounding loses its symmetry.")
    return rounded


def _modulated(bank: Bank, bits: int) -> Rounded | None:
    if (angles := modulated.angles_of(bank)) is None:
        return None
    angles = _rounded_angles(angles, bits)
    filters = modulated.modulate(modulated.prototype_of(angles, bank.channels), bank.channels)
    return filters, filters[:, ::-1], {"angles": angles.tolist()}


def _linear_phase(bank: Bank, bits: int) -> Rounded | None:
    """Among symmetric and antisymmetric vectors, each stage is two rotations that do not mix."""
    size, parity = bank.channels, np.sign((bank.analysis * bank.analysis[:, ::-1]).sum(axis=1))
    is_mirrored = abs(bank.analysis - parity[:, None] * bank.analysis[:, ::-1]).max() < _TOLERANCE
    if not (is_mirrored and (lattice := _symmetric_lattice(bank))):
        return None
    identity = np.eye(size)
    basis = np.vstack(
        [(identity + identity[::-1])[: -(size // 2)], (identity - identity[::-1])[: size // 2]]
    )
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    is_even = np.arange(size) < size - size // 2
    stages = (basis @ stage @ basis.T * (is_even[:, None] == is_even) for stage in lattice.stages)
    output = lattice.output @ basis.T * ((parity > 0)[:, None] == is_even)
    lattice = Factorization(
        _rounded_rotation(output, bits) @ basis,
        np.array([basis.T @ _rounded_rotation(stage, bits) @ basis for stage in stages]),
        lattice.delayed,
    )
    filters = (lattice.filters() + parity[:, None] * lattice.filters()[:, ::-1]) / 2
    return filters, filters[:, ::-1], {"lattice": lattice.to_json()}


def _symmetric_lattice(bank: Bank) -> Factorization | None:
    """An odd number of channels has one only if its design recorded it."""
    size = bank.channels
    if bank.length == size:
        return Factorization(bank.analysis, np.eye(size)[None], np.zeros((0, size), bool))
    try:
        if size % 2 == 0:
            return factorize(bank)
        record = bank.structure["lattice"]
        lattice = Factorization(
            np.array(record["output"]), np.array(record["stages"]), np.array(record["delayed"])
        )
        return lattice if np.allclose(lattice.filters(), bank.analysis) else None
    except (KeyError, TypeError, ValueError, IndexError):
        return None


def _householder(bank: Bank, bits: int) -> Rounded:
    lattice = householder_factorization(bank)
    assert lattice.vectors is not None
    vectors = np.array([_rounded(it / abs(it).max(), bits) for it in lattice.vectors])
    rounded = householder_lattice(
        _rounded_rotation(lattice.output, bits), vectors.reshape(-1, bank.channels)
    )
    # Blocks that fitted into fewer taps may no longer do so.
    filters = rounded.filters()
    length = max(np.flatnonzero(abs(filters).max(axis=0) > 1e-14)[-1] + 1, bank.length)
    filters = replace(rounded, taps=int(length + -length % bank.channels)).filters()
    return filters, filters[:, ::-1], {"vectors": vectors.tolist()}


def _lifted(bank: Bank, bits: int) -> Rounded | None:
    if not (found := lifting.steps_of(bank)):
        return None
    sides = lifting.scaled(steps := _rounded(found[0], bits), found[1])
    return (*sides, {"lifting": steps.tolist()}) if np.isfinite(sides).all() else None


def _stretched(bank: Bank, bits: int) -> Rounded | None:
    if not (found := lapped.matrices_of(bank)):
        return None
    matrices = np.array([_rounded(matrix, bits) for matrix in found[0]])
    try:
        exact, rounded = (lapped.lapped_bank(it, found[1]) for it in (found[0], matrices))
    except SubbandError:  # A matrix has no inverse.
        return None
    if abs(exact.analysis - bank.analysis).max() > _TOLERANCE:
        return None
    return rounded.analysis, rounded.synthesis, {"matrices": matrices.tolist()}


def _rounded(values: FloatArray, bits: int) -> FloatArray:
    """In fixed point, up to the power of two that holds them all."""
    unit = 2.0 ** (np.ceil(np.log2(abs(values).max())) + 1 - bits)
    return np.asarray(np.rint(values / unit) * unit)


def _rounded_angles(angles: FloatArray, bits: int) -> FloatArray:
    unit = 2 * np.pi / 2**bits
    return np.asarray(np.rint(angles / unit) * unit)


def _rounded_rotation(matrix: FloatArray, bits: int) -> FloatArray:
    """The product of its Givens rotations, each by a rounded angle, and its signs."""
    rest, rounded = matrix.copy(), np.eye(len(matrix))
    for pair in map(list, combinations(range(len(matrix)), 2)):
        column = np.where(abs(rest[pair, pair[0]]) < _ZERO, 0, rest[pair, pair[0]])
        exact = np.arctan2(column[1], column[0])
        for rows, angle in ((rest, exact), (rounded, _rounded_angles(exact, bits))):
            cos, sin = np.cos(angle), np.sin(angle)
            rows[pair] = np.array([[cos, sin], [-sin, cos]]) @ rows[pair]
    return np.asarray(rounded.T * np.sign(np.diag(rest)))
