"""WAV, with its big-endian form RIFX, and RF64 and BW64 for more than 4 GiB."""

from __future__ import annotations

import hashlib
import struct
from dataclasses import replace
from typing import BinaryIO

from subband._media.findings import DAMAGED_TAGS, damaged
from subband._media.metadata import Metadata, Tags, decoded_text, number_of, tags_of
from subband._media.sound.containers import chunks, flac, mpeg
from subband._media.sound.containers.chunks import IFF, RIFF, Framing
from subband._media.sound.contents import MAX_CARRIED_BYTES, Contents, Link, unreadable
from subband._media.sound.formats import lost_entries
from subband._media.sound.pcm import WIDTHS, Coding, Pcm
from subband._media.sound.speakers import PLAIN_SPEAKERS
from subband._media.sound.tags import id3
from subband._media.sound.tags.covers import covers_of
from subband._media.sound.tags.values import joined
from subband._media.span import Span
from subband._values.companding import LAWS
from subband._values.signals import Sound
from subband.design._errors import SubbandError

_CODINGS: dict[int, Coding] = {1: "signed", 3: "float", 6: "ALAW", 7: "ULAW"}
_KINDS = {"unsigned": 1} | {coding: kind for kind, coding in _CODINGS.items()}
_MPEG, _EXTENSIBLE = (0x50, 0x55), 0xFFFE
# Those that libsndfile decodes: the ADPCMs of Microsoft, IMA, NMS and G.721, and GSM.
_COMPRESSED = (0x2, 0x11, 0x38, 0x40, 0x31)
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")
_AMBISONIC_GUID_END = bytes.fromhex("8644c8c1ca000000")
_MAX_SIZE = 2**32 - 1
INFO_NAMES = {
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
_READ_NAMES = INFO_NAMES | {b"IPRT": "tracknumber"}
# Padding, and what follows from the samples: their count, their peaks and their overview.
_REDUNDANT = (b"JUNK", b"junk", b"PAD ", b"FLLR", b"ds64", b"fact", b"PEAK", b"levl")


def read(span: Span, contents: Contents) -> None:
    framing = IFF if span.startswith(b"RIFX") else RIFF
    size, long_size = span.unpack(framing.head)[1], 0
    if span.read(12, 4) == b"ds64":
        size, long_size = span.unpack("<2Q", 20)
    data, others = chunks.walk(span[12:], framing, b"data", size - 4, contents, long_size)
    read_chunks(data, others, framing, contents)


def read_chunks(
    data: Span, others: list[tuple[bytes, Span]], framing: Framing, contents: Contents
) -> None:
    """The part of the walk that Wave64 shares."""
    _read_sound(chunks.first(others, b"fmt "), data, framing, contents)
    for name, body in others:
        if name in _REDUNDANT:
            continue
        if name.lower() == b"id3 ":
            id3.read(body, contents)
        elif name == b"LIST" and body.startswith(b"INFO") and len(body) <= MAX_CARRIED_BYTES:
            read_info(body[4:], framing, contents)
        elif name == b"MD5 " and len(body) == 16:
            _check_digest(data, bytes(body), contents)
        elif framing is IFF or len(name) > 4 or name in (b"fmt ", b"data"):
            chunks.drop(name, contents)  # It would be misread in the WAV that is written.
        else:
            chunks.carry("riff", RIFF, name, body, contents)


def _read_sound(form: Span, data: Span, framing: Framing, contents: Contents) -> None:
    order = framing.head[0]
    kind, channels, rate, frame_bytes, bits = form.unpack(order + "HHI4xHH")
    depth, width = bits, -(-bits // 8)
    if not channels:
        raise damaged("it has no channels")
    if kind == _EXTENSIBLE:
        depth, contents.speakers, kind = form.unpack(order + "HII", 18)
        if form.read(32, 8) == _AMBISONIC_GUID_END:
            contents.dropped.append("the mark of ambisonic B-format")
    coding = _CODINGS.get(kind)
    if coding == "signed":
        contents.depth, coding = depth, "unsigned" if width == 1 else coding
    if coding and width in WIDTHS[coding] and frame_bytes == width * channels:
        contents.set_pcm(Pcm(coding, width, order, channels, rate), [data])
    elif kind in _MPEG:
        mpeg.read(data, contents)
    elif coding or kind in _COMPRESSED:
        if len(data) > _MAX_SIZE - _MAX_SIZE // 256:
            raise unreadable("a compressed WAV of over 4 GiB")
        lead = b"WAVE" + framing.chunk(b"fmt ", form.read(0, 1 << 16))
        lead += framing.header(b"data", len(data))
        head = framing.header(b"RIFX" if framing is IFF else b"RIFF", len(lead) + len(data))
        contents.links.append(Link([head + lead, data, framing.padding(len(data))]))
    else:
        raise unreadable(f"a WAV with the codec {kind:#06x}")


def read_info(rest: Span, framing: Framing, contents: Contents, *, is_utf16: bool = False) -> None:
    while head := framing.peek(rest):
        (key, size), body = head, rest[framing.head_bytes :]
        data = body.read(0, size)
        if is_utf16:
            data = data.decode("utf-16-le", "replace").encode()
        if text := decoded_text(data.partition(b"\0")[0]):
            contents.short_tags.append((_READ_NAMES.get(key, decoded_text(key).lower()), text))
        rest = framing.after(body, size)
    if not rest.is_padding():
        contents.dropped.append(DAMAGED_TAGS)


def _check_digest(data: Span, stated: bytes, contents: Contents) -> None:
    digest = hashlib.md5(usedforsecurity=False)
    for block in data.blocks():
        digest.update(block)
    if digest.digest() not in (stated, stated[::-1]):  # Programs differ on the byte order.
        contents.mismatch("the MD5 digest that the file states")


def write(sound: Sound, sink: BinaryIO, suffix: str) -> list[str]:
    """Past 4 GiB the file is RF64."""
    pcm, frames = pcm_for(sound), sound.count_frames()
    lead = RIFF.chunk(b"fmt ", format_chunk(sound, pcm))
    if pcm.coding in LAWS:
        lead += RIFF.chunk(b"fact", struct.pack("<I", min(frames, _MAX_SIZE)))
    lead += _tag_chunks(sound.metadata) + sound.metadata.get("riff", b"")
    cues = _cue_chunk(sound.metadata)
    size = frames * pcm.frame_bytes
    total = 4 + len(lead + cues) + 8 + size + size % 2
    magic, stated = b"RIFF", size
    if suffix == ".rf64" or total > _MAX_SIZE:
        check_length(total)
        sizes = RIFF.chunk(b"ds64", struct.pack("<QQQI", total + 36, size, frames, 0))
        lead, total, stated = sizes + lead, _MAX_SIZE, _MAX_SIZE
        magic = b"RF64"
    sink.write(RIFF.header(magic, total) + b"WAVE" + lead + cues + RIFF.header(b"data", stated))
    sink.writelines(map(pcm.pack, sound.blocks()))
    sink.write(RIFF.padding(size))
    if cues:
        rest = lost_entries(sound, "covers", "speakers", "riff", "cuesheet")
        return ["all of the cue sheet but the starts of its tracks", *rest]
    return lost_entries(sound, "covers", "speakers", "riff")


def check_length(size: int) -> None:
    if size >= 2**62:
        raise SubbandError("The sound is too long for any file; cut it with --duration.")


def pcm_for(sound: Sound) -> Pcm:
    pcm = Pcm.holding(sound, "<")
    for law in LAWS:
        if sound.metadata.get("companding") == law.encode():
            return replace(pcm, coding=law, width=1)
    return replace(pcm, coding="unsigned") if pcm.width == 1 else pcm


def format_chunk(sound: Sound, pcm: Pcm) -> bytes:
    kind, mask = _KINDS[pcm.coding], number_of(sound.metadata, "speakers")
    is_integer = kind == _KINDS["signed"]
    depth = sound.depth if is_integer else 8 * pcm.width
    rates = pcm.sample_rate, min(pcm.sample_rate * pcm.frame_bytes, _MAX_SIZE)
    common = struct.pack("<HIIHH", pcm.channels, *rates, pcm.frame_bytes, 8 * pcm.width)
    if depth == 8 * pcm.width and not mask:
        return struct.pack("<H", kind) + common + bytes(0 if is_integer else 2)
    extension = struct.pack("<HHIH", 22, depth, mask or PLAIN_SPEAKERS.get(pcm.channels, 0), kind)
    return struct.pack("<H", _EXTENSIBLE) + common + extension + _GUID_TAIL


def info_texts(tags: Tags) -> dict[bytes, str]:
    values = joined(tags)
    return {key: values[name] for key, name in INFO_NAMES.items() if name in values}


def _tag_chunks(metadata: Metadata) -> bytes:
    """An INFO list, which most programs read, and ID3 as well if that cannot hold everything."""
    tags, covers = tags_of(metadata), covers_of(metadata)
    info = [RIFF.chunk(key, text.encode() + b"\0") for key, text in info_texts(tags).items()]
    listed = RIFF.chunk(b"LIST", b"INFO" + b"".join(info)) if info else b""
    if covers or len(info) < len(tags):
        return listed + RIFF.chunk(b"id3 ", id3.block(tags, covers))
    return listed


def _cue_chunk(metadata: Metadata) -> bytes:
    """A cue point for each track of a FLAC's cue sheet."""
    starts = [start for start in flac.track_starts(metadata) if start <= _MAX_SIZE]
    points = [
        struct.pack("<II4s8xI", number, start, b"data", start)
        for number, start in enumerate(starts, 1)
    ]
    return RIFF.chunk(b"cue ", struct.pack("<I", len(points)) + b"".join(points)) if points else b""
