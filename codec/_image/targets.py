"""Meeting a quality, a size or a PSNR with the lossy encoder."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from subband._image.allocation import perceptual
from subband._image.coefficients.lloyd_max import encode_fixed
from subband._image.coefficients.planes import plane_layout
from subband._image.header import STEP_BOUNDS, Lossy
from subband._image.lossy_encoder import LossyEncoder, Trial
from subband._image.statistics import band_samples
from subband._image.transform.band_order import band_order
from subband._quantize.lloyd_max import MAX_BITS, BandSample, allocate_quantizers
from subband._rate.search import Goal, psnr_goal, search, size_goal
from subband._values.options import EncodeOptions

# The whole stream's size, given its main part and that part's chunks.
Sizer = Callable[[Lossy, list[bytes]], int]

DEFAULT_QUALITY = 75.0

# Qualities, and log2 of their steps.
_QUALITY_STEPS = ((0, 50, 90, 100), (8, 4.9, 2.4, 0))
# A step of this many code values leaves errors that rounding removes.
_EXACT_STEP = 0.25
_RESTORATION_BYTES = 66
_RESTORATION_SHARE = 0.003
# By effort, against the estimate: the size, and the PSNR in dB, at one step.
_SIZE_SHARES = {"fast": 1.0, "default": 0.82, "best": 0.8}
_PSNR_OFFSETS = {"fast": 0.0, "default": -0.1, "best": 0.1}


def quality_step(options: EncodeOptions) -> float:
    quality = DEFAULT_QUALITY if options.quality is None else options.quality
    share = perceptual.STEP_SHARE if options.tune == "perceptual" else 1
    return float(share * 2 ** np.interp(quality, *_QUALITY_STEPS))


def likely_step(encoder: LossyEncoder, budget: int | None, size_of: Sizer) -> float:
    """About the step that will meet the target."""
    aim = _aim(encoder, budget, size_of)
    return aim.step(aim.first_setting()) if aim else quality_step(encoder.options)


def meet_target(
    encoder: LossyEncoder, budget: int | None, size_of: Sizer, *, measure: bool
) -> Trial:
    """The nearest trial to the target. The caller checks whether it was met."""
    if encoder.options.quantizer == "lloyd-max":
        trial = _with_fixed_rate(encoder, budget, size_of)
    elif aim := _aim(encoder, budget, size_of):
        trial = aim.search()
        if budget is not None:
            room = budget - size_of(trial.part, trial.chunks) - 2
            trial = encoder.restored(trial, room, measure=measure)
    else:
        trial = encoder.code(quality_step(encoder.options))
        trial = encoder.restored(trial, _RESTORATION_BYTES, measure=measure)
    return encoder.measured(trial) if measure else trial


@dataclasses.dataclass(frozen=True)
class _Aim:
    """`attempt` gives a step's real figure and `guess` its estimated one.

    The figure grows with the setting, which is `sign` times log2 of the step.
    """

    goal: Goal
    attempt: Callable[[float], tuple[float, Trial]]
    guess: Callable[[float], float]
    sign: int
    finest: float

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = sorted(
            self.sign * math.log2(step) for step in (self.finest, 2 * STEP_BOUNDS[1])
        )
        return low, high

    def step(self, setting: float) -> float:
        return float(2 ** (self.sign * setting))

    def first_setting(self) -> float:
        (low, high), wanted = self.bounds, self.goal.limit - self.goal.slack / 2
        setting, width = (low + high) / 2, (high - low) / 2
        while (width := width / 2) > 0.002:
            setting += width if self.guess(self.step(setting)) < wanted else -width
        return setting

    def search(self) -> Trial:
        start = self.first_setting()
        slope = 2 * (self.guess(self.step(start + 0.25)) - self.guess(self.step(start - 0.25)))
        shared = self.goal, start, max(slope, 0.05), self.bounds
        return search(lambda setting: self.attempt(self.step(setting)), *shared).result


def _aim(encoder: LossyEncoder, budget: int | None, size_of: Sizer) -> _Aim | None:
    """None for a quality, which needs no search."""
    source, options, estimate = encoder.source, encoder.options, encoder.estimate
    code_value = 0 if source.pixels.dtype.kind == "f" else 1 / encoder.space.unit
    finest = max(min(_EXACT_STEP * code_value, 1), STEP_BOUNDS[0])
    if budget is not None:
        kept = min(_RESTORATION_BYTES, int(_RESTORATION_SHARE * budget)) * (
            options.effort != "fast"
        )
        whole, limit = size_goal(budget), size_goal(budget - kept).limit
        least, scale = (
            size_of(encoder.plan, []),
            source.pixels.size / 8 * _SIZE_SHARES[options.effort],
        )

        def sized(step: float) -> tuple[float, Trial]:
            trial = encoder.code(step)
            return math.log2(size_of(trial.part, trial.chunks)), trial

        def size_guess(step: float) -> float:
            return math.log2(least + scale * estimate.bits(step))

        return _Aim(Goal(limit, whole.slack - whole.limit + limit), sized, size_guess, -1, finest)
    if options.psnr is None:
        return None
    offset = 20 * math.log10(source.peak / encoder.space.unit) + _PSNR_OFFSETS[options.effort]

    def measured(step: float) -> tuple[float, Trial]:
        trial = encoder.restored(encoder.code(step), _RESTORATION_BYTES, measure=True)
        return -source.psnr_db(trial.error or 0), trial

    def psnr_guess(step: float) -> float:
        error = estimate.error(step)
        return 10 * math.log10(error + min(code_value**2 / 12, error)) - offset

    return _Aim(psnr_goal(options.psnr), measured, psnr_guess, 1, finest)


def _with_fixed_rate(encoder: LossyEncoder, budget: int | None, size_of: Sizer) -> Trial:
    """The search is over the mean rate, which the allocation shares out in whole bits."""
    source, analysis, tiling = encoder.source, encoder.analysis, encoder.tiling
    samples = [BandSample(values) for values in band_samples(analysis)]
    bands = [ordered.band for ordered in band_order(analysis.tree) for _ in range(source.channels)]
    decimation = [band.decimation * source.channels for band in bands]

    def code(rate: float) -> Trial:
        quantizers = allocate_quantizers(samples, rate, decimation, [band.weight for band in bands])
        chunks = [
            encode_fixed(analysis.coefficients(tile), layout, quantizers)
            for tile in tiling.touching()
            for layout in [plane_layout(analysis.tree, tiling.window(tile).shape, source.channels)]
        ]
        bits = [
            q.bits * math.prod(b.shape(source.shape))
            for q, b in zip(quantizers, bands, strict=True)
        ]
        part = dataclasses.replace(encoder.plan, band_quantizers=tuple(quantizers))
        return Trial(part, chunks, np.array(bits, np.float64))

    if budget is not None:

        def sized(setting: float) -> tuple[float, Trial]:
            trial = code(2**setting)
            return math.log2(size_of(trial.part, trial.chunks)), trial

        start = math.log2(8 * max(budget, 1) / source.pixels.size)
        return search(sized, size_goal(budget), start, 1, (-32, math.log2(MAX_BITS))).result

    def measured(setting: float) -> tuple[float, Trial]:
        trial = encoder.measured(code(-setting))
        return -source.psnr_db(trial.error or 0), trial

    error = encoder.estimate.error(quality_step(encoder.options))
    psnr_db = encoder.options.psnr or 10 * math.log10(
        (source.peak / encoder.space.unit) ** 2 / error
    )
    return search(measured, psnr_goal(psnr_db), -1, 8, (-MAX_BITS, 0)).result
