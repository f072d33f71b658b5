"""The container: a checksummed header with an index, then checksummed chunks."""

from __future__ import annotations

import copy
import io
import itertools
import shutil
import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import BinaryIO, TypeAlias

from subband._stream.fields import FieldReader, FieldWriter, malformed, unsupported
from subband._stream.temporary import discard, temporary_room
from subband.design._errors import DamagedStreamError, SubbandError

MAGIC = b"\x89SB"
VERSION = 1
MEDIA = ("image", "audio", "array", "jpeg", "folded", "file")

MAX_METADATA_BYTES = 64 << 20
MAX_HEADER_BYTES = 256 << 20
MAX_CHUNKS = 1 << 22

_CHECKSUM_BYTES = 4
_MAX_METADATA_ENTRIES = 4096
_SPOOL_IN_MEMORY_BYTES = 4 << 20
_COPY_BYTES = 1 << 20


class DamagedChunkError(DamagedStreamError):
    """A chunk is cut or altered. The other chunks may still be good."""


def _damage(what: str, salvage: str | None) -> DamagedChunkError:
    way_out = f", or {salvage}" if salvage else ""
    return DamagedChunkError(f"The stream {what}; copy it again{way_out}.")


class ChunkSpool:
    """Chunks that wait for their index to be written, on disk once they are many.

    Rate control drops spools wherever it finds a better one, so each closes its file as it goes.
    """

    def __init__(self) -> None:
        self.sizes: list[int] = []
        self._file = tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, discard, self._file)

    def append(self, chunk: bytes) -> None:
        self.sizes.append(len(chunk))
        with temporary_room():
            self._file.write(chunk)
            self._file.flush()

    def __iter__(self) -> Iterator[bytes]:
        self._file.seek(0)
        return map(self._file.read, self.sizes)

    def __len__(self) -> int:
        return len(self.sizes)


@dataclass(frozen=True)
class LongChunk:
    """A chunk that may be too long for memory."""

    size: int
    blocks: Callable[[], Iterator[bytes]]

    def __len__(self) -> int:
        return self.size


@dataclass(frozen=True)
class JoinedChunks:
    """A long chunk, and then the chunks of other streams."""

    first: LongChunk
    others: Sequence[Chunks]

    @property
    def sizes(self) -> list[int]:
        return [len(self.first), *(size for chunks in self.others for size in _sizes(chunks))]

    def __iter__(self) -> Iterator[bytes | LongChunk]:
        return itertools.chain([self.first], *self.others)

    def __len__(self) -> int:
        return len(self.sizes)


Chunks: TypeAlias = Sequence[bytes] | ChunkSpool | JoinedChunks


def write_stream(
    sink: BinaryIO, medium: str, fields: bytes, metadata: Mapping[str, bytes], chunks: Chunks
) -> None:
    """`fields` is the medium's own header."""
    sink.write(_header(medium, fields, metadata, _sizes(chunks)))
    for number, chunk in enumerate(chunks):
        checksum = number
        for block in chunk.blocks() if isinstance(chunk, LongChunk) else [chunk]:
            sink.write(block)
            checksum = zlib.crc32(block, checksum)
        sink.write(_checksum(b"", checksum))


def stream_size(fields: bytes, metadata: Mapping[str, bytes], chunks: Chunks) -> int:
    """The size of what `write_stream` would write."""
    sizes = _sizes(chunks)
    header = _header(MEDIA[0], fields, metadata, sizes)
    return len(header) + sum(sizes) + _CHECKSUM_BYTES * len(sizes)


