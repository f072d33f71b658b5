"""From a picture to a stream.

pixels ┬ alpha, and the mask of gaps and outliers ────────────────────── lossless ─┐
       ├ conditioning → colour rotation → analysis → quantizer → entropy coder ────┼ container
       ├ a screenshot's text and graphics → screen coder, as an overlay ───────────┤
       └ lossless, if that is asked for or serves better ──────────────────────────┘
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, BinaryIO

from subband._image.alpha import clear_pixels, or_blanked, warn_of_rounding, with_alpha
from subband._image.conditioning.conditioned import NO_FENCE, Conditioning
from subband._image.conditioning.mask import code_mask
from subband._image.draft import EXACT_PREMIUM, Draft
from subband._image.header import MAX_CHANNELS, MAX_SIDE, Constant, Header, Lossy
from subband._image.lossless.parts import code_lossless
from subband._image.lossy.encoder import LossyEncoder, Trial
from subband._image.lossy.rate_control import RateControl
from subband._image.report import lossless_report, lossy_report, warn_of_ruin
from subband._image.source import PixelSource
from subband._image.transform.bank_choice import cheapest, first_choice, rival_banks
from subband._kernels.types import Mask
from subband._rate.bulk import deviation_of, warn_if_ruined
from subband._rate.fallback import lossy_or_lossless, within_budget
from subband._transform.bank_choice import check_bank
from subband._values.nodata import nodata_of
from subband._values.options import EncodeOptions
from subband._values.report import Report
from subband._values.signals import Picture, Samples
from subband.design._errors import OptionError, SubbandError

if TYPE_CHECKING:
    from subband._image.overlay import OverlayEncoder

# Lossless coding is tried too for graphics, where the lossy
# stream takes this share of the raw size, or where its step is below this many code values.
_RAW_SHARE = 0.3
_FINE_STEP = 1.5
# The most of a budget that the mask may take for the outliers' sake.
_OUTLIER_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class _Coded:
    """`bank` is what coded a lossy main part."""

    draft: Draft
    bank: tuple[LossyEncoder, Trial] | None = None


def encode(
    picture: Picture, sink: BinaryIO, options: EncodeOptions, *, measure: bool
) -> Report | None:
    pixels = _checked_pixels(picture, options)
    colours, nodata = pixels.shape[2] - picture.alpha, nodata_of(picture.metadata, pixels.dtype)
    source = PixelSource(pixels[..., :colours], picture.depth, picture.colour, nodata)
    options = options.with_psnr_for_rmse(source.peak) if options.rmse else options
    budget = options.size if options.bpp is None else int(options.bpp * math.prod(source.shape) / 8)
    lossless_main = functools.cache(lambda: code_lossless(source, options))
    is_lossless = options.lossless or source.is_constant

    draft, clear = _empty_draft(picture, pixels), None
    if picture.alpha:
        alpha = PixelSource(pixels[..., colours:], picture.depth)
        draft = with_alpha(draft, alpha, budget, options, lossless_main)
        clear = None if is_lossless else clear_pixels(alpha, picture.metadata, options)

    def lossless() -> Draft:
        exact = draft.with_part("main", *lossless_main())
        return or_blanked(exact, source, clear, options, budget)

    if is_lossless:
        check_bank(options.bank)
        coded = _Coded(within_budget(draft.with_part("main", *lossless_main()), budget))
    elif overlay := _overlay(source, options):
        coded = _as_screenshot(overlay, clear, options, draft, budget, lossless)
    else:
        coded = _through_bank(source, clear, options, draft, budget, lossless, measure)

    if coded.bank:
        warn_of_ruin(*coded.bank)
    warn_of_rounding(coded.draft)
    size = coded.draft.write(sink)
    if not measure:
        return None
    if coded.bank:
        return lossy_report(size, *coded.bank)
    report = lossless_report(size, source, coded.draft.error, coded.draft.visible_error)
    return replace(report, bank="screen") if coded.draft.header.overlay else report


def _through_bank(
    source: PixelSource,
    clear: Mask | None,
    options: EncodeOptions,
    draft: Draft,
    budget: int | None,
    lossless: Callable[[], Draft],
    measure: bool,
) -> _Coded:
    conditioned, lossy = _condition(source, clear, options, draft, budget)
    encoder = _analyze(conditioned, options, lossy, budget)
    trial = RateControl(encoder, lossy, budget).meet_target(measure=measure)
    lossy = lossy.with_part("main", trial.part, trial.chunks)
    return _fall_back(encoder, trial, lossy, lossless, budget, source.is_graphic)


def _overlay(source: PixelSource, options: EncodeOptions) -> OverlayEncoder | None:
    if not source.is_graphic:  # A photo need not wait for the screen coder to load.
        return None
    from subband._image.overlay import OverlayEncoder

    return OverlayEncoder.suiting(source, options)


def _as_screenshot(
    overlay: OverlayEncoder,
    clear: Mask | None,
    options: EncodeOptions,
    draft: Draft,
    budget: int | None,
    lossless: Callable[[], Draft],
) -> _Coded:
    """With an overlay, unless the bank alone turns out to serve better."""
    from subband._image.screenshots import code_screenshot, is_clear_win

    source, found = overlay.source, code_screenshot(overlay, draft, options, budget)
    psnr_db = found.error.psnr_db(source.peak)
    is_met = found.draft.size <= (budget or math.inf) and psnr_db >= (options.psnr or 0)
    if not found.bank:
        within_budget(found.draft, budget)  # The bank's smallest stream is larger still.
    if not (is_met and is_clear_win(found, source, options)):
        rival = _through_bank(source, clear, options, draft, budget, lossless, measure=True)
        error = rival.bank[0].distortion(rival.bank[1]) if rival.bank else rival.draft.error
        if not is_met or found.loses_to(rival.draft.size, error, options, budget):
            return rival
    if found.bank:
        return _fall_back(*found.bank, found.draft, lossless, budget, False)
    warn_if_ruined(found.error.rmse, deviation_of(source.probes()), options, source.peak)
    return _Coded(replace(found.draft, error=found.draft.error + found.error))


def _checked_pixels(picture: Picture, options: EncodeOptions) -> Samples:
    """As (row, column, channel)."""
    pixels = picture.pixels if picture.pixels.ndim == 3 else picture.pixels[..., None]
    if not pixels.size or max(pixels.shape[:2]) > MAX_SIDE or pixels.shape[2] > MAX_CHANNELS:
        raise SubbandError(
            f"A picture needs sides of 1 to {MAX_SIDE} pixels and 1 to {MAX_CHANNELS} channels, "
            f"not the shape {picture.pixels.shape}."
        )
    if options.lossless and options.bank != "auto":
        raise OptionError("A lossless picture is coded with a lifting bank; leave out the bank.")
    return pixels


def _empty_draft(picture: Picture, pixels: Samples) -> Draft:
    shape, flat = (pixels.shape[0], pixels.shape[1]), picture.pixels.ndim == 2
    header = Header(
        shape, pixels.shape[2], flat, pixels.dtype, picture.depth, picture.colour, Constant(b"")
    )
    return Draft(header, picture.metadata)


def _condition(
    source: PixelSource,
    clear: Mask | None,
    options: EncodeOptions,
    draft: Draft,
    budget: int | None,
) -> tuple[PixelSource, Draft]:
    """The samples for the lossy path, and the draft with what restores the picture from them."""

    def with_mask(how: Conditioning) -> Draft:
        if not how.needs_mask(source):
            return draft
        marks = functools.partial(how.marks, source)
        return draft.with_part("mask", *code_mask(source, marks, options.threads))

    masked = with_mask(how := Conditioning.suiting(source, clear, options))
    if budget and source.passes(how.fence) and masked.size - draft.size > _OUTLIER_SHARE * budget:
        masked = with_mask(how := replace(how, fence=NO_FENCE))
    return how.applied(source), masked.with_header(knee=how.knee)


def _analyze(
    source: PixelSource, options: EncodeOptions, draft: Draft, budget: int | None
) -> LossyEncoder:
    """Rotate the colours and split them into bands, with the transform that suits the target."""
    transform = first_choice(source, options)
    encoder = LossyEncoder(source, transform, options)
    if not (banks := rival_banks(source, options)):
        return encoder
    step = RateControl(encoder, draft, budget).likely_step()
    best = cheapest(transform, banks, source, options, lambda rival: encoder.cost_of(rival, step))
    return encoder if best == transform else LossyEncoder(source, best, options)


def _fall_back(
    encoder: LossyEncoder,
    trial: Trial,
    lossy: Draft,
    lossless: Callable[[], Draft],
    budget: int | None,
    is_graphic: bool,
) -> _Coded:
    source, options = encoder.source, encoder.options
    is_free = options.bank == "auto" and options.quantizer != "lloyd-max"
    has_target = not (options.quality is None and options.psnr is None and budget is None)
    is_fine = source.pixels.dtype.kind != "f" and trial.part.step * encoder.space.unit < _FINE_STEP
    is_heavy = lossy.size > _RAW_SHARE * source.pixels.nbytes
    chosen = lossy_or_lossless(
        replace(lossy, psnr_db=trial.error.psnr_db(source.peak)) if trial.error else lossy,
        lambda: lossless() if is_free else None,
        promising=is_fine or is_heavy or is_graphic,
        budget=budget,
        psnr_db=options.psnr,
        premium=1 if has_target else EXACT_PREMIUM,
    )
    return _Coded(chosen, (encoder, trial) if isinstance(chosen.header.main, Lossy) else None)
