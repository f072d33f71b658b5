"""PNG files. libpng codes the pixels at their full depth; the other chunks are handled here."""

from __future__ import annotations

import logging
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from subband._media.arrays import as_picture, check_sample_count
from subband._media.image.formats import MAX_PNG_SIDE
from subband._media.image.orientation import upright
from subband._media.image.pages import page_index
from subband._media.metadata import (
    Metadata,
    Tags,
    decoded_text,
    dpi_entry,
    dpi_of,
    tags_entry,
    tags_of,
)
from subband._stream.container import MAX_METADATA_BYTES
from subband._values.options import ReadOptions
from subband._values.signals import Picture
from subband.design._errors import SubbandError

_SIGNATURE_BYTES = 8
_HEADER_END = 33
_VERBATIM = {
    b"gAMA": "gamma",
    b"cHRM": "chromaticities",
    b"sRGB": "srgb",
    b"cICP": "cicp",
    b"eXIf": "exif",
}
_CHANNELS = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_XMP_KEYWORD = "XML:com.adobe.xmp"
_INCHES_PER_METRE = 1 / 0.0254
_MAX_KEYWORD = 79
# Higher levels take several times as long on photos, for a few percent.
_LEVEL = 3

# Without a handler, libpng's remarks on valid files would be printed.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


def read(file: BinaryIO, options: ReadOptions) -> Picture | None:
    data = file.read()
    width, height, bits, kind = struct.unpack_from(">IIBB", data, _SIGNATURE_BYTES + 8)
    check_sample_count(width * height * _CHANNELS[kind], options.max_samples)
    chunks = [(name, bytes(body)) for name, body in _chunks(data) if name not in (b"IDAT", b"fdAT")]
    if any(name == b"acTL" for name, _ in chunks):
        from subband._media.image import pillow

        if bits == 16:
            raise SubbandError("The file is a 16-bit animation; save one frame as a still PNG.")
        file.seek(0)
        return pillow.read(file, options)
    page_index(1, options.page)
    pixels = imagecodecs.png_decode(data)
    return upright(replace(as_picture(pixels), metadata=_metadata(chunks)))


def write(picture: Picture, sink: BinaryIO, suffix: str) -> None:
    if max(picture.pixels.shape) > MAX_PNG_SIDE:
        raise SubbandError(f"PNG cannot hold a side of over {MAX_PNG_SIDE:,} pixels; write .tif.")
    pixels = np.ascontiguousarray(picture.pixels)
    # imagecodecs reserves too little for images that are a few pixels wide.
    room = pixels.nbytes * 9 // 8 + 2 * len(pixels) + 4096
    data = memoryview(imagecodecs.png_encode(pixels, _LEVEL, out=room))
    sink.write(data[:_HEADER_END])
    for name, body in _metadata_chunks(picture.metadata):
        sink.write(struct.pack(">I", len(body)) + name + body)
        sink.write(struct.pack(">I", zlib.crc32(name + body)))
    sink.write(data[_HEADER_END:])


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    position = _SIGNATURE_BYTES
    while position + 12 <= len(data):
        size, name = struct.unpack_from(">I4s", data, position)
        if name == b"IEND":
            return
        yield name, memoryview(data)[position + 8 : position + 8 + size]
        position += 12 + size


def _metadata(chunks: list[tuple[bytes, bytes]]) -> dict[str, bytes]:
    metadata: dict[str, bytes] = {}
    tags: Tags = []
    for name, body in chunks:
        keyword, _, rest = body.partition(b"\0")
        if name in _VERBATIM:
            metadata[_VERBATIM[name]] = body.removeprefix(b"Exif\0\0")
        elif name == b"iCCP":
            metadata["icc"] = _inflate(rest[1:])
        elif name == b"pHYs" and body[8:] == b"\1":
            across, down = struct.unpack(">II", body[:8])
            metadata |= dpi_entry(across / _INCHES_PER_METRE, down / _INCHES_PER_METRE)
        elif name in (b"tEXt", b"zTXt", b"iTXt"):
            text = _text(name, rest)
            if decoded_text(keyword) == _XMP_KEYWORD:
                metadata["xmp"] = text
            else:
                tags.append((decoded_text(keyword), decoded_text(text)))
    return metadata | tags_entry(tags)


def _text(name: bytes, rest: bytes) -> bytes:
    if name == b"iTXt":
        text = rest[2:].split(b"\0", 2)[-1]
        return _inflate(text) if rest[:1] == b"\1" else text
    return _inflate(rest[1:]) if name == b"zTXt" else rest


def _inflate(packed: bytes) -> bytes:
    inflater = zlib.decompressobj()
    data = inflater.decompress(packed, MAX_METADATA_BYTES)
    if inflater.unconsumed_tail:
        raise SubbandError(
            f"The file's metadata is over the limit of {MAX_METADATA_BYTES >> 20} MiB; remove it."
        )
    return data


def _metadata_chunks(metadata: Metadata) -> Iterator[tuple[bytes, bytes]]:
    yield from ((name, metadata[entry]) for name, entry in _VERBATIM.items() if entry in metadata)
    if "icc" in metadata:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata["icc"])
    if dpi := dpi_of(metadata):
        yield b"pHYs", struct.pack(">IIB", *(round(dots * _INCHES_PER_METRE) for dots in dpi), 1)
    if "xmp" in metadata:
        yield b"iTXt", _XMP_KEYWORD.encode() + bytes(5) + metadata["xmp"]
    for name, text in tags_of(metadata):
        keyword = name.replace("\0", "").encode("latin-1", "replace")[:_MAX_KEYWORD] or b"Comment"
        if text.isascii():
            yield b"tEXt", keyword + b"\0" + text.encode()
        else:
            yield b"iTXt", keyword + bytes(5) + text.encode()
