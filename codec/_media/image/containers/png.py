"""PNG files. libpng reads the pixels at their full depth; all else is handled here."""

from __future__ import annotations

import logging
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs
import numpy as np

from subband._media.arrays import as_picture, check_sample_count
from subband._media.findings import damaged, quoted
from subband._media.image.contents import Contents, warn_of_cut
from subband._media.image.orientation import upright
from subband._media.image.pages import page_index
from subband._media.metadata import (
    EXIF_PREFIX,
    INCHES_PER_METRE,
    Metadata,
    decoded_text,
    dpi_entry,
    dpi_of,
    tags_of,
)
from subband._stream.container import MAX_METADATA_BYTES
from subband._values.options import ReadOptions
from subband._values.signals import Picture, Samples
from subband.design._errors import SubbandError

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_SIGNATURE_BYTES = len(_SIGNATURE)
_VERBATIM = {
    b"gAMA": "gamma",
    b"cHRM": "chromaticities",
    b"sRGB": "srgb",
    b"cICP": "cicp",
    b"eXIf": "exif",
    b"cLLI": "light_level",
    b"mDCV": "mastering",
}
# These make the pixels, or follow from them.
_PIXELS = (b"IHDR", b"IDAT", b"tRNS", b"hIST", b"iDOT", b"acTL", b"fcTL", b"fdAT")
# These stay true of new pixel data, as do all whose last letter is in lower case.
_COPYABLE = (b"PLTE", b"tIME", b"sCAL", b"pCAL", b"sPLT", b"sTER")
_GREY, _HAS_COLOUR, _PALETTE, _HAS_ALPHA = 0, 2, 3, 4
_CHANNELS = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_XMP_KEYWORD = "XML:com.adobe.xmp"
_MAX_KEYWORD = 79
# Higher levels, or a filter picked for each row, take several times as long for a few percent.
_LEVEL, _UP_FILTER = 2, 2
_STRIP_BYTES = 1 << 24

# Without a handler, libpng's remarks on valid files would be printed.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


def read(file: BinaryIO, options: ReadOptions) -> Picture | None:
    data = file.read()
    width, height, bits, kind = struct.unpack_from(">IIBB", data, _SIGNATURE_BYTES + 8)
    check_sample_count(width * height * _CHANNELS[kind], options.max_samples)
    contents = Contents()
    chunks = list(_chunks(data, contents))
    for name, body in chunks:
        try:
            _read_chunk(name, body, chunks, contents)
        except (zlib.error, struct.error, IndexError):
            contents.dropped.append(f"the damaged chunk {quoted(name)}")
    if any(name == b"acTL" for name, _ in chunks):
        from subband._media.image import pillow

        if bits == 16:
            raise SubbandError("The file is a 16-bit animation; save one frame as a still PNG.")
        file.seek(0)
        return pillow.read(file, options, contents)
    page_index(1, options.page)
    picture = as_picture(imagecodecs.png_decode(data))
    transparency = dict(reversed(chunks)).get(b"tRNS")
    if transparency and not picture.alpha:
        picture = as_picture(imagecodecs.png_decode(_with_transparency(data, transparency, chunks)))
    if transparency and (kind & _HAS_ALPHA or not picture.alpha):
        contents.drop("chunk", b"tRNS")
    return upright(contents.added_to(picture))


