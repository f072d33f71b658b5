"""Apple's Core Audio Format."""

from __future__ import annotations

import math
import struct
from typing import BinaryIO

from subband._media.findings import damaged
from subband._media.metadata import decoded_text, number_of, tags_of
from subband._media.sound.containers import chunks, wav
from subband._media.sound.containers.chunks import Framing
from subband._media.sound.contents import MAX_CARRIED_BYTES, Contents, Link, unreadable
from subband._media.sound.formats import lost_entries
from subband._media.sound.pcm import WIDTHS, Coding, Pcm
from subband._media.sound.speakers import apple_layout, read_apple_layout
from subband._media.sound.tags.values import joined
from subband._media.span import Piece, Span
from subband._values.signals import Sound

_FRAMING = Framing(">4sQ", 1)
_HEADER = b"caff\0\1\0\0"
# The rate, the codec, its flags, the bytes and the frames in a packet, the channels and the depth.
_DESCRIPTION = ">d4s5I"
_FLOAT, _LITTLE_ENDIAN = 1, 2
_CODINGS: dict[bytes, Coding] = {b"lpcm": "signed", b"ulaw": "ULAW", b"alaw": "ALAW"}
# The codec's settings, and its table of packets.
_FOR_THE_CODEC = (b"kuki", b"pakt")
_REDUNDANT = (b"free", b"peak", b"ovvw", *_FOR_THE_CODEC)
_EDIT_COUNT_BYTES = 4
_NAMES = {
    "comments": "comment",
    "year": "date",
    "track number": "tracknumber",
    "encoding application": "software",
}


def read(span: Span, contents: Contents) -> None:
    data, others = chunks.walk(span[len(_HEADER) :], _FRAMING, b"data", 0, contents)
    description = chunks.first(others, b"desc")
    rate, codec, flags, packet_bytes, _, channels, bits = description.unpack(_DESCRIPTION)
    if not (channels and math.isfinite(rate)):
        raise damaged(f"it states {channels} channels at {rate} Hz")
    contents.check_whole_rate(rate)
    coding = "float" if codec == b"lpcm" and flags & _FLOAT else _CODINGS.get(codec)
    width = -(-bits // 8)
    if coding and width in WIDTHS[coding] and packet_bytes == width * channels:
        order = "<" if flags & _LITTLE_ENDIAN else ">"
        pcm = Pcm(coding, width, order, channels, round(rate))
        contents.set_pcm(pcm, [data[_EDIT_COUNT_BYTES:]])
    elif codec == b"alac":
        needed = [(name, body) for name, body in others if name in _FOR_THE_CODEC]
        pieces: list[Piece] = [_HEADER]
        for name, body in [(b"desc", description), *needed, (b"data", data)]:
            pieces += [_FRAMING.header(name, len(body)), body]
        contents.links.append(Link(pieces))
    else:
        raise unreadable(f"CAF with the codec {decoded_text(codec)!r} at {bits} bits")
    for name, body in others:
        if name == b"chan":
            read_apple_layout(body, channels, contents)
        elif name == b"info" and len(body) <= MAX_CARRIED_BYTES:
            texts = decoded_text(bytes(body[4:])).split("\0")
            pairs = zip(map(str.lower, texts[::2]), texts[1::2], strict=False)
            contents.add_tags([(_NAMES.get(key, key), value) for key, value in pairs if value])
        elif name in (b"desc", b"data"):
            chunks.drop(name, contents)
        elif name not in _REDUNDANT:
            chunks.carry("caf", _FRAMING, name, body, contents)


def write(sound: Sound, sink: BinaryIO, suffix: str) -> list[str]:
    pcm = Pcm.holding(sound, ">")
    size, flags = sound.count_frames() * pcm.frame_bytes, _FLOAT * (pcm.coding == "float")
    wav.check_length(size)
    layout = pcm.frame_bytes, 1, pcm.channels, pcm.depth
    description = struct.pack(_DESCRIPTION, pcm.sample_rate, b"lpcm", flags, *layout)
    sink.write(_HEADER + _FRAMING.chunk(b"desc", description))
    if mask := number_of(sound.metadata, "speakers"):
        sink.write(_FRAMING.chunk(b"chan", apple_layout(mask)))
    if tags := joined(tags_of(sound.metadata)):
        texts = "".join(text.replace("\0", " ") + "\0" for pair in tags.items() for text in pair)
        sink.write(_FRAMING.chunk(b"info", len(tags).to_bytes(4) + texts.encode()))
    sink.write(sound.metadata.get("caf", b""))
    sink.write(_FRAMING.header(b"data", _EDIT_COUNT_BYTES + size) + bytes(_EDIT_COUNT_BYTES))
    sink.writelines(map(pcm.pack, sound.blocks()))
    return lost_entries(sound, "speakers", "caf")
