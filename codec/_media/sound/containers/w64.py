"""Wave64: WAV's chunks, with GUIDs for names and sizes of 64 bits."""

from __future__ import annotations

import struct
from typing import BinaryIO

from subband._media.metadata import tags_of
from subband._media.sound.containers import chunks, wav
from subband._media.sound.containers.chunks import RIFF, Framing
from subband._media.sound.contents import MAX_CARRIED_BYTES, Contents
from subband._media.sound.formats import lost_entries, lost_tags
from subband._media.sound.tags.values import joined
from subband._media.span import Span
from subband._values.signals import Sound

_FRAMING = Framing("<16sQ", 8, counts_head=True)
_RIFF = b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000")
# A chunk of WAV has its four letters and then this.
_TAIL = bytes.fromhex("f3acd3118cd100c04f8edb8a")
_SUMMARY = bytes.fromhex("bc945f925a52d21186dc00c04f8edb8a")
_SUMMARY_ITEMS = Framing("<4sI", 1)
_HEADER_BYTES = 40


def read(span: Span, contents: Contents) -> None:
    stated = span.unpack(_FRAMING.head)[1] - _HEADER_BYTES
    data, others = chunks.walk(span[_HEADER_BYTES:], _FRAMING, b"data" + _TAIL, stated, contents)
    named = []
    for name, body in others:
        if name == _SUMMARY and len(body) <= MAX_CARRIED_BYTES:
            # A count, then the items of an INFO list.
            wav.read_info(body[4:], _SUMMARY_ITEMS, contents, is_utf16=True)
        else:
            named.append((name.removesuffix(_TAIL), body))
    wav.read_chunks(data, named, RIFF, contents)


def write(sound: Sound, sink: BinaryIO, suffix: str) -> list[str]:
    pcm, tags = wav.pcm_for(sound), tags_of(sound.metadata)
    lead = b"wave" + _TAIL + _FRAMING.chunk(b"fmt " + _TAIL, wav.format_chunk(sound, pcm))
    if texts := wav.info_texts(tags):
        items = [RIFF.chunk(key, f"{text}\0".encode("utf-16-le")) for key, text in texts.items()]
        summary = struct.pack("<I", len(items)) + b"".join(items)
        # Its padding is counted in its size, since some readers skip no more than that.
        lead += _FRAMING.chunk(_SUMMARY, summary + _FRAMING.padding(len(summary)))
    for name, body in RIFF.split(sound.metadata.get("riff", b"")):
        lead += _FRAMING.chunk(name + _TAIL, body)
    size = sound.count_frames() * pcm.frame_bytes
    wav.check_length(size)
    lead += _FRAMING.header(b"data" + _TAIL, size)
    sink.write(_FRAMING.header(_RIFF, len(lead) + size) + lead)
    # Nothing follows, not even padding: libsndfile would take it for sound.
    sink.writelines(map(pcm.pack, sound.blocks()))
    lost = [name for name in joined(tags) if name not in wav.INFO_NAMES.values()]
    return lost_tags(lost) + lost_entries(sound, "speakers", "riff")
