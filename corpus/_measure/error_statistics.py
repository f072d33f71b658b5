"""What an error is like beyond its size: its mean, its share of the samples, and its texture."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._rate.distortion import absolute_errors, signed_errors
from subband._values.signals import Samples
from subband.design._banks.bank import FloatArray


class ErrorStatistics:
    """Running sums over blocks of `axes` axes. Neighbours in two blocks do not count as a pair.

    The sums are about the first error and in its units, so that they neither cancel nor overflow.
    """

    def __init__(self, axes: int) -> None:
        self._origin: float | None = None
        self._unit = self._largest_share = 0.0
        self._count, self._sum, self._squares = 0, 0.0, 0.0
        # For each axis, over the pairs of neighbours: their count, sum and products.
        self._pairs = np.zeros((axes, 3))

    def add(self, original: Samples, other: Samples, gaps: NDArray[np.bool_]) -> None:
        """The two parts of a complex sample count as two errors."""
        if gaps.all():
            return
        with np.errstate(all="ignore"):
            errors = absolute_errors(original, other)
            sizes = np.abs(original.astype(np.result_type(original, np.float64)))
            largest = np.max(errors / sizes, where=~gaps & (errors > 0), initial=0)
            self._largest_share = max(self._largest_share, float(largest))
            is_complex = "c" in (original.dtype.kind, other.dtype.kind)
            for part in (np.real, np.imag)[: 1 + is_complex]:
                self._add_errors(signed_errors(part(original), part(other)), ~gaps)

    def figures(self, unit: float = 1.0) -> dict[str, Any]:
        """An autocorrelation is NaN where the axis has no pairs, or the error does not vary."""
        with np.errstate(all="ignore"):
            mean = np.float64(self._sum) / max(self._count, 1)
            variance = self._squares / max(self._count, 1) - mean**2
            pairs, sums, products = self._pairs.T
            correlations = np.clip(((products - mean * sums) / pairs + mean**2) / variance, -1, 1)
        # Shares of full scale are rounded, so that a constant error seems to vary a little.
        varies = math.sqrt(max(variance, 0)) * self._unit > 1e-9 * abs(self._origin or 0)
        return {
            "bias": float((self._origin or 0) + mean * self._unit) * unit,
            "max_relative_error": self._largest_share,
            "error_autocorrelation": [float(it) if varies else math.nan for it in correlations],
        }

    def _add_errors(self, errors: FloatArray, valid: NDArray[np.bool_]) -> None:
        if self._origin is None:
            self._origin = float(errors.flat[valid.argmax()])
        errors = np.where(valid, errors - self._origin, 0)
        self._unit = self._unit or float(np.abs(errors).max())
        errors /= self._unit or 1
        self._count += int(np.count_nonzero(valid))
        self._sum += float(errors.sum())
        self._squares += float(np.square(errors).sum())
        for axis, totals in enumerate(self._pairs):
            values, known = np.moveaxis(errors, axis, 0), np.moveaxis(valid, axis, 0)
            both = known[1:] & known[:-1]
            sums = np.sum(values[1:] + values[:-1], where=both)
            totals += np.count_nonzero(both), sums, np.sum(values[1:] * values[:-1])
