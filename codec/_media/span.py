"""A run of a file's bytes, which is sliced like `bytes` and read only on demand."""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeAlias

_BLOCK_BYTES = 1 << 20
_LONGEST_MATCH = 32


@dataclass(frozen=True)
class Span:
    """Offsets count from `start`. No read passes `stop`, whatever size a file claims."""

    file: BinaryIO
    start: int
    stop: int

    @classmethod
    def whole(cls, file: BinaryIO) -> Span:
        return cls(file, 0, file.seek(0, io.SEEK_END))

    def __len__(self) -> int:
        return self.stop - self.start

    def __getitem__(self, part: slice) -> Span:
        start, stop, _ = part.indices(len(self))
        return Span(self.file, self.start + start, self.start + max(start, stop))

    def __bytes__(self) -> bytes:
        return self.read(0, len(self))

    def read(self, offset: int, size: int) -> bytes:
        if offset >= len(self):
            return b""
        self.file.seek(self.start + offset)
        return self.file.read(min(size, len(self) - offset))

    def unpack(self, form: str, offset: int = 0) -> tuple[Any, ...]:
        size = struct.calcsize(form)
        if len(data := self.read(offset, size)) < size:
            raise ValueError(f"a header breaks off at byte {self.stop}")
        return struct.unpack(form, data)

    def startswith(self, prefix: bytes) -> bool:
        return self.read(0, len(prefix)) == prefix

    def blocks(self, size: int = _BLOCK_BYTES) -> Iterator[bytes]:
        return (self.read(offset, size) for offset in range(0, len(self), size))

    def is_padding(self) -> bool:
        return not any(block.strip(b"\0") for block in self.blocks())

    def search(self, pattern: bytes, block_bytes: int = _BLOCK_BYTES) -> Iterator[int]:
        """The offsets at which a short regular expression matches."""
        for offset in range(0, len(self), block_bytes):
            block = self.read(offset, block_bytes + _LONGEST_MATCH)
            matches = re.finditer(pattern, block, re.DOTALL)
            yield from (offset + it.start() for it in matches if it.start() < block_bytes)


Piece: TypeAlias = bytes | Span


def blocks_of(pieces: Iterable[Piece]) -> Iterator[bytes]:
    for piece in pieces:
        yield from [piece] if isinstance(piece, bytes) else piece.blocks()


def extend(pieces: list[Piece], span: Span) -> None:
    """Append a span, as part of the last piece if it follows that in the file."""
    if pieces and isinstance(last := pieces[-1], Span) and last.stop == span.start:
        pieces[-1] = Span(span.file, last.start, span.stop)
    else:
        pieces.append(span)
