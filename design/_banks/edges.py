"""Boundary filters, with which any bank turns N samples into N coefficients without a seam.

The blocks whose filters lie inside the signal stay as they are. What they leave out is a small
subspace at each end, and any basis of it reconstructs (Herley and Vetterli, 1994). Ours is the
orthonormal one whose coefficients, on a smooth source, come nearest to those of the mirrored
signal. It is then stretched in one direction, so that a constant gives just what it gives inside.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from subband.design._banks.bank import Bank, FloatArray
from subband.design._banks.portable import inverses, product, total

# Past this, the filters would take a decoder seconds to work out.
MAX_EDGED_TAPS = 512
# The same for a whole tree: the most that the squares of its banks' lengths may add up to.
_MOST_SQUARES = 2 * MAX_EDGED_TAPS**2

# The smooth source: AR(1) with this correlation, plus a constant of this power.
_CORRELATION, _CONSTANT_POWER = 0.95, 16.0
# Keeps the fit regular where the mirrored filters miss a part of the subspace.
_RIDGE = 2.0**-20
_POLAR_STEPS = 12


class Edge(NamedTuple):
    """The filters of the `blocks` at one end, a row for each channel and block.

    Both the blocks and the samples are counted from that end.
    """

    blocks: int
    analysis: FloatArray
    synthesis: FloatArray


class EdgedBank(Bank):
    """A `base` with boundary filters. Make one with `edged_bank`.

    Channel k is `shifts[k]` blocks late, and block m sees the signal from m · M - `lead` on.
    """

    base: Bank
    shifts: tuple[int, ...]
    lead: int

    @property
    def outer_blocks(self) -> int:
        """How many have boundary filters. A signal of fewer blocks is taken as periodic."""
        return sum(-(-lead // self.channels) for lead in self._leads)

    @functools.cached_property
    def edges(self) -> tuple[Edge, Edge]:
        """At the start and at the end."""
        windows, (first, last) = self.analysis[:, ::-1], self._leads
        with np.errstate(all="ignore"):  # A forged bank has none.
            return (
                _edge(windows, self.synthesis, first),
                _edge(windows[:, ::-1], self.synthesis[:, ::-1], last),
            )

    @property
    def _leads(self) -> tuple[int, int]:
        return self.lead, self.length - self.channels - self.lead


@functools.lru_cache(maxsize=256)
def edged_bank(base: Bank, shifts: tuple[int, ...], lead: int) -> EdgedBank:
    def shifted(filters: FloatArray) -> FloatArray:
        pads = base.channels * np.array([(shift, max(shifts) - shift) for shift in shifts])
        return np.array([np.pad(taps, pad) for taps, pad in zip(filters, pads, strict=True)])

    analysis = shifted(base.analysis[:, ::-1])[:, ::-1]
    bank = EdgedBank(analysis, shifted(base.synthesis), base.name, verbatim=True)
    vars(bank).update(base=base, shifts=shifts, lead=lead)
    return bank


def are_affordable(banks: Iterable[Bank]) -> bool:
    """Whether one tree may have all the boundary filters among these."""
    return sum(it.length**2 for it in banks if isinstance(it, EdgedBank)) <= _MOST_SQUARES


def centred(base: Bank) -> EdgedBank | None:
    """With each channel's filters about the middle of their block. None if they are too long.

    Only one lead leaves each end a subspace of whole blocks: the degree of the polyphase
    matrix's determinant, which is also how far the filters' mean centre lies past the block's.
    """
    channels, overlaps = base.channels, base.analysis[:, ::-1] * base.synthesis
    if not (abs(overlaps.sum(axis=1)) > 1e-9).all():
        return None
    centres = overlaps @ np.arange(base.length) / overlaps.sum(axis=1)
    lags = centres.mean() - centres
    # Two channels move apart by a block when one of them moves.
    shifts = np.rint(np.round((lags - lags[0]) / channels, 3) * 0.999).astype(int)
    shifts -= shifts.min()
    length = base.length + channels * shifts.max()
    lead = round(centres.mean() - (channels - 1) / 2) + int(shifts.sum())
    if length > MAX_EDGED_TAPS or not 0 <= lead <= length - channels:
        return None
    return edged_bank(base, tuple(shifts.tolist()), lead)


def _edge(windows: FloatArray, synthesis: FloatArray, lead: int) -> Edge:
    channels, length = windows.shape
    blocks = -(-lead // channels)
    if not blocks:
        return Edge(0, np.zeros((0, 0)), np.zeros((0, 0)))
    size = (blocks - 1) * channels - lead + length
    left_out, inner = np.eye(size), product(synthesis.T, windows)
    for start in range(blocks * channels - lead, size, channels):
        left_out[start:, start:] -= inner[: size - start, : size - start]
    norms = np.repeat(np.sqrt(total(windows * windows)), blocks)[:, None]
    mirrored = _mirrored(windows, lead, blocks, size) / norms
    basis = _row_basis(left_out, blocks * channels)
    fit = product(product(mirrored, _covariance(size)), basis.T)
    forward = product(_polar_factor(fit + _RIDGE * np.eye(len(fit))), basis)
    back = product(forward, left_out.T)
    # A change of rank one gives a constant the wanted coefficients, and its inverse undoes it.
    found, wanted = total(forward)[:, None], total(mirrored)[:, None]
    forward += (wanted - found) * product(found.T, forward) / product(found.T, found)
    back -= found * product((wanted - found).T, back) / product(found.T, wanted)
    return Edge(blocks, forward * norms, back / norms)


def _mirrored(windows: FloatArray, lead: int, blocks: int, size: int) -> FloatArray:
    """What the first blocks read of the first `size` samples, if the signal is mirrored."""
    rows, starts = np.zeros((len(windows), blocks, size)), len(windows) * np.arange(blocks) - lead
    for tap, weights in enumerate(windows.T):
        places = np.minimum(np.maximum(starts + tap, -1 - starts - tap), size - 1)
        rows[:, np.arange(blocks), places] += weights[:, None]
    return rows.reshape(-1, size)


def _covariance(size: int) -> FloatArray:
    lags, places = np.cumprod(np.r_[1, np.full(size - 1, _CORRELATION)]), np.arange(size)
    return np.asarray(lags[abs(places[:, None] - places)] + _CONSTANT_POWER)


def _row_basis(matrix: FloatArray, rank: int) -> FloatArray:
    """By Gram-Schmidt, each time on the largest row that is left."""
    rows, basis = matrix.copy(), np.empty((rank, matrix.shape[1]))
    for vector in basis:
        energies = total(rows * rows)
        vector[:] = rows[energies.argmax()] / np.sqrt(energies.max())
        rows -= total(rows * vector)[:, None] * vector
    return basis


def _polar_factor(matrix: FloatArray) -> FloatArray:
    """The nearest orthogonal matrix, by Newton's iteration with Higham's scaling."""
    for _ in range(_POLAR_STEPS):
        dual = inverses(matrix[None])[0].T
        scale = np.sqrt(np.sqrt(total(total(dual * dual)) / total(total(matrix * matrix))))
        matrix = (matrix * scale + dual / scale) / 2
    return matrix
