"""Meeting a quality, a size or a PSNR with the lossy encoder."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from subband._entropy.lloyd_max import MAX_BITS, BandSample, allocate_quantizers
from subband._image import perceptual
from subband._image.band_order import band_order
from subband._image.estimate import Estimate
from subband._image.fixed_rate import encode_fixed
from subband._image.header import STEP_BOUNDS, Lossy
from subband._image.lossy_encoder import LossyEncoder, Trial
from subband._image.planes import plane_layout
from subband._image.statistics import band_samples
from subband._options import EncodeOptions
from subband._rate_search import Goal, psnr_goal, search, size_goal

# The whole stream's size, given its main part and that part's chunks.
Sizer = Callable[[Lossy, list[bytes]], int]

DEFAULT_QUALITY = 75.0

# Qualities, and log2 of their steps.
_QUALITY_STEPS = ((0, 50, 90, 100), (8, 4.9, 2.4, 0))
# A step of this many code values leaves errors that rounding removes.
_EXACT_STEP = 0.25
_RESTORATION_BYTES = 66
_RESTORATION_SHARE = 0.003
# By effort, against the estimate: log2 of the size, and the PSNR in dB, at one step.
_SIZE_OFFSETS = {"fast": 0.0, "default": -0.12, "best": -0.15}
_PSNR_OFFSETS = {"fast": 0.0, "default": 0.3, "best": 0.5}


def quality_step(options: EncodeOptions) -> float:
    quality = DEFAULT_QUALITY if options.quality is None else options.quality
    share = perceptual.STEP_SHARE if options.tune == "perceptual" else 1
    return float(share * 2 ** np.interp(quality, *_QUALITY_STEPS))


def meet_target(
    encoder: LossyEncoder, budget: int | None, size_of: Sizer, *, measure: bool
) -> Trial:
    """The nearest trial to the target. The caller checks whether it was met."""
    options = encoder.options
    if options.quantizer == "lloyd-max":
        trial = _with_fixed_rate(encoder, budget, size_of)
    elif options.psnr is not None:
        trial = _to_psnr(encoder, options.psnr)
    elif budget is not None:
        trial = _to_size(encoder, budget, size_of)
        room = budget - size_of(trial.part, trial.chunks) - 2
        trial = encoder.restored(trial, room, measure=measure)
    else:
        trial = encoder.restored(
            encoder.code(quality_step(options)), _RESTORATION_BYTES, measure=measure
        )
    return encoder.measured(trial) if measure else trial


def _to_size(encoder: LossyEncoder, budget: int, size_of: Sizer) -> Trial:
    effort, estimate = encoder.options.effort, Estimate(encoder.analysis)
    kept = 0 if effort == "fast" else min(_RESTORATION_BYTES, int(_RESTORATION_SHARE * budget))
    whole, least = size_goal(budget), size_of(encoder.plan, [])
    limit = size_goal(budget - kept).limit

    def guess(step: float) -> float:
        size = estimate.bits(step) * encoder.source.pixels.size / 8
        return math.log2(least + size * 2 ** _SIZE_OFFSETS[effort])

    def attempt(step: float) -> tuple[float, Trial]:
        trial = encoder.code(step)
        return math.log2(size_of(trial.part, trial.chunks)), trial

    return _search_step(encoder, attempt, guess, Goal(limit, whole.slack - whole.limit + limit))


def _to_psnr(encoder: LossyEncoder, psnr_db: float) -> Trial:
    source, estimate = encoder.source, Estimate(encoder.analysis)
    offset = (
        20 * math.log10(source.peak / encoder.space.unit) + _PSNR_OFFSETS[encoder.options.effort]
    )

    def attempt(step: float) -> tuple[float, Trial]:
        trial = encoder.restored(encoder.code(step), _RESTORATION_BYTES, measure=True)
        return -source.psnr_db(trial.error or 0), trial

    def guess(step: float) -> float:
        return 10 * math.log10(estimate.error(step)) - offset

    return _search_step(encoder, attempt, guess, psnr_goal(psnr_db), sign=1)


def _search_step(
    encoder: LossyEncoder,
    attempt: Callable[[float], tuple[float, Trial]],
    guess: Callable[[float], float],
    goal: Goal,
    sign: int = -1,
) -> Trial:
    """The figure grows with `sign` times log2 of the step. `guess` estimates it."""
    finest = 0 if encoder.source.pixels.dtype.kind == "f" else _EXACT_STEP / encoder.space.unit
    ends = max(min(finest, 1), STEP_BOUNDS[0]), 2 * STEP_BOUNDS[1]
    low, high = sorted(sign * math.log2(step) for step in ends)
    start, width = (low + high) / 2, (high - low) / 2
    while (width := width / 2) > 0.002:
        start += width if guess(2 ** (sign * start)) < goal.limit - goal.slack / 2 else -width
    slope = guess(2 ** (sign * (start + 0.25))) - guess(2 ** (sign * (start - 0.25)))
    found = search(
        lambda x: attempt(2 ** (sign * x)), goal, start, max(2 * slope, 0.05), (low, high)
    )
    return found.result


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

    error = Estimate(analysis).error(quality_step(encoder.options))
    psnr_db = encoder.options.psnr or 10 * math.log10(
        (source.peak / encoder.space.unit) ** 2 / error
    )
    return search(measured, psnr_goal(psnr_db), -1, 8, (-MAX_BITS, 0)).result
