"""Finding the step that gives a quality, a size or a PSNR.

A search first finds the step roughly, with hasty settings on an excerpt. Blocks and stereo angles
are chosen for that step, and then stay as they are. A long sound is first steered to its size, in
one pass, and needs no search unless that fails.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from subband._audio.header import LLOYD_MAX, Header
from subband._audio.passes import KEPT_SAMPLES, LossyPasses, SoundDraft, collect
from subband._audio.samples import excerpt
from subband._audio.scale import SignalStats
from subband._audio.settings import Settings
from subband._audio.steering import LEAST_CHUNKS, Steering
from subband._rate.search import USED_SHARE, Attempt, Goal, Guess, psnr_goal, search, size_goal
from subband._stream.container import stream_size
from subband._values.options import EncodeOptions
from subband._values.signals import Sound
from subband.design._banks.bank import FloatArray

# Precision is how many octaves the step lies below the masking level, or for `psnr` below the
# sound's root mean square. Here it is at three qualities.
_QUALITIES = (0, 75, 100)
_PRECISION = {"perceptual": (-1.5, 1.8, 4.0), "psnr": (0.0, 5.5, 9.0)}
# From where all levels are zero, to where float32 has no more to give.
_COARSEST, _FINEST = -12.0, 24.0
_DB_PER_OCTAVE = 20 * math.log10(2)
# Short sound is quick to code again, so it gets nearer to its size: within this log2.
_CLOSE_SLACK = 0.006
# Steered steps may lie this many octaves apart; any more, and the quality would be uneven.
_MOST_DRIFT = 0.5
# About what a chunk's checksum and its entry in the index take.
_FRAMING_BYTES = 7
_ROUGH_SLACK = {"size": 0.3, "psnr": 2.0}


def step_for_quality(quality: float, settings: Settings, stats: SignalStats) -> float:
    precision = np.interp(quality, _QUALITIES, _PRECISION[settings.header.coding])
    return _step(float(precision), settings, stats)


def _step(precision: float, settings: Settings, stats: SignalStats) -> float:
    level = stats.level if settings.header.coding == "psnr" else 1.0
    return (level or 1.0) * 2 ** -min(max(precision, _COARSEST), _FINEST)


def whole_size(draft: SoundDraft, frames: int) -> float:
    """That of a sound of so many `frames`, judged from a draft of it or of its excerpt."""
    metadata = stream_size(b"", draft.metadata, [])
    return metadata + (draft.size - metadata) * (frames / draft.header.frames if frames else 1)


def excerpt_of(sound: Sound) -> Sound:
    parts = excerpt(sound)
    return replace(sound, blocks=parts.__iter__, frames=sum(map(len, parts)))


class RateControl:
    """For a sound that has been surveyed, and what gives its `excerpt`."""

    def __init__(
        self,
        sound: Sound,
        excerpt: Callable[[], Sound],
        settings: Settings,
        options: EncodeOptions,
        stats: SignalStats,
    ) -> None:
        self._sound, self._excerpt, self._settings = sound, excerpt, settings
        self._options, self._stats = options, stats

    def for_size(self, size: int) -> SoundDraft:
        samples = max(self._stats.frames * self._sound.channels, 1)
        rate, goal = 8 * size / samples or 1, size_goal(size)
        close = samples <= KEPT_SAMPLES and self._settings.header.states != LLOYD_MAX
        usual = 2.0 if self._settings.header.coding == "perceptual" else 5.0
        guess = Guess(usual + 1.5 * math.log2(rate), min(0.6, 1 / rate))
        header = replace(self._settings.header, frames=self._stats.frames)
        if header.chunks >= LEAST_CHUNKS and header.states != LLOYD_MAX:
            draft, precisions = self._steer(header, size, guess)
            if USED_SHARE * size <= draft.size <= size and np.ptp(precisions) <= _MOST_DRIFT:
                return draft
            del draft
            guess = Guess(float(precisions.mean()), guess.slope)
            return self._settle(self._sound, self._settings, goal, guess).result
        return self._find(replace(goal, slack=_CLOSE_SLACK) if close else goal, guess)

    def _steer(self, header: Header, size: int, guess: Guess) -> tuple[SoundDraft, FloatArray]:
        """Also returns the precision of each chunk."""
        sound, settings, options = self._sound, self._settings, self._options
        start, origin, *bounds = (
            math.log2(_step(it, settings, self._stats))
            for it in (guess.precision, 0, _FINEST, _COARSEST)
        )
        framing = stream_size(header.pack(), sound.metadata, []) + _FRAMING_BYTES * header.chunks
        steering = Steering(sound, settings, size - framing, (bounds[0], bounds[1]))
        draft = collect(steering.chunks(start, options), sound, header, options)
        return draft, origin - np.array(steering.steps)

    def for_psnr(self, psnr_db: float) -> SoundDraft:
        level = math.log2(self._stats.level or 1) + self._stats.exponent
        return self._find(psnr_goal(psnr_db), Guess(psnr_db / _DB_PER_OCTAVE + level - 2, slope=5))

    def _find(self, goal: Goal, guess: Guess) -> SoundDraft:
        slack = _ROUGH_SLACK[goal.kind]
        stages = [(self._settings.for_estimate(), Goal(goal.kind, goal.limit + slack / 2, slack))]
        if self._excerpt().frames != self._sound.frames:
            stages.append((self._settings, goal))
        for settings, stage in stages:
            found = self._settle(self._excerpt(), settings, stage, guess)
            guess = Guess(found.precision, guess.slope)
        return self._settle(self._sound, self._settings, goal, guess).result

    def _settle(
        self, sound: Sound, settings: Settings, goal: Goal, guess: Guess
    ) -> Attempt[SoundDraft]:
        options = self._options if sound is self._sound else self._options.for_trial()
        planned = _step(guess.precision, settings, self._stats)
        passes = LossyPasses(sound, settings, options, planned, repeated=True)

        def attempt(precision: float) -> tuple[float, SoundDraft]:
            draft = passes.run(_step(precision, settings, self._stats))
            is_psnr = goal.kind == "psnr"
            return draft.psnr_db if is_psnr else whole_size(draft, self._stats.frames), draft

        return search(attempt, goal, guess, (_COARSEST, _FINEST))
