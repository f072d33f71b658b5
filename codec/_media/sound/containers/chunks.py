"""The named chunks that WAV, Wave64, AIFF and CAF are made of."""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from subband._media.findings import damaged, quoted
from subband._media.sound.contents import MAX_CARRIED_BYTES, Contents
from subband._media.sound.tags.loose import read_trailer
from subband._media.span import Span

# A program that writes to a pipe states no length, or one near the largest that it can.
_PLACEHOLDERS = (0x7F000000, 2**31, 2**32, 2**63, 2**64)
_PLACEHOLDER_REACH = 1 << 16
# These would pass for chunks, but start a tag or a file of their own.
_NOT_CHUNKS = rb"TAG|ID3[\2-\4]|APETAGEX|RIF[FX]|RF64|FORM|riff|caff"
# Many programs count the file's own header in its size.
_SLACK_BYTES = 8


@dataclass(frozen=True)
class Framing:
    """`head` is the form of a chunk's name and size. In Wave64 that size counts the head."""

    head: str
    alignment: int
    counts_head: bool = False

    @property
    def head_bytes(self) -> int:
        return struct.calcsize(self.head)

    def chunk(self, name: bytes, body: bytes) -> bytes:
        return self.header(name, len(body)) + body + self.padding(len(body))

    def header(self, name: bytes, size: int) -> bytes:
        return struct.pack(self.head, name, size + self.counts_head * self.head_bytes)

    def padding(self, size: int) -> bytes:
        return bytes(-size % self.alignment)

    def peek(self, span: Span) -> tuple[bytes, int] | None:
        """The name and the size of the body, if the span starts as a chunk does."""
        if len(span) < self.head_bytes:
            return None
        name, size = span.unpack(self.head)
        is_name = any(name) if len(name) > 4 else re.fullmatch(rb"[!-~\xa9][ -~]{2}[ -~\0]", name)
        if not is_name or re.match(_NOT_CHUNKS, span.read(0, 8)):
            return None
        return name, max(size - self.counts_head * self.head_bytes, 0)

    def starts_whole_chunk(self, span: Span) -> bool:
        return (head := self.peek(span)) is not None and self.head_bytes + head[1] <= len(span)

    def after(self, rest: Span, size: int) -> Span:
        """What follows a body. Some programs leave its padding out."""
        padded = rest[size + len(self.padding(size)) :]
        unpadded = not self.starts_whole_chunk(padded) and self.starts_whole_chunk(rest[size:])
        return rest[size:] if unpadded else padded

    def split(self, data: bytes) -> Iterator[tuple[bytes, bytes]]:
        """The chunks of an entry."""
        rest = Span.whole(io.BytesIO(data))
        while head := self.peek(rest):
            name, size = head
            yield name, rest.read(self.head_bytes, size)
            rest = self.after(rest[self.head_bytes :], size)


RIFF = Framing("<4sI", 2)
IFF = Framing(">4sI", 2)


def walk(
    rest: Span, framing: Framing, sound: bytes, stated: int, contents: Contents, long_size: int = 0
) -> tuple[Span, list[tuple[bytes, Span]]]:
    """The body of the chunk named `sound`, and the other chunks, up to the end of the file.

    `stated` is the size of all chunks as the file gives it. `long_size` is RF64's for the sound.
    """
    missing, data, others = stated - len(rest), None, []
    while head := framing.peek(rest):
        (name, size), body = head, rest[framing.head_bytes :]
        if name == sound and data is None:
            data = _sound_in(body, long_size or size, framing, contents)
            size = len(data)
        elif size <= len(body):
            others.append((name, body[:size]))
        else:
            break
        rest = framing.after(body, size)
    if data is None:
        raise damaged(f"it has no {quoted(sound[:4])} chunk")
    if missing > _SLACK_BYTES and not contents.open_ended and not is_placeholder(stated):
        contents.cut(f"its last {missing} bytes are missing")
    read_trailer(rest, contents)
    return data, others


def carry(entry: str, framing: Framing, name: bytes, body: Span, contents: Contents) -> None:
    """Add a chunk to the entry for its kind of file, if there is room."""
    if len(contents.entries.get(entry, b"")) + len(body) > MAX_CARRIED_BYTES:
        drop(name, contents)
    else:
        contents.carry(entry, framing.chunk(name, bytes(body)))


def drop(name: bytes, contents: Contents) -> None:
    contents.dropped.append(f"the chunk {quoted(name)}")


def first(chunks: list[tuple[bytes, Span]], name: bytes) -> Span:
    """Take a chunk that the file must have out of the list."""
    for number, chunk in enumerate(chunks):
        if chunk[0] == name:
            return chunks.pop(number)[1]
    raise damaged(f"it has no {quoted(name)} chunk")


def is_placeholder(size: int) -> bool:
    return any(abs(size - placeholder) <= _PLACEHOLDER_REACH for placeholder in _PLACEHOLDERS)


def _sound_in(rest: Span, stated: int, framing: Framing, contents: Contents) -> Span:
    follows = framing.after(rest, stated)
    if stated <= len(rest) and (not follows or framing.starts_whole_chunk(follows)):
        return rest[:stated]
    if not stated or is_placeholder(stated):
        contents.open_ended = True
        return rest
    if laps := max(len(rest) - stated, 0) >> 32:
        contents.faults.append("The file has outgrown the 4 GiB that it can state; all is read.")
        return rest[: stated + (laps << 32)]
    return contents.sound_in(rest, stated)
