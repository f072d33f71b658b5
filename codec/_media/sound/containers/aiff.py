"""AIFF and AIFF-C, and the Amiga's 8SVX, which has the same chunks for text."""

from __future__ import annotations

import math
import struct
from typing import BinaryIO

from subband._media.findings import damaged
from subband._media.metadata import decoded_text, number_of, tags_of
from subband._media.sound.containers import chunks
from subband._media.sound.containers.chunks import IFF
from subband._media.sound.contents import MAX_CARRIED_BYTES, Contents, Link, unreadable
from subband._media.sound.formats import lost_entries
from subband._media.sound.pcm import WIDTHS, Coding, Pcm
from subband._media.sound.speakers import apple_layout, read_apple_layout
from subband._media.sound.tags import id3
from subband._media.sound.tags.covers import covers_of
from subband._media.sound.tags.values import joined
from subband._media.span import Span
from subband._values.signals import Sound
from subband.design._errors import SubbandError

_TEXTS = {b"NAME": "title", b"AUTH": "artist", b"(c) ": "copyright", b"ANNO": "comment"}
# libsndfile refuses a file with a much longer text. ID3 holds any.
_MAX_TEXT_BYTES = 4000
_SOFTWARE = b"m3ga"
_REDUNDANT = (b"FVER", b"PEAK", b"FLLR", b"JUNK")
# AIFF-C's plain kinds: the coding, the byte order, and the width if the kind fixes that.
_KINDS: dict[bytes, tuple[Coding, str, int | None]] = {
    b"none": ("signed", ">", None),
    b"twos": ("signed", ">", None),
    b"sowt": ("signed", "<", None),
    b"in24": ("signed", ">", 3),
    b"in32": ("signed", ">", 4),
    b"42n1": ("signed", "<", 3),
    b"42ni": ("signed", "<", 3),
    b"23ni": ("signed", "<", 4),
    b"raw ": ("unsigned", ">", None),
    b"fl32": ("float", ">", 4),
    b"fl64": ("float", ">", 8),
    b"ulaw": ("ULAW", ">", 1),
    b"alaw": ("ALAW", ">", 1),
}
_COMPRESSED = (b"ima4", b"gsm ", b"dwvw")
_VERSION = 0xA2805140
_EXPONENT_BIAS = 16383
_STEREO = 6


def read(span: Span, contents: Contents) -> None:
    size, form = span.unpack(">4xI4s")
    is_aiff = form.startswith(b"AIF")
    data, others = chunks.walk(span[12:], IFF, b"SSND" if is_aiff else b"BODY", size - 4, contents)
    if is_aiff:
        channels = _read_sound(chunks.first(others, b"COMM"), data, form, contents)
    else:
        _read_amiga_sound(chunks.first(others, b"VHDR"), data, form, contents)
    for name, body in others:
        if name in _REDUNDANT:
            continue
        if name in _TEXTS and len(body) <= MAX_CARRIED_BYTES:
            if text := decoded_text(bytes(body).strip(b"\0")):
                contents.short_tags.append((_TEXTS[name], text))
        elif name.lower() == b"id3 ":
            id3.read(body, contents)
        elif name == b"CHAN" and is_aiff:
            read_apple_layout(body, channels, contents)
        elif name == b"CHAN":
            if body.unpack(">I") == (_STEREO,):
                raise unreadable("8SVX in stereo")
        elif name == b"APPL" and body.startswith(_SOFTWARE):
            text = decoded_text(body.read(4, _MAX_TEXT_BYTES).strip(b"\0"))
            contents.short_tags.append(("software", text))
        elif is_aiff and name not in (b"COMM", b"SSND"):
            chunks.carry("aiff", IFF, name, body, contents)
        else:
            chunks.drop(name, contents)


