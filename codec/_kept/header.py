"""The header of a kept file's stream. docs/format-file.md specifies it."""

from __future__ import annotations

import math
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np

from subband._kept.outline import Outline
from subband._kernels.types import Longs
from subband._media.metadata import listed
from subband._media.places.gzipped import Wrapping
from subband._media.places.layout import MAX_PLACES, Storage, are_apart
from subband._media.places.packing import MAX_PACKED_BITS, Coding, Compression, Packing
from subband._media.places.scaling import Scaling
from subband._stream.container import MAX_CHUNKS, Stream, inflate
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.signals import ARRAY_TYPES, MAX_AXES, MAX_SOUND_CHANNELS

FORMATS = ("", ".tif", ".fits", ".nii", ".npy", ".wav", ".w64", ".aiff", ".caf", ".au")
MAX_COPIES = 1024
MAX_PHRASES = 12

_PART_CONTAINERS = ("image", "audio", "array", "folded")
_IS_DEFLATED, _SHOWS_FIRST, _IS_WRAPPED, _IS_SCALED, _IS_LOSSY = 1, 2, 4, 8, 16
_MAX_SIZE = 2**60
# Each of a place's three numbers takes at most ten.
_MAX_TABLE_BYTES = 30 * MAX_PLACES


class Coded(NamedTuple):
    """The header of a stream within the stream. Its chunks follow those of the one before."""

    container: str
    fields: bytes
    nodata: bytes
    chunks: int


class Copy(NamedTuple):
    """Bytes of the file that a metadata entry holds too, from its `start` on."""

    offset: int
    size: int
    entry: str
    start: int


@dataclass(frozen=True)
class CodedPart:
    """It has one stream, or one for each page."""

    storage: Storage
    streams: tuple[Coded, ...]


