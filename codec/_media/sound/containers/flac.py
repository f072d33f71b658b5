"""FLAC (RFC 9639): its metadata blocks, and the chain of its frames. libsndfile codes those."""

from __future__ import annotations

import re
import struct
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from subband._media.findings import damaged
from subband._media.metadata import TITLES, Metadata, number_of, tags_of
from subband._media.sound import sndfile
from subband._media.sound.checksums import crc, running_crc
from subband._media.sound.contents import Contents, Link
from subband._media.sound.formats import lost_entries
from subband._media.sound.speakers import USUAL_SPEAKERS
from subband._media.sound.tags import vorbis
from subband._media.sound.tags.covers import covers_of
from subband._media.sound.tags.loose import before_trailing_tags, read_trailer
from subband._media.span import Piece, Span, blocks_of
from subband._values.signals import Samples, Sound
from subband.design._errors import SubbandError

MAGIC = b"fLaC"
_STREAMINFO, _PADDING, _SEEKTABLE, _COMMENTS, _CUESHEET, _PICTURE = 0, 1, 3, 4, 5, 6
_LAST = 0x80
_STREAMINFO_BYTES = 34
_MAX_BLOCK_BYTES = 2**24 - 1
_MASK_TAG = "waveformatextensible_channel_mask"
# STREAMINFO's word at this offset holds the rate, the channels less one, the depth less one, and
# the length in frames.
_WORD_OFFSET, _CHANNELS_SHIFT, _DEPTH_SHIFT = 10, 41, 36
# libsndfile opens only three depths, but then scales by the depth that each frame states.
_OPENED_AS = {8: 8, 12: 16, 16: 16, 20: 24, 24: 24, 32: 24}
_FRAME_OR_FILE = rb"\xff(?=[\xf8\xf9])|fLaC[\0\x80]\0\0\x22"
_MAX_FRAME_HEADER_BYTES = 16
_BLOCK_SIZES = (0, 192, 576, 1152, 2304, 4608, 0, 0, *(256 << power for power in range(8)))
_CUESHEET_HEAD_BYTES, _TRACK_BYTES, _INDEX_BYTES = 396, 36, 12


@dataclass(frozen=True)
class StreamInfo:
    """`frames` is zero if the length is not stated."""

    body: bytes
    channels: int
    depth: int
    frames: int

    @classmethod
    def parse(cls, body: bytes) -> StreamInfo:
        if len(body) != _STREAMINFO_BYTES:
            raise damaged("its STREAMINFO block is not whole")
        (word,) = struct.unpack_from(">Q", body, _WORD_OFFSET)
        depth = (word >> _DEPTH_SHIFT & 31) + 1
        if depth not in _OPENED_AS:
            raise SubbandError(
                f"FLAC of {depth} bits cannot be read; convert it with `flac -d` to WAV first."
            )
        return cls(body, (word >> _CHANNELS_SHIFT & 7) + 1, depth, word % (1 << _DEPTH_SHIFT))

    def link(self, pieces: list[Piece], frames: int | None, *, whole: bool) -> Link:
        """The frames, under a header that states no length and a depth that libsndfile opens."""
        (word,) = struct.unpack_from(">Q", self.body, _WORD_OFFSET)
        word += (_OPENED_AS[self.depth] - self.depth << _DEPTH_SHIFT) - self.frames
        digest = self.body[_WORD_OFFSET + 8 :]
        header = _block(_STREAMINFO | _LAST, self.body[:_WORD_OFFSET] + word.to_bytes(8) + digest)
        return Link(
            [MAGIC + header, *pieces], frames, md5=digest if any(digest) and whole else None
        )


def read(span: Span, contents: Contents) -> None:
    """Files that were joined end to end are read as one."""
    rest = before_trailing_tags(span, contents)
    while rest:
        blocks, rest = _split_blocks(rest[len(MAGIC) :])
        rest = _read_frames(rest, read_blocks(blocks, contents), contents)


def read_blocks(blocks: list[tuple[int, bytes]], contents: Contents) -> StreamInfo:
    info = StreamInfo.parse(blocks[0][1])
    if contents.depth not in (None, info.depth):
        raise SubbandError("The file joins sounds that differ in depth; split it first.")
    contents.depth, contents.speakers = info.depth, USUAL_SPEAKERS[info.channels]
    for flagged, body in blocks[1:]:
        kind = flagged & ~_LAST
        if kind == _COMMENTS:
            vorbis.read_comments(body, contents)
        elif kind == _PICTURE:
            vorbis.read_picture(body, contents)
        elif kind in (_PADDING, _SEEKTABLE):
            continue
        elif contents.links or kind == _STREAMINFO:
            contents.dropped.append(f"a further metadata block of type {kind}")
        elif kind == _CUESHEET and "cuesheet" not in contents.entries:
            contents.carry("cuesheet", body)
        else:
            contents.carry("flac", _block(kind, body))
    for name, value in list(contents.tags):
        if name == _MASK_TAG and re.fullmatch("0[xX][0-9a-fA-F]{1,8}", value):
            contents.speakers = int(value, 16)
            contents.tags.remove((name, value))
    return info


