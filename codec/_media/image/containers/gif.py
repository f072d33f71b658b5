"""GIF files: images and extensions, each of which ends with a chain of short blocks."""

from __future__ import annotations

from subband._media.findings import PIXEL_SHAPE
from subband._media.image.contents import Contents, warn_of_cut

_IMAGE, _EXTENSION, _END = b",", b"!", b";"
_CONTROL, _COMMENT, _APPLICATION, _TEXT = b"\xf9", b"\xfe", b"\xff", b"\1"
_LOOPS = (b"NETSCAPE2.0", b"ANIMEXTS1.0")
# The header's aspect ratio is unstated, or (49 + 15) / 64.
_SQUARE_PIXELS = (0, 49)
_XMP_RAMP = b"\1\xff\xfe"


def walk(data: bytes) -> Contents:
    contents, position = Contents(), 13 + _palette_bytes(data[10:11])
    if data[12] not in _SQUARE_PIXELS:
        contents.dropped.append(PIXEL_SHAPE)
    while (kind := data[position : position + 1]) in (_IMAGE, _EXTENSION, b"\0"):
        if kind == _IMAGE:
            start = position + 11 + _palette_bytes(data[position + 9 : position + 10])
            position = _blocks(data, start)[1]
        elif kind == _EXTENSION:
            label, start = data[position + 1 : position + 2], position + 2
            body, position = _blocks(data, start)
            _read_extension(label, body, data[start:position], contents)
        else:
            position += 1
    if not kind:
        warn_of_cut("it lacks the byte that ends it")
    contents.trailer(data[position + (kind == _END) :])
    return contents


def _read_extension(label: bytes, body: bytes, raw: bytes, contents: Contents) -> None:
    if label == _COMMENT:
        contents.comment(body)
    elif label == _TEXT:
        contents.dropped.append("a caption")
    elif label != _APPLICATION:
        if label != _CONTROL:
            contents.drop("extension", label)
    elif body.startswith(b"ICCRGBG1012"):
        contents.entries["icc"] = body[11:]
    elif body.startswith(b"XMP DataXMP"):  # It ignores the blocks, and ends with a ramp of sizes.
        contents.entries["xmp"] = raw[12:].partition(_XMP_RAMP)[0]
    elif not body.startswith(_LOOPS):
        contents.drop("extension", body[:11])


def _palette_bytes(flags: bytes) -> int:
    return 6 << (flags[0] & 7) if flags >= b"\x80" else 0


def _blocks(data: bytes, position: int) -> tuple[bytes, int]:
    parts = []
    while position < len(data) and (size := data[position]):
        parts.append(data[position + 1 : position + 1 + size])
        position += 1 + size
    return b"".join(parts), position + 1