def _read_sound(common: Span, chunk: Span, form: bytes, contents: Contents) -> int:
    """Returns the number of channels."""
    channels, frames, bits, exponent, mantissa = common.unpack(">HIHHQ")
    kind = common.read(18, 4).lower() if form == b"AIFC" and len(common) > 18 else b"none"
    rate = math.ldexp(mantissa, min(exponent - _EXPONENT_BIAS, 64) - 63)
    if not channels:
        raise damaged("it has no channels")
    contents.check_whole_rate(rate)
    if kind in _COMPRESSED:
        lead = form + IFF.chunk(b"COMM", common.read(0, 512)) + IFF.header(b"SSND", len(chunk))
        contents.links.append(Link([IFF.header(b"FORM", len(lead) + len(chunk)) + lead, chunk]))
        return int(channels)
    if kind not in _KINDS:
        raise unreadable(f"AIFF with the codec {decoded_text(kind)!r}")
    coding, order, width = _KINDS[kind]
    pcm = Pcm(coding, width or -(-bits // 8), order, channels, int(rate))
    if pcm.width not in WIDTHS[coding]:
        raise unreadable(f"AIFF of {bits} bits")
    data = chunk[8 + int.from_bytes(chunk.read(0, 4)) :]
    if frames * pcm.frame_bytes > len(data) and not contents.open_ended:
        contents.cut(f"it has {len(data) // pcm.frame_bytes} of its {frames} frames")
    if len(data) == frames * pcm.frame_bytes + 1 and len(data) % 2 == 0:
        data = data[:-1]  # The chunk's size counts its padding.
    contents.set_pcm(pcm, [data])
    return int(channels)


def _read_amiga_sound(header: Span, data: Span, form: bytes, contents: Contents) -> None:
    repeated, rate, compression = header.unpack(">4xI4xHxB")
    if compression:
        raise unreadable("compressed 8SVX")
    if repeated:
        contents.dropped.append("the loop")
    contents.set_pcm(Pcm("signed", 1 if form == b"8SVX" else 2, ">", 1, rate), [data])


def write(sound: Sound, sink: BinaryIO, suffix: str) -> list[str]:
    pcm, frames = Pcm.holding(sound, ">"), sound.count_frames()
    size, exponent = frames * pcm.frame_bytes, pcm.sample_rate.bit_length() - 1
    others = _metadata_chunks(sound)
    if size + len(others) >= 2**32 - 256:
        raise SubbandError(f"{suffix} cannot hold more than 4 GiB; write .wav or .caf.")
    rate = exponent + _EXPONENT_BIAS, pcm.sample_rate << 63 - exponent
    common, lead = struct.pack(">HIHHQ", pcm.channels, frames, pcm.depth, *rate), b"AIFF"
    if pcm.coding == "float":
        common += b"fl%d\0\0" % pcm.depth
        lead = b"AIFC" + IFF.chunk(b"FVER", _VERSION.to_bytes(4))
    lead += IFF.chunk(b"COMM", common) + others + IFF.header(b"SSND", 8 + size) + bytes(8)
    sink.write(IFF.header(b"FORM", len(lead) + size + size % 2) + lead)
    sink.writelines(map(pcm.pack, sound.blocks()))
    sink.write(IFF.padding(size))
    return lost_entries(sound, "covers", "speakers", "aiff")


def _metadata_chunks(sound: Sound) -> bytes:
    """AIFF's own four texts, and ID3, which is what players read."""
    tags, mask = tags_of(sound.metadata), number_of(sound.metadata, "speakers")
    values = {name: value.encode() for name, value in joined(tags).items()}
    bodies = {key: values.get(name, b"") for key, name in _TEXTS.items()}
    bodies = {key: text for key, text in bodies.items() if len(text) <= _MAX_TEXT_BYTES}
    bodies[b"CHAN"] = apple_layout(mask) if mask else b""
    bodies[b"ID3 "] = id3.block(tags, covers_of(sound.metadata))
    own = b"".join(IFF.chunk(name, body) for name, body in bodies.items() if body)
    return own + sound.metadata.get("aiff", b"")
