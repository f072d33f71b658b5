"""Samples that a file stores as small numbers, and shows in physical units."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subband._values.signals import Samples


@dataclass(frozen=True)
class Scaling:
    """What shows is stored × slope + intercept, in the type `dtype`; or NaN, for `blank`."""

    slope: float
    intercept: float
    dtype: np.dtype[Any]
    blank: int | None = None

    def shown(self, stored: Samples) -> Samples:
        """Each step is rounded to `dtype`, as astropy and nibabel do."""
        with np.errstate(all="ignore"):
            samples = np.array(stored, self.dtype)
            if self.slope != 1:
                samples *= self.slope
            if self.intercept:
                samples += self.intercept
        if self.blank is not None:
            samples[stored == self.blank] = np.nan
        return samples

    def stored_error(self, error: float, largest: float) -> float:
        """What keeps that error in what shows, where no stored magnitude is above `largest`."""
        reach = largest * abs(self.slope) + abs(self.intercept) + error
        rounding = 4 * float(np.finfo(self.dtype).eps) * reach
        return (error - rounding) / abs(self.slope)

    def stored_share(self, share: float) -> float:
        """The same for a relative error. With an intercept, only exact samples keep that."""
        return 0.0 if self.intercept else share - 4 * float(np.finfo(self.dtype).eps)


@dataclass(frozen=True, eq=False)
class Scaled:
    """Like an array that is indexed by boxes. Whatever is read from it or put in it is scaled."""

    samples: Any
    scaling: Scaling

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.samples.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.scaling.dtype

    def reshape(self, shape: Iterable[int]) -> Scaled:
        return replace(self, samples=self.samples.reshape(shape))

    def __getitem__(self, box: Any) -> Samples:
        return self.scaling.shown(self.samples[box])

    def __setitem__(self, box: Any, stored: Any) -> None:
        self.samples[box] = self.scaling.shown(np.asarray(stored))
