"""The chunks of WAV files: the speaker layout, odd depths, tags, and unfinished headers."""

from __future__ import annotations

import io
import struct
import warnings
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from subband._media.metadata import Tags, decoded_text, number_entry, number_of, tags_of
from subband._media.sound.formats import PLAIN_SPEAKERS, SoundHeader, as_int32
from subband._media.sound.tags import covers_of, id3_block
from subband._values.signals import Samples, Sound
from subband.design._errors import SubbandError, SubbandWarning

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")
_MAX_SIZE = 2**32 - 1
# Programs that write to a pipe put 0 for the length, or a number at least this near to 2**31.
_UNKNOWN_SIZE = 2**31 - 2**16
_INFO = {
    b"INAM": "title",
    b"IART": "artist",
    b"IPRD": "album",
    b"ICRD": "date",
    b"ITRK": "tracknumber",
    b"IGNR": "genre",
    b"ICMT": "comment",
    b"ICOP": "copyright",
    b"ISFT": "software",
    b"IENG": "engineer",
    b"IKEY": "keywords",
    b"ISBJ": "subject",
}
# Broadcast data, cue points and their labels, loops and tempo: carried as they are.
_CARRIED = (b"bext", b"iXML", b"axml", b"cart", b"cue ", b"LIST", b"smpl", b"inst", b"acid")


