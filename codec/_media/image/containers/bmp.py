"""Windows' bitmaps and icons."""

from __future__ import annotations

import struct

import numpy as np

from subband._media.findings import counted
from subband._media.image.contents import Contents, warn_of_cut
from subband._values.signals import Samples

_FILE_HEADER_BYTES, _OLD_HEADER_BYTES, _V3_HEADER_BYTES, _V5_HEADER_BYTES = 14, 12, 56, 124
_RUN_LENGTH, _BIT_FIELDS = (1, 2), 3
_CURSOR = 2
_ICON_ENTRY = struct.Struct("<8xII")


def walk(data: bytes) -> Contents:
    contents, header = Contents(), _header(data)
    width, height, bits, compression, size = _layout(header)
    if compression not in _RUN_LENGTH:
        size = _row_bytes(width, bits) * abs(height)
    end = _pixels_start(data) + size if size else len(data)
    space = header[56:60][::-1]
    if space == b"MBED" and len(header) == _V5_HEADER_BYTES:
        offset, size = struct.unpack_from("<II", header, 112)
        contents.entries["icc"] = data[_FILE_HEADER_BYTES + offset :][:size]
        end = max(end, _FILE_HEADER_BYTES + offset + size)
    elif space == b"LINK" or (not any(space) and any(header[60:108])):
        contents.dropped.append("the colour space")
    _check_end(data, end, contents)
    return contents


def opacity(data: bytes) -> Samples | None:
    """That of a bitmap of 16 bits, which Pillow passes over. Viewers ignore one of all zeros."""
    header = _header(data)
    width, height, bits, compression, _ = _layout(header)
    mask = int.from_bytes(header[52:_V3_HEADER_BYTES], "little") & 0xFFFF
    if (bits, compression) != (16, _BIT_FIELDS) or not mask:
        return None
    stride, start = _row_bytes(width, bits) // 2, _pixels_start(data)
    words = np.frombuffer(data, "<u2", stride * abs(height), start).reshape(-1, stride)
    alpha = np.rint((words[:: -1 if height > 0 else 1, :width] & mask) * (255 / mask))
    return alpha.astype(np.uint8) if alpha.any() else None


def walk_icon(data: bytes) -> Contents:
    """Pillow reads the largest image."""
    contents, count = Contents(), int.from_bytes(data[4:6], "little")
    end = max(map(sum, _ICON_ENTRY.iter_unpack(data[6 : 6 + count * _ICON_ENTRY.size])))
    if count > 1:
        contents.dropped.append(f"the icon's {counted(count - 1, 'other size')}")
    if data[2] == _CURSOR and any(data[10:14]):
        contents.dropped.append("the cursor's hot spot")
    _check_end(data, end, contents)
    return contents


def _check_end(data: bytes, end: int, contents: Contents) -> None:
    if end > len(data):
        warn_of_cut(f"its last {counted(end - len(data), 'byte')} are missing")
    contents.trailer(data[end:])


def _pixels_start(data: bytes) -> int:
    return int.from_bytes(data[10:_FILE_HEADER_BYTES], "little")


def _header(data: bytes) -> bytes:
    size = int.from_bytes(data[_FILE_HEADER_BYTES : _FILE_HEADER_BYTES + 4], "little")
    return data[_FILE_HEADER_BYTES : _FILE_HEADER_BYTES + size]


def _layout(header: bytes) -> tuple[int, ...]:
    """The width, the height, the bits of a pixel, the compression and the size of the pixels."""
    if len(header) == _OLD_HEADER_BYTES:
        return *struct.unpack("<4xHH2xH", header), 0, 0
    return struct.unpack_from("<4xii2xHII", header.ljust(24, b"\0"))


def _row_bytes(width: int, bits: int) -> int:
    return (width * bits + 31) // 32 * 4
