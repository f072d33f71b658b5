"""The segments of a JPEG file (ITU-T T.81, annex B)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

SIGNATURE = b"\xff\xd8\xff"
SOF0, SOF1, SOF2, DHT, EOI, SOS, DQT, DRI = 0xC0, 0xC1, 0xC2, 0xC4, 0xD9, 0xDA, 0xDB, 0xDD
DNL, APP0, APP15, COM = 0xDC, 0xE0, 0xEF, 0xFE
FRAMES = set(range(SOF0, SOF0 + 16)) - {DHT, 0xC8, 0xCC}

# Within coded data, 0xFF is followed by a stuffed zero, a restart marker or more 0xFF.
_MARKER = re.compile(rb"\xff[^\0\1\xd0-\xd8\xff]")


class Segment(NamedTuple):
    """`body` follows the length field, and ends at the offset `stop`.

    `gap` counts the bytes between it and the next marker. After SOS, they are the coded data.
    """

    marker: int
    body: bytes
    stop: int
    gap: int


def segments(data: bytes) -> Iterator[Segment]:
    """Up to and with EOI, or else as far as they are whole."""
    found = _MARKER.search(data, 2)
    while found:
        marker, start = found[0][1], found.end()
        if marker == EOI:
            yield Segment(EOI, b"", start, len(data) - start)
            return
        stop = start + max(int.from_bytes(data[start : start + 2]), 2)
        if stop > len(data):
            return
        found = _MARKER.search(data, stop)
        gap = (found.start() if found else len(data)) - stop
        yield Segment(marker, data[start + 2 : stop], stop, gap)


def segment(marker: int, body: bytes) -> bytes:
    return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body
