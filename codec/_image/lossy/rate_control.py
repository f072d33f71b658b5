"""Meeting a quality, a size or a PSNR. The precision is minus log2 of the step."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from subband._image.allocation import perceptual
from subband._image.draft import PictureDraft
from subband._image.header import STEP_BOUNDS
from subband._image.lossy.encoder import LossyEncoder, Trial
from subband._image.source import PixelSource
from subband._quantize.lloyd_max import MAX_BITS
from subband._rate.search import Goal, Guess, first_guess, psnr_goal, search, size_goal
from subband._rate.target import Target
from subband._values.options import EncodeOptions

DEFAULT_QUALITY = 75.0
# Qualities, and log2 of their steps.
_QUALITY_STEPS = ((0, 50, 90, 100), (8, 4.9, 2.4, 0))
# A step of this many code values leaves errors that rounding removes.
_LOSSLESS_STEP = 0.25
# The most that a post-filter takes, and the share of a budget that is kept for it.
_POSTFILTER_BYTES = 66
_POSTFILTER_SHARE = 0.003


def quality_step(source: PixelSource, options: EncodeOptions) -> float:
    quality = DEFAULT_QUALITY if options.quality is None else options.quality
    octaves = np.interp(quality, *_QUALITY_STEPS)
    return float(step_share(options) * source.white_share * 2**octaves)


def step_share(options: EncodeOptions) -> float:
    """The step, over that of a typical band. For viewing, most bands' are coarser."""
    return perceptual.STEP_SHARE if options.tune == "perceptual" else 1


class RateControl:
    """`rest` is the rest of the stream, and `spent` the mean squared error that it brings."""

    def __init__(
        self, encoder: LossyEncoder, rest: PictureDraft, target: Target, spent: float = 0.0
    ) -> None:
        self._encoder, self._source, self._options = encoder, encoder.source, encoder.options
        self._rest, self._budget, self._spent = rest, target.budget, spent
        self._code_value = 0 if self._source.pixels.dtype.kind == "f" else 1 / encoder.space.unit
        finest = max(min(_LOSSLESS_STEP * self._code_value, 1), STEP_BOUNDS[0])
        self._bounds = -math.log2(2 * STEP_BOUNDS[1]), -math.log2(finest)
        self._goal: Goal | None = None
        if target.budget is not None:
            reserve = min(_POSTFILTER_BYTES, int(_POSTFILTER_SHARE * target.budget))
            self._goal = size_goal(target.budget, reserve if encoder.effort.cnn else 0)
        elif target.psnr_db is not None:
            self._goal = psnr_goal(target.psnr_db)

    def likely_step(self) -> float:
        """About the step that will meet the target."""
        if self._goal:
            return float(2 ** -self._guess(self._goal).precision)
        return quality_step(self._source, self._options)

    def nearest_trial(self) -> Trial:
        """The nearest to the target. The caller checks whether that was met."""
        encoder, goal = self._encoder, self._goal
        if self._options.quantizer == "lloyd-max":
            return self._at_fixed_rate()
        if goal is None:
            return encoder.with_postfilter(encoder.code(self.likely_step()), _POSTFILTER_BYTES)

        def attempt(precision: float) -> tuple[float, Trial]:
            trial = encoder.code(2**-precision)
            if goal.kind == "size":
                return self._size(trial), trial
            return self._psnr_db(encoder.with_postfilter(trial, _POSTFILTER_BYTES))

        trial = search(attempt, goal, self._guess(goal), self._bounds).result
        if self._budget is None:
            return trial
        return encoder.with_postfilter(trial, self._budget - self._size(trial) - 2)

    def _at_fixed_rate(self) -> Trial:
        """The precision is log2 of the bits a sample for a size, and those bits for a PSNR."""
        encoder, budget = self._encoder, self._budget

        def sized(precision: float) -> tuple[float, Trial]:
            trial = encoder.code_fixed_rate(2**precision)
            return self._size(trial), trial

        def measured(precision: float) -> tuple[float, Trial]:
            return self._psnr_db(encoder.code_fixed_rate(precision))

        if budget is not None:
            guess = Guess(math.log2(8 * max(budget, 1) / self._source.pixels.size), slope=1)
            return search(sized, size_goal(budget), guess, (-32, math.log2(MAX_BITS))).result
        error = encoder.estimate.error(quality_step(self._source, self._options))
        goal = self._goal or psnr_goal(self._peak_db - 10 * math.log10(error))
        return search(measured, goal, Guess(1, slope=8), (0, MAX_BITS)).result

    def _guess(self, goal: Goal) -> Guess:
        estimate, effort = self._encoder.estimate, self._encoder.effort
        empty = self._rest.with_part("main", self._encoder.plan, []).size

        def size(precision: float) -> float:
            bytes_per_bit = self._source.pixels.size / 8 * effort.size_share
            return empty + bytes_per_bit * estimate.bits(2**-precision)

        def psnr_db(precision: float) -> float:
            error = estimate.error(2**-precision)
            rounding = min(self._code_value**2 / 12, error)
            return (
                self._peak_db
                + effort.psnr_offset_db
                - 10 * math.log10(error + rounding + self._spent)
            )

        return first_guess(size if goal.kind == "size" else psnr_db, goal, self._bounds)

    def _size(self, trial: Trial) -> int:
        return self._rest.with_part("main", trial.part, trial.chunks).size

    def _psnr_db(self, trial: Trial) -> tuple[float, Trial]:
        error = self._encoder.distortion(trial)
        return error.psnr_db(self._source.peak), replace(trial, error=error)

    @property
    def _peak_db(self) -> float:
        """The peak, in the units of the components."""
        return 20 * (math.log10(self._source.peak) - math.log10(self._encoder.space.unit))
