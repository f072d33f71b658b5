"""The metadata blocks of FLAC files (RFC 9639). libsndfile codes the samples."""

from __future__ import annotations

import io
import shutil
import struct
import tempfile
from collections.abc import Iterator
from typing import BinaryIO, cast

from subband._media.metadata import (
    TITLES,
    Metadata,
    Tags,
    decoded_text,
    number_entry,
    number_of,
    tags_of,
)
from subband._media.sound.formats import PLAIN_SPEAKERS, SoundHeader
from subband._media.sound.sndfile import write_samples
from subband._media.sound.tags import Cover, covers_entry, covers_of
from subband._values.signals import Sound
from subband.design._errors import SubbandError

_MAGIC = b"fLaC"
_STREAMINFO, _COMMENTS, _PICTURE, _LAST = 0, 4, 6, 0x80
_MAX_BLOCK_BYTES = 2**24 - 1
_MASK_TAG = "waveformatextensible_channel_mask"
_SPEAKERS = {**PLAIN_SPEAKERS, 3: 0x7, 4: 0x33, 5: 0x607, 6: 0x60F, 7: 0x70F, 8: 0x63F}
# STREAMINFO's bytes 12 and 13 hold the channels less one, then the depth less one.
_LAYOUT_OFFSET, _CHANNELS_SHIFT, _DEPTH_SHIFT = 12, 9, 4
# The depths that a frame can state and libsndfile refuses, and what to call each instead.
_OPENED_AS = {12: 16, 20: 24, 32: 24}


def read_header(file: BinaryIO) -> SoundHeader | None:
    file.seek(0)
    if file.read(len(_MAGIC)) != _MAGIC:
        return None
    header, covers, channels = SoundHeader(complete=True), [], 0
    for kind, body in _blocks(file):
        if kind == _STREAMINFO:
            (layout,) = struct.unpack_from(">H", body, _LAYOUT_OFFSET)
            channels = (layout >> _CHANNELS_SHIFT & 7) + 1
            header.depth = (layout >> _DEPTH_SHIFT & 31) + 1
            header.patches = _depth_patch(layout, header.depth, file.tell() - len(body))
        elif kind == _COMMENTS:
            header.tags += _comments(io.BytesIO(body))
        elif kind == _PICTURE:
            covers.append(_cover(io.BytesIO(body)))
    masks = [int(value, 16) for name, value in header.tags if name.lower() == _MASK_TAG]
    header.tags = [(name, value) for name, value in header.tags if name.lower() != _MASK_TAG]
    header.entries = covers_entry(covers)
    if (mask := masks[0] if masks else _SPEAKERS[channels]) != PLAIN_SPEAKERS.get(channels):
        header.entries |= number_entry("speakers", mask)
    return header


def write(sound: Sound, sink: BinaryIO, suffix: str) -> list[str]:
    """Write the sound, and return what the format loses of it."""
    losses = [TITLES["riff"]] if "riff" in sound.metadata else []
    with tempfile.TemporaryFile() as bare:
        losses += write_samples(sound, cast(BinaryIO, bare), suffix)
        bare.seek(len(_MAGIC))
        blocks = [block for block in _blocks(cast(BinaryIO, bare)) if block[0] == _STREAMINFO]
        for kind, body in _metadata_blocks(sound.metadata, sound.channels):
            if len(body) > _MAX_BLOCK_BYTES:
                losses.append(TITLES["covers" if kind == _PICTURE else "tags"])
            else:
                blocks.append((kind, body))
        sink.write(_MAGIC)
        for number, (kind, body) in enumerate(blocks, 1):
            sink.write(bytes([kind | _LAST * (number == len(blocks))]) + len(body).to_bytes(3))
            sink.write(body)
        shutil.copyfileobj(bare, sink)
    return losses


def _blocks(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    kind = 0
    while not kind & _LAST:
        kind, size = struct.unpack("B3s", file.read(4))
        yield kind & ~_LAST, file.read(int.from_bytes(size))


def _depth_patch(layout: int, depth: int, start: int) -> dict[int, bytes]:
    """libsndfile opens only three depths, but then scales by the depth that each frame states."""
    if depth in (8, 16, 24):
        return {}
    if depth not in _OPENED_AS:
        raise SubbandError(
            f"FLAC of {depth} bits cannot be read; convert it with `flac -d` to WAV first."
        )
    patched = layout + ((_OPENED_AS[depth] - depth) << _DEPTH_SHIFT)
    return {start + _LAYOUT_OFFSET: patched.to_bytes(2)}


def _sized(file: BinaryIO, order: str) -> bytes:
    return file.read(struct.unpack(order + "I", file.read(4))[0])


def _with_size(data: bytes, order: str) -> bytes:
    return struct.pack(order + "I", len(data)) + data


def _comments(block: BinaryIO) -> Tags:
    _sized(block, "<")  # The encoder's name.
    (count,) = struct.unpack("<I", block.read(4))
    comments = (decoded_text(_sized(block, "<")).partition("=") for _ in range(count))
    return [(name.lower(), value) for name, _, value in comments]


def _cover(block: BinaryIO) -> Cover:
    role = int.from_bytes(block.read(4)) & 0xFF
    mime_type, description, shape = _sized(block, ">"), _sized(block, ">"), block.read(16)
    return Cover(role, mime_type, description, _sized(block, ">"), shape)


def _metadata_blocks(metadata: Metadata, channels: int) -> Iterator[tuple[int, bytes]]:
    tags = tags_of(metadata)
    if (mask := number_of(metadata, "speakers")) not in (0, _SPEAKERS[channels]):
        tags.append((_MASK_TAG, f"0x{mask:04X}"))
    lines = [_with_size(f"{name.upper()}={value}".encode(), "<") for name, value in tags]
    yield _COMMENTS, _with_size(b"subband", "<") + struct.pack("<I", len(lines)) + b"".join(lines)
    for cover in covers_of(metadata):
        texts = _with_size(cover.mime_type, ">") + _with_size(cover.description, ">")
        yield _PICTURE, cover.role.to_bytes(4) + texts + cover.shape + _with_size(cover.data, ">")
