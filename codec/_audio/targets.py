"""Finding the step that gives a quality, a size or a PSNR.

A search first finds the step roughly, with a hasty recipe on an excerpt. Blocks and mixes are
chosen for that step, and then stay as they are.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from subband._audio.header import LLOYD_MAX
from subband._audio.passes import KEPT_SAMPLES, LossyPasses, Outcome, lossless_pass
from subband._audio.recipe import Recipe, recipe_for
from subband._audio.samples import Survey, excerpt
from subband._rate.fallback import lossy_or_lossless
from subband._rate.search import Attempt, Guess, Target, psnr_target, search, size_target
from subband._stream.container import stream_size
from subband._values.options import EncodeOptions
from subband._values.signals import Sound

# Fineness is how many octaves the step lies below the masking level, or for `psnr` below the
# sound's root mean square. Here it is at three qualities.
_QUALITIES = (0, 75, 100)
_FINENESS = {"perceptual": (-1.5, 1.8, 4.0), "psnr": (0.0, 5.5, 9.0)}
# From where all levels are zero, to where float32 has no more to give.
_COARSEST, _FINEST = -12.0, 24.0
_DB_PER_OCTAVE = 20 * math.log10(2)
# Short sound is quick to code again, so it gets nearer to its size: within this log2.
_CLOSE_SLACK = 0.006
_ROUGH_SLACK = {"size": 0.3, "psnr": 2.0}
# Lossless coding is tried from this many bits a sample on, unless an excerpt is this far off.
_LEAST_LOSSLESS_RATE = 1.5
_LOSSLESS_DOUBT = 1.2


def step_for_quality(quality: float, recipe: Recipe, facts: Survey) -> float:
    fineness = np.interp(quality, _QUALITIES, _FINENESS[recipe.header.coding])
    return _step(float(fineness), recipe, facts)


def _step(fineness: float, recipe: Recipe, facts: Survey) -> float:
    level = facts.level if recipe.header.coding == "psnr" else 1.0
    return (level or 1.0) * 2 ** -min(max(fineness, _COARSEST), _FINEST)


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
        rate, target = 8 * size / self._samples or 1, size_target(size)
        if exact := self.exact_within(size):
            return exact
        close = self._samples <= KEPT_SAMPLES and self._recipe.header.states != LLOYD_MAX
        usual = 2.0 if self._recipe.header.coding == "perceptual" else 5.0
        guess = Guess(usual + 1.5 * math.log2(rate), min(0.6, 1 / rate))
        best = self._find(replace(target, slack=_CLOSE_SLACK) if close else target, guess)
        has_room = best.score < target.limit - target.slack
        return lossy_or_lossless(
            best.result, lambda: self._exact(self._sound), promising=has_room, budget=size
        )

    def meet_psnr(self, psnr_db: float) -> Outcome:
        level = math.log2(self._facts.level or 1) + self._facts.exponent
        guess = Guess(psnr_db / _DB_PER_OCTAVE + level - 2, slope=5)
        best = self._find(psnr_target(psnr_db), guess).result
        return self.or_lossless(best, psnr_db)

    def or_lossless(self, lossy: Outcome, psnr_db: float | None = None) -> Outcome:
        promising = self._is_promising(lossy.size)
        return lossy_or_lossless(
            lossy, lambda: self._exact(self._sound), promising=promising, psnr_db=psnr_db
        )

    def _find(self, target: Target, guess: Guess) -> Attempt[Outcome]:
        slack = _ROUGH_SLACK[target.kind]
        stages = [(self._recipe.hasty(), Target(target.kind, target.limit + slack / 2, slack))]
        if self._excerpt.frames != self._sound.frames:
            stages.append((self._recipe, target))
        for recipe, stage in stages:
            guess = Guess(self._settle(self._excerpt, recipe, stage, guess).fineness, guess.slope)
        return self._settle(self._sound, self._recipe, target, guess)

    def _settle(
        self, sound: Sound, recipe: Recipe, target: Target, guess: Guess
    ) -> Attempt[Outcome]:
        (options, measure), is_psnr = self._asked_of(sound), target.kind == "psnr"
        planned = _step(guess.fineness, recipe, self._facts)
        passes = LossyPasses(sound, recipe, options, planned, repeated=True)

        def attempt(fineness: float) -> tuple[float, Outcome]:
            outcome = passes.run(_step(fineness, recipe, self._facts), measure or is_psnr)
            return outcome.psnr_db if is_psnr else self._whole_size(outcome), outcome

        return search(attempt, target, guess, (_COARSEST, _FINEST))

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
        exact = self._exact(self._sound) if self._is_promising(size) else None
        return exact if exact and exact.size <= size else None

    def _is_promising(self, size: int) -> bool:
        """Whether the lossless stream may be no larger."""
        if 8 * size < _LEAST_LOSSLESS_RATE * self._samples:
            return False
        if self._excerpt.frames == self._sound.frames:
            return True
        trial = self._exact(self._excerpt)
        return trial is not None and self._whole_size(trial) <= _LOSSLESS_DOUBT * size

    def _exact(self, sound: Sound) -> Outcome | None:
        """The lossless stream, unless the caller asked for a bank or a quantizer."""
        options, measure = self._asked_of(sound)
        if options.bank != "auto" or options.quantizer:
            return None
        options = replace(options, quality=None, size=None, kbps=None, psnr=None, lossless=True)
        return lossless_pass(sound, recipe_for(sound, options), options, measure)
