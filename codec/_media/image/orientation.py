"""Turning a photo upright. A stream always holds upright pixels, and metadata that says so."""

from __future__ import annotations

import re
import struct
from collections.abc import Mapping
from dataclasses import replace

from subband._values.signals import Picture

ORIENTATION_TAG = 0x0112
_SHORT, _LONG = 3, 4
_ENTRY_BYTES = 12
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:\s*=\s*["']|>)\s*)([1-8])""")
# For each EXIF orientation: whether rows and columns change places, then the step along each.
_MOVES = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def upright(picture: Picture, orientation: int | None = None) -> Picture:
    """Apply `orientation`, or else the one in the picture's EXIF or XMP, and reset those to 1."""
    metadata = dict(picture.metadata)
    swap, down, across = _MOVES.get(orientation or stated_orientation(metadata), (False, 1, 1))
    if "exif" in metadata:
        metadata["exif"] = _reset_exif(metadata["exif"])[0]
    if "xmp" in metadata:
        metadata["xmp"] = _XMP_ORIENTATION.sub(rb"\g<1>1", metadata["xmp"])
    pixels = picture.pixels.swapaxes(0, 1) if swap else picture.pixels
    if swap and "dpi" in metadata:
        metadata["dpi"] = metadata["dpi"][4:] + metadata["dpi"][:4]
    return replace(picture, pixels=pixels[::down, ::across], metadata=metadata)


def stated_orientation(metadata: Mapping[str, bytes]) -> int:
    found = _XMP_ORIENTATION.search(metadata.get("xmp", b""))
    stated = _reset_exif(metadata.get("exif", b""))[1] or (int(found[2]) if found else 1)
    return stated if stated in _MOVES else 1


def orientation_exif(orientation: int) -> bytes:
    """An EXIF block whose one directory has that one tag."""
    return b"MM\0*" + struct.pack(">IHHHIH6x", 8, 1, ORIENTATION_TAG, _SHORT, 1, orientation)


def _reset_exif(exif: bytes) -> tuple[bytes, int | None]:
    """Changed in place, since a maker's notes hold offsets that rewriting would break."""
    order, patched = "<" if exif.startswith(b"II") else ">", bytearray(exif)
    try:
        (directory,) = struct.unpack_from(order + "I", exif, 4)
        (count,) = struct.unpack_from(order + "H", exif, directory)
        for entry in range(directory + 2, directory + 2 + count * _ENTRY_BYTES, _ENTRY_BYTES):
            tag, kind = struct.unpack_from(order + "HH", exif, entry)
            if tag == ORIENTATION_TAG and kind in (_SHORT, _LONG):
                form = order + ("H" if kind == _SHORT else "I")
                (orientation,) = struct.unpack_from(form, exif, entry + 8)
                struct.pack_into(form, patched, entry + 8, 1)
                return bytes(patched), orientation
    except struct.error:
        pass  # A viewer finds no orientation in it either.
    return exif, None
