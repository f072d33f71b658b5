"""The coding gain and the bands of one block."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from subband._array.block import Block
from subband._array.methods import Outcome
from subband._array.transform.axis import Axis, along_each
from subband._rate.band_report import BandTable
from subband._transform.gain import measured_gain_db
from subband._transform.tree import reconstructs_perfectly
from subband._values.report import BandReport
from subband.design._banks.bank import FloatArray, IntArray, spelling
from subband.design._theory.allocation import coding_gain_db

_MOST_BANDS = 16


@dataclass(frozen=True)
class Spectrum:
    """`bank` names the transform of each axis, in the order in which they are coded.

    `tree` spells them out, and just once where the caller's tree takes every axis.
    """

    bank: str
    tree: str
    coding_gain_db: float
    bands: tuple[BandReport, ...]


def spectrum_of(block: Block, outcome: Outcome) -> Spectrum | None:
    """None unless it was transformed. An axis of many bands has them grouped in octaves."""
    analysis, spent = outcome.analysis, outcome.body.spent_bits
    if analysis is None or spent is None or block.range is None:
        return None
    starts = [_starts(axis) for axis in analysis.axes]

    def by_band(values: FloatArray) -> FloatArray:
        for axis, places in enumerate(starts):
            values = np.add.reduceat(values, places, axis)
        return values.ravel()

    counts = by_band(np.ones(spent.shape))
    variances = by_band(np.square(analysis.coefficients, dtype=np.float64)) / counts
    numbers = (
        range(len(it)) for it, axis in zip(starts, analysis.axes, strict=True) if axis.length > 1
    )
    names = (",".join(map(str, band)) for band in itertools.product(*numbers))
    errors = np.zeros(len(counts))
    if (decoded := outcome.body.decoded) is not None:
        missed = np.subtract(decoded, block.samples, dtype=np.float64) / float(block.range.width)
        missed[block.skipped if block.skipped is not None else np.s_[:0]] = 0
        errors = by_band(np.square(along_each(missed.astype(np.float32), analysis.axes))) / counts
    weights = np.ones(len(counts))
    table = BandTable(
        names, counts.astype(np.int64), variances, spent.size / counts, weights, errors
    )
    steps, unit = np.full(len(counts), outcome.body.step), float(block.range.width)
    bands = table.reports(steps / unit, by_band(spent) / counts, fixed_rate=False, unit=unit)
    bank = " × ".join(axis.name for axis in analysis.axes if axis.length > 1)
    gain, own = coding_gain_db(variances, table.decimation), block.tools.tree
    if own and not reconstructs_perfectly(own):
        axes = tuple(n + 1 for n, it in enumerate(analysis.axes) if it.tree and it.length > 1)
        gain = measured_gain_db(block.shares(block.range)[0][None], own, axes[-2:] or (1,))
    trees = [spelling(it.tree) if it.tree else it.kind for it in analysis.axes if it.length > 1]
    is_own = own and set(trees) == {spelling(own)}
    return Spectrum(bank, " × ".join(trees[:1] if is_own else trees), gain, bands)


def _starts(axis: Axis) -> IntArray:
    starts = np.cumsum([0, *axis.lengths[:-1]])
    if len(starts) > _MOST_BANDS:
        starts = starts[np.unique(np.frexp(starts)[1], return_index=True)[1]]
    return starts
