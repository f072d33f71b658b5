"""EXIF in a TIFF file, where it is not one block but tags among the image's own."""

from __future__ import annotations

import io
import re
import struct
from typing import BinaryIO

from PIL import Image

from subband._media.metadata import EXIF_PREFIX
from subband.design._errors import warn

_DIRECTORIES = (0x8769, 0x8825)
_DESCRIPTION, _INTEROPERABILITY = 270, 0xA005
_SHAPE_NOTES = (
    r'"shape": \[[\d, ]*\](, )?|(?m:^(images|channels|slices|frames|hyperstack|mode)=.*\n?)'
)
# Names, description, camera, position, software, date, artist, chromaticities, copyright, rating
# and Windows' comments.
_DESCRIPTIVE = (
    *range(269, 273), 285, 286, 287, 305, 306, 315, 316, 318, 319, 33432, 18246,
    *range(40091, 40096),
)  # fmt: skip
EXIF_TAGS = (*_DIRECTORIES, *_DESCRIPTIVE)
_HEADER_BYTES, _ENTRY_BYTES = 8, 12


def read_exif(file: BinaryIO, directory: int) -> dict[str, bytes] | None:
    """The metadata entry for the page whose directory is at that offset, if it can be read."""
    file.seek(0)
    try:
        tags = Image.Exif()
        if file.read(4) in (b"II+\0", b"MM\0+"):
            tags.bigtiff = True
        file.seek(0)
        tags.endian = "<" if file.read(2) == b"II" else ">"
        tags.load_from_fp(file, directory)
        return exif_entry(tags)
    except Exception:  # Pillow raises almost anything on tags of the wrong type.
        return None


def exif_entry(tags: Image.Exif) -> dict[str, bytes]:
    """From the tags of a TIFF page, without those of its layout."""
    exif = _descriptive(tags, "<")
    return {"exif": exif.tobytes().removeprefix(EXIF_PREFIX)} if exif else {}


def without_description(block: bytes) -> bytes:
    tags = Image.Exif()
    tags.load(block)
    tags.pop(_DESCRIPTION, None)
    return exif_entry(tags).get("exif", b"")


def append_exif(file: BinaryIO, block: bytes) -> None:
    """Give a finished TIFF a new first directory, with its own tags and those of `block`."""
    file.seek(0)
    head = file.read(_HEADER_BYTES)
    order = "<" if head.startswith(b"II") else ">"
    if b"*" not in head[2:4]:
        warn("The EXIF data is lost, as a TIFF of over 4 GiB cannot hold it; write .png instead.")
        return
    start = file.seek(0, io.SEEK_END)
    start += start % 2
    try:
        tags = Image.Exif()
        tags.load(block)
        added = _descriptive(tags, order).tobytes(start)[len(EXIF_PREFIX) + _HEADER_BYTES :]
    except Exception:  # As in `read_exif`.
        warn("The EXIF data is lost, as it is too malformed for TIFF; write .png instead.")
        return
    file.seek(struct.unpack(order + "I", head[4:])[0])
    own, following = _entries(file, order), file.read(4)
    entries = _entries(io.BytesIO(added), order) | own
    file.seek(start)
    file.write(added + bytes(len(added) % 2))
    directory = file.tell()
    file.write(struct.pack(order + "H", len(entries)))
    file.write(b"".join(entries[tag] for tag in sorted(entries)) + following)
    file.seek(4)
    file.write(struct.pack(order + "I", directory))


def _descriptive(tags: Image.Exif, order: str) -> Image.Exif:
    exif = Image.Exif()
    exif.endian = order
    exif.update({tag: tags[tag] for tag in _DESCRIPTIVE if tag in tags})
    for tag in _DIRECTORIES:
        if tag in tags and (directory := dict(tags.get_ifd(tag))):
            directory.pop(_INTEROPERABILITY, None)
            exif[tag] = directory
    # tifffile and ImageJ note a shape here, and would trust it for a region or a page too.
    if str(exif.get(_DESCRIPTION, "")).startswith(('{"shape":', "ImageJ=")):
        exif[_DESCRIPTION] = re.sub(_SHAPE_NOTES, "", exif[_DESCRIPTION])
        if re.fullmatch(r"{}|ImageJ=\S*\s*", exif[_DESCRIPTION]):
            del exif[_DESCRIPTION]
    return exif


def _entries(file: BinaryIO, order: str) -> dict[int, bytes]:
    (count,) = struct.unpack(order + "H", file.read(2))
    entries = [file.read(_ENTRY_BYTES) for _ in range(count)]
    return {struct.unpack_from(order + "H", entry)[0]: entry for entry in entries}
