"""libsndfile's rarer formats. It reads most of them to the file's end, whatever they state.

Each function here finds where the sound starts and the size that the header gives it, and accounts
for the rest of the header.
"""

from __future__ import annotations

import re
from functools import reduce
from operator import xor
from typing import TypeAlias

from subband._media.metadata import decoded_text
from subband._media.sound.contents import Contents, Link, unreadable
from subband._media.sound.sndfile import Probe
from subband._media.sound.tags.loose import read_trailer
from subband._media.sound.tags.values import padded_text
from subband._media.span import Span
from subband.design._errors import SubbandError

# The sound's offset, and its size in bytes if the format states that.
Extent: TypeAlias = tuple[int, int | None]

_SPHERE_LAYOUT = (
    "channel_count", "sample_count", "sample_rate", "sample_n_bytes", "sample_byte_format",
    "sample_coding", "sample_sig_bits", "sample_min", "sample_max", "sample_checksum",
)  # fmt: skip
_SDS_HEADER_BYTES, _SDS_PACKET_BYTES, _SDS_DATA_BYTES, _SDS_NO_LOOP = 21, 127, 120, 0x7F
_PAF_BLOCK_BYTES = 32
# Version 5 and later; and version 4, with a matrix of doubles in either byte order.
_MATLAB = rb"MATLAB \d|\0{4}.{4}.{4}\0{4}[\2-@]\0{3}[A-Za-z]|\0\0\x03\xe8.{8}\0{7}[\2-@][A-Za-z]"
# Sound starts with a single number, under a name that says that it is the rate.
_ONE_BY_ONE = rb"(?:(?:\x01\0{3}){2}|(?:\0{3}\x01){2})"
_MATLAB_SOUND = rb"(.{4}|MATLAB.{154})" + _ONE_BY_ONE + rb"(.{4}|.{8})(sample_?rate|rate|fs|sr)\0"
# The part of a header that is free for notes. The sound follows it.
_NOTES = {"IRCAM": slice(16, 1024), "PAF": slice(28, 2048)}


def check_matlab(span: Span) -> None:
    """libsndfile takes any matrix for sound, with a rate that it makes up if it finds none."""
    head = span.read(0, 256)
    if re.match(_MATLAB, head, re.DOTALL) and not re.match(_MATLAB_SOUND, head, re.DOTALL | re.I):
        raise SubbandError(
            "The file is a MATLAB file that does not start with a sample rate; "
            "save its array as .npy first."
        )


