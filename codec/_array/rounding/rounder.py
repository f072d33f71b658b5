"""Choosing what each sample of a block is rounded to, so that a second time changes nothing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subband._array.prediction.grid import TINY
from subband._array.rounding.grids import MOST_PARTS, LogarithmicGrid, SampleType, UniformGrid
from subband._kernels.types import Longs, Mask
from subband._rate.distortion import absolute_errors, signed_errors
from subband._values.nodata import avoid_nodata
from subband._values.signals import Samples

# The mean error may be this share of the bound, or of the RMS error that was asked for.
BIAS_SHARE = 0.0999
# Errors that add up to this many bounds, times the root of their number, are no accident.
_CHANCE = 2.5


@dataclass(frozen=True, eq=False)
class Rounding:
    """A sample's `result` is the point of its level, or the sample itself if it is `kept`."""

    grid: UniformGrid | LogarithmicGrid
    levels: Longs
    kept: Mask
    result: Samples


@dataclass(frozen=True, eq=False)
class Rounder:
    """`mean` is that of a block's errors. Its `gaps` hold no samples to round."""

    type: SampleType
    nodata: Any
    gaps: Mask
    mean: Callable[[Samples], complex]

    @np.errstate(all="ignore")
    def within_share(self, samples: Samples, relative: float, absolute: float) -> Rounding | None:
        """Zeros are left to the caller, but for minus zero, which is kept."""
        grid = LogarithmicGrid.within(relative, absolute, self.type)
        if grid is None:
            return None
        negative, zero = samples < 0, samples == 0
        levels = grid.levels(samples)
        points = avoid_nodata(grid.points(levels, negative), self.nodata)
        allowed = np.abs(samples, dtype=np.float64) * (relative * (1 - 2.0**-50))
        holds = absolute_errors(samples, points) <= np.maximum(np.nextafter(allowed, 0), absolute)
        holds &= (grid.levels(points) == levels) & (points != 0) & ((points < 0) == negative)
        kept = np.where(zero, np.signbit(samples), ~holds) & ~self.gaps
        return Rounding(grid, levels, kept, np.where(kept | zero, samples, points))

    @np.errstate(all="ignore")
    def within(self, samples: Samples, bound: float) -> Rounding | None:
        """The coarsest that has no bias, and that no coarser one would replace a second time."""
        step = self.type.step(bound)
        if step <= (TINY if self.type.is_float else 1):
            return None
        grid = UniformGrid(self.type, step)
        for number, rounding in enumerate(self._roundings(samples, grid, bound)):
            if self._is_unbiased(samples, rounding.result, bound):
                again = zip(
                    range(number), self._roundings(rounding.result, grid, bound), strict=False
                )
                if not any(self._is_unbiased(rounding.result, it.result, bound) for _, it in again):
                    return rounding
        return None

    def _roundings(self, samples: Samples, grid: UniformGrid, bound: float) -> Iterator[Rounding]:
        """From coarse to fine. Each grid comes twice: then it spares the value that it moves most
        often, such as that of a flat background."""
        coarse = rounding = self._on(grid, samples, bound)
        while True:
            yield rounding
            values, counts = np.unique(
                samples[(rounding.result != samples) & ~self.gaps], return_counts=True
            )
            if not len(values):
                return
            kept = rounding.kept | ((samples == values[counts.argmax()]) & ~self.gaps)
            yield replace(rounding, kept=kept, result=np.where(kept, samples, rounding.result))
            grid = replace(grid, parts=3 * grid.parts)
            if grid.parts > (MOST_PARTS if self.type.is_float else min(MOST_PARTS, grid.step - 1)):
                return
            rounding = self._on(grid, samples, bound, coarse)

    def _on(
        self, grid: UniformGrid, samples: Samples, bound: float, coarse: Rounding | None = None
    ) -> Rounding:
        """The type's own rounding can take a point out of its cell. Such samples are kept."""
        levels = grid.levels(samples)
        points = avoid_nodata(grid.points(levels), self.nodata)
        holds = absolute_errors(samples, points) <= bound
        holds &= avoid_nodata(grid.points(grid.levels(points)), self.nodata) == points
        if coarse:
            holds &= ~coarse.kept & (replace(grid, parts=1).levels(points) == coarse.levels)
            holds &= (samples != coarse.result) | (points == samples)
        kept = ~holds & ~self.gaps
        return Rounding(grid, levels, kept, np.where(kept, samples, points))

    def _is_unbiased(self, samples: Samples, result: Samples, bound: float) -> bool:
        """Also among those that move, since a store may have rounded the others before."""
        errors = np.where(self.gaps, 0, signed_errors(samples, result) / bound)
        moved, count = np.count_nonzero(errors), errors.size - np.count_nonzero(self.gaps)
        among_moved = max(BIAS_SHARE * moved, _CHANCE * math.sqrt(moved))
        return bool(abs(self.mean(errors)) <= min(BIAS_SHARE, among_moved / count))
