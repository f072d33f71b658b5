"""From a picture to a draft of its stream.

pixels ┬ alpha ──────────────────────────────────────────────── lossless ─┐
       └ colours ┬ screen: text and graphics, over a bank for photos ─┐   ├ container
                 ├ bank: analysis → quantizer → entropy coder ────────┼───┘
                 └ lossless ──────────────────────────────────────────┘

Each mode that suits the picture codes a draft, and the target picks one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from subband._image.draft import PictureDraft
from subband._image.header import MAX_CHANNELS, MAX_SIDE, Constant, Header
from subband._image.lossy.rate_control import quality_step
from subband._image.modes import bank, lossless, screen
from subband._image.modes.job import Job
from subband._image.source import PixelSource
from subband._rate.target import Target
from subband._transform.bank_choice import check_bank
from subband._values.nodata import nodata_of
from subband._values.options import EncodeOptions
from subband._values.signals import Picture
from subband.design._errors import OptionError, SubbandError

# With no target, exact text is worth this many times the bytes.
_EXACT_PREMIUM = 1.25


def encode(picture: Picture, options: EncodeOptions) -> PictureDraft:
    job = _job(picture, options)
    return job.target.best(_candidates(job))


def _candidates(job: Job) -> Iterator[PictureDraft]:
    """They are lazy, so a photo pays for one mode only."""
    draft = None
    for mode in (screen, bank, lossless):
        if mode.suits(job, draft):
            yield (draft := mode.code(job))


def _job(picture: Picture, options: EncodeOptions) -> Job:
    pixels = picture.pixels if picture.pixels.ndim == 3 else picture.pixels[..., None]
    if not pixels.size or max(pixels.shape[:2]) > MAX_SIDE or pixels.shape[2] > MAX_CHANNELS:
        raise SubbandError(
            f"A picture needs sides of 1 to {MAX_SIDE} pixels and 1 to {MAX_CHANNELS} channels, "
            f"not the shape {picture.pixels.shape}."
        )
    if options.lossless and options.bank != "auto":
        raise OptionError("A lossless picture is coded by prediction; leave out the bank.")
    colours, nodata = pixels.shape[2] - picture.alpha, nodata_of(picture.metadata, pixels.dtype)
    source = PixelSource(pixels[..., :colours], picture.depth, picture.colour, nodata)
    if options.bank != "auto" and source.is_constant:
        check_bank(options.bank)
    alpha = PixelSource(pixels[..., colours:], picture.depth) if picture.alpha else None
    options = options.with_psnr_for_rmse(source.peak)
    target = Target.of(options, picture)
    if options.quality is not None:
        target = replace(target, bit_worth=bank.bit_worth(quality_step(source, options)))
    elif not options.is_lossy:
        target = replace(target, premium=_EXACT_PREMIUM)
    header = Header(
        shape=source.shape,
        channels=pixels.shape[2],
        flat=picture.pixels.ndim == 2,
        dtype=pixels.dtype,
        depth=picture.depth,
        colour=picture.colour,
        main=Constant(b""),
    )
    empty = PictureDraft(header, picture.metadata, [], source.peak)
    return Job(source, alpha, empty, options, target)
