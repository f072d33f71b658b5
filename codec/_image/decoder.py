"""From a stream to a picture.

container ┬ main part: constant, lossless, or the lossy path backward ┬ pixels
          ├ alpha, which is lossless ─────────────────────────────────┤
          └ mask, which puts NaN and infinity back ───────────────────┘
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from subband._image.allocation.steps import map_shape
from subband._image.geometry import Pair, Tiling, Window
from subband._image.header import Constant, Header, Lossless, Lossy, Part, chunk_count, read_header
from subband._image.lossless.parts import MASKED
from subband._image.lossless.tile import decode_tile
from subband._image.lossy.decoder import ChunkSource, LossyDecoder
from subband._image.transform.reduction import box_means
from subband._kernels.threads import in_parallel
from subband._stream.container import DamagedChunkError, Stream
from subband._values.options import DecodeOptions
from subband._values.signals import Picture, Samples
from subband.design._errors import OptionError, SubbandError, SubbandWarning

# A tile of this many samples is always allowed, however small the part of it that is asked for.
_ORDINARY_TILE = 1 << 23


@dataclass(frozen=True)
class _Request:
    """`region` is at full size, in whole blocks of the reduction."""

    shape: Pair
    region: Window
    options: DecodeOptions

    @property
    def factor(self) -> int:
        return 1 << self.options.reduce

    @property
    def output(self) -> Window:
        return self.region.divided((self.factor, self.factor))


def decode(stream: Stream, options: DecodeOptions) -> Picture:
    header = read_header(stream)
    request = _Request(header.shape, _region(header, options), options)
    _check_size(header, request)
    pixels = np.empty((*request.output.shape, header.channels), header.dtype)
    colours, lost = pixels[..., : header.colours], dict[int, None]()
    sources = iter(_chunk_sources(stream, header, options.salvage, lost))
    _decode_part(header.main, next(sources), request, colours)
    if header.alpha:
        _decode_part(header.alpha, next(sources), request, pixels[..., header.colours :])
    if header.mask:
        _apply_mask(header.mask, next(sources), request, colours)
    if lost:
        warnings.warn(_losses(header, sorted(lost)), SubbandWarning, stacklevel=2)
    pixels = pixels[..., 0] if header.flat else pixels
    return Picture(pixels, header.colour, header.alpha is not None, header.depth, stream.metadata)


def _region(header: Header, options: DecodeOptions) -> Window:
    whole, factor = Window.whole(header.shape), (1 << options.reduce,) * 2
    if options.region is None:
        return whole
    x, y, width, height = options.region
    if y + height > header.shape[0] or x + width > header.shape[1]:
        raise OptionError(
            f"region {x},{y},{width},{height} reaches past the picture, which is "
            f"{header.shape[1]} wide and {header.shape[0]} high."
        )
    wanted = Window(range(y, y + height), range(x, x + width))
    return wanted.divided(factor).times(factor).clipped(whole)


def _check_size(header: Header, request: _Request) -> None:
    limit = request.options.max_samples
    samples = math.prod(request.output.shape) * header.channels
    if samples > limit:
        raise SubbandError(
            f"The picture has {samples} samples, over the limit of {limit}; "
            "raise it with --max-samples, or decode less with --region or --reduce."
        )
    for part in header.parts:
        if isinstance(part, Constant):
            continue
        block = part.tree.bank.channels if isinstance(part, Lossy) else 1
        samples = math.prod(max(side, block) for side in part.tile) * header.channels
        if isinstance(part, Lossy) and part.step_map:
            samples = max(samples, math.prod(map_shape(header.shape)))
        if samples > max(limit, _ORDINARY_TILE):
            raise SubbandError(
                f"The picture is coded in pieces of {samples} samples, over the limit of {limit}; "
                "raise it with --max-samples."
            )


def _chunk_sources(
    stream: Stream, header: Header, salvage: bool, lost: dict[int, None]
) -> Iterator[ChunkSource]:
    first = 0
    for part in header.parts:

        def chunk(number: int, first: int = first) -> bytes | None:
            try:
                return stream.chunk(first + number)
            except DamagedChunkError:
                if not salvage:
                    raise
                return lost.setdefault(first + number)

        yield chunk
        first += chunk_count(header.shape, part)


def _losses(header: Header, lost: list[int]) -> str:
    places: dict[str, None] = {}
    for number in lost:
        for part in header.parts:
            count = chunk_count(header.shape, part)
            if 0 <= number < count and not isinstance(part, Constant):
                tiling = Tiling(header.shape, part.tile)
                tile = divmod(number * len(tiling) // count, tiling.counts[1])
                rows, columns = tiling.window(tile)
                places[f"{columns.start},{rows.start},{len(columns)},{len(rows)}"] = None
            number -= count
    rest = f"; and {len(places) - 8} more" if len(places) > 8 else ""
    named = "; ".join(list(places)[:8]) + rest
    return f"Damaged chunks were skipped, so these regions (X,Y,W,H) are blurred or lost: {named}."


def _decode_part(part: Part, chunks: ChunkSource, request: _Request, out: Samples) -> None:
    channels, factor, region = out.shape[2], request.factor, request.region
    if isinstance(part, Constant):
        pixel = np.frombuffer(part.pixel, out.dtype.newbyteorder("<"))
        out[...] = pixel.view(np.uint8) != 0 if out.dtype.kind == "b" else pixel
    elif isinstance(part, Lossless):
        pieces = _lossless_pieces(part, chunks, request, channels, out.dtype)
        if factor == 1:
            _place(pieces, request, out)
        else:
            planes = ((window, np.moveaxis(pixels, 2, 0)) for window, pixels in pieces)
            with np.errstate(all="ignore"):
                wide = np.promote_types(out.dtype, "f4")
                means = box_means(planes, region, factor, channels, wide)
                out[...] = np.moveaxis(means if out.dtype.kind == "f" else np.rint(means), 0, 2)
    else:
        decoder = LossyDecoder(part, request.shape, channels, chunks, request.options.threads)
        if factor == 1:
            _place(decoder.pixels(region, out.dtype), request, out)
        else:
            done, low = decoder.low_bands(region, request.options.reduce)
            area = region.divided((done, done))
            means = box_means(low, area, factor // done, channels, np.dtype(np.float32))
            out[...] = decoder.space.inverse(means, out.dtype)


def _place(pieces: Iterator[tuple[Window, Samples]], request: _Request, out: Samples) -> None:
    done, progress = 0, request.options.progress
    for window, pixels in pieces:
        out[window.within(request.region).slices] = pixels
        done += math.prod(window.shape)
        if progress:
            progress(done, math.prod(request.region.shape))


def _lossless_pieces(
    part: Lossless, chunks: ChunkSource, request: _Request, channels: int, dtype: np.dtype[Any]
) -> Iterator[tuple[Window, Samples]]:
    tiling = Tiling(request.shape, part.tile)

    def piece(tile: Pair) -> tuple[Window, Samples]:
        window, chunk = tiling.window(tile), chunks(tiling.number(tile))
        wanted = window.clipped(request.region)
        if chunk is None:
            return wanted, np.zeros((*wanted.shape, channels), dtype)
        pixels = decode_tile(chunk, window.shape, channels, dtype)
        return wanted, pixels[wanted.within(window).slices]

    return in_parallel(piece, tiling.touching(request.region), request.options.threads)


def _apply_mask(part: Lossless, chunks: ChunkSource, request: _Request, out: Samples) -> None:
    """A reduced pixel takes the mark of the first pixel of its block."""
    factor = request.factor
    for window, marks in _lossless_pieces(part, chunks, request, out.shape[2], np.dtype(np.uint8)):
        marks = marks[*(slice(-span.start % factor, None, factor) for span in window)]
        top, left = (-(-span.start // factor) for span in window.within(request.region))
        for mark, value in enumerate(MASKED, 1):
            out[top : top + marks.shape[0], left : left + marks.shape[1]][marks == mark] = value
