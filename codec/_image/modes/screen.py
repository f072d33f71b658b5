"""The screen coder lays text and graphics as an overlay: alone, or over a bank for the photos."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from subband._image.conditioning.conditioned import Conditioning
from subband._image.draft import PictureDraft
from subband._image.efforts import EFFORTS
from subband._image.header import OVERLAY_CHANNELS, Constant
from subband._image.lossy.encoder import LossyEncoder
from subband._image.lossy.rate_control import RateControl, quality_step
from subband._image.modes.bank import BankDraft
from subband._image.modes.job import Job
from subband._image.transform.bank_choice import first_choice
from subband._rate.bulk import deviation_of, warn_if_ruined
from subband._rate.distortion import Distortion
from subband._rate.search import Guess, psnr_goal, search, size_goal

if TYPE_CHECKING:
    from subband._image.overlay import Laid

# The encoder holds 16 bytes for each pixel.
_MOST_PIXELS = 1 << 25
# With this share of pixels like a photo's, an overlay is not worth its cost.
_MOSTLY_PHOTO = 0.9
# Of the precision, which is minus log2 of the step.
_BOUNDS = -12.0, 3.0
# On the training screenshots: at a step of 32, an overlay has this share of its lossless size, and
# this PSNR. Each halving of the step adds so much to log2 of the size, and to the PSNR.
_USUAL_PRECISION, _USUAL_SHARE, _USUAL_DB = -5.0, 0.38, 48.0
_SIZE_SLOPE, _PSNR_SLOPE = 0.4, 6.0
# The two layers' steps may be this many octaves apart, after at most so many tries.
_MISMATCH, _ROUNDS = 0.5, 4


@dataclass(frozen=True, eq=False, kw_only=True)
class _OverlayDraft(PictureDraft):
    job: Job

    def warn(self) -> None:
        deviation = deviation_of(self.job.source.probes())
        warn_if_ruined(self.loss.rmse, deviation, self.job.options, self.peak)
        super().warn()


def suits(job: Job, lossy: PictureDraft | None) -> bool:
    """For 8-bit text and graphics. It has none of the quantizers that a caller can name."""
    source, options = job.source, job.options
    is_wanted = options.may_choose and not options.quantizer and EFFORTS[options.effort].screen
    is_plain = source.is_bytes and source.channels <= OVERLAY_CHANNELS and source.nodata is None
    if job.is_lossless or not (is_wanted and is_plain and source.is_graphic):
        return False
    return math.prod(source.shape) <= _MOST_PIXELS and job.overlay.photo.mean() < _MOSTLY_PHOTO


def code(job: Job) -> PictureDraft:
    """As near to the target as it gets. With no target, text and graphics stay exact."""
    if job.overlay.photo.any():
        return _over_bank(job)
    source, target = job.source, job.target
    rest = job.rest.with_part("main", Constant(bytes(source.channels)), [])

    def at(step: float) -> PictureDraft:
        laid = job.overlay.code(rest, step)
        loss = Distortion.between(source.pixels, laid.pixels)
        draft = laid.draft.with_header(altered=rest.header.altered or bool(loss.max_error))
        return replace(draft, loss=rest.loss + loss).as_kind(_OverlayDraft, job=job)

    def attempt(precision: float) -> tuple[float, PictureDraft]:
        draft = at(2**-precision)
        return draft.psnr_db if target.budget is None else draft.size, draft

    if target.psnr_db is not None:
        guess = Guess(_USUAL_PRECISION + (target.psnr_db - _USUAL_DB) / _PSNR_SLOPE, _PSNR_SLOPE)
        draft = search(attempt, psnr_goal(target.psnr_db), guess, _BOUNDS).result
        return draft if target.is_met(draft) else at(0)
    if target.budget is None:
        return at(0 if target.quality is None else quality_step(source, job.options))
    if target.is_met(exact := at(0)):
        return exact
    octaves = math.log2(max(target.budget, 1) / (_USUAL_SHARE * exact.size)) / _SIZE_SLOPE
    guess = Guess(_USUAL_PRECISION + octaves, _SIZE_SLOPE)
    return search(attempt, size_goal(target.budget), guess, _BOUNDS).result


def _over_bank(job: Job) -> BankDraft:
    """The overlay is settled first, on the rate model. The bank then meets the target."""
    source, overlay, options = job.source, job.overlay, job.options
    behind = Conditioning(clear=~overlay.photo[..., None]).applied(source)
    encoder = LossyEncoder(behind, first_choice(behind, options), options)

    def under(laid: Laid, encoder: LossyEncoder) -> RateControl:
        return RateControl(encoder, laid.draft, job.target, laid.squared_error / source.pixels.size)

    step = RateControl(encoder, job.rest, job.target).likely_step() if options.is_lossy else 0.0
    for _ in range(_ROUNDS):
        laid = overlay.code(job.rest, step)
        if not step:
            break
        if abs(octaves := math.log2(under(laid, encoder).likely_step() / step)) < _MISMATCH:
            break
        step *= 2 ** min(max(octaves / 2, -1), 1.5)
    seen = encoder.judged_as(overlay.over(behind, laid))
    return BankDraft.of(laid.draft, seen, under(laid, seen).nearest_trial())
