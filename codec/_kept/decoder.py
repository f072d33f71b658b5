"""From a stream to its file: the kept bytes are copied, and the samples put in their places."""

from __future__ import annotations

import bisect
import errno
import io
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from subband._kept.header import Header
from subband._kept.kept_bytes import gaps_between, read_kept
from subband._kernels.threads import in_parallel
from subband._kernels.types import Longs
from subband._media.arrays import check_sample_count
from subband._media.mapped import scratch_array
from subband._media.places.layout import OFFSET, SIZE, Storage, Taker, flat_samples
from subband._media.places.packing import Packing
from subband._media.reading import with_library
from subband._media.span import Span
from subband._stream.container import DamagedChunkError, Stream
from subband._stream.fields import malformed
from subband._stream.temporary import temporary_file
from subband._values.options import DecodeOptions
from subband._values.signals import Allocator, Samples, Signal
from subband.design._errors import SubbandError

# An array is decoded in slabs of whole blocks, each of at least so many samples.
_SLAB_SAMPLES = 1 << 23


@dataclass(frozen=True, eq=False)
class Rebuilder:
    """`decode` and `describe` are those of the other containers."""

    stream: Stream
    header: Header
    options: DecodeOptions
    decode: Callable[[Stream, DecodeOptions, Allocator | None], Signal]
    describe: Callable[[Stream], dict[str, Any]]

    def blocks(self) -> Iterator[bytes]:
        """Those of the whole source. One that is only stored needs no temporary file."""
        if not self.header.parts:
            yield from read_kept(self.stream, self.header.is_deflated)
            return
        self.rebuild(file := temporary_file())
        content = Span.whole(file).blocks()
        yield from self.header.wrapping.wrapped(content) if self.header.wrapping else content

    def rebuild(self, file: BinaryIO, page: int | None = None) -> None:
        """Write the file, without its wrapping. With a TIFF's `page`, the others are blank."""
        header, tables = self.header, self.header.places()
        try:
            self._write_kept(file, tables)
        except DamagedChunkError:
            if header.shows_first:  # Its samples can still be salvaged.
                raise
            raise DamagedChunkError(
                "The stream is damaged in the bytes around its samples; copy it again."
            ) from None
        except OSError as error:
            if error.errno != errno.EINVAL:  # That is what a seek too far gives.
                raise
            raise SubbandError(
                f"The stream's file has {header.size:,} bytes, more than this file system holds."
            ) from error
        work = [(number, range(it.storage.pages)) for number, it in enumerate(header.parts)]
        if page is not None:
            from subband._media.places.tiff import first_offset

            work = self._page_of_part(tables, with_library(first_offset, file, page))
        placer, total = _Placer(file, header, tables), sum(map(len, tables))
        for number, pages in work:
            storage = header.parts[number].storage
            first = pages.start * storage.segments_per_page
            rooms = tables[number][first:, SIZE].tolist()
            for segment, data in enumerate(self._packed(number, pages, rooms), first):
                placer.put(number, segment, data)
                if self.options.progress:
                    self.options.progress(placer.count, total)
        placer.finish(least_size=0 if page is None else header.size)
        if (header.errors or placer.moves) and header.format == ".tif":
            from subband._media.places.tiff import disown_layout

            disown_layout(file)
        if header.errors and header.format == ".fits":
            from subband._media.places.fits import renew_checksums

            with_library(renew_checksums, file)

    def samples(self, number: int, pages: range) -> Iterator[Samples]:
        """Those of some pages of one part, flat and in the file's order."""
        storage = self.header.parts[number].storage
        streams = self.header.streams(self.stream, number)
        if len(streams) > 1:
            for stream in streams[pages.start : pages.stop]:
                yield from self._flat(stream, storage, 0)
        else:
            yield from self._flat(streams[0], storage, pages.start * storage.samples_per_page)

    def _flat(self, stream: Stream, storage: Storage, start: int) -> Iterator[Samples]:
        header, options = self.describe(stream), self._for_parts
        shape, axes = header.get("shape", []), storage.axes
        if header["medium"] != "array" or not shape:
            if axes and (header["medium"] != "image" or len(axes) != 2 + (header["channels"] > 1)):
                raise malformed("a part does not fit its grid")
            yield from flat_samples(self.decode(stream, options, None), axes)
            return
        if len(axes) not in (0, len(shape)) or not all(shape):
            raise malformed("a part does not fit its grid")
        axes = axes or tuple(range(len(shape)))
        length, side = shape[axes[0]], header["block"][axes[0]]
        row = math.prod(shape) // length
        step = side * -(-_SLAB_SAMPLES // (side * row))

        def allocate(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
            in_order = scratch_array(tuple(shape[axis] for axis in axes), dtype)
            return in_order.transpose(np.argsort(axes))

        first, skipped = divmod(start, row)
        while first < length:
            span = slice(first, first := (first // step + 1) * step)
            slab = replace(options, region=(*[slice(None)] * axes[0], span))
            for samples in flat_samples(self.decode(stream, slab, allocate), axes):
                yield samples[skipped:]
                skipped = max(skipped - len(samples), 0)

    @property
    def _for_parts(self) -> DecodeOptions:
        own = self.options
        return DecodeOptions(salvage=own.salvage, max_samples=own.max_samples, threads=own.threads)

    def _packed(self, number: int, pages: range, rooms: list[int]) -> Iterator[bytes]:
        storage = self.header.parts[number].storage
        if storage.strip_samples > _SLAB_SAMPLES:
            check_sample_count(storage.strip_samples, self.options.max_samples)

        def pack(job: tuple[Samples, int]) -> bytes:
            segment, room = job
            if not storage.packing.suits(segment.dtype):
                raise malformed("a part's samples do not suit their places")
            return storage.packing.pack(segment, room)

        segments = storage.segments(self.samples(number, pages), len(pages))
        threads = 1 if storage.packing.compression == "none" else self.options.threads
        try:
            yield from in_parallel(pack, zip(segments, rooms, strict=False), threads)
        except EOFError:
            raise malformed("a part has fewer samples than places") from None

    def keeps_bytes_of(self, file: BinaryIO) -> bool:
        """Whether all but the samples are those of that file."""
        tables, whole = self.header.places(), Span.whole(file)
        self._write_kept(own := temporary_file(), tables)
        places = [row for table in tables for row in table.tolist()]
        return len(whole) == self.header.size and all(
            ours == theirs
            for gap in gaps_between(places, self.header.size)
            for ours, theirs in zip(
                *(Span(it, gap.start, gap.stop).blocks() for it in (own, file)), strict=True
            )
        )

    def _write_kept(self, file: BinaryIO, tables: list[Longs]) -> None:
        """A residual waits at the start of its place."""
        header, blocks = self.header, read_kept(self.stream, self.header.is_deflated)
        places = [row for table in tables for row in table.tolist()]
        holes = [*places, *([copy.offset, copy.size] for copy in header.copies)]
        residuals = (range(offset, offset + size) for offset, _, size in places)
        spans = filter(None, [*gaps_between(holes, header.size), *residuals])
        take = Taker(np.frombuffer(block, np.uint8) for block in blocks)
        try:
            for span in sorted(spans, key=lambda it: it.start):
                file.seek(span.start)
                file.writelines(piece.data for piece in take.pieces(len(span)))
        except EOFError:
            raise malformed("it keeps fewer bytes than its file has") from None
        if any(blocks):
            raise malformed("it keeps more bytes than its file has")
        for copy in header.copies:
            file.seek(copy.offset)
            file.write(self.stream.metadata.get(copy.entry, b"")[copy.start :][: copy.size])
        if file.seek(0, io.SEEK_END) < header.size:
            file.seek(header.size - 1)
            file.write(b"\0")

    def _page_of_part(self, tables: list[Longs], offset: int) -> list[tuple[int, range]]:
        """The page that has a segment at that offset, unless that is among the kept bytes."""
        for number, table in enumerate(tables):
            is_there = (table[:, OFFSET] == offset) & (table[:, SIZE] > 0)
            for segment in np.flatnonzero(is_there).tolist():
                page = segment // self.header.parts[number].storage.segments_per_page
                return [(number, range(page, page + 1))]
        return []


class _Placer:
    """Puts segments in a file. Once a compressed one has another size, those to come are moved."""

    def __init__(self, file: BinaryIO, header: Header, tables: list[Longs]) -> None:
        self._file, self._header, self._tables = file, header, tables
        self._starts: list[int] = []
        self._rooms: list[range] = []
        self._end = header.size
        self.moves: dict[int, tuple[int, int]] = {}
        self.count = 0

    def put(self, number: int, segment: int, data: bytes) -> None:
        offset, size, residual = self._tables[number][segment].tolist()
        packing, self.count = self._header.parts[number].storage.packing, self.count + 1
        if not size:
            return
        if packing.compression == "none":
            if len(data) > size:
                raise malformed("a segment is larger than its place")
            data = self._with_residual(data, packing, offset, size, residual) if residual else data
        elif self.moves or len(data) != size:
            if not self.moves:
                self._free([self._tables[number][segment:], *self._compressed_after(number)])
            self.moves[offset] = self._room_for(offset, len(data)), len(data)
            offset = self.moves[offset][0]
        self._file.seek(offset)
        self._file.write(data)

    def finish(self, least_size: int) -> None:
        """Pages that were left blank still have their places, which the file must reach."""
        if self.moves:
            from subband._media.places.tiff import move_segments

            self._file.truncate(max(self._end, least_size))
            with_library(move_segments, self._file, self.moves)

    def _with_residual(
        self, data: bytes, packing: Packing, offset: int, size: int, length: int
    ) -> bytes:
        ours = np.frombuffer(data.ljust(size, b"\0"), np.uint8).copy()
        residual = np.frombuffer(bytes(Span(self._file, offset, offset + length)), np.uint8)
        # The samples of a damaged chunk may have other zeros.
        if len(ours[where := packing.ambiguous(ours)]) == length:
            ours[where] ^= residual
        return ours.tobytes()

    def _compressed_after(self, number: int) -> list[Longs]:
        later = zip(self._header.parts[number + 1 :], self._tables[number + 1 :], strict=True)
        return [table for part, table in later if part.storage.packing.compression != "none"]

    def _free(self, tables: Iterable[Longs]) -> None:
        """Places that touch make one room. One at the end of the file is given up."""
        for offset, size, _ in sorted(row for it in tables for row in it.tolist() if row[SIZE]):
            if self._rooms and self._rooms[-1].stop == offset:
                self._rooms[-1] = range(self._rooms[-1].start, offset + size)
            else:
                self._rooms.append(range(offset, offset + size))
        if self._rooms[-1].stop == self._end:
            self._end, self._rooms[-1] = self._rooms[-1].start, range(self._rooms[-1].start, 0)
        self._starts = [room.start for room in self._rooms]

    def _room_for(self, offset: int, size: int) -> int:
        """In what is left of its own room, or else at the end."""
        room = self._rooms[own := bisect.bisect(self._starts, offset) - 1]
        if size <= len(room):
            self._rooms[own] = room[size:]
            return room.start
        self._end += size
        return self._end - size
