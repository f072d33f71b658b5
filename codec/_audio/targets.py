"""Finding the step that gives a quality, a size or a PSNR.

A search first finds the step roughly, with a hasty recipe on an excerpt. Blocks and mixes are
chosen for that step, and then stay as they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from subband._audio.header import LLOYD_MAX
from subband._audio.passes import KEPT_SAMPLES, LossyPasses, Outcome, lossless_pass
from subband._audio.recipe import Recipe, recipe_for
from subband._audio.samples import Survey, excerpt
from subband._rate.search import Attempt, Goal, psnr_goal, search, size_goal, too_small
from subband._stream.container import stream_size
from subband._values.options import EncodeOptions
from subband._values.signals import Sound
from subband.design._errors import SubbandError

# Fineness is how many octaves the step lies below the masking level, or for `psnr` below the
# sound's root mean square. Here it is at three qualities.
_QUALITIES = (0, 75, 100)
_FINENESS = {"perceptual": (-1.5, 1.8, 4.0), "psnr": (0.0, 5.5, 9.0)}
# From where all levels are zero, to where float32 has no more to give.
_COARSEST, _FINEST = -12.0, 24.0
_DB_PER_OCTAVE = 20 * math.log10(2)
# Short sound is quick to code again, so it gets nearer to its size: within this log2.
_CLOSE_SLACK = 0.006
_ROUGH_SIZE_SLACK = 0.3
_ROUGH_DB_SLACK = 2.0
# Lossless coding is tried from this many bits a sample on, unless an excerpt is this far off.
_LEAST_LOSSLESS_RATE = 1.5
_LOSSLESS_DOUBT = 1.2


def step_for_quality(quality: float, recipe: Recipe, facts: Survey) -> float:
    fineness = np.interp(quality, _QUALITIES, _FINENESS[recipe.header.coding])
    return _step(float(fineness), recipe, facts)


def _step(fineness: float, recipe: Recipe, facts: Survey) -> float:
    level = facts.level if recipe.header.coding == "psnr" else 1.0
    return (level or 1.0) * 2 ** -min(max(fineness, _COARSEST), _FINEST)


@dataclass(frozen=True)
class _Aim:
    """The figure grows by about `slope` with each octave of fineness: a PSNR's falls."""

    goal: Goal
    rough_slack: float
    figure: Callable[[Outcome], float]
    fineness: float
    slope: float


class Search:
    """For a sound that has been surveyed. Lossless coding takes over where it does better."""

    def __init__(
        self, sound: Sound, recipe: Recipe, options: EncodeOptions, facts: Survey, measure: bool
    ) -> None:
        self._sound, self._recipe, self._options = sound, recipe, options
        self._facts, self._measure = facts, measure
        self._samples = max(facts.frames * sound.channels, 1)
        self._metadata_size = stream_size(b"", sound.metadata, [])
        parts = excerpt(sound)
        self._excerpt = replace(sound, blocks=parts.__iter__, frames=sum(map(len, parts)))

    def meet_size(self, size: int) -> Outcome:
        rate, goal = 8 * size / self._samples, size_goal(size)
        if exact := self.exact_within(size):
            return exact
        close = self._samples <= KEPT_SAMPLES and self._recipe.header.states != LLOYD_MAX
        usual = 2.0 if self._recipe.header.coding == "perceptual" else 5.0
        aim = _Aim(
            replace(goal, slack=_CLOSE_SLACK) if close else goal,
            _ROUGH_SIZE_SLACK,
            lambda outcome: math.log2(self._whole_size(outcome)),
            usual + 1.5 * math.log2(rate or 1),
            min(0.6, 1 / (rate or 1)),
        )
        best = self._find(aim)
        if 0 <= goal.limit - best.figure <= goal.slack:
            return best.result
        exact = self._exact(self._sound)
        if exact and exact.size <= size:
            return exact
        if best.result.size > size:
            raise too_small(size, min(best.result.size, (exact or best.result).size))
        return best.result

    def meet_psnr(self, psnr_db: float) -> Outcome:
        level = math.log2(self._facts.level or 1) + self._facts.exponent
        fineness = psnr_db / _DB_PER_OCTAVE + level - 2
        aim = _Aim(psnr_goal(psnr_db), _ROUGH_DB_SLACK, lambda o: -o.meter.psnr_db, fineness, -5)
        best = self._find(aim).result
        if best.meter.psnr_db >= psnr_db:
            return self.exact_within(best.size) or best
        if exact := self._exact(self._sound):
            return exact
        raise SubbandError(
            f"This bank and quantizer reach {best.meter.psnr_db:.1f} dB at most, not {psnr_db:g}; "
            "ask for less, or use --lossless."
        )

    def _find(self, aim: _Aim) -> Attempt[Outcome]:
        rough = Goal(aim.goal.limit + aim.rough_slack / 2, aim.rough_slack)
        stages = [(self._recipe.hasty(), rough)]
        if self._excerpt.frames != self._sound.frames:
            stages.append((self._recipe, aim.goal))
        for recipe, goal in stages:
            setting = self._settle(self._excerpt, recipe, replace(aim, goal=goal)).setting
            aim = replace(aim, fineness=setting if aim.slope > 0 else -setting)
        return self._settle(self._sound, self._recipe, aim)

    def _settle(self, sound: Sound, recipe: Recipe, aim: _Aim) -> Attempt[Outcome]:
        """The setting is the fineness, with the sign that makes the figure grow with it."""
        sign, (options, measure) = math.copysign(1, aim.slope), self._asked_of(sound)
        planned = _step(aim.fineness, recipe, self._facts)
        passes = LossyPasses(sound, recipe, options, planned, repeated=True)

        def attempt(setting: float) -> tuple[float, Outcome]:
            outcome = passes.run(_step(sign * setting, recipe, self._facts), measure or sign < 0)
            return aim.figure(outcome), outcome

        low, high = sorted((sign * _COARSEST, sign * _FINEST))
        return search(attempt, aim.goal, sign * aim.fineness, abs(aim.slope), (low, high))

    def _asked_of(self, sound: Sound) -> tuple[EncodeOptions, bool]:
        """Passes over the excerpt show no progress, and make no report."""
        if sound is self._sound:
            return self._options, self._measure
        return replace(self._options, progress=None), False

    def _whole_size(self, outcome: Outcome) -> float:
        """That of the whole sound, judged from a stream of it or of the excerpt."""
        times = self._facts.frames / outcome.header.frames if outcome.header.frames else 1
        return self._metadata_size + (outcome.size - self._metadata_size) * times

    def exact_within(self, size: int) -> Outcome | None:
        """The lossless stream, if it is no larger."""
        if 8 * size < _LEAST_LOSSLESS_RATE * self._samples:
            return None
        if self._excerpt.frames != self._sound.frames:
            trial = self._exact(self._excerpt)
            if not trial or self._whole_size(trial) > _LOSSLESS_DOUBT * size:
                return None
        exact = self._exact(self._sound)
        return exact if exact and exact.size <= size else None

    def _exact(self, sound: Sound) -> Outcome | None:
        """The lossless stream, unless the caller asked for a bank or a quantizer."""
        options, measure = self._asked_of(sound)
        if options.bank != "auto" or options.quantizer:
            return None
        options = replace(options, quality=None, size=None, kbps=None, psnr=None, lossless=True)
        return lossless_pass(sound, recipe_for(sound, options), options, measure)
