"""Pages of a TIFF file that make one array."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, Literal

import tifffile
from tifffile import COMPRESSION

from subband._media.arrays import check_sample_count
from subband._media.findings import counted, damaged
from subband._media.mapped import scratch_array
from subband._media.span import Span
from subband._media.stored import Stored
from subband._values.options import MAX_SAMPLES
from subband.design._errors import warn

# The most that each can expand its bytes.
_MOST_EXPANSION = {
    COMPRESSION.NONE: 1,
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.ADOBE_DEFLATE: 1032,
    COMPRESSION.DEFLATE: 1032,
    COMPRESSION.LZW: 4096,
}
# Chroma subsampling and a short last strip may make a segment this much smaller than it seems.
_LEEWAY = 4
# Empty strips and tiles take no room in a file, and may stand for this many bytes each.
_MOST_EMPTY_BYTES = 1 << 26

# Without a handler, tifffile's remarks on odd tags would be printed.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def open_tiff(file: BinaryIO, mode: Literal["rb", "r+b"] = "rb") -> tifffile.TiffFile:
    """It holds nothing that must be closed, and opens none of the files that OME's XML names."""
    _check_chain(Span.whole(file))
    file.seek(0)
    return tifffile.TiffFile(tifffile.FileHandle(file, mode, name="image.tif"), _multifile=False)


def _check_chain(whole: Span) -> None:
    """tifffile would follow a circle of directories for ever."""
    head, seen = whole.read(0, 4), set[int]()
    order: Literal["little", "big"] = "little" if head.startswith(b"II") else "big"
    pointer, count, entry = (8, 8, 20) if b"+" in head else (4, 2, 12)
    place = pointer
    while 0 < (offset := int.from_bytes(whole.read(place, pointer), order)) < len(whole):
        if offset in seen:
            raise damaged("its directories form a circle")
        seen.add(offset)
        place = offset + count + entry * int.from_bytes(whole.read(offset, count), order)


@dataclass(frozen=True)
class Pages:
    """Like `pages`, in the order of an array of `shape`. It lies at `offset`, if in one piece."""

    pages: Sequence[Any]
    shape: tuple[int, ...]
    axes: str
    offset: int | None

    @classmethod
    def of(cls, pages: Sequence[Any]) -> Pages:
        key = pages[0].keyframe
        check_segments(key)
        if len(pages) > 1:
            return cls(pages, (len(pages), *key.shape), "I" + key.axes, None)
        return cls(pages, key.shape, key.axes, key.dataoffsets[0] if key.is_final else None)

    @classmethod
    def of_series(cls, series: tifffile.TiffPageSeries) -> Pages:
        """Without its shape, if some of its planes are missing or are in other files."""
        check_segments(series.keyframe)
        pages = [page for page in series.pages if page is not None]
        if series.dataoffset is None and len(pages) * series.keyframe.size != series.size:
            return cls.of(pages)
        return cls(pages, series.shape, series.axes, series.dataoffset)

    @property
    def is_stack(self) -> bool:
        key = self.pages[0].keyframe
        return bool(math.prod(self.shape) > key.size or key.imagedepth > 1)

    def samples(self, file: BinaryIO) -> Any:
        """They stay in a file, however many they are."""
        key = self.pages[0].keyframe
        if self.offset is not None:
            dtype = key.dtype.newbyteorder(key.parent.byteorder)
            return Stored(file, self.offset, self.shape, dtype)
        check_sample_count(key.size, MAX_SAMPLES)
        samples = scratch_array(self.shape, key.dtype)
        planes = samples.reshape((len(self.pages), *key.shape))
        for number, page in enumerate(self.pages):
            planes[number : number + 1] = page.asarray()
        return samples


def first_stack(tiff: tifffile.TiffFile) -> Pages | None:
    """The first series, if it is one; or all pages, if each is a series of its own and alike."""
    series = tiff.series
    if not series:
        return None
    is_split = all(it.size == it.keyframe.size for it in series) and not tiff.is_ome
    if is_split and len({(it.keyframe.shape, it.dtype) for it in series}) == 1 < len(series):
        return Pages.of([it.keyframe for it in series])
    stack = Pages.of_series(series[0])
    return stack if stack.is_stack else None


def has_one_page(file: BinaryIO) -> bool:
    tiff = open_tiff(file)
    return len(tiff.pages) == 1 and not first_stack(tiff)


def check_segments(page: tifffile.TiffPage) -> None:
    """Refuse a page that claims more samples than its strips or tiles can hold."""
    if not page.size or page.compression == COMPRESSION.OJPEG:
        return
    sizes, needed = page.databytecounts, math.prod(page.chunked)
    if len(sizes) < needed and not page.is_final:
        raise damaged(f"it has {len(sizes):,} of the {needed:,} strips or tiles that a page needs")
    bits = page.bitspersample if isinstance(page.bitspersample, int) else min(page.bitspersample)
    room = sum(sizes) * _MOST_EXPANSION.get(page.compression, math.inf)  # type: ignore[call-overload]
    empty = _MOST_EMPTY_BYTES * sizes.count(0)
    if page.size * bits / 8 > _LEEWAY * (room if any(sizes) else 0) + empty:
        raise damaged(f"a page claims {page.size:,} samples in {counted(sum(sizes), 'byte')}")


def warn_of_empty_segments(pages: Sequence[Any]) -> None:
    """tifffile fills them with zeros. Where there is a value for gaps, they are meant so."""
    empty = sum(
        not (offset and size)
        for page in pages
        for offset, size in zip(page.dataoffsets, page.databytecounts, strict=False)
    )
    if empty and "GDAL_NODATA" not in pages[0].keyframe.tags:
        warn(f"The file has no samples for {empty:,} of its strips or tiles; they are read as 0.")
