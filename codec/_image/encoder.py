"""From a picture to a stream.

pixels ┬ alpha, and the mask of NaN and infinity ───────────────────── lossless ─┐
       ├ colour rotation → analysis → quantizer → entropy coder → post-filter fit ┼ container
       └ lossless, if that is asked for or serves better ─────────────────────────┘
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import BinaryIO

from subband._image.draft import Draft
from subband._image.header import MAX_CHANNELS, MAX_SIDE, Constant, Header, Lossy
from subband._image.lossless.parts import code_alpha, code_lossless, code_mask
from subband._image.lossy.encoder import LossyEncoder, Trial
from subband._image.lossy.rate_control import RateControl
from subband._image.report import make_report
from subband._image.source import Source, repeat_share
from subband._image.transform.bank_choice import cheapest, first_choice, rival_banks
from subband._rate.fallback import lossy_or_lossless, within_budget
from subband._transform.bank_choice import check_bank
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


def encode(
    picture: Picture, sink: BinaryIO, options: EncodeOptions, *, measure: bool
) -> Report | None:
    pixels = _checked_pixels(picture, options)
    source = Source(pixels[..., : pixels.shape[2] - picture.alpha], picture.depth, picture.colour)
    budget = options.size if options.bpp is None else int(options.bpp * math.prod(source.shape) / 8)

    draft = _empty_draft(picture, pixels)
    if picture.alpha:
        alpha = Source(pixels[..., -1:], picture.depth)
        draft = draft.with_part("alpha", *code_alpha(alpha, budget, options))

    encoder, trial = None, None
    if options.lossless or source.is_constant:
        check_bank(options.bank)
        draft = within_budget(draft.with_part("main", *code_lossless(source, options)), budget)
    else:
        lossy = draft.with_part("mask", *code_mask(source, options)) if source.has_gaps else draft
        encoder = _analyze(source, options, lossy, budget)
        trial = RateControl(encoder, lossy, budget).meet_target(measure=measure)
        lossy = lossy.with_part("main", trial.part, trial.chunks)
        draft = _fall_back(encoder, trial, lossy, draft, budget)

    size = draft.write(sink)
    if not measure:
        return None
    plain = EncodeOptions(effort="fast", threads=options.threads)
    encoder = encoder or LossyEncoder(source, first_choice(source, plain), plain)
    return make_report(size, encoder, trial if isinstance(draft.header.main, Lossy) else None)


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
    encoder: LossyEncoder, trial: Trial, lossy: Draft, empty: Draft, budget: int | None
) -> Draft:
    """`lossy`, or else `empty` with a lossless main part."""
    source, options = encoder.source, encoder.options
    is_free = options.bank == "auto" and options.quantizer != "lloyd-max"
    has_target = not (options.quality is None and options.psnr is None and budget is None)
    is_fine = source.pixels.dtype.kind != "f" and trial.part.step * encoder.space.unit < _FINE_STEP
    is_heavy = lossy.size > _RAW_SHARE * source.pixels.nbytes
    return lossy_or_lossless(
        replace(lossy, psnr_db=source.psnr_db(trial.error or 0)),
        lambda: empty.with_part("main", *code_lossless(source, options)) if is_free else None,
        promising=is_fine or is_heavy or repeat_share(source.pixels) > _GRAPHIC_REPEATS,
        budget=budget,
        psnr_db=options.psnr,
        premium=1 if has_target else _LOSSLESS_PREMIUM,
    )