def read(span: Span, found: Probe, contents: Contents) -> None:
    width = 1 if found.subtype in ("ULAW", "ALAW") else found.depth // 8
    if (found.container, found.subtype) == ("PAF", "PCM_24"):
        width = _PAF_BLOCK_BYTES
    frame_bytes = width * found.channels
    start, size = _extent(found.container, span, frame_bytes, contents)
    rest = span[start:]
    data = contents.sound_in(rest, size) if size else rest
    if not size:
        contents.open_ended = True
        contents.check_whole_frames(len(data), frame_bytes)
    frames = None
    if found.container == "SDS":
        count, per_packet = _sds_counts(span)
        frames = min(count, len(data) // _SDS_PACKET_BYTES * per_packet)
    contents.links.append(Link([span[: start + len(data)]], frames))
    read_trailer(rest[len(data) :], contents)


def _extent(container: str, span: Span, frame_bytes: int, contents: Contents) -> Extent:
    match container:
        case "AVR":
            return _avr(span, frame_bytes, contents)
        case "HTK":
            return 12, span.unpack(">I")[0] * frame_bytes
        case "IRCAM" | "PAF":
            if not span[_NOTES[container]].is_padding():
                contents.dropped.append("the notes in the header")
            return _NOTES[container].stop, None
        case "MAT4":
            return _matlab_4(span, frame_bytes)
        case "MAT5":
            return _matlab_5(span)
        case "MPC2K":
            name, tuning, start, frames, looped = span.unpack("<2x17sxbxI4xI4xB")
            _tag("title", name, contents)
            if tuning or start or looped:
                contents.dropped.append("the sampler's settings")
            return 42, frames * frame_bytes
        case "NIST":
            return _sphere(span, frame_bytes, contents)
        case "PVF":
            return span.read(0, 64).index(b"\n", 5) + 1, None
        case "SDS":
            return _sample_dump(span, contents)
        case "WVE":
            size, repeats = span.unpack(">18xI2xH")
            if repeats > 1:
                contents.dropped.append("the loop")
            return 32, size
        case "XI":
            return _tracker(span, contents)
    raise unreadable(f"{container} of a rare kind")


def _tag(name: str, field: bytes, contents: Contents) -> None:
    if text := padded_text(field):
        contents.tags.append((name, text))


def _avr(span: Span, frame_bytes: int, contents: Contents) -> Extent:
    name, bits, looped, count, more_name, comment = span.unpack(">4x8s2xH2xH6xI14x20s64s")
    _tag("title", name + more_name, contents)
    _tag("comment", comment, contents)
    if looped:
        contents.dropped.append("the loop")
    # Programs count either frames or samples.
    in_samples = count * (bits // 8)
    return 128, in_samples if len(span) == 128 + in_samples else count * frame_bytes


def _matlab_4(span: Span, frame_bytes: int) -> Extent:
    """Two matrices: the rate as one double, then the sound. Each has five numbers and a name."""
    order = "<" if span.startswith(bytes(4)) else ">"
    second = 20 + span.unpack(order + "16xI")[0] + 8
    frames, name_bytes = span.unpack(order + "8xI4xI", second)
    return second + 20 + name_bytes, frames * frame_bytes


def _matlab_5(span: Span) -> Extent:
    """The rate, if there is one, then the sound: each a matrix of flags, shape, name and data."""
    order = "<" if span.read(126, 2) == b"IM" else ">"

    def element(position: int) -> tuple[int, int]:
        """The size of its data, and where the next starts. A small one has its data in its tag."""
        kind, size = span.unpack(order + "2I", position)
        return (0, position + 8) if kind >> 16 else (size, position + 8 + size + -size % 8)

    matrix = 128
    if span.unpack(order + "2I", matrix + 32) == (1, 1):
        matrix = element(matrix)[1]
    position = matrix + 8
    for _ in ("flags", "shape", "name"):
        position = element(position)[1]
    return position + 8, element(position)[0]


def _sample_dump(span: Span, contents: Contents) -> Extent:
    """MIDI's: a header and packets, each of which ends with the exclusive or of its bytes."""
    count, per_packet = _sds_counts(span)
    size = -(-count // per_packet) * _SDS_PACKET_BYTES
    packets = span[_SDS_HEADER_BYTES : _SDS_HEADER_BYTES + size].blocks(_SDS_PACKET_BYTES)
    if any(len(it) == _SDS_PACKET_BYTES and reduce(xor, it[1:-1]) & 0x7F for it in packets):
        contents.mismatch("the checksums of its packets")
    if any(span.read(13, 6)) and span.read(19, 1)[0] != _SDS_NO_LOOP:
        contents.dropped.append("the loop")
    return _SDS_HEADER_BYTES, size


def _sds_counts(span: Span) -> tuple[int, int]:
    """The samples in all, and in a packet."""
    bits, low, middle, high = span.unpack("6xB3x3B")
    return low | middle << 7 | high << 14, _SDS_DATA_BYTES // (2 + (bits >= 14) + (bits >= 21))


def _sphere(span: Span, frame_bytes: int, contents: Contents) -> Extent:
    """NIST's: lines of a name, a type and a value."""
    start = int(span.read(8, 8))
    header = decoded_text(span.read(16, min(start, 1 << 20) - 16).partition(b"end_head")[0])
    fields = dict(re.findall(r"^(\w+) -\w+ (.*)$", header, re.MULTILINE))
    contents.tags += [(key.lower(), it) for key, it in fields.items() if key not in _SPHERE_LAYOUT]
    return start, int(fields.get("sample_count", 0)) * frame_bytes


def _tracker(span: Span, contents: Contents) -> Extent:
    """FastTracker's instrument: settings, then a header for each sample, then their sound."""
    name, count = span.unpack("<21x22s253xH")
    headers = [span.unpack("<I10xB", 298 + 40 * number) for number in range(count)]
    _tag("title", name, contents)
    if count > 1 or any(flags & 3 for _, flags in headers) or not span[66:272].is_padding():
        contents.dropped.append("the instrument's keys, envelopes and loops")
    return 298 + 40 * count, sum(size for size, _ in headers)