@dataclass(frozen=True)
class Header:
    """The file has `size` bytes, within any `wrapping`. Chunk 0 holds those that are kept.

    What `decode` gives is the first part, after any `scaling`, if the header `shows_first`. Else it
    is read from the rebuilt file, and has that `outline`. `dropped` says what it leaves out.
    `errors` are the RMS and the largest, and `count` is what a rate is spread over.
    """

    format: str
    size: int
    is_deflated: bool
    shows_first: bool = False
    outline: Outline | None = None
    wrapping: Wrapping | None = None
    scaling: Scaling | None = None
    errors: tuple[float, float] | None = None
    count: int = 0
    dropped: tuple[str, ...] = ()
    copies: tuple[Copy, ...] = ()
    parts: tuple[CodedPart, ...] = ()
    table: bytes = b""
    coder: str = "file/stored"

    @property
    def has_pages(self) -> bool:
        """Whether its reader counts the pages. Else they are the planes of one array."""
        is_single = self.shows_first and len(self.parts) == 1
        return not (is_single and (self.format != ".tif" or self.parts[0].storage.pages == 1))

    @property
    def is_compressed(self) -> bool:
        packings = (part.storage.packing for part in self.parts)
        return bool(self.wrapping) or any(it.compression != "none" for it in packings)

    @property
    def suffix(self) -> str:
        return self.format + ".gz" * bool(self.wrapping)

    def described(self, parts: Iterator[dict[str, Any]], size: int) -> dict[str, Any]:
        """For `info`, from what its `parts` say. The coder is the first's that loses anything."""
        first = next(parts, {})
        if self.errors and first.get("lossless"):
            lossy = next((part for part in parts if not part["lossless"]), first)
            first |= {name: lossy[name] for name in ("coder", "bank", "quantizer")}
        plain = {"medium": "file", "coder": self.coder, "bank": "none", "quantizer": "none"}
        own = self.outline.described() if self.outline else {}
        own |= {"lossless": not self.errors, "format": self.suffix or None}
        if self.errors:
            own["rmse"], own["max_error"] = self.errors
        if self.scaling and first.get("error_floor"):
            own["error_floor"] = first["error_floor"] * abs(self.scaling.slope)
        if not self.shows_first:
            first = {name: first[name] for name in plain if name in first}
        described = plain | first | own
        if described["medium"] in ("image", "array") and self.count:
            described["bpp"] = 8 * size / self.count
        return described

    def pack(self) -> bytes:
        writer = FieldWriter()
        writer.choice(self.format, FORMATS)
        writer.uint(self.size)
        flags = {
            _IS_DEFLATED: self.is_deflated,
            _SHOWS_FIRST: self.shows_first,
            _IS_WRAPPED: self.wrapping,
            _IS_SCALED: self.scaling,
            _IS_LOSSY: self.errors,
        }
        writer.uint(sum(flag for flag, value in flags.items() if value))
        Outline.write(self.outline, writer)
        if self.wrapping:
            writer.blob(self.wrapping.head)
            writer.uint(self.wrapping.level)
        if self.scaling:
            writer.choice(self.scaling.dtype.name, ARRAY_TYPES)
            writer.real(self.scaling.slope, "d")
            writer.real(self.scaling.intercept, "d")
            writer.text("" if self.scaling.blank is None else str(self.scaling.blank))
        for error in self.errors or ():
            writer.real(min(error, np.finfo(float).max), "d")
        writer.uint(self.count)
        writer.blob("\n".join(self.dropped[:MAX_PHRASES]).encode())
        writer.uint(len(self.copies))
        for copy in self.copies:
            writer.text(copy.entry)
            for number in (copy.start, copy.offset, copy.size):
                writer.uint(number)
        writer.uint(len(self.parts))
        for part in self.parts:
            _write_part(writer, part)
        writer.blob(self.table)
        return bytes(writer.data)

    def streams(self, stream: Stream, number: int) -> list[Stream]:
        """Those of one part. Their metadata is only the value that marks their gaps."""
        first, found = 1 + sum(it.chunks for part in self.parts[:number] for it in part.streams), []
        for coded in self.parts[number].streams:
            metadata = {"nodata": coded.nodata} if coded.nodata else {}
            chunks = range(first, first := first + coded.chunks)
            found.append(stream.within(coded.container, coded.fields, metadata, chunks))
        return found

    def places(self) -> list[Longs]:
        """For each part: each segment's offset and size, and the size of its residual."""
        if not self.parts:
            return []
        reader = FieldReader(inflate(self.table, _MAX_TABLE_BYTES, "table of places"))
        tables, end = [], 0
        for storage in (part.storage for part in self.parts):
            rows = []
            for _ in range(storage.pages * storage.segments_per_page):
                offset = end + reader.sint("place's offset", -end, self.size)
                size = reader.uint("place's size", high=min(storage.most_bytes, self.size))
                rows.append((offset, size, reader.uint("residual's size", high=size)))
                end = min(offset + size, self.size)
            tables.append(np.array(rows, np.int64))
        reader.finish()
        copied = np.array([(it.offset, it.size, 0) for it in self.copies], np.int64).reshape(-1, 3)
        if not are_apart(np.vstack([*tables, copied]), self.size):
            raise malformed("its places overlap, or lie outside its file")
        return tables


def packed_table(tables: list[Longs]) -> bytes:
    """The inverse of `Header.places`."""
    writer, end = FieldWriter(), 0
    for offset, size, residual in (row for table in tables for row in table.tolist()):
        writer.sint(offset - end)
        writer.uint(size)
        writer.uint(residual)
        end = offset + size
    return zlib.compress(writer.data, 9, wbits=-15) if tables else b""


def read_header(stream: Stream) -> Header:
    reader = FieldReader(stream.fields)
    form, size = reader.choice("file format", FORMATS), reader.uint("file size", high=_MAX_SIZE)
    flags, outline = reader.choice("set of flags", range(32)), Outline.read(reader)
    wrapping = scaling = errors = None
    if flags & _IS_WRAPPED:
        wrapping = Wrapping(reader.blob("gzip header"), reader.uint("gzip level", high=9))
    if flags & _IS_SCALED:
        scaling = _read_scaling(reader)
    if flags & _IS_LOSSY:
        errors = reader.real("error", "d", 0), reader.real("error", "d", 0)
    count, note = reader.uint("count"), reader.blob("note").decode(errors="replace")
    copies = []
    for _ in range(reader.uint("number of copies", high=MAX_COPIES)):
        entry = reader.text("copied entry")
        start = reader.uint("copy's start", high=(length := len(stream.metadata.get(entry, b""))))
        offset = reader.uint("copy's offset", high=size)
        copies.append(Copy(offset, reader.uint("copy's size", high=length - start), entry, start))
    parts = tuple(_read_part(reader) for _ in range(reader.uint("number of parts")))
    header = Header(
        format=form,
        size=size,
        is_deflated=bool(flags & _IS_DEFLATED),
        shows_first=bool(flags & _SHOWS_FIRST),
        outline=outline,
        wrapping=wrapping,
        scaling=scaling,
        errors=errors,
        count=count,
        dropped=tuple(listed([phrase]) for phrase in note.splitlines()[:MAX_PHRASES]),
        copies=tuple(copies),
        parts=parts,
        table=reader.blob("table of places"),
    )
    reader.finish()
    if 1 + sum(it.chunks for part in parts for it in part.streams) != len(stream.chunk_sizes):
        raise malformed("its number of chunks does not fit its parts")
    if (header.shows_first or copies or wrapping) and not parts:
        raise malformed("it has no parts")
    if header.shows_first:
        is_shown = (outline and outline.medium) == (scaling and "array")
    else:
        is_shown = not scaling and bool(outline or not parts)
    if not is_shown:
        raise malformed("it does not say what it shows")
    return header


