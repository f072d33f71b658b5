"""Finding the step that gives a quality, a size or a PSNR.

A search's setting is minus log2 of the step. It is first found roughly, with a hasty recipe on an
excerpt. Blocks and mixes are chosen for that step, and then stay as they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from subband._audio.passes import LossyPasses, Outcome, lossless_pass
from subband._audio.recipe import Recipe, recipe_for
from subband._audio.samples import Survey, excerpt
from subband._container import stream_size
from subband._options import EncodeOptions
from subband._rate_search import Attempt, Goal, psnr_goal, search, size_goal, too_small
from subband._signals import Sound
from subband.design._errors import SubbandError

# The setting at quality 0 and at 100: of the masked noise, and of the sound's root mean square.
_PERCEPTUAL_SETTINGS = (-2.0, 3.5)
_PSNR_SETTINGS = (0.0, 10.0)
# From where all levels are zero, to where float32 has no more to give.
_BOUNDS = (-12.0, 24.0)
_DB_PER_SETTING = 20 * math.log10(2)
# Short sound is quick to code again, so it gets nearer to its size: within this log2.
_CLOSE_SLACK = 0.006
_ROUGH_SLACK = {"size": 0.3, "psnr": 2.0}
# Below this many bits a sample, lossless coding is not worth a try.
_LEAST_LOSSLESS_RATE = 3.0


def step_for_quality(quality: float, recipe: Recipe, facts: Survey) -> float:
    perceptual = recipe.header.coding == "perceptual"
    low, high = _PERCEPTUAL_SETTINGS if perceptual else _PSNR_SETTINGS
    return _scale(recipe, facts) * 2 ** -(low + (high - low) * quality / 100)


def meet_size(
    sound: Sound, recipe: Recipe, options: EncodeOptions, facts: Survey, size: int, measure: bool
) -> Outcome:
    rate = 8 * size / max(facts.frames * sound.channels, 1)
    exact = _exact(sound, options, measure) if rate >= _LEAST_LOSSLESS_RATE else None
    if exact and exact.size <= size:
        return exact
    del exact
    fixed = stream_size(b"", sound.metadata, [])

    def figure(outcome: Outcome) -> float:
        """log2 of the size that the whole sound would have."""
        times = facts.frames / outcome.header.frames if outcome.header.frames else 1
        return math.log2(fixed + (outcome.size - fixed) * times)

    goal = size_goal(size)
    if facts.frames * sound.channels <= 1 << 23:
        goal = replace(goal, slack=_CLOSE_SLACK)
    start = (1.5 if recipe.header.coding == "perceptual" else 5) + 1.5 * math.log2(rate or 1)
    aim = _Aim(goal, _ROUGH_SLACK["size"], figure, start, min(0.7, 1 / max(rate, 1)), False)
    best = _search(sound, recipe, options, facts, aim, measure).result
    if best.size > 0.98 * size and best.size <= size:
        return best
    exact = _exact(sound, options, measure)
    if exact and exact.size <= size:
        return exact
    if best.size > size:
        raise too_small(size, min(best.size, exact.size) if exact else best.size)
    return best


def meet_psnr(
    sound: Sound, recipe: Recipe, options: EncodeOptions, facts: Survey, psnr_db: float
) -> Outcome:
    # Here the figure must fall as the step does, so the search runs over minus the setting.
    level_db = 20 * math.log10(facts.level or 1) + _DB_PER_SETTING * facts.exponent
    start = -(psnr_db + level_db - 12) / _DB_PER_SETTING
    aim = _Aim(
        psnr_goal(psnr_db), _ROUGH_SLACK["psnr"], lambda o: -o.meter.psnr_db, start, 5.0, True
    )
    best = _search(sound, recipe, options, facts, aim, True).result
    reached = best.meter.psnr_db >= psnr_db
    if not reached or 8 * best.size >= _LEAST_LOSSLESS_RATE * facts.frames * sound.channels:
        exact = _exact(sound, options, True)
        if exact and (not reached or exact.size <= best.size):
            return exact
    if not reached:
        raise SubbandError(
            f"This bank and quantizer reach {best.meter.psnr_db:.1f} dB at most, not {psnr_db:g}; "
            "ask for less, or use --lossless."
        )
    return best


@dataclass(frozen=True)
class _Aim:
    """With `by_error`, the figure is minus the PSNR, and grows with log2 of the step."""

    goal: Goal
    rough_slack: float
    figure: Callable[[Outcome], float]
    start: float
    slope: float
    by_error: bool


def _search(
    sound: Sound, recipe: Recipe, options: EncodeOptions, facts: Survey, aim: _Aim, measure: bool
) -> Attempt[Outcome]:
    sign = 1 if aim.by_error else -1
    low, high = sorted(-sign * bound for bound in _BOUNDS)

    def step_of(setting: float) -> float:
        return _scale(recipe, facts) * 2 ** (sign * min(max(setting, low), high))

    def settle(
        sound: Sound, recipe: Recipe, goal: Goal, start: float, final: bool
    ) -> Attempt[Outcome]:
        shown = options if final else replace(options, progress=None)
        passes = LossyPasses(sound, recipe, shown, step_of(start), repeated=True)

        def attempt(setting: float) -> tuple[float, Outcome]:
            outcome = passes.run(step_of(setting), aim.by_error or (final and measure))
            return aim.figure(outcome), outcome

        return search(attempt, goal, start, aim.slope, (low, high))

    parts = excerpt(sound)
    sample = replace(sound, blocks=lambda: iter(parts), frames=sum(map(len, parts)))
    rough = Goal(aim.goal.limit + aim.rough_slack / 2, aim.rough_slack)
    start = settle(sample, recipe.hasty(), rough, aim.start, False).setting
    if sample.frames != sound.frames:
        start = settle(sample, recipe, aim.goal, start, False).setting
    return settle(sound, recipe, aim.goal, start, True)


def _scale(recipe: Recipe, facts: Survey) -> float:
    """The step at a setting of 0. Masking weights already follow the sound's level."""
    return 1.0 if recipe.header.coding == "perceptual" else facts.level or 1.0


def _exact(sound: Sound, options: EncodeOptions, measure: bool) -> Outcome | None:
    """The lossless stream, unless the caller asked for a bank or a quantizer."""
    if options.bank != "auto" or options.quantizer:
        return None
    exact = replace(options, size=None, kbps=None, psnr=None, lossless=True)
    return lossless_pass(sound, recipe_for(sound, exact), exact, measure)
