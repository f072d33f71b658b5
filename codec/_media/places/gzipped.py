"""A file inside gzip (RFC 1952), as NIfTI and FITS files often are."""

from __future__ import annotations

import gzip
import shutil
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from subband._media.findings import damaged
from subband._media.places.packing import is_plain_zlib
from subband._media.span import Span
from subband._stream.temporary import temporary_file

_PLAIN_HEAD = b"\x1f\x8b\x08" + bytes(6) + b"\xff"
_FLAGS_OFFSET = 3
_HAS_CHECKSUM, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16
_MAX_HEAD_BYTES = 1 << 17
# zlib's, the likeliest first.
_LEVELS = (6, 1, 9, 5, 4, 3, 2, 7, 8)


@dataclass(frozen=True)
class Wrapping:
    """gzip's header, and the level at which zlib gives the very bytes; 0 if there is none."""

    head: bytes = _PLAIN_HEAD
    level: int = 0

    def wrapped(self, content: Iterable[bytes]) -> Iterator[bytes]:
        packer = zlib.compressobj(self.level or _LEVELS[0], wbits=-15)
        checksum = size = 0
        yield self.head
        for block in content:
            checksum, size = zlib.crc32(block, checksum), size + len(block)
            yield packer.compress(block)
        yield packer.flush() + struct.pack("<2I", checksum, size % 2**32)


def first_bytes(file: BinaryIO, count: int) -> bytes:
    """Those of the content. None are given for a file that is damaged."""
    try:
        start = Span.whole(file).read(0, 2 * _MAX_HEAD_BYTES)
        return zlib.decompressobj(wbits=31).decompress(start, count)
    except zlib.error:
        return b""


def unwrapped(file: BinaryIO) -> BinaryIO:
    """The content, in a temporary file."""
    content = temporary_file()
    file.seek(0)
    try:
        shutil.copyfileobj(gzip.GzipFile(fileobj=file, mode="rb"), content, 1 << 20)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise damaged(f"gzip says: {error}") from error
    return content


def wrapping_of(file: BinaryIO, content: BinaryIO, *, finds_level: bool) -> Wrapping:
    head = _head(whole := Span.whole(file))
    levels = _LEVELS if finds_level and is_plain_zlib(zlib.compress) else ()
    for wrapping in (Wrapping(head, level) for level in levels):
        done = 0
        for block in wrapping.wrapped(Span.whole(content).blocks(1 << 16)):
            if block != whole.read(done, len(block)):
                break
            done += len(block)
        else:
            if done == len(whole):
                return wrapping
    return Wrapping(head)


def _head(whole: Span) -> bytes:
    data, end = whole.read(0, _MAX_HEAD_BYTES), len(_PLAIN_HEAD)
    flags = data[_FLAGS_OFFSET]
    if flags & _HAS_EXTRA:
        end += 2 + int.from_bytes(data[end : end + 2], "little")
    for text in (_HAS_NAME, _HAS_COMMENT):
        if flags & text and not (end := data.find(b"\0", end) + 1):
            return _PLAIN_HEAD
    return data[: end + 2 * bool(flags & _HAS_CHECKSUM)]
