"""Audio tags and cover art. Tags go by the names of Vorbis comments, such as `title`."""

from __future__ import annotations

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import BinaryIO

from subband._media.metadata import Metadata, Tags
from subband._stream.fields import FieldReader, FieldWriter

_FRONT_COVER = 3
_MAX_COVERS = 256
_TINYTAG_NAMES = {
    "year": "date",
    "track": "tracknumber",
    "track_total": "tracktotal",
    "disc": "discnumber",
    "disc_total": "disctotal",
}
_NOT_TAGS = {
    "filename", "filesize", "duration", "channels", "bitrate", "bitdepth", "samplerate",
    "mime_type", "is_lossless", "codec",
}  # fmt: skip
_ID3_FRAMES = {
    "title": b"TIT2",
    "artist": b"TPE1",
    "albumartist": b"TPE2",
    "album": b"TALB",
    "composer": b"TCOM",
    "date": b"TDRC",
    "tracknumber": b"TRCK",
    "discnumber": b"TPOS",
    "genre": b"TCON",
    "copyright": b"TCOP",
    "isrc": b"TSRC",
    "bpm": b"TBPM",
}
_UTF8 = b"\3"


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
    while reader.remaining and len(covers) < _MAX_COVERS:
        role = reader.uint("cover type", high=255)
        mime_type, description = reader.blob("cover"), reader.blob("cover")
        shape = reader.raw("cover", 16)
        covers.append(Cover(role, mime_type, description, reader.blob("cover"), shape))
    return covers


def foreign_tags(file: BinaryIO) -> tuple[Tags, dict[str, bytes]]:
    """The tags and the entry for the covers of an ID3, Ogg or AIFF file. Others have none."""
    from tinytag import TinyTag, TinyTagException

    file.seek(0)
    try:
        found = TinyTag.get(file_obj=file, duration=False, image=True)
    except TinyTagException:
        return [], {}
    tags = [
        (
            _TINYTAG_NAMES.get(name, name),
            "; ".join(value) if isinstance(value, list) else str(value),
        )
        for name, value in found.as_dict().items()
        if name not in _NOT_TAGS
    ]
    covers = [
        Cover(
            _FRONT_COVER if name == "front_cover" else 0,
            (image.mime_type or "").encode(),
            (image.description or "").encode(),
            image.data,
        )
        for name, images in found.images.as_dict().items()
        for image in images
    ]
    return tags, covers_entry(covers)


def id3_block(tags: Tags, covers: Iterable[Cover]) -> bytes:
    """Tags and covers as ID3v2.4, which holds any name."""
    values: dict[str, list[str]] = {}
    for name, value in tags:
        values.setdefault(name.lower(), []).append(value)
    frames = [_text_frame(name, "\0".join(texts).encode()) for name, texts in values.items()]
    for cover in covers:
        lead = _UTF8 + cover.mime_type + b"\0" + bytes([cover.role]) + cover.description + b"\0"
        frames.append(_frame(b"APIC", lead + cover.data))
    body = b"".join(frames)
    return b"ID3\4\0\0" + _seven_bit(len(body)) + body


def _text_frame(name: str, text: bytes) -> bytes:
    if name in _ID3_FRAMES:
        return _frame(_ID3_FRAMES[name], _UTF8 + text)
    if name == "comment":
        return _frame(b"COMM", _UTF8 + b"XXX\0" + text)
    return _frame(b"TXXX", _UTF8 + name.encode() + b"\0" + text)


def _frame(name: bytes, body: bytes) -> bytes:
    return name + _seven_bit(len(body)) + bytes(2) + body


def _seven_bit(size: int) -> bytes:
    return struct.pack("4B", *(size >> shift & 0x7F for shift in (21, 14, 7, 0)))
