"""MPEG audio, layers I to III. Its frames are counted here, since libsndfile only estimates them.

A first frame may hold no sound but a Xing header, with the count, and LAME's after that.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from functools import lru_cache
from typing import BinaryIO

from subband._media.findings import counted
from subband._media.metadata import tags_of
from subband._media.sound import sndfile
from subband._media.sound.checksums import crc, lame_crc
from subband._media.sound.contents import Contents, Link
from subband._media.sound.formats import lost_entries
from subband._media.sound.tags import id3
from subband._media.sound.tags.covers import covers_of
from subband._media.sound.tags.loose import after_leading_tags, before_trailing_tags, read_trailer
from subband._media.span import Piece, Span, blocks_of, extend
from subband._values.signals import Sound

_SYNC = rb"\xff(?=[\xe0-\xff])"
_RATES = (44100, 48000, 32000)
# What the rates are divided by, for each code of the version: MPEG-2.5, none, MPEG-2 and MPEG-1.
_RATE_DIVISORS = (4, 0, 2, 1)
# In kbit/s, by whether it is MPEG-1 and by layer. The first is the free format.
_LOW_BITRATES = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_BITRATES = {
    (True, 1): tuple(range(0, 449, 32)),
    (True, 2): (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (0, 32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): _LOW_BITRATES,
    (False, 3): _LOW_BITRATES,
}
_MAX_FRAME_BYTES = 3456
# So many frames in a row are no chance.
_CONVINCING_RUN = 3
_HAS_COUNT, _HAS_SIZE, _HAS_INDEX, _HAS_QUALITY = 1, 2, 4, 8
_LAME_BYTES, _LAME_PADDING, _LAME_CHECKS = 36, 22, 28
_VBRI_OFFSET = 36


@dataclass(frozen=True)
class _Header:
    """`kind` is the layer, the rate and the channels. In the free format, `size` is zero."""

    kind: tuple[int, int, int]
    samples: int
    size: int
    padding: int
    side_info_bytes: int
    protected: bool


@dataclass
class _Run:
    """Frames of one kind, which decode as one. `xing` is where the first has a Xing header."""

    header: _Header
    first: Span
    xing: int | None
    count: int = 0
    rest: list[Piece] = field(default_factory=list)


def read(span: Span, contents: Contents) -> None:
    """Files that were joined end to end are read as one."""
    rest = before_trailing_tags(span, contents)
    runs: list[_Run] = []
    while rest:
        frame = _frame_at(rest)
        in_step = frame and runs and frame[0].kind == runs[-1].header.kind
        if frame and (in_step or starts_run(rest)):
            header, size = frame
            if size > len(rest):
                contents.cut("its last frame is not whole")
                break
            _add_frame(header, rest[:size], runs, contents)
            rest = rest[size:]
        else:
            rest = _after_gap(after_leading_tags(rest, contents), bool(runs), contents)
    contents.open_ended = not runs or runs[-1].xing is None
    contents.links += [link for run in runs if (link := _link(run, contents))]


@lru_cache(maxsize=1024)
def _header(head: bytes) -> _Header | None:
    if len(head) < 4 or head[0] != 0xFF or head[1] < 0xE0:
        return None
    divisor, layer = _RATE_DIVISORS[head[1] >> 3 & 3], 4 - (head[1] >> 1 & 3)
    bitrate_code, rate_code = head[2] >> 4, head[2] >> 2 & 3
    if not divisor or layer == 4 or bitrate_code == 15 or rate_code == 3:
        return None
    is_mpeg_1, channels = divisor == 1, 1 if head[3] >> 6 == 3 else 2
    rate, slot = _RATES[rate_code] // divisor, 4 if layer == 1 else 1
    samples = 384 if layer == 1 else 1152 if layer == 2 or is_mpeg_1 else 576
    size = samples * 125 * _BITRATES[is_mpeg_1, layer][bitrate_code] // (rate * slot) * slot
    side_info = (17, 32)[channels - 1] if is_mpeg_1 else (9, 17)[channels - 1]
    padding = slot * (head[2] >> 1 & 1)
    return _Header((layer, rate, channels), samples, size, padding, side_info, not head[1] & 1)


def _frame_at(span: Span) -> tuple[_Header, int] | None:
    """The header and the size of the frame that a span starts with."""
    header = _header(span.read(0, 4))
    if header is None:
        return None
    if header.size:
        return header, header.size + header.padding
    # In the free format, only the next header says where a frame ends.
    start = 4 + header.side_info_bytes
    for position in span[start:_MAX_FRAME_BYTES].search(_SYNC):
        after = _header(span.read(start + position, 4))
        if after and not after.size and after.kind == header.kind:
            return header, start + position
    return (header, len(span)) if start < len(span) <= _MAX_FRAME_BYTES else None


def starts_run(span: Span) -> bool:
    kinds: set[tuple[int, int, int]] = set()
    for _ in range(_CONVINCING_RUN):
        if (frame := _frame_at(span)) is None or frame[1] > len(span):
            return bool(kinds) and (frame is not None or not span or span.startswith(b"TAG"))
        kinds.add(frame[0].kind)
        span = span[frame[1] :]
    return len(kinds) == 1


def _add_frame(header: _Header, frame: Span, runs: list[_Run], contents: Contents) -> None:
    xing = None
    if header.kind[0] == 3:
        side_end = 4 + header.side_info_bytes
        data = frame.read(0, side_end + 4)
        if data[side_end:] in (b"Xing", b"Info") and not any(data[6:side_end]):
            xing = side_end
        elif header.protected and crc(data[2:4] + data[6 : side_end + 2] + data[4:6], 16, 0xFFFF):
            contents.mismatch(f"the checksum of the frame at byte {frame.start}")
    if xing or not runs or header.kind != runs[-1].header.kind:
        runs.append(_Run(header, frame, xing))
    else:
        runs[-1].count += 1
        extend(runs[-1].rest, frame)


def _after_gap(rest: Span, within: bool, contents: Contents) -> Span:
    """Account for the bytes up to the next run of frames."""
    places = rest.search(_SYNC + b"|ID3", 1 << 14)
    found = (at for at in places if starts_run(rest[at:]) or id3.tag_size(rest[at:]))
    gap = rest[: next(found, len(rest))]
    if len(gap) == len(rest):
        read_trailer(gap, contents)
    elif not (stray := before_trailing_tags(gap, contents)).is_padding():
        if within:
            contents.faults.append(
                f"The file is damaged: {counted(len(stray), 'byte')} at byte {stray.start} are "
                "not sound; the rest is read."
            )
        else:
            contents.dropped.append(f"{counted(len(stray), 'byte')} before the sound")
    return rest[len(gap) :]


def _link(run: _Run, contents: Contents) -> Link | None:
    if run.xing is not None and run.first.unpack(">I", run.xing + 4)[0] & _HAS_COUNT:
        return (
            Link([_checked_xing_frame(run, run.xing, contents), *run.rest]) if run.count else None
        )
    if run.first.read(_VBRI_OFFSET, 4) == b"VBRI":
        _check_count(run.count, run.first.unpack(">I", _VBRI_OFFSET + 14)[0], contents)
    pieces, count = (run.rest, run.count) if run.xing else ([run.first, *run.rest], run.count + 1)
    # libsndfile stops at the file's size over the first frame's, so zeros make up that size.
    size = (count + 2) * (_MAX_FRAME_BYTES if run.xing else len(run.first) + 4)
    return Link(pieces, count * run.header.samples, size) if count else None


def _checked_xing_frame(run: _Run, offset: int, contents: Contents) -> bytes:
    """The first frame, with the count and the size that the run really has."""
    frame = bytearray(bytes(run.first))
    flags, count = struct.unpack_from(">2I", frame, offset + 4)
    _check_count(run.count, count, contents)
    struct.pack_into(">I", frame, offset + 8, run.count)
    lame = offset + 12
    if flags & _HAS_SIZE:
        struct.pack_into(">I", frame, lame, (len(frame) + sum(map(len, run.rest))) % 2**32)
    lame += 4 * bool(flags & _HAS_SIZE) + 100 * bool(flags & _HAS_INDEX)
    lame += 4 * bool(flags & _HAS_QUALITY)
    if len(frame) >= lame + _LAME_BYTES:
        size, checksum = struct.unpack_from(">IH", frame, lame + _LAME_CHECKS)
        music = Span(run.first.file, run.first.stop, run.first.start + size)
        if count != run.count:  # The encoder's padding is not at this end, so none is cut off.
            frame[lame + _LAME_PADDING] &= 0xF0
            frame[lame + _LAME_PADDING + 1] = 0
        elif checksum and run.rest == [music] and lame_crc(music) != checksum:
            contents.mismatch("the checksum in its LAME header")
    return bytes(frame)


def _check_count(count: int, stated: int, contents: Contents) -> None:
    if count < stated - 1:  # Some encoders count the header's own frame.
        contents.cut(f"it has {count} of its {stated} MPEG frames")


def write(sound: Sound, sink: BinaryIO, suffix: str) -> list[str]:
    with sndfile.encoded(sound, suffix) as (bare, losses):
        tag = id3.block(tags_of(sound.metadata), covers_of(sound.metadata))
        sink.writelines(blocks_of([tag, bare]))
    return losses + lost_entries(sound, "covers")
