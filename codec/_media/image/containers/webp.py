"""WebP files, which are RIFF chunks."""

from __future__ import annotations

import struct

from subband._media.image.contents import Contents
from subband._media.metadata import EXIF_PREFIX

# Pillow reads all of these.
_KNOWN = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF")
_ENTRIES = {b"ICCP": "icc", b"EXIF": "exif", b"XMP ": "xmp"}


def walk(data: bytes) -> Contents:
    contents, position = Contents(), 12
    end = min(8 + int.from_bytes(data[4:8], "little"), len(data))
    while position + 8 <= end:
        name, size = struct.unpack_from("<4sI", data, position)
        body = data[position + 8 : position + 8 + size]
        if name in _ENTRIES and _ENTRIES[name] not in contents.entries:
            contents.entries[_ENTRIES[name]] = body.removeprefix(EXIF_PREFIX)
        elif name not in _KNOWN:
            contents.drop("chunk", name)
        position += 8 + size + size % 2
    contents.trailer(data[position:])
    return contents
