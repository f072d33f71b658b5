"""The picture goes through a filter bank. This is the mode for photos.

pixels → conditioning → colour rotation → analysis → quantizer → entropy coder
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

from subband._image.conditioning.conditioned import NO_FENCE, Conditioned, Conditioning
from subband._image.conditioning.mask import code_mask
from subband._image.draft import PictureDraft
from subband._image.lossy.encoder import LossyEncoder, Trial
from subband._image.lossy.rate_control import RateControl, quality_step, step_share
from subband._image.modes.job import Job
from subband._image.report import warn_of_ruin, with_bands
from subband._image.source import PixelSource
from subband._image.transform.bank_choice import cheapest, first_choice, rival_banks
from subband._image.transform.headroom import has_ground, headroom_for
from subband._quantize.quantizer import TUNINGS
from subband._rate.distortion import Distortion
from subband._rate.draft import Exactness
from subband._values.report import Report

# The most of a budget that the mask may take for the outliers' sake.
_OUTLIER_SHARE = 0.5
# A screenshot under this share of the cost that the rate model gives a bank leaves it no chance.
_CLEAR_SHARE = 0.6


@dataclass(frozen=True, eq=False, kw_only=True)
class BankDraft(PictureDraft):
    """`trial` is the main part, as `encoder` coded it."""

    encoder: LossyEncoder
    trial: Trial

    @classmethod
    def of(cls, rest: PictureDraft, encoder: LossyEncoder, trial: Trial) -> BankDraft:
        whole = rest.with_part("main", trial.part, trial.chunks)
        return whole.as_kind(cls, encoder=encoder, trial=trial)

    @property
    def exactness(self) -> Exactness:
        return Exactness.TEXT if self.header.overlay and not self.overlay_step else Exactness.LOSSY

    @functools.cached_property
    def error(self) -> Distortion:
        """Without the clear pixels."""
        return self.encoder.distortion(self.trial)

    def report(self) -> Report:
        report, source = with_bands(super().report(), self.encoder, self.trial), self.encoder.source
        if not isinstance(source, Conditioned) or source.how.clear is None:
            return report
        whole = self.encoder.distortion(self.trial, replace(source, counts_clear=True))
        return replace(
            report,
            psnr_db=whole.psnr_db(self.peak),
            rmse=whole.rmse,
            max_error=whole.max_error,
            visible_psnr_db=report.psnr_db,
        )

    def warn(self) -> None:
        warn_of_ruin(self.encoder, self.trial, lambda: self.error)
        super().warn()


def suits(job: Job, lossy: PictureDraft | None) -> bool:
    """For any picture that may lose something, unless the screen mode's draft is clearly better."""
    if lossy is None:
        return not job.is_lossless
    target, is_exact = job.target, not lossy.overlay_step
    if not target.is_met(lossy):
        # An overlay alone that is over a budget is still smaller than a bank's smallest stream.
        return isinstance(lossy, BankDraft) or target.budget is None
    if is_exact and job.options.is_lossy and target.psnr_db is None:
        return False
    return _may_beat(lossy, job)


def _may_beat(screenshot: PictureDraft, job: Job) -> bool:
    """By the rate model, at the overlay's step, or at the quality's if the overlay is exact."""
    source, options = job.source, job.options
    step = screenshot.overlay_step or quality_step(source, options)
    at_step = replace(job.target, bit_worth=bit_worth(step))
    estimate = LossyEncoder(source, first_choice(source, options), options).estimate
    own = source.pixels.size * at_step.cost(estimate.bits(step) / 8, estimate.error(step))
    return at_step.cost(screenshot.size, screenshot.error.squared) >= _CLEAR_SHARE * own


def bit_worth(step: float) -> float:
    """λ: the squared error that one bit is worth, at a step of RDOQ."""
    return TUNINGS["image", "deadzone"].lambda_ * step**2


def code(job: Job) -> BankDraft:
    conditioned, rest = _conditioned(job)
    encoder = _analyzed(conditioned, rest, job)
    return BankDraft.of(rest, encoder, RateControl(encoder, rest, job.target).nearest_trial())


def _conditioned(job: Job) -> tuple[PixelSource, PictureDraft]:
    """The samples for the bank, and the draft with what restores the picture from them."""
    source, rest, budget = job.source, job.rest, job.target.budget

    def with_mask(how: Conditioning) -> PictureDraft:
        if not how.needs_mask(source):
            return rest
        marks = functools.partial(how.marks, source)
        return rest.with_part("mask", *code_mask(source, marks, job.options.threads))

    masked = with_mask(how := Conditioning.suiting(source, job.clear, job.options))
    if budget and source.passes(how.fence) and masked.size - rest.size > _OUTLIER_SHARE * budget:
        masked = with_mask(how := replace(how, fence=NO_FENCE))
    return how.applied(source), masked.with_header(knee=how.knee)


def _analyzed(source: PixelSource, rest: PictureDraft, job: Job) -> LossyEncoder:
    """Rotate the colours and split them into bands, with the transform that suits the target."""
    options = job.options
    transform = first_choice(source, options)
    encoder = LossyEncoder(source, transform, options)
    banks, is_cut_out = (
        rival_banks(source, options),
        options.quantizer != "lloyd-max" and has_ground(source),
    )
    if not (banks or is_cut_out):
        return encoder
    step, best = RateControl(encoder, rest, job.target).likely_step(), transform
    if banks:
        best = cheapest(
            transform, banks, source, options, functools.partial(encoder.cost_of, step=step)
        )
    if best == transform and not is_cut_out:
        return encoder
    del encoder  # Its coefficients may be large.
    return LossyEncoder(
        source, best, options, headroom_for(step / step_share(options)) * is_cut_out
    )
