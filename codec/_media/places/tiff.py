"""The strips and tiles of a TIFF file, as tifffile finds them."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from subband._media.arrays import as_picture, plain_samples, suits_image
from subband._media.image.tiff import picture as reader
from subband._media.image.tiff.pages import Pages, first_stack, open_tiff
from subband._media.places.layout import SIZE, Layout, Part, Storage, placeable, run_of
from subband._media.places.packing import (
    FLOAT_DIFFERENCES,
    MAX_PACKED_BITS,
    Compression,
    Packing,
    is_plain_zlib,
)
from subband._media.span import Span
from subband._values.signals import ARRAY_TYPES, Array, Signal

# Pages of any other compression are kept as they are. Most of those are smaller so.
_COMPRESSIONS: dict[int, Compression] = {
    COMPRESSION.NONE: "none",
    COMPRESSION.CCITT_T6: "group4",
    COMPRESSION.LZW: "lzw",
    COMPRESSION.ADOBE_DEFLATE: "zlib",
    COMPRESSION.DEFLATE: "zlib",
    COMPRESSION.PACKBITS: "packbits",
    COMPRESSION.LZMA: "lzma",
    COMPRESSION.ZSTD: "zstd",
}
_MOST_PICTURE_CHANNELS = 4
# The tags of offsets and of sizes, for strips and for tiles.
_PLACE_TAGS = ((273, 279), (324, 325))
_LOWEST_BIT_FIRST = 2
# Encoders may agree on one segment and differ on the next, so up to this many are looked at.
_TELLING_SEGMENTS = 64
_COG_NOTE, _COG_EDITION = b"GDAL_STRUCTURAL_METADATA_SIZE=", b"KNOWN_INCOMPATIBLE_EDITION="
_COG_NOTE_BYTES = 1024
# By the two bits of its header that tell how hard zlib worked.
_ZLIB_LEVELS = ((1,), (5, 4, 3, 2), (6,), (9, 8, 7))


def layout(file: BinaryIO) -> Layout:
    tiff = open_tiff(file)
    stack, images = first_stack(tiff), reader.full_pages(tiff)
    first = stack or Pages.of(images[:1])
    parts = [_part(file, group) for group in (first, *_other_pages(tiff, first))]
    placed = placeable([it for it in parts if it], tiff.filehandle.size)
    shows_first = placed[:1] == parts[:1] and (bool(stack) or reader.is_as_stored(images[0]))
    is_plural = len(images) > len(first.pages)
    needs_keeping = is_plural or (bool(stack) and shows_first)
    return Layout(file, ".tif", placed, shows_first, is_plural, needs_keeping)


def first_offset(file: BinaryIO, page: int) -> int:
    """That of the first strip or tile that a page has. Its number is as for `--page`."""
    return next(filter(None, reader.chosen_page(open_tiff(file), page).dataoffsets), 0)


def move_segments(file: BinaryIO, moves: Mapping[int, tuple[int, int]]) -> None:
    """Correct the tags about storage. `moves` has the new offset and size, by the old offset."""
    tiff = open_tiff(file, "r+b")
    long_type = "Q" if tiff.is_bigtiff else "I"
    for page in list(_all_pages(tiff)):
        old = list(zip(page.dataoffsets, page.databytecounts, strict=False))
        new = [moves.get(offset, (offset, size)) if size else (offset, 0) for offset, size in old]
        if new != old:
            columns = zip(*new, strict=True)
            for code, values in zip(_PLACE_TAGS[page.is_tiled], columns, strict=True):
                page.tags[code].overwrite(values, dtype=long_type)


def disown_layout(file: BinaryIO) -> None:
    """A cloud-optimized GeoTIFF promises an order of its tiles, and copies of their sizes and ends.

    Its header has a note for whoever breaks that promise, so that GDAL goes by the tags.
    """
    head = Span.whole(file).read(0, _COG_NOTE_BYTES)
    if _COG_NOTE in head[:64] and (place := head.find(_COG_EDITION + b"NO\n ")) > 0:
        file.seek(place)
        file.write(_COG_EDITION + b"YES\n")


def _all_pages(tiff: tifffile.TiffFile) -> Iterator[tifffile.TiffPage]:
    for page in (it.aspage() for it in tiff.pages):
        yield page
        # By number, since iterating would follow a circle of them for ever.
        below: Any = page.pages or ()
        yield from (below[number].aspage() for number in range(len(below)))


def _other_pages(tiff: tifffile.TiffFile, first: Pages) -> Iterator[Pages]:
    """Each stack by itself, and then the single pages, of which like ones go together."""
    seen = {page.offset for page in first.pages}
    for level in (level for series in tiff.series for level in series.levels):
        stack = Pages.of_series(level)
        if stack.is_stack and seen.isdisjoint(offsets := [page.offset for page in stack.pages]):
            seen.update(offsets)
            yield stack
    singles = defaultdict(list)
    for page in _all_pages(tiff):
        if page.offset not in seen:
            singles[page.hash].append(page)
    yield from map(Pages.of, singles.values())


def _part(file: BinaryIO, group: Pages) -> Part | None:
    """None if its bytes cannot be made from its samples. A single page may be a picture."""
    key = group.pages[0].keyframe
    if key.dtype is None or key.dtype.name not in ARRAY_TYPES or not key.size:
        return None
    is_picture = not group.is_stack and suits_image(key.shape, key.dtype)
    planes, depth, _, _, channels = key.shaped
    axes = (2, 0, 1) if is_picture and planes > 1 else ()
    packing = Packing(order=key.parent.byteorder)
    if group.offset is not None:
        size, pages = math.prod(group.shape), len(group.pages)
        storage, places = run_of(group.offset, size, key.dtype.itemsize, packing, pages=pages)
    elif segments := _segments(group, packing):
        storage, places = segments
    else:
        return None
    is_indexed = key.photometric == PHOTOMETRIC.PALETTE and not key.parent.is_imagej
    has_pictures = planes == depth == 1 and channels <= _MOST_PICTURE_CHANNELS
    has_pictures &= math.prod(group.shape) == len(group.pages) * key.size
    return Part(
        replace(storage, axes=axes),
        places,
        functools.partial(_read, file, group, axes, is_picture),
        is_exact=is_indexed or key.is_mask or key.dtype == bool,
        page_shape=key.shape * (has_pictures and suits_image(key.shape, key.dtype)),
    )


def _read(file: BinaryIO, group: Pages, axes: tuple[int, ...], is_picture: bool) -> Signal:
    if not is_picture:
        return Array(group.samples(file))
    pixels = plain_samples(group.samples(file)[...])
    return as_picture(np.moveaxis(pixels, 0, 2) if axes else pixels, alpha=False)


def _segments(group: Pages, packing: Packing) -> tuple[Storage, Any] | None:
    key, tiff = group.pages[0].keyframe, group.pages[0].parent
    bits, compression = key.bitspersample, _COMPRESSIONS.get(key.compression)
    is_packed = key.dtype is not None and bits != 8 * key.dtype.itemsize
    # For LSM and NDPI, tifffile mends the tags that it shows.
    is_odd = key.tiledepth > 1 or key.is_subsampled or tiff.is_lsm or tiff.is_ndpi
    if not compression or is_odd or isinstance(bits, tuple) or key.predictor > FLOAT_DIFFERENCES:
        return None
    packing = replace(
        packing,
        coding="packed" if is_packed else "plain",
        bits=bits * is_packed,
        predictor=int(key.predictor),
        compression=compression,
        reverses_bits=key.fillorder == _LOWEST_BIT_FIRST,
    )
    if key.dtype is None or not packing.suits(key.dtype) or (is_packed and bits > MAX_PACKED_BITS):
        return None
    planes, depth, rows, columns, channels = key.shaped
    segment = (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, columns)
    grid = len(group.pages), planes * depth, rows, columns, channels
    storage = Storage(grid, segment, packing, is_padded=key.is_tiled)
    pairs = [list(zip(it.dataoffsets, it.databytecounts, strict=True)) for it in group.pages]
    if {len(it) for it in pairs} != {storage.segments_per_page}:
        return None
    places = np.array(pairs, np.int64).reshape(-1, 2)
    places[~places.all(axis=1)] = 0
    sizes = places[:, SIZE]
    if compression == "none" and ((sizes > 0) & (sizes < _sizes(storage, bits))).any():
        return None
    proven = _proven(key, storage, places)
    return (replace(storage, packing=proven), places) if proven else None


def _sizes(storage: Storage, bits: int) -> Any:
    """The bytes of each segment, before any compression."""
    pages, planes, rows, _, channels = storage.grid
    height, row_bytes = storage.segment[0], -(-storage.segment[1] * channels * bits // 8)
    if storage.is_padded:
        return height * row_bytes
    heights = np.minimum(rows - np.arange(0, rows, height), height)
    return np.tile(heights, pages * planes) * row_bytes


def _proven(key: tifffile.TiffPage, storage: Storage, places: Any) -> Packing | None:
    """With the encoder or level that fits. None unless tifffile reads a packed segment back."""
    packing, whole = storage.packing, Span.whole(key.parent.filehandle)  # type: ignore[arg-type]

    def decoded(data: bytes, number: int) -> Any:
        return key.decode(data, number % storage.segments_per_page)[0][0]  # type: ignore[index]

    largest = np.argsort(-places[:, SIZE], kind="stable")[:_TELLING_SEGMENTS].tolist()
    held = ((number, whole.read(*places[number].tolist())) for number in largest)
    try:
        number, data = next(held)
        segment = decoded(data, number)
        if decoded(packing.pack(segment), number).tobytes() != segment.tobytes():
            return None
        fitting = [it for it in _encoders(packing, data) if it.pack(segment) == data]
        for number, data in held:
            if len(fitting) < 2 or not data:
                break
            fitting = [it for it in fitting if it.pack(decoded(data, number)) == data]
    except Exception:  # tifffile and its codecs raise almost anything on what they do not know.
        return None
    return fitting[0] if fitting else packing


def _encoders(packing: Packing, data: bytes) -> list[Packing]:
    """Those that may have made a segment's `data`."""
    if packing.compression == "zlib" and is_plain_zlib(imagecodecs.zlib_encode):
        return [replace(packing, level=level) for level in _ZLIB_LEVELS[data[1] >> 6]]
    if packing.compression == "lzw":
        return [replace(packing, compression="libtiff-lzw"), packing]
    return []
