"""A JPEG taken apart into its levels and all else, and put together again.

The *skeleton* is the file without its coded data. The *choices* are what its encoder was free to
decide within that data: where runs of empty blocks end, and what pads each restart interval.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from subband._jpeg.syntax.frame import Frame, Levels, Scan, UnusualError, parse_frame
from subband._jpeg.syntax.huffman import BLOCK_BYTES, LONGEST_RUN, new_walk, read_scan, write_scan
from subband._jpeg.syntax.markers import DHT, DRI, EOI, FRAMES, SOF1, SOS, segment, segments
from subband._stream.fields import FieldReader, FieldWriter, malformed

_RESTART = re.compile(rb"(?<=\xff[\xd0-\xd7])")
_STUFFED = b"\xff\0"
# 16 DC codes of 5 bits, and 128 AC codes each of 9 and of 10.
_TABLES_OF_ALL_SYMBOLS = bytes(
    [0x00, *[0] * 4, 16, *[0] * 11, *range(16), 0x10, *[0] * 8, 128, 128, *[0] * 6, *range(256)]
)


def take_apart(data: bytes, frame: Frame) -> tuple[bytes, bytes, Levels]:
    """The skeleton, the choices and the levels."""
    if frame.blocks > 8 * len(data):
        raise UnusualError("it is cut")
    levels, choices, parts, done = np.zeros((frame.blocks, 64), np.int16), FieldWriter(), [], 0
    for scan in frame.scans:
        parts.append(data[done : scan.span.start])
        done = scan.span.stop - _read(scan, data[scan.span], levels, choices)
    return b"".join([*parts, data[done:]]), bytes(choices.data), levels


def put_together(
    skeleton: bytes, choices: bytes, levels: Levels, frame: Frame, size: int
) -> Iterator[bytes]:
    """The file in pieces. It has `size` bytes at most."""
    reader, done = FieldReader(choices), 0
    for scan in frame.scans:
        yield skeleton[done : scan.span.start]
        yield from _written(scan, levels, reader, size)
        done = scan.span.start
    yield skeleton[done:]


def plain_file(skeleton: bytes, levels: Levels, frame: Frame) -> bytes:
    """A sequential file for any levels, where the skeleton's own tables may lack some codes."""
    head = [b"\xff\xd8"]
    for marker, body, *_ in segments(skeleton):
        if marker in FRAMES:
            names = body[6::3][: len(frame.components)]
        if marker not in (DHT, DRI, SOS, EOI):
            head.append(segment(SOF1 if marker in FRAMES else marker, body))
    head.append(segment(DHT, _TABLES_OF_ALL_SYMBOLS))
    head += [segment(SOS, bytes([1, name, 0, 0, 63, 0])) for name in names]
    skeleton = b"".join([*head, b"\xff\xd9"])
    choices = b"\0\xff" * len(names)
    return b"".join(put_together(skeleton, choices, levels, parse_frame(skeleton), 4 * levels.size))


def _read(scan: Scan, coded: bytes, levels: Levels, choices: FieldWriter) -> int:
    """Returns how many bytes are left after its last block."""
    pieces = _RESTART.split(coded, scan.intervals - 1) if scan.intervals > 1 else [coded]
    if len(pieces) < scan.intervals:
        raise UnusualError("it is cut, or lacks a restart marker")
    plain = [piece.replace(_STUFFED, b"\xff") for piece in pieces]
    walk = new_walk(scan, writing=False)
    limits = np.cumsum([len(piece) for piece in plain])
    padded = np.frombuffer(b"".join([*plain, bytes(2 * BLOCK_BYTES)]), np.uint8)
    if read_scan(walk, padded, limits, levels):
        raise UnusualError("its coded data is cut or damaged")
    breaks = np.flatnonzero(walk.breaks)
    for number in (len(breaks), *np.diff(breaks, prepend=0).tolist()):
        choices.uint(number)
    choices.raw(walk.paddings.tobytes())
    for number, unused in enumerate((limits - (walk.ends + 7) // 8).tolist()):
        used = len(plain[number]) - unused
        rest = pieces[number][used + plain[number].count(b"\xff", 0, used) :]
        if number < scan.intervals - 1:
            choices.blob(b"" if rest == _restart_marker(number) else rest)
    return len(rest)


def _written(scan: Scan, levels: Levels, choices: FieldReader, size: int) -> Iterator[bytes]:
    walk, place = new_walk(scan, writing=True), 0
    for _ in range(choices.uint("number of runs", high=len(walk.breaks))):
        place += choices.uint("run", high=len(walk.breaks) - 1 - place)
        walk.breaks[place] = 1
    walk.paddings[:] = np.frombuffer(choices.raw("padding", scan.intervals), np.uint8)
    data = np.zeros(min(size, BLOCK_BYTES * len(walk.breaks)) + 3 * BLOCK_BYTES, np.uint8)
    held = np.empty(64 * (min(len(walk.breaks), LONGEST_RUN) + 2), np.uint8)
    if write_scan(walk, levels, held, data):
        raise malformed("its levels do not fit its JPEG")
    start = 0
    for number, stop in enumerate(((walk.ends + 7) // 8).tolist()):
        yield data[start:stop].tobytes().replace(b"\xff", _STUFFED)
        if number < scan.intervals - 1:
            yield choices.blob("restart marker") or _restart_marker(number)
        start = stop


def _restart_marker(number: int) -> bytes:
    return bytes([0xFF, 0xD0 + number % 8])
