"""From a picture to a stream.

pixels ┬ alpha, and the mask of gaps and outliers ────────────────────── lossless ─┐
       ├ conditioning → colour rotation → analysis → quantizer → entropy coder ────┼ container
       └ lossless, if that is asked for or serves better ──────────────────────────┘
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from subband._image.alpha import clear_pixels, or_blanked, warn_of_rounding, with_alpha
from subband._image.conditioning.conditioned import NO_FENCE, Conditioning
from subband._image.conditioning.mask import code_mask
from subband._image.draft import Draft
from subband._image.header import MAX_CHANNELS, MAX_SIDE, Constant, Header, Lossy
from subband._image.lossless.parts import code_lossless
from subband._image.lossy.encoder import LossyEncoder, Trial
from subband._image.lossy.rate_control import RateControl
from subband._image.report import lossless_report, lossy_report, warn_of_ruin
from subband._image.source import Source, repeat_share
from subband._image.transform.bank_choice import cheapest, first_choice, rival_banks
from subband._rate.fallback import lossy_or_lossless, within_budget
from subband._transform.bank_choice import check_bank
from subband._values.nodata import nodata_of
from subband._values.options import EncodeOptions
from subband._values.report import Report
from subband._values.signals import Picture, Samples
from subband.design._errors import OptionError, SubbandError

# Lossless coding is tried too where this share of the pixels repeat a neighbour, where the lossy
# stream takes this share of the raw size, or where its step is below this many code values.
_GRAPHIC_REPEATS = 0.5
_RAW_SHARE = 0.3
_FINE_STEP = 1.5
# With no target, text without a fringe is worth this many times the bytes.
_LOSSLESS_PREMIUM = 1.25
# The most of a budget that the mask may take for the outliers' sake.
_OUTLIER_SHARE = 0.5


def encode(
    picture: Picture, sink: BinaryIO, options: EncodeOptions, *, measure: bool
) -> Report | None:
    pixels = _checked_pixels(picture, options)
    colours, nodata = pixels.shape[2] - picture.alpha, nodata_of(picture.metadata, pixels.dtype)
    source = Source(pixels[..., :colours], picture.depth, picture.colour, nodata)
    options = options.with_psnr_for_rmse(source.peak) if options.rmse else options
    budget = options.size if options.bpp is None else int(options.bpp * math.prod(source.shape) / 8)
    lossless_main = functools.cache(lambda: code_lossless(source, options))
    is_lossless = options.lossless or source.is_constant

    draft, clear = _empty_draft(picture, pixels), None
    if picture.alpha:
        alpha = Source(pixels[..., colours:], picture.depth)
        draft = with_alpha(draft, alpha, budget, options, lossless_main)
        clear = None if is_lossless else clear_pixels(alpha, picture.metadata, options)

    if is_lossless:
        check_bank(options.bank)
        draft = within_budget(draft.with_part("main", *lossless_main()), budget)
    else:
        conditioned, lossy = _condition(source, clear, options, draft, budget)
        encoder = _analyze(conditioned, options, lossy, budget)
        trial = RateControl(encoder, lossy, budget).meet_target(measure=measure)
        lossy, rest = lossy.with_part("main", trial.part, trial.chunks), draft

        def lossless() -> Draft:
            exact = rest.with_part("main", *lossless_main())
            return or_blanked(exact, source, clear, options, budget)

        draft = _fall_back(encoder, trial, lossy, lossless, budget)
        if isinstance(draft.header.main, Lossy):
            warn_of_ruin(encoder, trial)

    warn_of_rounding(draft)
    size = draft.write(sink)
    if not measure:
        return None
    if isinstance(draft.header.main, Lossy):
        return lossy_report(size, encoder, trial)
    return lossless_report(size, source, draft.error, draft.visible_error)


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
    source: Source,
    clear: NDArray[np.bool_] | None,
    options: EncodeOptions,
    draft: Draft,
    budget: int | None,
) -> tuple[Source, Draft]:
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
    source: Source, options: EncodeOptions, draft: Draft, budget: int | None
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
) -> Draft:
    source, options = encoder.source, encoder.options
    is_free = options.bank == "auto" and options.quantizer != "lloyd-max"
    has_target = not (options.quality is None and options.psnr is None and budget is None)
    is_fine = source.pixels.dtype.kind != "f" and trial.part.step * encoder.space.unit < _FINE_STEP
    is_heavy = lossy.size > _RAW_SHARE * source.pixels.nbytes
    return lossy_or_lossless(
        replace(lossy, psnr_db=trial.error.psnr_db(source.peak)) if trial.error else lossy,
        lambda: lossless() if is_free else None,
        promising=is_fine or is_heavy or repeat_share(source.pixels) > _GRAPHIC_REPEATS,
        budget=budget,
        psnr_db=options.psnr,
        premium=1 if has_target else _LOSSLESS_PREMIUM,
    )
