"""One step for all blocks, at which the array meets an RMS error or a size."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from subband._array.draft import ArrayDraft, BlockSource
from subband._array.methods import DEADZONE, AtStep, Plan, estimated_rate
from subband._array.transform.axis import along_each
from subband._array.transform.choice import first_axes
from subband._rate.search import Attempt, Goal, Guess, first_guess, psnr_goal, search, size_goal
from subband.design._banks.bank import FloatArray

# An array of more blocks is first searched on a few of them, and may then miss by this much.
_FEW_BLOCKS, _MOST_SAMPLED = 4, 12
_SLACK_DB = 0.25
_PROBES = 1 << 15


class RateControl:
    """Precision is minus log2 of the step, in the samples' units. `width` is their range."""

    def __init__(self, source: BlockSource, width: float) -> None:
        self._source, self._plans = source, dict[int, Plan]()
        self._bounds = -math.log2(width) - 6, min(-math.log2(width) + 60, 1000)
        self._all = range(source.header.blocks.count)
        count = min(max(len(self._all) // 16, _FEW_BLOCKS), _MOST_SAMPLED, len(self._all))
        # Steps of the golden ratio fall in step with no axis of the blocks.
        spread = {int(len(self._all) * (0.5 + n * 0.618034) % len(self._all)) for n in range(count)}
        self._sampled = self._all if count == len(self._all) else sorted(spread)

    def nearest(self, budget: int | None, rmse: float | None) -> tuple[float, ArrayDraft]:
        """The step that comes nearest to an RMS error, or else to a budget; and its draft."""
        slack = self._source.effort.slack_db if self._sampled is self._all else _SLACK_DB
        goal = size_goal(budget or 0) if rmse is None else psnr_goal(-20 * math.log10(rmse), slack)
        coefficients, samples = self._probes(), math.prod(self._source.header.blocks.shape)

        def model(precision: float) -> float:
            step = 2.0**-precision
            if goal.kind == "size":
                return 32 + samples * estimated_rate(coefficients, step) / 8
            sizes = np.minimum(np.abs(coefficients) / step, 1)
            squared_error = np.where(sizes < DEADZONE, sizes**2, 1 / 12).mean() + 1e-30
            return -20 * math.log10(step) - 10 * math.log10(squared_error)

        guess = first_guess(model, goal, self._bounds)
        planned = 2.0**-guess.precision
        if self._sampled is not self._all:
            centre = Goal(goal.kind, goal.limit - 0.35 * goal.slack, 0.3 * goal.slack)
            guess = Guess(
                self._search(self._sampled, centre, guess, planned).precision, guess.slope
            )
        found = self._search(self._all, goal, guess, planned)
        return 2.0**-found.precision, found.result

    def _search(
        self, numbers: Sequence[int], goal: Goal, guess: Guess, planned: float
    ) -> Attempt[ArrayDraft]:
        def attempt(precision: float) -> tuple[float, ArrayDraft]:
            effort, is_one_block = self._source.effort, len(self._all) == 1
            method = AtStep(2.0**-precision, planned, self._plans, effort, is_one_block)
            draft = self._source.code(method, numbers)
            size = draft.size * len(self._all) / len(numbers)
            return size if goal.kind == "size" else draft.error.psnr_db(1), draft

        return search(attempt, goal, guess, self._bounds)

    def _probes(self) -> FloatArray:
        """Some coefficients of the usual transforms, in the samples' units."""
        parts, rng = [], np.random.default_rng(0)
        for block in map(self._source.block, self._sampled):
            places = rng.integers(block.samples.size, size=_PROBES // len(self._sampled))
            parts.append(np.zeros(len(places)))
            if block.range:
                shares = block.shares(block.range)[0]
                coefficients = along_each(shares, first_axes(shares.shape, block.tools))
                parts[-1] += coefficients.ravel()[places] * np.float64(block.range.width)
        return np.concatenate(parts)