def digested_bytes(block: Samples, depth: int) -> bytes:
    """Samples as FLAC's MD5 takes them: at the bottom of as few bytes as hold them."""
    words = (block >> 8 * block.itemsize - depth).astype(f"<i{block.itemsize}", copy=False)
    return words.view(np.uint8).reshape(-1, block.itemsize)[:, : -(-depth // 8)].tobytes()


def track_starts(metadata: Metadata) -> list[int]:
    """The frame at which each track of the cue sheet starts, after any gap before it."""
    tracks, starts = metadata.get("cuesheet", b"")[_CUESHEET_HEAD_BYTES:], []
    while len(tracks) >= _TRACK_BYTES + _INDEX_BYTES:
        offset, count = struct.unpack_from(">Q27xB", tracks)
        end = _TRACK_BYTES + count * _INDEX_BYTES
        if not count or end > len(tracks):
            break
        indices = {n: start for start, n in struct.iter_unpack(">QB3x", tracks[_TRACK_BYTES:end])}
        starts.append(offset + indices.get(1, 0))
        tracks = tracks[end:]
    return starts


def _split_blocks(rest: Span) -> tuple[list[tuple[int, bytes]], Span]:
    """The kind and the body of each metadata block, and what follows them."""
    blocks: list[tuple[int, bytes]] = []
    while not (blocks and blocks[-1][0] & _LAST):
        kind, size = divmod(rest.unpack(">I")[0], 1 << 24)
        blocks.append((kind, rest.unpack(f"4x{size}s")[0]))
        rest = rest[4 + size :]
    return blocks, rest


def _read_frames(span: Span, info: StreamInfo, contents: Contents) -> Span:
    """Follow the frames by their numbers, as the stated length may be wrong or missing.

    Returns the next file, if one was joined to this.
    """
    frames = last = last_frames = strays = 0
    expected, end = None, len(span)
    for position in span.search(_FRAME_OR_FILE):
        head = span.read(position, _MAX_FRAME_HEADER_BYTES)
        if head.startswith(MAGIC):
            end = position
            break
        if header := _frame_header(head):
            number, step, size = header
            if expected in (None, number):
                expected, frames, last, last_frames = number + step, frames + size, position, size
                strays = 0
            else:
                strays += 1  # One may be chance, in the coded samples.
    if frames < info.frames or strays > 1:
        raise damaged(f"it breaks off after {frames} of {info.frames or 'its'} frames")
    contents.open_ended, tail = not info.frames, span[last:end]
    size = _frame_size(tail, last_frames * info.channels * (info.depth + 1) // 8 + 64)
    whole = size == len(tail) or not frames or _decodes(info, tail, last_frames)
    if whole:
        read_trailer(tail[size:], contents)
    elif info.frames:
        raise damaged("its last frame is not whole")
    else:
        contents.cut("its last frame is not whole")
        frames, end = frames - last_frames, last
    contents.links.append(info.link([span[:end]], frames, whole=whole))
    return span[last + len(tail) :]


def _frame_header(head: bytes) -> tuple[int, int, int] | None:
    """A frame's number, the step to the next one's, and its block size. None if it is no header."""
    if len(head) < 6 or head[3] & 1:
        return None
    size_code, rate_code = divmod(head[2], 16)
    # The number is coded as UTF-8 is: the leading ones count its bytes.
    ones = 8 - (head[4] ^ 0xFF).bit_length()
    number, end = head[4] & 0x7F >> ones, 4 + max(ones, 1)
    for byte in head[5:end]:
        number = number << 6 | byte & 0x3F
    size_bytes = {6: 1, 7: 2}.get(size_code, 0)
    size = _BLOCK_SIZES[size_code] or int.from_bytes(head[end : end + size_bytes]) + 1
    end += size_bytes + {12: 1, 13: 2, 14: 2}.get(rate_code, 0) + 1
    if not size_code or end > len(head) or crc(head[:end], 8):
        return None
    return number, size if head[1] & 1 else 1, size


def _frame_size(span: Span, limit: int) -> int:
    """Of the frame that a span starts with: as far as its checksum last comes to zero."""
    values = running_crc(span.read(0, limit), 16)
    return max(size for size, value in enumerate(values) if not value)


def _decodes(info: StreamInfo, frame: Span, frames: int) -> bool:
    link = info.link([frame], frames, whole=False)
    try:
        deque(sndfile.read_blocks(link, np.dtype(np.int32), frames), 0)
    except SubbandError:
        return False
    return True


def write(sound: Sound, sink: BinaryIO, suffix: str) -> list[str]:
    with sndfile.encoded(sound, suffix) as (bare, losses):
        (info, *_), frames = _split_blocks(bare[len(MAGIC) :])
        sink.write(MAGIC + _block(_STREAMINFO, info[1]) + sound.metadata.get("flac", b""))
        for entry, kind, body in _metadata_blocks(sound.metadata, sound.channels):
            if len(body) > _MAX_BLOCK_BYTES:
                losses.append(TITLES[entry])
            else:
                sink.write(_block(kind, body))
        sink.writelines(blocks_of([_block(_PADDING | _LAST, b""), frames]))
    return losses + lost_entries(sound, "covers", "speakers", "cuesheet", "flac")


def _metadata_blocks(metadata: Metadata, channels: int) -> Iterator[tuple[str, int, bytes]]:
    tags = tags_of(metadata)
    if (mask := number_of(metadata, "speakers")) not in (0, USUAL_SPEAKERS[channels]):
        tags.append((_MASK_TAG, f"0x{mask:04X}"))
    yield "tags", _COMMENTS, vorbis.comments(tags)
    if "cuesheet" in metadata:
        yield "cuesheet", _CUESHEET, metadata["cuesheet"]
    for cover in covers_of(metadata):
        yield "covers", _PICTURE, vorbis.picture(cover)


def _block(kind: int, body: bytes) -> bytes:
    return bytes([kind]) + len(body).to_bytes(3) + body
