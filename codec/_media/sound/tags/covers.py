"""Cover art, and the entry that carries it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from subband._media.metadata import Metadata
from subband._stream.fields import FieldReader, FieldWriter

MAX_COVERS = 256


@dataclass(frozen=True)
class Cover:
    """`role` is a picture type of ID3 and FLAC; `shape` is FLAC's four numbers, or zeros."""

    role: int
    mime_type: bytes
    description: bytes
    data: bytes
    shape: bytes = bytes(16)


def covers_entry(covers: Iterable[Cover]) -> dict[str, bytes]:
    writer = FieldWriter()
    for cover in covers:
        writer.uint(cover.role)
        writer.blob(cover.mime_type)
        writer.blob(cover.description)
        writer.raw(cover.shape)
        writer.blob(cover.data)
    return {"covers": bytes(writer.data)} if writer.data else {}


def covers_of(metadata: Metadata) -> list[Cover]:
    reader = FieldReader(metadata.get("covers", b""))
    covers: list[Cover] = []
    while reader.remaining and len(covers) < MAX_COVERS:
        role = reader.uint("cover type", high=255)
        mime_type, description = reader.blob("cover"), reader.blob("cover")
        shape = reader.raw("cover", 16)
        covers.append(Cover(role, mime_type, description, reader.blob("cover"), shape))
    return covers
