"""The ways to code the blocks of an array. Each block gets prediction or a transform."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from subband._array.block import Block, Body
from subband._array.efforts import Effort
from subband._array.prediction.grid import Grid, Range
from subband._array.probes import own_step, probe_places
from subband._array.transform.axis import Axis
from subband._array.transform.coder import FINEST_STEP, BlockAnalysis

# In steps: the noise that transforms are chosen for, and the bound that gives the same RMS error.
_NOISE, _BOUND = 0.5, 0.5
# Under a bound, the first step to try in bounds, and the ratio from one trial to the next.
_FIRST_STEP, _STEP_RATIO = 2.0, 1.2
# Whole numbers come back exactly from a transform with a step this fine, and cost more.
_EXACT_STEP = 0.4
_RATE_PROBES = 1 << 16
# In steps: a smaller coefficient is taken to be quantized to zero.
DEADZONE = 0.6


@dataclass(frozen=True, eq=False)
class Outcome:
    """`analysis` is there if the block was transformed."""

    body: Body
    analysis: BlockAnalysis | None = None

    @property
    def size(self) -> int:
        return len(self.body.data)


class Method(Protocol):
    """How each block of an array is coded. A transform's bits are counted if it is to `measure`."""

    def code(self, number: int, block: Block, measure: bool) -> Outcome: ...


class Exact:
    def code(self, number: int, block: Block, measure: bool) -> Outcome:
        return Outcome(block.lossless())


@dataclass(frozen=True)
class WithinBound:
    """The smallest body that keeps every sample within `bound`. A caller's tree has no rival."""

    bound: float
    effort: Effort

    def code(self, number: int, block: Block, measure: bool) -> Outcome:
        grid = block.grid(self.bound)
        if grid is None:
            return Outcome(block.lossless())
        can_transform = self.bound > FINEST_STEP * grid.range.width
        if block.tools.tree and can_transform:
            return self._transformed(block, grid, math.inf, measure)
        outcomes = [predicted := Outcome(block.predicted(grid))]
        if can_transform and 8 * predicted.size / block.samples.size < self.effort.transform_below:
            outcomes.append(self._transformed(block, grid, _STEP_RATIO * predicted.size, measure))
        if not block.tools.tree and _is_coarser(block, self.bound):
            outcomes.append(Outcome(block.lossless()))
        return min(outcomes, key=lambda outcome: outcome.size)

    def _transformed(self, block: Block, grid: Grid, hopeless: float, measure: bool) -> Outcome:
        """A line search for the step that costs least with its corrections.

        It gives up once its best takes over `hopeless` bytes.
        """
        analysis = block.analysis(grid.range, _NOISE * _FIRST_STEP * self.bound, self.effort.rounds)

        def at(step: float) -> Outcome:
            return Outcome(block.transformed(analysis, grid.range, step, grid, measure), analysis)

        best, ratio = at(_FIRST_STEP * self.bound), 1 / _STEP_RATIO
        for trial in range(1, self.effort.trials):
            if best.size > hopeless:
                break
            if (latest := at(best.body.step * ratio)).size < best.size:
                best = latest
            elif trial == 1:
                ratio = 1 / ratio
            else:
                break
        return best


@dataclass(frozen=True)
class AtStep:
    """One `step` for all blocks. Their `plans` suit the `planned` step, and outlast a search."""

    step: float
    planned: float
    plans: dict[int, Plan]
    effort: Effort
    is_one_block: bool

    def code(self, number: int, block: Block, measure: bool) -> Outcome:
        if number not in self.plans:
            self.plans[number] = Plan(block, self.planned, self.effort, self.is_one_block)
        return self.plans[number].code(block, self.step, measure)


class Plan:
    """How a block is coded at any step. It is decided once, at about the right one."""

    def __init__(self, block: Block, step: float, effort: Effort, keeps_analysis: bool) -> None:
        self._axes: list[Axis] | None = None
        self._analysis: BlockAnalysis | None = None
        if block.range is None or step < 2 * FINEST_STEP * block.range.width:
            return
        analysis = block.analysis(block.range, _NOISE * step, effort.rounds)
        if not _prediction_wins(block, block.range, analysis, step, effort):
            # Copies, which leave behind the tables that each axis has cached.
            self._axes = list(map(replace, analysis.axes))
            self._analysis = analysis if keeps_analysis else None

    def code(self, block: Block, step: float, measure: bool) -> Outcome:
        extent = block.range
        if extent is None or (not extent.is_float and step < _EXACT_STEP):
            return Outcome(block.lossless())
        if self._axes is None or step < FINEST_STEP * extent.width:
            grid = block.grid(_BOUND * step)
            return Outcome(block.predicted(grid) if grid else block.lossless())
        analysis = self._analysis or block.analysis(extent, 0, 0, list(map(replace, self._axes)))
        return Outcome(block.transformed(analysis, extent, step, None, measure), analysis)


def _prediction_wins(
    block: Block, extent: Range, analysis: BlockAnalysis, step: float, effort: Effort
) -> bool:
    """At a high rate, an error twice as large is worth one bit. Integers' steps are too coarse."""
    grid = block.grid(_BOUND * step) if extent.is_float and block.tools.tree is None else None
    probes = analysis.coefficients.ravel()[:: 1 + analysis.coefficients.size // _RATE_PROBES | 1]
    if grid is None or estimated_rate(probes * extent.width, step) < effort.predict_above:
        return False
    costs = []
    for body in (block.predicted(grid), block.transformed(analysis, extent, step, None, False)):
        chunk, error = block.finish(body)
        costs.append(8 * len(chunk) / max(error.count, 1) + np.log2(max(error.rmse / step, 1e-3)))
    return bool(costs[0] < costs[1])


def estimated_rate(coefficients: np.ndarray, step: float) -> float:
    """Bits a sample, roughly."""
    sizes = np.minimum(np.abs(coefficients, dtype=np.float64) / step, 1e100)
    return float(np.where(sizes > DEADZONE, np.log2(sizes + 0.5) + 3.5, 0.6 * sizes).mean())


def _is_coarser(block: Block, bound: float) -> bool:
    """Whether the samples' own step is about as large as the bound, or they have few values."""
    places = probe_places(block.samples.size)
    values = np.unique(block.samples.ravel()[places]).astype(np.float64)
    return len(values) < 2 or own_step(values) > bound
