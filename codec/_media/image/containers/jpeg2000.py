"""JPEG 2000: a JP2 file of boxes, or a bare codestream."""

from __future__ import annotations

import struct

from subband._media.findings import damaged
from subband._media.image.containers.boxes import PADDING, boxes
from subband._media.image.contents import Contents, warn_of_cut
from subband._media.metadata import EXIF_PREFIX, INCHES_PER_METRE, dpi_entry
from subband.design._errors import SubbandError

_CODESTREAM, _TILE_PART, _COMMENT, _END = b"\xff\x4f\xff\x51", b"\xff\x90", b"\xff\x64", b"\xff\xd9"
_COMPONENTS_OFFSET = 40
# The decoder obeys these, or `jp2_channels` does.
_KNOWN = (b"jP  ", b"ftyp", b"rreq", b"ihdr", b"bpcc", b"pclr", b"cmap", b"cdef", *PADDING)
_UUIDS = {b"JpgTiffExif->JP2": "exif", bytes.fromhex("be7acfcb97a942e89c71999491e3afac"): "xmp"}
_GEO_UUID = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_ENUMERATED, _PROFILES = b"\1", (b"\2", b"\3")
CMYK, _SRGB, _GREY, SYCC = 12, 16, 17, 18
_OTHER_SPACES = {
    **dict.fromkeys((1, 3, 4), "YCbCr"), 0: "bi-level", 9: "PhotoYCC", 11: "CMY", 13: "YCCK",
    14: "CIELAB", 20: "e-sRGB", 21: "ROMM RGB", 24: "e-sYCC",
}  # fmt: skip
_SIGNATURES = (b"Created by", b"Creator: JasPer", b"Kakadu", b"Kdu-")


def walk(data: bytes) -> Contents:
    contents = Contents()
    if data.startswith(_CODESTREAM):
        _read_codestream(data, contents)
    else:
        _read_boxes(data, contents, [])
    return contents


def without_profile(data: bytes) -> bytes:
    """The file with plain colours in place of its profile, which the decoder would apply."""
    patched = bytearray(data)
    for header in (box for box in boxes(data, Contents()) if box.name == b"jp2h"):
        for box in boxes(header.body, Contents()):
            if box.name == b"colr" and box.body[:1] in _PROFILES:
                space = _GREY if box.body[19:23] == b"GRAY" else _SRGB
                struct.pack_into(">B2xI", patched, header.start + box.start, 1, space)
    return bytes(patched)


def components(codestream: bytes) -> list[tuple[int, ...]]:
    """Of each: its bits less one, plus 128 if it is signed; and its subsampling across and down."""
    (count,) = struct.unpack_from(">H", codestream, _COMPONENTS_OFFSET)
    return [*struct.iter_unpack("3B", codestream[_COMPONENTS_OFFSET + 2 :][: 3 * count])]


def _read_boxes(data: bytes, contents: Contents, met: list[bytes]) -> None:
    for name, body, _ in boxes(data, contents):
        if name in (b"jp2h", b"res ") and name not in met:
            met.append(name)
            _read_boxes(body, contents, met)
        elif name == b"jp2c" and name not in met:
            met.append(name)
            _read_codestream(body, contents)
        elif name == b"colr":
            _read_colour(body, contents, is_first=name not in met)
            met.append(name)
        elif name in (b"resc", b"resd"):
            down, per_down, across, per_across, *powers = struct.unpack(">4H2b", body)
            dots = across / per_across * 10.0 ** powers[1], down / per_down * 10.0 ** powers[0]
            contents.entries |= dpi_entry(*(it / INCHES_PER_METRE for it in dots))
        elif name == b"uuid" and body[:16] in _UUIDS:
            contents.entries[_UUIDS[body[:16]]] = body[16:].removeprefix(EXIF_PREFIX)
        elif name == b"uuid" and body.startswith(_GEO_UUID):
            contents.dropped.append("the georeferencing")
        elif name not in _KNOWN:
            contents.drop("box", name)


def _read_colour(body: bytes, contents: Contents, *, is_first: bool) -> None:
    """Later boxes only say the same in other ways."""
    if body[:1] in _PROFILES:
        contents.entries.setdefault("icc", body[3:])
    elif body[:1] != _ENUMERATED:
        contents.dropped.append("the colour space")
    elif is_first and (space := int.from_bytes(body[3:7])) not in (CMYK, _SRGB, _GREY, SYCC):
        name = _OTHER_SPACES.get(space, f"number {space}")
        raise SubbandError(
            f"The file is a JPEG 2000 in the colour space {name}; convert it to sRGB or TIFF first."
        )


def _read_codestream(data: bytes, contents: Contents) -> None:
    if not data.startswith(_CODESTREAM):
        raise damaged("its codestream has no header")
    depths = {(size & 0x7F) + 1 for size, _, _ in components(data)}
    if len(depths) > 1 and max(depths) > 8:
        raise SubbandError("The channels of this JPEG 2000 differ in depth; save it as TIFF.")
    contents.depth, position = max(depths), 2
    while (marker := data[position : position + 2]).startswith(b"\xff") and marker != _END:
        size = 2 + int.from_bytes(data[position + 2 : position + 4])
        if marker == _COMMENT and not data.startswith(_SIGNATURES, position + 6):
            contents.comment(data[position + 6 : position + size])
        elif marker == _TILE_PART:
            size = int.from_bytes(data[position + 6 : position + 10]) or data.rfind(_END) - position
        position += max(size, 2)
    if marker != _END:
        warn_of_cut("it lacks the marker that ends it")
    contents.trailer(data[position + 2 :])
