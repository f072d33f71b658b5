"""Finding the step that gives a quality, a size or a PSNR.

A search first finds the step roughly, with hasty settings on an excerpt. Blocks and stereo angles
are chosen for that step, and then stay as they are.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from subband._audio.header import LLOYD_MAX
from subband._audio.passes import KEPT_SAMPLES, CodedStream, LossyPasses, lossless_pass
from subband._audio.samples import SignalStats, excerpt
from subband._audio.settings import Settings, settings_for
from subband._rate.fallback import lossy_or_lossless
from subband._rate.search import Attempt, Guess, Target, psnr_target, search, size_target
from subband._stream.container import stream_size
from subband._values.options import EncodeOptions
from subband._values.signals import Sound

# Precision is how many octaves the step lies below the masking level, or for `psnr` below the
# sound's root mean square. Here it is at three qualities.
_QUALITIES = (0, 75, 100)
_PRECISION = {"perceptual": (-1.5, 1.8, 4.0), "psnr": (0.0, 5.5, 9.0)}
# From where all levels are zero, to where float32 has no more to give.
_COARSEST, _FINEST = -12.0, 24.0
_DB_PER_OCTAVE = 20 * math.log10(2)
# Short sound is quick to code again, so it gets nearer to its size: within this log2.
_CLOSE_SLACK = 0.006
_ROUGH_SLACK = {"size": 0.3, "psnr": 2.0}
# Lossless coding is tried from this many bits a sample on, unless an excerpt is this far off.
_LEAST_LOSSLESS_RATE = 1.5
_LOSSLESS_DOUBT = 1.2


def step_for_quality(quality: float, settings: Settings, stats: SignalStats) -> float:
    precision = np.interp(quality, _QUALITIES, _PRECISION[settings.header.coding])
    return _step(float(precision), settings, stats)


def _step(precision: float, settings: Settings, stats: SignalStats) -> float:
    level = stats.level if settings.header.coding == "psnr" else 1.0
    return (level or 1.0) * 2 ** -min(max(precision, _COARSEST), _FINEST)


class RateControl:
    """For a sound that has been surveyed. Lossless coding takes over where it does better."""

    def __init__(
        self,
        sound: Sound,
        settings: Settings,
        options: EncodeOptions,
        stats: SignalStats,
        measure: bool,
    ) -> None:
        self._sound, self._settings, self._options = sound, settings, options
        self._facts, self._measure = stats, measure
        self._samples = max(stats.frames * sound.channels, 1)
        self._metadata_size = stream_size(b"", sound.metadata, [])
        parts = excerpt(sound)
        self._excerpt = replace(sound, blocks=parts.__iter__, frames=sum(map(len, parts)))

    def meet_size(self, size: int) -> CodedStream:
        rate, target = 8 * size / self._samples or 1, size_target(size)
        if lossless := self.lossless_within(size):
            return lossless
        close = self._samples <= KEPT_SAMPLES and self._settings.header.states != LLOYD_MAX
        usual = 2.0 if self._settings.header.coding == "perceptual" else 5.0
        guess = Guess(usual + 1.5 * math.log2(rate), min(0.6, 1 / rate))
        best = self._find(replace(target, slack=_CLOSE_SLACK) if close else target, guess)
        has_room = best.score < target.limit - target.slack
        return lossy_or_lossless(
            best.result, lambda: self._lossless(self._sound), promising=has_room, budget=size
        )

    def meet_psnr(self, psnr_db: float) -> CodedStream:
        level = math.log2(self._facts.level or 1) + self._facts.exponent
        guess = Guess(psnr_db / _DB_PER_OCTAVE + level - 2, slope=5)
        best = self._find(psnr_target(psnr_db), guess).result
        return self.or_lossless(best, psnr_db)

    def or_lossless(self, lossy: CodedStream, psnr_db: float | None = None) -> CodedStream:
        promising = self._is_promising(lossy.size)
        return lossy_or_lossless(
            lossy, lambda: self._lossless(self._sound), promising=promising, psnr_db=psnr_db
        )

    def _find(self, target: Target, guess: Guess) -> Attempt[CodedStream]:
        slack = _ROUGH_SLACK[target.kind]
        stages = [
            (self._settings.for_estimate(), Target(target.kind, target.limit + slack / 2, slack))
        ]
        if self._excerpt.frames != self._sound.frames:
            stages.append((self._settings, target))
        for settings, stage in stages:
            guess = Guess(
                self._settle(self._excerpt, settings, stage, guess).precision, guess.slope
            )
        return self._settle(self._sound, self._settings, target, guess)

    def _settle(
        self, sound: Sound, settings: Settings, target: Target, guess: Guess
    ) -> Attempt[CodedStream]:
        (options, measure), is_psnr = self._asked_of(sound), target.kind == "psnr"
        planned = _step(guess.precision, settings, self._facts)
        passes = LossyPasses(sound, settings, options, planned, repeated=True)

        def attempt(precision: float) -> tuple[float, CodedStream]:
            coded = passes.run(_step(precision, settings, self._facts), measure or is_psnr)
            return coded.psnr_db if is_psnr else self._whole_size(coded), coded

        return search(attempt, target, guess, (_COARSEST, _FINEST))

    def _asked_of(self, sound: Sound) -> tuple[EncodeOptions, bool]:
        """Passes over the excerpt show no progress, and make no report."""
        if sound is self._sound:
            return self._options, self._measure
        return replace(self._options, progress=None), False

    def _whole_size(self, coded: CodedStream) -> float:
        """That of the whole sound, judged from a stream of it or of the excerpt."""
        times = self._facts.frames / coded.header.frames if coded.header.frames else 1
        return self._metadata_size + (coded.size - self._metadata_size) * times

    def lossless_within(self, size: int) -> CodedStream | None:
        """The lossless stream, if it is no larger."""
        lossless = self._lossless(self._sound) if self._is_promising(size) else None
        return lossless if lossless and lossless.size <= size else None

    def _is_promising(self, size: int) -> bool:
        """Whether the lossless stream may be no larger."""
        if 8 * size < _LEAST_LOSSLESS_RATE * self._samples:
            return False
        if self._excerpt.frames == self._sound.frames:
            return True
        trial = self._lossless(self._excerpt)
        return trial is not None and self._whole_size(trial) <= _LOSSLESS_DOUBT * size

    def _lossless(self, sound: Sound) -> CodedStream | None:
        """The lossless stream, unless the caller asked for a bank or a quantizer."""
        options, measure = self._asked_of(sound)
        if options.bank != "auto" or options.quantizer:
            return None
        options = replace(options, quality=None, size=None, kbps=None, psnr=None, lossless=True)
        return lossless_pass(sound, settings_for(sound, options), options, measure)
