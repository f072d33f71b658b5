"""How far decoded samples are from their originals, in the samples' own units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from subband._values.signals import Samples


@dataclass(frozen=True)
class Distortion:
    """Of `count` samples. Those of separate parts add up, and no square is kept to overflow."""

    count: int = 0
    rmse: float = 0.0
    max_error: float = 0.0

    @classmethod
    def between(cls, original: Samples, decoded: Samples) -> Distortion:
        """Of finite samples."""
        if original.dtype == decoded.dtype == np.uint8 and original.size:
            errors = np.maximum(original, decoded) - np.minimum(original, decoded)
            squares = float(np.square(errors, dtype=np.uint16).sum(dtype=np.uint64))
            return cls(errors.size, math.sqrt(squares / errors.size), float(errors.max()))
        errors = absolute_errors(original, decoded)
        return cls.of(errors, errors.size)

    @classmethod
    def of(cls, errors: Samples, count: int) -> Distortion:
        """From errors of any sign, or complex ones. Any beyond that `count` are 0."""
        errors = np.abs(errors) if errors.dtype.kind == "c" else errors
        largest = max(float(errors.max(initial=0)), -float(errors.min(initial=0)))
        if largest in (0, math.inf):
            return cls(count, largest, largest)
        shares = np.ravel(errors / largest)
        return cls(count, largest * math.sqrt(np.square(shares, out=shares).sum() / count), largest)

    def __add__(self, other: Distortion) -> Distortion:
        count = self.count + other.count
        shares = (part.rmse * math.sqrt(part.count / count) for part in (self, other) if part.count)
        return Distortion(count, math.hypot(*shares), max(self.max_error, other.max_error))

    @property
    def squared(self) -> float:
        """The sum of the squared errors."""
        return self.count * self.rmse**2

    def psnr_db(self, peak: float) -> float:
        return 20 * (math.log10(peak) - math.log10(self.rmse)) if self.rmse else math.inf


def absolute_errors(original: Samples, decoded: Samples) -> Samples:
    """As float64. Those of integers are exact up to 2**53, however large the samples are."""
    if original.dtype == decoded.dtype and original.dtype.kind in "iu":
        errors = np.maximum(original, decoded) - np.minimum(original, decoded)
        return np.asarray(errors.view(f"u{errors.itemsize}"), np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        wide = np.result_type(original, decoded, np.float64)
        return np.asarray(np.abs(np.subtract(original, decoded, dtype=wide)))


def signed_errors(original: Samples, decoded: Samples) -> Samples:
    """The decoded less the original, of real samples, as float64."""
    if original.dtype.kind in "iu" and original.itemsize == 8:
        return np.where(decoded < original, -1, 1) * absolute_errors(original, decoded)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(np.subtract(decoded, original, dtype=np.float64))
