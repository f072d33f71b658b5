"""From a picture to a stream: which parts it has, and whether its colours are coded exactly."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import BinaryIO

from subband._image.automatic import cheapest, rival_banks
from subband._image.header import (
    MAX_CHANNELS,
    MAX_SIDE,
    Constant,
    Header,
    Lossy,
    Part,
    write_header,
)
from subband._image.lossless.parts import code_alpha, code_exactly, code_specials
from subband._image.lossless.tile import repeat_share
from subband._image.lossy_encoder import LossyEncoder, Trial, colour_space
from subband._image.report import make_report
from subband._image.source import Source
from subband._image.targets import likely_step, meet_target
from subband._image.transform.bank_choice import photo_tree, users_tree
from subband._rate.search import too_small
from subband._stream.container import stream_size, write_stream
from subband._transform.bank_choice import check_bank
from subband._values.options import EncodeOptions
from subband._values.report import Report
from subband._values.signals import Picture, Samples
from subband.design._errors import OptionError, SubbandError

# Exact coding is tried too where this share of the pixels repeat a neighbour, where the lossy
# stream takes this share of the raw size, or where its step is below this many code values.
_GRAPHIC_REPEATS = 0.5
_RAW_SHARE = 0.3
_FINE_STEP = 1.5
# With no target, text without a fringe is worth this many times the bytes.
_EXACT_PREMIUM = 1.25


@dataclass(frozen=True, eq=False)
class _Draft:
    """A whole stream. `extras` are the chunks of the parts after the main one."""

    header: Header
    metadata: Mapping[str, bytes]
    chunks: list[bytes]
    extras: list[bytes]

    @property
    def size(self) -> int:
        sizes = [len(chunk) for chunk in self.chunks + self.extras]
        return stream_size(write_header(self.header), self.metadata, sizes)

    def size_with(self, part: Part, chunks: list[bytes]) -> int:
        return self.with_main(part, chunks).size

    def with_main(self, part: Part, chunks: list[bytes]) -> _Draft:
        return _Draft(
            dataclasses.replace(self.header, main=part), self.metadata, chunks, self.extras
        )


def encode(
    picture: Picture, sink: BinaryIO, options: EncodeOptions, *, measure: bool
) -> Report | None:
    pixels = picture.pixels if picture.pixels.ndim == 3 else picture.pixels[..., None]
    if not pixels.size or max(pixels.shape[:2]) > MAX_SIDE or pixels.shape[2] > MAX_CHANNELS:
        raise SubbandError(
            f"A picture needs sides of 1 to {MAX_SIDE} pixels and 1 to {MAX_CHANNELS} channels, "
            f"not the shape {picture.pixels.shape}."
        )
    if options.lossless and options.bank != "auto":
        raise OptionError("A lossless picture is coded with a lifting bank; leave out the bank.")
    source = Source(pixels[..., : pixels.shape[2] - picture.alpha], picture.depth)
    budget = options.size if options.bpp is None else int(options.bpp * math.prod(source.shape) / 8)
    frame = _frame(picture, pixels, budget, options)
    encoder, trial = None, None
    if options.lossless or source.is_constant:
        check_bank(options.bank)
        draft = frame.with_main(*code_exactly(source, options))
    else:
        encoder = _lossy_encoder(source, picture, options)
        marked = _with_specials(frame, source, options)
        if rivals := rival_banks(encoder):
            encoder = cheapest(encoder, rivals, likely_step(encoder, budget, marked.size_with))
        draft, trial = _smallest_that_serves(encoder, frame, marked, budget, measure)
    if budget is not None and draft.size > budget:
        raise too_small(budget, draft.size)
    fields = write_header(draft.header)
    size = write_stream(sink, "image", fields, draft.metadata, draft.chunks + draft.extras)
    if not measure:
        return None
    plain = EncodeOptions(effort="fast", threads=options.threads)
    return make_report(size, encoder or _lossy_encoder(source, picture, plain), trial)


def _frame(picture: Picture, pixels: Samples, budget: int | None, options: EncodeOptions) -> _Draft:
    """The stream without its main part."""
    shape, flat = (pixels.shape[0], pixels.shape[1]), picture.pixels.ndim == 2
    header = Header(
        shape, pixels.shape[2], flat, pixels.dtype, picture.depth, picture.colour, Constant(b"")
    )
    if not picture.alpha:
        return _Draft(header, picture.metadata, [], [])
    part, chunks = code_alpha(Source(pixels[..., -1:], picture.depth), budget, options)
    return _Draft(dataclasses.replace(header, alpha=part), picture.metadata, [], chunks)


def _lossy_encoder(source: Source, picture: Picture, options: EncodeOptions) -> LossyEncoder:
    space = colour_space(source, options, picture.colour == "rgb")
    tree = users_tree(source, space, options) or photo_tree(source)
    return LossyEncoder(source, space, tree, options)


def _smallest_that_serves(
    encoder: LossyEncoder, frame: _Draft, marked: _Draft, budget: int | None, measure: bool
) -> tuple[_Draft, Trial | None]:
    """The lossy stream and its trial; or the exact stream, if it is smaller or fits the budget.

    `marked` is the frame with the part for NaN and infinity, which only a lossy stream needs.
    """
    source, options = encoder.source, encoder.options
    trial = meet_target(encoder, budget, marked.size_with, measure=measure)
    lossy = marked.with_main(trial.part, trial.chunks)
    reached = source.psnr_db(trial.error or 0)
    falls_short = options.psnr is not None and reached < options.psnr
    if options.bank == "auto" and options.quantizer != "lloyd-max":
        over = budget is not None and lossy.size > budget
        if falls_short or over or _may_be_smaller_exactly(encoder, trial.part, lossy.size):
            exact = frame.with_main(*code_exactly(source, options))
            is_open = options.quality is None and options.psnr is None and budget is None
            allowed = max(lossy.size * (_EXACT_PREMIUM if is_open else 1), budget or 0)
            if falls_short or exact.size <= allowed:
                return exact, None
    if falls_short:
        raise SubbandError(
            f"This bank and quantizer reach {reached:.2f} dB at most, not {options.psnr:g}; "
            "ask for less, or leave them to the encoder."
        )
    return lossy, trial


def _may_be_smaller_exactly(encoder: LossyEncoder, part: Lossy, size: int) -> bool:
    pixels = encoder.source.pixels
    is_fine = part.step * encoder.space.unit < _FINE_STEP and pixels.dtype.kind != "f"
    return is_fine or size > _RAW_SHARE * pixels.nbytes or repeat_share(pixels) > _GRAPHIC_REPEATS


def _with_specials(frame: _Draft, source: Source, options: EncodeOptions) -> _Draft:
    if not source.has_specials:
        return frame
    part, chunks = code_specials(source, options)
    header = dataclasses.replace(frame.header, specials=part)
    return _Draft(header, frame.metadata, [], frame.extras + chunks)
