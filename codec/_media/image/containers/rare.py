"""Pillow's rarer formats. What it reads of a file is found by cutting the file shorter."""

from __future__ import annotations

import functools
import io
import re
from bisect import bisect_left

from PIL import ImageFile

from subband._media.findings import counted
from subband._media.image.containers.jpeg import read_resources
from subband._media.image.contents import Contents, warn_of_cut

_QOI_END = bytes(7) + b"\1"
# What may follow the pixels: the end of XBM's or XPM's C source, or QOI's or TGA's footer.
_FOOTER = re.compile(rb'(["\s,]*\};|\0{7}\x01|\0{8}TRUEVISION-XFILE\.\0)\s*\Z')
_LONGEST_FOOTER = 64


def walk(data: bytes, image: ImageFile.ImageFile) -> Contents:
    contents = Contents()
    if image.format == "SGI":
        contents.depth = 8 * data[3]
        contents.comment(data[24:104].partition(b"\0")[0].removeprefix(b"no name"))
    elif image.format == "QOI" and _QOI_END not in data:
        warn_of_cut("it lacks the bytes that end it")
    elif image.format == "TGA":
        contents.comment(image.info.get("id_section", b""))
    elif image.format == "PSD":
        start = 34 + int.from_bytes(data[26:30])
        read_resources(data[start:], contents)
        if layers := image.layers:  # type: ignore[attr-defined]
            contents.dropped.append(counted(len(layers), "layer"))
    elif image.format == "ICNS" and (others := len(image.info["sizes"]) - 1):
        contents.dropped.append(f"the icon's {counted(others, 'other size')}")
    if contents.depth <= 8 and (image.format == "PSD" or getattr(image, "n_frames", 1) == 1):
        footer = _FOOTER.search(data, max(len(data) - _LONGEST_FOOTER, 0))
        body = data[: footer.start() if footer else None]
        contents.trailer(_unread(body, image), "that are not part of the image")
    return contents


def _unread(data: bytes, image: ImageFile.ImageFile) -> bytes:
    """The longest end of the file without which Pillow reads the same image."""

    @functools.cache
    def digest(size: int) -> int | None:
        try:
            shorter = type(image)(io.BytesIO(data[:size]))
            return hash((shorter.mode, shorter.tobytes(), *(shorter.getpalette() or ())))
        except Exception:  # Pillow raises almost anything on a cut file.
            return None

    def suffices(size: int) -> bool:
        return digest(size) is not None and digest(size) == digest(len(data))

    # Up to three bytes may pad the last row.
    last = len(data) - 4
    if last <= 0 or not suffices(last):
        return b""
    return data[bisect_left(range(last), True, key=suffices) :]