def read_header(file: BinaryIO) -> SoundHeader | None:
    end = file.seek(0, io.SEEK_END)
    file.seek(0)
    lead = file.read(12)
    if lead[:4] not in (b"RIFF", b"RF64") or lead[8:] != b"WAVE":
        return None
    header, carried, long_size = SoundHeader(complete=True), b"", None
    while len(head := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", head)
        start = file.tell()
        if name == b"data":
            size = long_size or _data_size(file, size, end, header)
        elif name == b"ds64":
            long_size = struct.unpack("<8xQ", file.read(16))[0]
        elif name == b"fmt ":
            _read_format(file.read(min(size, 40)), header)
        elif name.lower() == b"id3 ":
            header.complete = False
        elif name in _CARRIED and start + size <= end:
            body = file.read(size)
            if name == b"LIST" and body.startswith(b"INFO"):
                header.tags += _info_tags(body[4:])
            else:
                carried += _chunk(name, body)
        file.seek(min(start + size + size % 2, end))
    header.entries |= {"riff": carried} if carried else {}
    return header


def write(sound: Sound, sink: BinaryIO, suffix: str) -> list[str]:
    """Write the sound, and return what the format loses of it. Past 4 GiB the file is RF64."""
    if sound.metadata.get("companding") in (b"ULAW", b"ALAW"):
        from subband._media.sound.sndfile import write as write_companded

        return write_companded(sound, sink, suffix, sound.metadata["companding"].decode())
    width = max(4, sound.dtype.itemsize) if sound.dtype.kind == "f" else -(-sound.depth // 8)
    chunks = _format_chunk(sound, width) + _tag_chunks(sound) + sound.metadata.get("riff", b"")
    frames = sum(map(len, sound.blocks())) if sound.frames is None else sound.frames
    size = frames * sound.channels * width
    total = 4 + len(chunks) + 8 + size + size % 2
    if suffix == ".rf64" or total > _MAX_SIZE:
        if total + 36 >= 2**64:
            raise SubbandError("The sound is too long for any file; cut it with --duration.")
        sizes = _chunk(b"ds64", struct.pack("<QQQI", total + 36, size, frames, 0))
        sink.write(b"RF64\xff\xff\xff\xffWAVE" + sizes + chunks + b"data\xff\xff\xff\xff")
    else:
        sink.write(struct.pack("<4sI4s", b"RIFF", total, b"WAVE") + chunks)
        sink.write(struct.pack("<4sI", b"data", size))
    sink.writelines(_sample_bytes(block, width) for block in sound.blocks())
    sink.write(bytes(size % 2))
    return []


def _data_size(file: BinaryIO, size: int, end: int, header: SoundHeader) -> int:
    """The bytes of sound that the file really has."""
    start = file.tell()
    rest = end - start
    follows = file.read(8)
    is_chunk = follows[:4].isascii() and follows[:3].isalnum()
    empty = not rest or (is_chunk and int.from_bytes(follows[4:], "little") <= rest - 8)
    if size >= _UNKNOWN_SIZE and rest > _MAX_SIZE:
        raise SubbandError("The WAV file runs past its 4 GiB limit; write it as RF64, W64 or AU.")
    outgrown = size >= _UNKNOWN_SIZE and rest > size + 2**24
    if (size == 0 and not empty) or outgrown:
        header.patches = {4: b"\xff" * 4, start - 4: struct.pack("<I", min(rest, _MAX_SIZE))}
        return rest
    if rest < size < _UNKNOWN_SIZE:
        warnings.warn(
            f"The file is cut: it has {rest} of its {size} bytes of sound, and those are coded.",
            SubbandWarning,
            stacklevel=2,
        )
    return min(size, rest)


def _read_format(body: bytes, header: SoundHeader) -> None:
    kind, channels, header.depth = struct.unpack_from("<HH10xH", body)
    if kind == _EXTENSIBLE:
        header.depth, mask = struct.unpack_from("<HI", body, 18)
        if mask not in (0, PLAIN_SPEAKERS.get(channels)):
            header.entries |= number_entry("speakers", mask)
    elif kind != _PCM:
        header.depth = None


def _info_tags(body: bytes) -> Iterator[tuple[str, str]]:
    position = 0
    while position + 8 <= len(body):
        name, size = struct.unpack_from("<4sI", body, position)
        if text := body[position + 8 : position + 8 + size].partition(b"\0")[0]:
            known = "tracknumber" if name == b"IPRT" else _INFO.get(name)
            yield known or decoded_text(name).lower(), decoded_text(text)
        position += 8 + size + size % 2


def _chunk(name: bytes, body: bytes) -> bytes:
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def _format_chunk(sound: Sound, width: int) -> bytes:
    kind = _FLOAT if sound.dtype.kind == "f" else _PCM
    depth = 8 * width if kind == _FLOAT else sound.depth
    frame, mask = sound.channels * width, number_of(sound.metadata, "speakers")
    rates = sound.sample_rate, min(sound.sample_rate * frame, _MAX_SIZE)
    common = struct.pack("<HIIHH", sound.channels, *rates, frame, 8 * width)
    if depth == 8 * width and not mask:
        return _chunk(b"fmt ", struct.pack("<H", kind) + common + bytes(2 * (kind == _FLOAT)))
    extension = struct.pack("<HHIH", 22, depth, mask or PLAIN_SPEAKERS.get(sound.channels, 0), kind)
    return _chunk(b"fmt ", struct.pack("<H", _EXTENSIBLE) + common + extension + _GUID_TAIL)


def _tag_chunks(sound: Sound) -> bytes:
    """An INFO list, which most programs read, and ID3 as well if that cannot hold everything."""
    tags: Tags = tags_of(sound.metadata)
    covers, values = covers_of(sound.metadata), dict(reversed(tags))
    info = [
        _chunk(key, values[name].encode() + b"\0") for key, name in _INFO.items() if name in values
    ]
    chunks = _chunk(b"LIST", b"INFO" + b"".join(info)) if info else b""
    return chunks + (
        _chunk(b"id3 ", id3_block(tags, covers)) if covers or len(info) < len(tags) else b""
    )


def _sample_bytes(block: Samples, width: int) -> bytes:
    if block.dtype.kind == "f":
        return block.astype(f"<f{width}", copy=False).tobytes()
    if block.dtype.kind == "i" and block.itemsize == width > 1:
        return block.astype(f"<i{width}", copy=False).tobytes()
    top = np.ascontiguousarray(as_int32(block), "<i4").view(np.uint8).reshape(-1, 4)[:, -width:]
    # WAV's single bytes are unsigned.
    return (top ^ 0x80 if width == 1 else top).tobytes()
