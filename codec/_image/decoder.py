"""From a stream to a picture.

container ┬ main part: constant, lossless, or the lossy path backward ┬ pixels
          ├ overlay, of text and graphics ────────────────────────────┤
          ├ alpha, which is lossless ─────────────────────────────────┤
          └ mask, which puts gaps and outliers back ──────────────────┘
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subband._image.allocation.steps import map_shape
from subband._image.conditioning.conditioned import restored
from subband._image.conditioning.mask import decode_mask_tile
from subband._image.geometry import Pair, Tiling, Window, wanted_window
from subband._image.header import (
    Constant,
    Header,
    Lossless,
    Lossy,
    Mask,
    Overlay,
    Part,
    chunk_count,
    read_header,
)
from subband._image.lossy.decoder import LossyDecoder
from subband._image.lossy.layers import ChunkSource, Head, tile_of_chunk
from subband._image.transform.reduction import box_means, pixel_means, reduced
from subband._kernels.threads import in_parallel
from subband._stream.container import DamagedChunkError, Stream
from subband._values.nodata import nodata_of
from subband._values.options import DecodeOptions
from subband._values.signals import Picture, Samples
from subband.design._errors import SubbandError, warn

# A tile of this many samples is always allowed, however small the part of it that is asked for.
_ORDINARY_TILE = 1 << 23


@dataclass(frozen=True)
class _Request:
    """`region` is at full size, in whole blocks of the reduction. A lost tile is `blank`."""

    shape: Pair
    region: Window
    options: DecodeOptions
    knee: float
    nodata: Any
    blank: int = 0

    @property
    def factor(self) -> int:
        return 1 << self.options.reduce

    @property
    def output(self) -> Window:
        return self.region.divided((self.factor, self.factor))


def decode(stream: Stream, options: DecodeOptions) -> Picture:
    header = read_header(stream)
    if header.overlay and options.reduce:
        return _reduced_afterward(stream, header, options)
    nodata = nodata_of(stream.metadata, header.dtype)
    request = _Request(
        header.shape, wanted_window(header.shape, options), options, header.knee, nodata
    )
    _check_size(header, request)
    pixels = np.empty((*request.output.shape, header.channels), header.dtype)
    colours, lost = pixels[..., : header.colours], dict[int, Head | None]()
    sources = iter(_chunk_sources(stream, header, options.salvage, lost))
    _decode_part(header.main, next(sources), request, colours)
    if header.alpha:
        opacity = pixels[..., header.colours :]
        opaque = (
            1 if header.dtype.kind in "fb" else 2 ** (header.depth - (header.dtype.kind == "i")) - 1
        )
        _decode_part(
            header.alpha, next(sources), replace(request, nodata=None, blank=opaque), opacity
        )
    if header.mask:
        _apply_mask(header.mask, next(sources), request, colours)
    if header.overlay:
        _apply_overlay(header.overlay, next(sources), request, colours)
    if lost:
        warn(_losses(header, lost, stream.is_cut))
    pixels = pixels[..., 0] if header.flat else pixels
    return Picture(pixels, header.colour, header.alpha is not None, header.depth, stream.metadata)


def _reduced_afterward(stream: Stream, header: Header, options: DecodeOptions) -> Picture:
    """An overlay has no low bands."""
    rows, columns = window = wanted_window(header.shape, options)
    region = columns.start, rows.start, len(columns), len(rows)
    return reduced(decode(stream, replace(options, reduce=0, region=region)), window, options)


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
    stream: Stream, header: Header, salvage: bool, lost: dict[int, Head | None]
) -> Iterator[ChunkSource]:
    first = 0
    for part in header.parts:

        def chunk(number: int, first: int = first, part: Part = part) -> bytes | None:
            try:
                return stream.chunk(first + number)
            except DamagedChunkError:
                if not salvage:
                    raise
                is_ordered = isinstance(part, Lossy) and not part.band_quantizers
                head = stream.unchecked_head(first + number) if is_ordered else None
                return lost.setdefault(first + number, Head(head) if head else None)

        yield chunk
        first += chunk_count(header.shape, part)


def _losses(header: Header, lost: dict[int, Head | None], is_cut: bool) -> str:
    places: dict[str, None] = {}
    for number in sorted(lost):
        for part in header.parts:
            count = chunk_count(header.shape, part)
            if 0 <= number < count and not isinstance(part, Constant):
                tiling = Tiling(header.shape, part.tile)
                tile = tile_of_chunk(part, tiling, number) if isinstance(part, Lossy) else number
                rows, columns = tiling.window(divmod(tile, tiling.counts[1]))
                places[f"{columns.start},{rows.start},{len(columns)},{len(rows)}"] = None
            number -= count
    rest = f"; and {len(places) - 8} more" if len(places) > 8 else ""
    named = "; ".join(list(places)[:8]) + rest
    cause = "The stream is cut and lacks chunks" if is_cut else "Damaged chunks were skipped"
    message = f"{cause}, so these regions (X,Y,W,H) are blurred or lost: {named}."
    if any(lost.values()):
        message += " The last part was decoded as far as it goes, and could not be checked."
    first = chunk_count(header.shape, header.main)
    alpha = range(first, first + (chunk_count(header.shape, header.alpha) if header.alpha else 0))
    return message + " Where alpha is lost, they are opaque." * any(n in alpha for n in lost)


def _decode_part(part: Part, chunks: ChunkSource, request: _Request, out: Samples) -> None:
    if isinstance(part, Constant):
        pixel = np.frombuffer(part.pixel, out.dtype.newbyteorder("<"))
        out[...] = pixel.view(np.uint8) != 0 if out.dtype.kind == "b" else pixel
        return
    if isinstance(part, Lossy):
        _decode_lossy(part, chunks, request, out)
        return
    pieces = _lossless_pieces(part, chunks, request, out.shape[2], out.dtype)
    if request.factor == 1:
        _place(pieces, request, out)
    else:
        out[...] = pixel_means(pieces, request.region, request.factor, out, request.nodata)


def _decode_lossy(part: Lossy, chunks: ChunkSource, request: _Request, out: Samples) -> None:
    channels, factor, region = out.shape[2], request.factor, request.region
    decoder = LossyDecoder(part, request.shape, channels, chunks, request.options.threads)
    coded_type = np.dtype(np.float32) if request.knee else out.dtype
    restore = functools.partial(restored, knee=request.knee, dtype=out.dtype, nodata=request.nodata)
    if factor == 1:
        pieces = decoder.pixels(region, coded_type)
        _place(((window, restore(pixels)) for window, pixels in pieces), request, out)
    else:
        done, low = decoder.low_bands(region, request.options.reduce)
        area = region.divided((done, done))
        means = box_means(low, area, factor // done, channels, np.dtype(np.float32))
        out[...] = restore(decoder.space.inverse(means, coded_type))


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
    from subband._image.lossless.tile import decode_tile

    tiling = Tiling(request.shape, part.tile)

    def piece(tile: Pair) -> tuple[Window, Samples]:
        window, chunk = tiling.window(tile), chunks(tiling.number(tile))
        wanted = window.clipped(request.region)
        if chunk is None:
            return wanted, np.full((*wanted.shape, channels), request.blank, dtype)
        pixels = decode_tile(chunk, window.shape, channels, dtype)
        return wanted, pixels[wanted.within(window).slices]

    return in_parallel(piece, tiling.touching(request.region), request.options.threads)


def _apply_mask(mask: Mask, chunks: ChunkSource, request: _Request, out: Samples) -> None:
    """A reduced pixel takes the mark of the first pixel of its block."""
    tiling, factor = Tiling(request.shape, mask.tile), request.factor

    def put_back(tile: Pair) -> None:
        window, chunk = tiling.window(tile), chunks(tiling.number(tile))
        if chunk is None:
            return
        exact = decode_mask_tile(chunk, mask, window.shape, out.shape[2], out.dtype, request.nodata)
        wanted = window.clipped(request.region)
        firsts = tuple(slice(-span.start % factor, None, factor) for span in wanted)
        is_marked, values = (it[wanted.within(window).slices][firsts] for it in exact)
        top, left = (-(-span.start // factor) for span in wanted.within(request.region))
        place = out[top : top + values.shape[0], left : left + values.shape[1]]
        np.copyto(place, values, where=is_marked)

    list(in_parallel(put_back, tiling.touching(request.region), request.options.threads))


def _apply_overlay(overlay: Overlay, chunks: ChunkSource, request: _Request, out: Samples) -> None:
    from subband._image.overlay import lay_over

    tiling = Tiling(request.shape, overlay.tile)

    def put_on(tile: Pair) -> None:
        window, chunk = tiling.window(tile), chunks(tiling.number(tile))
        wanted = window.clipped(request.region)
        if chunk is not None:
            place = out[wanted.within(request.region).slices]
            lay_over(chunk, overlay, window.shape, wanted.within(window), place)

    list(in_parallel(put_on, tiling.touching(request.region), request.options.threads))