class Stream:
    """A stream whose header has been read and verified. Chunks are read and verified on demand.

    The file may be a pipe; it is then copied to a temporary file. Threads may share a stream.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._lock = threading.Lock()
        self._file = file
        if not file.seekable():
            with temporary_room():
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, discard, self._file)
                shutil.copyfileobj(file, self._file, _COPY_BYTES)
                self._file.seek(0)
        start = self._file.tell()
        end = self._file.seek(0, io.SEEK_END)
        self.size = end - start
        self._file.seek(start)
        reader = FieldReader(self._read_header())
        self.medium = reader.choice("medium", MEDIA)
        self.fields = reader.blob("fields")
        self.metadata = _unpack_metadata(reader.blob("metadata"))
        count = reader.uint("chunk count", high=MAX_CHUNKS)
        self.chunk_sizes = [reader.uint("chunk size", high=2**40) for _ in range(count)]
        reader.finish()
        strides = (size + _CHECKSUM_BYTES for size in self.chunk_sizes)
        self._offsets = list(itertools.accumulate(strides, initial=self._file.tell()))
        self._end = end
        self._numbers = range(count)

    def within(
        self, medium: str, fields: bytes, metadata: dict[str, bytes], chunks: range
    ) -> Stream:
        """A stream of its own that has those chunks of this one."""
        inner = copy.copy(self)
        inner.medium, inner.fields, inner.metadata = medium, fields, metadata
        inner.chunk_sizes, inner._numbers = self.chunk_sizes[chunks.start : chunks.stop], chunks
        return inner

    def check_length(self) -> None:
        """Refuse a stream that is shorter or longer than its index says."""
        if (surplus := self.surplus) < 0:
            is_vital = self.medium in ("jpeg", "file") and self._offsets[1] > self._end
            salvage = None if is_vital else "decode what is left" + self._salvage
            raise _damage(f"is cut: its last {-surplus} bytes are missing", salvage)
        if surplus > 0:
            raise _damage(f"has {surplus} stray bytes after its end", "ignore them with --salvage")

    def chunk(self, number: int) -> bytes:
        return b"".join(self.chunk_blocks(number, self.chunk_sizes[number] or 1))

    def chunk_blocks(self, number: int, size: int = _COPY_BYTES) -> Iterator[bytes]:
        """The checksum is known only after the last block."""
        checksum = number = self._numbers[number]
        start, stop = self._offsets[number], self._offsets[number + 1] - _CHECKSUM_BYTES
        if stop + _CHECKSUM_BYTES <= self._end:
            for offset in range(start, stop, size):
                yield (block := self._read(offset, min(size, stop - offset)))
                checksum = zlib.crc32(block, checksum)
            if self._read(stop, _CHECKSUM_BYTES) == _checksum(b"", checksum):
                return
        count = len(self._offsets) - 1
        raise _damage(
            f"is damaged in chunk {number + 1} of {count}, at byte {start} or later",
            None if count == 1 or self._is_vital(number) else "decode the rest" + self._salvage,
        )

    def check_chunk(self, number: int) -> None:
        for _ in self.chunk_blocks(number):
            pass

    def check_all(self) -> None:
        self.check_length()
        for number in range(len(self.chunk_sizes)):
            self.check_chunk(number)

    @property
    def _salvage(self) -> str:
        """An original cannot be restored from a part of its chunks."""
        return " with --salvage" + " and without --original" * ("original" in self.metadata)

    def unchecked_head(self, number: int) -> bytes | None:
        """What there is of the chunk in which the stream is cut; None for any other chunk."""
        start, stop = (self._offsets[self._numbers[number] + n] for n in range(2))
        if not start < self._end < stop:
            return None
        return self._read(start, min(self._end - start, self.chunk_sizes[number]))

    @property
    def surplus(self) -> int:
        """The bytes after its last chunk. It is negative if some are missing."""
        return self._end - self._offsets[-1]

    @property
    def is_cut(self) -> bool:
        return self.surplus < 0

    def damaged_chunks(self) -> list[int]:
        damaged = []
        for number in range(len(self.chunk_sizes)):
            try:
                self.check_chunk(number)
            except DamagedChunkError:
                damaged.append(number)
        return damaged

    def _is_vital(self, number: int) -> bool:
        """Whether no other chunk can be decoded without it. A JPEG's first has all its tables."""
        return self.medium == "jpeg" and number == 0

    def _read(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def _read_header(self) -> bytes:
        lead = self._file.read(len(MAGIC) + 1)
        if len(lead) <= len(MAGIC) or not lead.startswith(MAGIC):
            raise SubbandError("This is not a subband stream; `subband encode` makes one.")
        if lead[-1] != VERSION:
            raise unsupported(f"format {lead[-1]}")
        broken = DamagedStreamError("The stream's header is cut or damaged; copy the file again.")
        digits = self._file.read(1)
        while digits[-1:] >= b"\x80" and len(digits) < 5:
            digits += self._file.read(1) or b"\xff"
        if not digits or digits[-1] >= 0x80:
            raise broken
        size = FieldReader(digits).uint("header size")
        if size > min(self.size, MAX_HEADER_BYTES):
            raise broken
        header = self._file.read(size)
        if self._file.read(_CHECKSUM_BYTES) != _checksum(lead + digits + header, 0):
            raise broken
        return header


def _checksum(data: bytes, seed: int) -> bytes:
    """Seeded with a chunk's number, so that chunks cannot change places unnoticed."""
    return zlib.crc32(data, seed).to_bytes(_CHECKSUM_BYTES, "little")


def _sizes(chunks: Chunks) -> list[int]:
    return [len(chunk) for chunk in chunks] if isinstance(chunks, Sequence) else chunks.sizes


def _header(
    medium: str, fields: bytes, metadata: Mapping[str, bytes], chunk_sizes: Sequence[int]
) -> bytes:
    body = FieldWriter()
    body.choice(medium, MEDIA)
    body.blob(fields)
    body.blob(_pack_metadata(metadata.items()))
    body.uint(len(chunk_sizes))
    for size in chunk_sizes:
        body.uint(size)
    framed = FieldWriter()
    framed.raw(MAGIC + bytes([VERSION]))
    framed.blob(bytes(body.data))
    return bytes(framed.data) + _checksum(bytes(framed.data), 0)


def _pack_metadata(items: Iterable[tuple[str, bytes]]) -> bytes:
    writer = FieldWriter()
    for name, value in items:
        writer.text(name)
        writer.blob(value)
    if len(writer.data) > MAX_METADATA_BYTES:
        raise SubbandError(
            f"The metadata is over the limit of {MAX_METADATA_BYTES >> 20} MiB; use --strip."
        )
    return zlib.compress(writer.data, 9, wbits=-15) if writer.data else b""


def _unpack_metadata(packed: bytes) -> dict[str, bytes]:
    if not packed:
        return {}
    reader = FieldReader(inflate(packed, MAX_METADATA_BYTES, "metadata"))
    metadata: dict[str, bytes] = {}
    for _ in range(_MAX_METADATA_ENTRIES + 1):
        if not reader.remaining:
            return metadata
        name = reader.text("metadata name")
        metadata[name] = reader.blob("metadata")
    raise malformed("its metadata has too many entries")


def inflate(packed: bytes, limit: int, name: str, dictionary: bytes = b"") -> bytes:
    """Undo raw deflate, refusing to grow past `limit` bytes."""
    inflater = zlib.decompressobj(wbits=-15, zdict=dictionary)
    try:
        data = inflater.decompress(packed, limit + 1)
    except zlib.error:
        raise malformed(f"its {name} cannot be unpacked") from None
    if len(data) > limit or not inflater.eof:
        raise malformed(f"its {name} is cut or over {limit} bytes")
    return data