def _read_scaling(reader: FieldReader) -> Scaling:
    dtype = np.dtype(reader.choice("scaled type", ARRAY_TYPES))
    slope, intercept = reader.real("slope", "d"), reader.real("intercept", "d")
    blank = reader.text("blank value")
    if dtype.kind not in "fc" or not re.fullmatch(r"(-?\d{1,20})?", blank, re.ASCII):
        raise malformed("its scaling is not one")
    return Scaling(slope, intercept, dtype, int(blank) if blank else None)


def _write_part(writer: FieldWriter, part: CodedPart) -> None:
    storage, packing = part.storage, part.storage.packing
    for number in (*storage.grid, *storage.segment, storage.is_padded):
        writer.uint(number)
    for order in (storage.axes, packing.channel_order):
        for number in (len(order), *order):
            writer.uint(number)
    writer.choice(packing.coding, get_args(Coding))
    writer.choice(packing.compression, get_args(Compression))
    writer.choice(packing.order, "<>")
    for number in (packing.bits, packing.predictor, packing.level, packing.reverses_bits):
        writer.uint(number)
    writer.uint(len(part.streams))
    for coded in part.streams:
        writer.choice(coded.container, _PART_CONTAINERS)
        writer.blob(coded.fields)
        writer.blob(coded.nodata)
        writer.uint(coded.chunks)


def _read_part(reader: FieldReader) -> CodedPart:
    grid: Any = tuple(reader.uint("length of a grid", 1) for _ in range(5))
    segment = reader.uint("segment's rows", 1), reader.uint("segment's columns", 1)
    is_padded = bool(reader.uint("padding", high=1))
    axes, channel_order = (_read_order(reader, it) for it in (MAX_AXES, MAX_SOUND_CHANNELS))
    packing = Packing(
        coding=reader.choice("coding of samples", get_args(Coding)),
        compression=reader.choice("compression", get_args(Compression)),
        order=reader.choice("byte order", "<>"),
        bits=reader.uint("bits in a sample", high=MAX_PACKED_BITS),
        predictor=reader.uint("predictor", 1, 3),
        level=reader.uint("zlib's level", high=9),
        reverses_bits=bool(reader.uint("bit order", high=1)),
        channel_order=channel_order,
    )
    if packing.level and packing.compression != "zlib":
        raise malformed("a part has a level, but no zlib")
    storage = Storage(grid, segment, packing, axes, is_padded)
    count = reader.uint("number of streams", 1)
    segments = storage.pages * storage.segments_per_page
    is_too_large = math.prod(grid) > _MAX_SIZE or segments > MAX_PLACES
    if is_too_large or count not in (1, storage.pages) or len(channel_order) not in (0, grid[-1]):
        raise malformed("a part does not fit its grid")
    streams = (
        Coded(
            reader.choice("medium", _PART_CONTAINERS),
            reader.blob("fields"),
            reader.blob("nodata"),
            reader.uint("chunk count", high=MAX_CHUNKS),
        )
        for _ in range(count)
    )
    return CodedPart(storage, tuple(streams))


def _read_order(reader: FieldReader, most: int) -> tuple[int, ...]:
    order = tuple(reader.uint("order") for _ in range(reader.uint("order's length", high=most)))
    if sorted(order) != list(range(len(order))):
        raise malformed("an order of its axes or channels is not one")
    return order
