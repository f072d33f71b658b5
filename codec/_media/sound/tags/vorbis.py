"""Vorbis comments and FLAC's picture block, which FLAC, Vorbis and Opus share."""

from __future__ import annotations

import base64
import io
import re
import struct
from collections.abc import Iterable
from typing import BinaryIO

from subband._media.findings import DAMAGED_TAGS
from subband._media.metadata import Tags, decoded_text
from subband._media.sound.contents import Contents
from subband._media.sound.tags.covers import Cover

_PICTURE_TAG = "metadata_block_picture"


def read_comments(data: bytes, contents: Contents) -> bytes:
    """Returns the bytes after the last comment."""
    block, tags = io.BytesIO(data), Tags()
    try:
        _sized(block, "<")  # The encoder's name.
        for _ in range(struct.unpack("<I", block.read(4))[0]):
            name, _, value = decoded_text(_sized(block, "<")).partition("=")
            if name.lower() == _PICTURE_TAG:
                read_picture(base64.b64decode(value + "=="), contents)
            else:
                tags.append((name.lower(), value))
    except (struct.error, ValueError):
        contents.dropped.append(DAMAGED_TAGS)
        block.read()
    contents.add_tags(tags)
    return block.read()


def comments(tags: Tags, covers: Iterable[Cover] = ()) -> bytes:
    pictures = [(_PICTURE_TAG, base64.b64encode(picture(cover)).decode()) for cover in covers]
    # A name is printable ASCII, without "=" and "~".
    lines = [f"{re.sub('[^ -<>-}]', '_', name.upper())}={value}" for name, value in tags + pictures]
    packed = b"".join(_with_size(line.encode(), "<") for line in lines)
    return _with_size(b"subband", "<") + struct.pack("<I", len(lines)) + packed


def read_picture(data: bytes, contents: Contents) -> None:
    block = io.BytesIO(data)
    try:
        role = int.from_bytes(block.read(4)) & 0xFF
        mime_type, description, shape = _sized(block, ">"), _sized(block, ">"), block.read(16)
        contents.covers.append(Cover(role, mime_type, description, _sized(block, ">"), shape))
    except (struct.error, ValueError):
        contents.dropped.append("a damaged picture")


def picture(cover: Cover) -> bytes:
    texts = _with_size(cover.mime_type, ">") + _with_size(cover.description, ">")
    return cover.role.to_bytes(4) + texts + cover.shape + _with_size(cover.data, ">")


def _sized(block: BinaryIO, order: str) -> bytes:
    (size,) = struct.unpack(order + "I", block.read(4))
    if len(data := block.read(size)) < size:
        raise ValueError("a field runs past its block")
    return data


def _with_size(data: bytes, order: str) -> bytes:
    return struct.pack(order + "I", len(data)) + data
