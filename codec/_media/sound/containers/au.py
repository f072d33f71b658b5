"""Sun's AU: six numbers, an annotation, and the samples."""

from __future__ import annotations

import re
import struct
from typing import BinaryIO

from subband._media.findings import damaged
from subband._media.metadata import decoded_text, tags_of
from subband._media.sound.contents import MAX_CARRIED_BYTES, Contents, Link, unreadable
from subband._media.sound.formats import lost_entries, lost_tags
from subband._media.sound.pcm import Coding, Pcm
from subband._media.sound.tags.loose import read_trailer
from subband._media.sound.tags.values import joined
from subband._media.span import Span
from subband._values.signals import Sound

_HEADER = "4s5I"
_HEADER_BYTES = struct.calcsize(_HEADER)
_UNKNOWN_SIZE = 2**32 - 1
_ENCODINGS: dict[int, tuple[Coding, int]] = {
    1: ("ULAW", 1), 2: ("signed", 1), 3: ("signed", 2), 4: ("signed", 3), 5: ("signed", 4),
    6: ("float", 4), 7: ("float", 8), 27: ("ALAW", 1),
}  # fmt: skip
_ADPCM = (23, 25, 26)
# SoX and FFmpeg keep tags in the annotation, one to a line.
_TAG_LINE = r"([\w :-]+)=(.*)"


def read(span: Span, contents: Contents) -> None:
    order = ">" if span.startswith(b".snd") else "<"
    _, start, size, encoding, rate, channels = span.unpack(order + _HEADER)
    if not (channels and _HEADER_BYTES <= start <= len(span)):
        raise damaged("its header is not whole")
    rest = span[start:]
    contents.open_ended = size in (0, _UNKNOWN_SIZE)
    data = rest if contents.open_ended else contents.sound_in(rest, size)
    if encoding in _ENCODINGS:
        contents.set_pcm(Pcm(*_ENCODINGS[encoding], order, channels, rate), [data])
    elif encoding in _ADPCM:
        contents.links.append(Link([span[: start + len(data)]]))
    else:
        raise unreadable(f"AU with the encoding {encoding}")
    _read_annotation(span[_HEADER_BYTES:start], contents)
    read_trailer(rest[len(data) :], contents)


def _read_annotation(span: Span, contents: Contents) -> None:
    text = decoded_text(span.read(0, MAX_CARRIED_BYTES).strip(b"\0"))
    if "\0" in text or len(span) > MAX_CARRIED_BYTES:
        contents.dropped.append("an annotation that is not text")
        return
    remarks = []
    for line in filter(None, text.split("\n")):
        if tag := re.fullmatch(_TAG_LINE, line):
            name = tag[1].lower()
            contents.tags.append(("tracknumber" if name == "track" else name, tag[2]))
        else:
            remarks.append(line)
    if remarks:
        contents.tags.append(("comment", "\n".join(remarks)))


def write(sound: Sound, sink: BinaryIO, suffix: str) -> list[str]:
    pcm = Pcm.holding(sound, ">")
    encoding = next(key for key, kind in _ENCODINGS.items() if kind == (pcm.coding, pcm.width))
    lines = {name: f"{name}={value}" for name, value in joined(tags_of(sound.metadata)).items()}
    lost = [name for name, it in lines.items() if "\0" in it or not re.fullmatch(_TAG_LINE, it)]
    annotation = "".join(f"{line}\n" for name, line in lines.items() if name not in lost).encode()
    annotation += bytes(8 - len(annotation) % 8)
    size = min(sound.count_frames() * pcm.frame_bytes, _UNKNOWN_SIZE)
    sizes = _HEADER_BYTES + len(annotation), size
    header = struct.pack(">" + _HEADER, b".snd", *sizes, encoding, pcm.sample_rate, pcm.channels)
    sink.write(header + annotation)
    sink.writelines(map(pcm.pack, sound.blocks()))
    return lost_tags(lost) + lost_entries(sound)
