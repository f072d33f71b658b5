"""The ways to code the blocks of an array. Each block gets prediction or a transform."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from subband._array.block import Block, Body, Chunk
from subband._array.efforts import Effort
from subband._array.prediction.grid import Grid, Range
from subband._array.probes import own_step, probe_places
from subband._array.rounding.rounder import BIAS_SHARE
from subband._array.transform.axis import Axis
from subband._array.transform.coder import FINEST_STEP, BlockAnalysis
from subband._values.signals import PictureRole, SoundRole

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
    """`analysis` is there if the block was transformed, and `bound` if patches are to keep one."""

    block: Block
    body: Body
    analysis: BlockAnalysis | None = None
    bound: float | None = None

    @functools.cached_property
    def chunk(self) -> Chunk:
        return self.block.finish(self.body, self.bound)

    @property
    def size(self) -> int:
        return len(self.body.data)


class Method(Protocol):
    """How each block of an array is coded. A transform's bits are counted if it is to `measure`."""

    def code(self, number: int, block: Block, measure: bool) -> Outcome: ...


class Exact:
    def code(self, number: int, block: Block, measure: bool) -> Outcome:
        return Outcome(block, block.lossless())


@dataclass(frozen=True)
class Rounded:
    """Stable coding, within the larger of two bounds. Either may be 0."""

    absolute: float
    relative: float
    role: PictureRole | SoundRole | None

    def code(self, number: int, block: Block, measure: bool) -> Outcome:
        body = block.rounded(self.absolute, self.relative, self.role)
        bodies = [body] if body else []
        if not body or block.recurs or self._may_not_pay(block, body):
            bodies.insert(0, block.lossless())
        return Outcome(block, min(bodies, key=lambda it: len(it.data)))

    def _may_not_pay(self, block: Block, body: Body) -> bool:
        """Whether the samples' own step is near the bound. On the grid it is twice the bound."""
        probes = block.samples.ravel()[probe_places(block.samples.size)].astype(np.float64)
        size = float(np.quantile(np.abs(probes), 0.9, method="lower"))
        bound = max(self.absolute, self.relative * size)
        return _is_coarser(block, 3 * bound if body.decoded is None else bound)


@dataclass(frozen=True)
class WithinBound:
    """The smallest body that keeps every sample within `bound`, and has no bias.

    A caller's tree has no rival, unless it has a bias.
    """

    bound: float
    effort: Effort
    role: PictureRole | SoundRole | None

    def code(self, number: int, block: Block, measure: bool) -> Outcome:
        grid = block.grid(self.bound)
        if grid is None:
            return Outcome(block, block.lossless())
        can_transform = self.bound > FINEST_STEP * grid.range.width
        if block.tools.tree and can_transform:
            outcomes = [self._transformed(block, grid, math.inf, measure)]
        else:
            outcomes = [predicted := Outcome(block, block.predicted(grid), bound=self.bound)]
            rate, hopeless = 8 * predicted.size / block.samples.size, _STEP_RATIO * predicted.size
            if can_transform and rate < self.effort.transform_below:
                outcomes.append(self._transformed(block, grid, hopeless, measure))
        if not block.tools.tree and block.recurs:
            outcomes.append(Rounded(self.bound, 0, self.role).code(number, block, measure))
        elif not block.tools.tree and _is_coarser(block, self.bound):
            outcomes.append(Outcome(block, block.lossless()))
        first, *others = sorted(outcomes, key=lambda outcome: outcome.size)
        if self._is_unbiased(first):
            return first
        others = [
            *filter(self._is_unbiased, others),
            Rounded(self.bound, 0, self.role).code(number, block, measure),
        ]
        return min(others, key=lambda outcome: outcome.size)

    def _is_unbiased(self, outcome: Outcome) -> bool:
        return abs(outcome.chunk.bias) <= BIAS_SHARE * self.bound

    def _transformed(self, block: Block, grid: Grid, hopeless: float, measure: bool) -> Outcome:
        """A line search for the step that costs least with its corrections.

        It gives up once its best takes over `hopeless` bytes.
        """
        analysis = block.analysis(grid.range, _NOISE * _FIRST_STEP * self.bound, self.effort.rounds)

        def at(step: float) -> Outcome:
            return Outcome(
                block,
                block.transformed(analysis, grid.range, step, grid, measure),
                analysis,
                self.bound,
            )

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
            return Outcome(block, block.lossless())
        if self._axes is None or step < FINEST_STEP * extent.width:
            grid = block.grid(_BOUND * step)
            return Outcome(block, block.predicted(grid) if grid else block.lossless())
        analysis = self._analysis or block.analysis(extent, 0, 0, list(map(replace, self._axes)))
        return Outcome(block, block.transformed(analysis, extent, step, None, measure), analysis)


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
        chunk = block.finish(body)
        # A bias has to be paid for with a finer step.
        error = max(chunk.error.rmse, abs(chunk.bias) / BIAS_SHARE, 1e-3 * step)
        costs.append(8 * len(chunk.data) / max(chunk.error.count, 1) + np.log2(error / step))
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
