"""Vanishing moments: all channels but the first give nothing for a polynomial (Soman, ch. 5)."""

from functools import lru_cache

import numpy as np

from subband.design._banks.bank import FloatArray
from subband.design._lattice.descent import Objective
from subband.design._lattice.objectives import dc_leakage
from subband.design._lattice.stages import Lattice

# What is left of a polynomial of unit energy, when only rounding is.
_CLOSED = 1e-12
_NEWTON_STEPS = 60
_LONGEST_STEP = 0.3


def moment_leakage(count: int) -> Objective:
    """The energy that misses channel 0, of the polynomials below that degree."""

    def cost(filters: FloatArray) -> tuple[float, FloatArray]:
        basis = _polynomials(filters.shape[1], count)
        leaks = filters @ basis
        leaks[0] = 0
        scale = filters.shape[1] / len(filters)
        return float(scale * (leaks**2).sum()), 2 * scale * leaks @ basis.T

    return dc_leakage if count == 1 else cost


def with_moments(lattice: Lattice, stages: FloatArray, count: int) -> FloatArray | None:
    """Stages nearby whose moments vanish, by Newton's steps of least norm, if any."""
    for _ in range(_NEWTON_STEPS):
        filters, pullback = lattice.turned_filters(stages, np.zeros_like(stages))
        basis = _polynomials(filters.shape[1], count)
        leaks = (filters[1:] @ basis).ravel()
        if abs(leaks).max() < _CLOSED:
            return stages
        rows = np.eye(len(filters))[1:]
        slopes = [pullback(np.outer(row, column)).ravel() for row in rows for column in basis.T]
        # The leaks depend on each other, more nearly so as they fall.
        step = np.linalg.lstsq(np.array(slopes), -leaks, rcond=min(abs(leaks).max(), 1e-4))[0]
        step *= min(_LONGEST_STEP / max(abs(step).max(), 1e-300), 1)
        turns = np.asarray(step, np.float64).reshape(stages.shape)
        stages = lattice.nearest_stages(lattice.turn(stages, turns)[0])
    return None


@lru_cache(maxsize=64)
def _polynomials(taps: int, count: int) -> FloatArray:
    """Orthonormal, a column for each degree."""
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, taps), count - 1))[0]