def _with_transparency(data: bytes, body: bytes, chunks: list[tuple[bytes, bytes]]) -> bytes:
    """libpng passes over a tRNS that is too long or out of place, which other readers obey."""
    kind, palette = chunks[0][1][9], dict(chunks).get(b"PLTE", b"")
    body = body[: len(palette) // 3 if kind == _PALETTE else 2 * _CHANNELS[kind]]
    parts, position = [data[:_SIGNATURE_BYTES]], _SIGNATURE_BYTES
    while (name := data[position + 4 : position + 8]) not in (b"IDAT", b""):
        end = position + 12 + int.from_bytes(data[position : position + 4])
        parts += [data[position:end]] * (name != b"tRNS")
        position = end
    return b"".join([*parts, _chunk(b"tRNS", body), data[position:]])


def write(picture: Picture, sink: BinaryIO, suffix: str) -> None:
    from subband._media.image.formats import MAX_PNG_SIDE

    height, width, channels = (pixels := np.atleast_3d(picture.pixels)).shape
    if max(height, width) > MAX_PNG_SIDE:
        raise SubbandError(f"PNG cannot hold a side of over {MAX_PNG_SIDE:,} pixels; write .tif.")
    kind = _HAS_COLOUR * (channels > 2) + _HAS_ALPHA * (channels % 2 == 0)
    header = struct.pack(">IIBB3x", width, height, 8 * pixels.itemsize, kind)
    sink.write(_SIGNATURE + _chunk(b"IHDR", header))
    sink.writelines(_chunk(*chunk) for chunk in _metadata_chunks(picture.metadata))
    sink.writelines(_colour_chunks(picture))
    sink.writelines(_chunk(b"IDAT", data) for data in _deflated(pixels) if data)
    sink.write(_chunk(b"IEND", b""))


def _deflated(pixels: Samples) -> Iterator[bytes]:
    """libdeflate is the quicker, but cannot take a large picture strip by strip."""
    if pixels.nbytes <= _STRIP_BYTES:
        yield bytes(imagecodecs.deflate_encode(_filtered(pixels, 0, len(pixels)), _LEVEL))
        return
    packer, rows = zlib.compressobj(_LEVEL), max(_STRIP_BYTES // pixels[0].nbytes, 1)
    for top in range(0, len(pixels), rows):
        yield packer.compress(_filtered(pixels, top, top + rows))
    yield packer.flush()


def _filtered(pixels: Samples, top: int, bottom: int) -> bytes:
    """Those rows, each as its filter's number and then its bytes less those above."""
    rows = np.ascontiguousarray(pixels[max(top - 1, 0) : bottom], pixels.dtype.newbyteorder(">"))
    data = rows.reshape(len(rows), -1).view(np.uint8)
    filtered = np.empty((len(data), 1 + data.shape[1]), np.uint8)
    filtered[:, 0], filtered[0, 1:] = _UP_FILTER, data[0]
    np.subtract(data[1:], data[:-1], out=filtered[1:, 1:])
    return (filtered[1:] if top else filtered).tobytes()


def _chunk(name: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)


def _chunks(data: bytes, contents: Contents) -> Iterator[tuple[bytes, bytes]]:
    """Those that pass their checksum, without the pixel data."""
    position, view = _SIGNATURE_BYTES, memoryview(data)
    while (end := position + 12 + int.from_bytes(view[position : position + 4])) <= len(data):
        name = data[position + 4 : position + 8]
        if name == b"IEND":
            contents.trailer(data[end:])
            return
        if zlib.crc32(view[position + 4 : end - 4]) == int.from_bytes(view[end - 4 : end]):
            yield name, b"" if name in (b"IDAT", b"fdAT") else data[position + 8 : end - 4]
        elif name[:1].isupper():
            raise damaged(f"its chunk {quoted(name)} fails its checksum")
        else:
            contents.dropped.append(f"the damaged chunk {quoted(name)}")
        position = end
    warn_of_cut("it lacks the chunk that ends it")


def _read_chunk(
    name: bytes, body: bytes, chunks: list[tuple[bytes, bytes]], contents: Contents
) -> None:
    entries = contents.entries
    keyword, _, rest = body.partition(b"\0")
    bits, kind = chunks[0][1][8:10]
    if name in _VERBATIM:
        value = body.removeprefix(EXIF_PREFIX)
        if entries.setdefault(_VERBATIM[name], value) != value:
            contents.drop("second chunk", name)
    elif name == b"iCCP":
        entries["icc"] = _inflate(rest[1:])
    elif name == b"pHYs" and body[8:] == b"\1":
        entries |= dpi_entry(*(dots / INCHES_PER_METRE for dots in struct.unpack(">IIx", body)))
    elif (name == b"pHYs" and body[:4] == body[4:8]) or (name == b"PLTE" and kind == _PALETTE):
        return
    elif name in (b"tEXt", b"zTXt", b"iTXt") and decoded_text(keyword) == _XMP_KEYWORD:
        entries["xmp"] = _text(name, rest)
    elif name in (b"tEXt", b"zTXt", b"iTXt"):
        contents.tags.append((decoded_text(keyword), decoded_text(_text(name, rest))))
    elif name == b"sBIT":
        entries["significant_bits"] = body
    elif name == b"bKGD" and kind == _PALETTE:
        colour = struct.unpack_from("3B", dict(chunks).get(b"PLTE", b""), 3 * body[0])
        entries["background"] = struct.pack(">3H", *colour)
    elif name == b"bKGD":
        scale = 255 // (2**bits - 1) if kind == _GREY and bits < 8 else 1
        entries["background"] = struct.pack(">H", int.from_bytes(body[:2]) * scale) + body[2:]
    elif name in _COPYABLE or (name[:1] + name[3:]).islower():
        entries["png"] = entries.get("png", b"") + _chunk(name, body)
    elif name not in _PIXELS:
        contents.drop("chunk", name)


def _colour_chunks(picture: Picture) -> Iterator[bytes]:
    """In the order that PNG sets around a suggested palette. A colour key has become alpha."""
    channels, metadata = np.atleast_3d(picture.pixels).shape[2], picture.metadata
    if bits := metadata.get("significant_bits"):
        yield _chunk(b"sBIT", bits.ljust(channels, bytes([picture.depth]))[:channels])
    yield metadata.get("png", b"")
    if len(metadata.get("background", b"")) == 2 * (channels - picture.alpha):
        yield _chunk(b"bKGD", metadata["background"])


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
    if not inflater.eof:
        raise zlib.error("the data is cut")
    return data


def _metadata_chunks(metadata: Metadata) -> Iterator[tuple[bytes, bytes]]:
    yield from ((name, metadata[entry]) for name, entry in _VERBATIM.items() if entry in metadata)
    if "icc" in metadata:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata["icc"])
    if dpi := dpi_of(metadata):
        yield b"pHYs", struct.pack(">IIB", *(round(dots * INCHES_PER_METRE) for dots in dpi), 1)
    if "xmp" in metadata:
        yield b"iTXt", _XMP_KEYWORD.encode() + bytes(5) + metadata["xmp"]
    for name, text in tags_of(metadata):
        keyword = name.replace("\0", "").encode("latin-1", "replace")[:_MAX_KEYWORD] or b"Comment"
        if text.isascii():
            yield b"tEXt", keyword + b"\0" + text.encode()
        else:
            yield b"iTXt", keyword + bytes(5) + text.encode()
