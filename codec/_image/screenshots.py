"""Meeting a target with an overlay: alone, or over a bank that codes the photos behind it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from subband._image.conditioning.conditioned import Conditioning
from subband._image.draft import EXACT_PREMIUM, Draft
from subband._image.header import Constant
from subband._image.lossy.encoder import LossyEncoder, Trial
from subband._image.lossy.rate_control import RateControl, quality_step
from subband._image.overlay import Laid, Overlaid, OverlayEncoder
from subband._image.source import PixelSource
from subband._image.transform.bank_choice import first_choice
from subband._quantize.quantizer import TUNINGS
from subband._rate.distortion import Distortion
from subband._rate.search import Guess, psnr_target, search, size_target
from subband._values.options import EncodeOptions

# Of the precision, which is minus log2 of the step.
_BOUNDS = -12.0, 3.0
# On the training screenshots: at a step of 32, an overlay has this share of its lossless size, and
# this PSNR. Each halving of the step adds so much to log2 of the size, and to the PSNR.
_USUAL_PRECISION, _USUAL_SHARE, _USUAL_DB = -5.0, 0.38, 48.0
_SIZE_SLOPE, _PSNR_SLOPE = 0.4, 6.0
# The two layers' steps may be this many octaves apart, after at most so many tries.
_MISMATCH, _ROUNDS = 0.5, 4
_LAMBDA = TUNINGS["image", "deadzone"].lambda_
# Of the cost that the rate model gives the bank alone.
_CLEAR_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Screenshot:
    """`step` is that of RDOQ at about the same λ. Only a picture with photos has a `bank`."""

    draft: Draft
    error: Distortion
    step: float
    bank: tuple[LossyEncoder, Trial] | None = None

    def loses_to(
        self, size: int, error: Distortion, options: EncodeOptions, budget: int | None
    ) -> bool:
        """Whether another stream that meets the target too is the better one."""
        if budget is not None:
            return error.rmse < self.error.rmse
        if options.psnr is not None:
            return size < self.draft.size
        if options.quality is None:
            return size * EXACT_PREMIUM < self.draft.size
        return _cost(size, error, self.step) < _cost(self.draft.size, self.error, self.step)


def is_clear_win(found: Screenshot, source: PixelSource, options: EncodeOptions) -> bool:
    """Whether the rate model leaves the bank alone no chance."""
    if not found.step and options.is_lossy and options.psnr is None:
        return True  # It is exact, and within its budget.
    step = found.step or quality_step(source, options)
    estimate = LossyEncoder(source, first_choice(source, options), options).estimate
    theirs = source.pixels.size * (estimate.error(step) + _LAMBDA * step**2 * estimate.bits(step))
    return _cost(found.draft.size, found.error, step) < _CLEAR_SHARE * theirs


def _cost(size: int, error: Distortion, step: float) -> float:
    return error.count * error.rmse**2 + _LAMBDA * step**2 * 8 * size


def code_screenshot(
    overlay: OverlayEncoder, draft: Draft, options: EncodeOptions, budget: int | None
) -> Screenshot:
    """As near to the target as it gets. With no target, text and graphics stay exact."""
    if overlay.photo.any():
        return _over_bank(overlay, draft, options, budget)
    source = overlay.source
    draft = draft.with_part("main", Constant(bytes(source.channels)), [])

    def at(step: float) -> Screenshot:
        laid = overlay.code(draft, step)
        error = Distortion.between(source.pixels, laid.pixels)
        return Screenshot(laid.draft.with_header(altered=bool(error.max_error)), error, step)

    def attempt(precision: float) -> tuple[float, Screenshot]:
        found = at(2**-precision)
        return found.error.psnr_db(source.peak) if budget is None else found.draft.size, found

    if options.psnr is not None:
        guess = Guess(_USUAL_PRECISION + (options.psnr - _USUAL_DB) / _PSNR_SLOPE, _PSNR_SLOPE)
        found = search(attempt, psnr_target(options.psnr), guess, _BOUNDS).result
        return found if found.error.psnr_db(source.peak) >= options.psnr else at(0)
    if budget is None:
        return at(0 if options.quality is None else quality_step(source, options))
    if (exact := at(0)).draft.size <= budget:
        return exact
    octaves = math.log2(max(budget, 1) / (_USUAL_SHARE * exact.draft.size)) / _SIZE_SLOPE
    guess = Guess(_USUAL_PRECISION + octaves, _SIZE_SLOPE)
    return search(attempt, size_target(budget), guess, _BOUNDS).result


def _over_bank(
    overlay: OverlayEncoder, draft: Draft, options: EncodeOptions, budget: int | None
) -> Screenshot:
    """The overlay is settled first, on the rate model. The bank then meets the target."""
    source, photo = overlay.source, overlay.photo
    behind = Conditioning(clear=~photo[..., None]).applied(source)
    encoder = LossyEncoder(behind, first_choice(behind, options), options)

    def bank_step(laid: Laid | None) -> float:
        spent = laid.squared_error / source.pixels.size if laid else 0.0
        return RateControl(encoder, laid.draft if laid else draft, budget, spent).likely_step()

    step = bank_step(None) if options.is_lossy else 0.0
    for _ in range(_ROUNDS):
        laid = overlay.code(draft, step)
        if not step or abs(octaves := math.log2(bank_step(laid) / step)) < _MISMATCH:
            break
        step *= 2 ** min(max(octaves / 2, -1), 1.5)
    encoder.source = Overlaid(
        behind.pixels, source.depth, source.colour, original=source, photo=photo, laid=laid
    )
    spent = laid.squared_error / source.pixels.size
    trial = RateControl(encoder, laid.draft, budget, spent).meet_target(measure=True)
    whole = laid.draft.with_part("main", trial.part, trial.chunks)
    return Screenshot(whole, encoder.distortion(trial), step, (encoder, trial))
