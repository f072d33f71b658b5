"""What each band got, beside what the theory of bit allocation would give it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from subband._values.report import BandReport, Report
from subband.design._banks.bank import FloatArray, IntArray
from subband.design._theory.allocation import allocate_bits


@dataclass(frozen=True, eq=False)
class BandTable:
    """An entry for each band of each channel.

    A band holds 1 / `decimation` of all samples, and its squared error counts `weights` times.
    `errors` are the bands' mean squared errors, in any one unit. Bits go by the `weights` times the
    `emphasis`.
    """

    names: Iterable[str]
    samples: IntArray
    variances: FloatArray
    decimation: FloatArray
    weights: FloatArray
    errors: FloatArray
    emphasis: FloatArray | float = 1.0

    def reports(
        self, steps: FloatArray, spent: FloatArray, *, fixed_rate: bool, unit: float = 1.0
    ) -> tuple[BandReport, ...]:
        """`spent` are bits a sample. A step of 1 is `unit` in the samples' own units.

        At a `fixed_rate`, a band spends just what it was allocated. An entropy coder is steered by
        steps, and its allocation is the theory's, at the mean rate that was spent.
        """
        allocated = spent
        if not fixed_rate:
            rate = float(spent @ (1 / self.decimation))
            allocated = allocate_bits(
                self.variances, rate, self.decimation, self.weights * self.emphasis
            )
        parts = self.errors * self.weights / self.decimation
        figures = self.samples, self.variances * unit * unit, allocated, steps * unit, spent
        columns = *figures, np.full(len(spent), fixed_rate), parts, self.weights
        return tuple(map(BandReport, self.names, *(column.tolist() for column in columns)))


def with_theory(report: Report, peak: float) -> Report:
    """With the predicted PSNR, and distortions that add up to the error of the decoded samples.

    That also has the samples' rounding and what a post-filter saves, in which all bands share.
    `peak` is in the units of the bands.
    """
    if not report.bands:
        return report
    samples, powers, spent, parts = np.array(
        [(it.samples, it.variance * it.weight, it.spent_bits, it.distortion) for it in report.bands]
    ).T
    shares, predicted = samples / samples.sum(), None
    if np.isfinite(powers).all():
        error = shares @ (powers * 4.0 ** -allocate_bits(powers, shares @ spent, 1 / shares))
        predicted = 20 * math.log10(peak) - 10 * math.log10(error) if error else math.inf
    rmse = report.rmse or 0
    parts = (parts / (parts.sum() or 1) * rmse * rmse).tolist()
    bands = (replace(it, distortion=part) for it, part in zip(report.bands, parts, strict=True))
    return replace(report, bands=tuple(bands), predicted_psnr_db=predicted)
