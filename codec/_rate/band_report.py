"""What each band got, beside what the theory of bit allocation would give it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from subband._values.report import BandReport
from subband.design._banks.bank import FloatArray, IntArray
from subband.design._theory.allocation import allocate_bits


@dataclass(frozen=True, eq=False)
class BandTable:
    """An entry for each band of each channel.

    A band holds 1 / `decimation` of all samples, and its squared error counts `weights` times.
    """

    names: Iterable[str]
    samples: IntArray
    variances: FloatArray
    decimation: FloatArray
    weights: FloatArray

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
            allocated = allocate_bits(self.variances, rate, self.decimation, self.weights)
        columns = (
            column.tolist() for column in (self.samples, self.variances, allocated, steps, spent)
        )
        return tuple(
            BandReport(name, samples, variance * unit * unit, bits, step * unit, used, fixed_rate)
            for name, samples, variance, bits, step, used in zip(self.names, *columns, strict=True)
        )
