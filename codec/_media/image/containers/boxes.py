"""The boxes of the ISO base media format, which JPEG 2000 and AVIF share."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from subband._media.findings import quoted
from subband._media.image.contents import Contents, warn_of_cut

PADDING = (b"free", b"skip")


class Box(NamedTuple):
    """`start` is the offset of the body among the bytes that were walked."""

    name: bytes
    body: bytes
    start: int


def boxes(data: bytes, contents: Contents) -> Iterator[Box]:
    """What is left after the last one is a trailer."""
    position = 0
    while re.fullmatch(rb"[ -~]{4}", name := data[position + 4 : position + 8]):
        (size,), start = struct.unpack_from(">I", data, position), position + 8
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        stop = position + size if size else len(data)
        if stop > len(data) and name in (b"mdat", b"jp2c"):
            warn_of_cut(f"its box {quoted(name)} is not whole")
        elif not start <= stop <= len(data):
            break
        yield Box(name, data[start:stop], start)
        position = stop
    contents.trailer(data[position:])
