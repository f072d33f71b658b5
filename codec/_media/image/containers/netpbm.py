"""PGM, PPM, PAM and PFM files. Pillow would cut their colour to 8 bits."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from subband._media.arrays import as_picture, check_sample_count, plain_samples
from subband._media.image.contents import Contents
from subband._media.image.pages import page_index
from subband._media.metadata import number_entry, number_of, tags_of
from subband._values.options import ReadOptions
from subband._values.signals import Picture

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_HEADER = re.compile(
    rb"\s*P([2356Ff])%s(\d+)%s(\d+)%s([-+.\deE]+)(?:#[^\r\n]*)?\s" % (_GAP, _GAP, _GAP)
)
_PAM_HEADER = re.compile(rb"\s*P7\s(.*?)^ENDHDR\n", re.DOTALL | re.MULTILINE)
_TUPLE_TYPES = ("GRAYSCALE", "GRAYSCALE_ALPHA", "RGB", "RGB_ALPHA")


def read(file: BinaryIO, options: ReadOptions) -> Picture | None:
    data, position, contents = file.read(), 0, Contents()
    pages = []
    while page := _read_page(data, position, options.max_samples):
        pages.append(page[0])
        position = page[1]
    contents.trailer(data[position:])
    return contents.added_to(pages[page_index(len(pages), options.page)]) if pages else None


def write(picture: Picture, sink: BinaryIO, suffix: str) -> None:
    pixels = np.atleast_3d(picture.pixels)
    height, width, channels = pixels.shape
    if suffix == ".pfm":
        sink.write(f"P{'f' if channels == 1 else 'F'}\n{width} {height}\n1.0\n".encode())
        sink.writelines(row.astype(">f4").tobytes() for row in pixels[::-1])
        return
    white = min(number_of(picture.metadata, "maxval") or 2**16, 2**picture.depth - 1)
    if suffix == ".pam":
        header = (
            f"P7\nWIDTH {width}\nHEIGHT {height}\nDEPTH {channels}\nMAXVAL {white}\n"
            f"TUPLTYPE {_TUPLE_TYPES[channels - 1]}\nENDHDR\n"
        )
    else:
        header = f"P{5 if channels == 1 else 6}\n{width} {height}\n{white}\n"
    lines = (line for _, text in tags_of(picture.metadata) for line in text.splitlines())
    sink.write((header[:3] + "".join(f"# {line}\n" for line in lines) + header[3:]).encode())
    dtype = ">u2" if white > 255 else "u1"
    sink.writelines(np.minimum(row, white).astype(dtype).tobytes() for row in pixels)


def _read_page(data: bytes, position: int, max_samples: int) -> tuple[Picture, int] | None:
    """A picture and where it ends."""
    if header := _HEADER.match(data, position):
        kind, alpha, white = header[1], False, float(header[4])
        shape = int(header[3]), int(header[2]), 3 if kind in b"36F" else 1
    elif header := _PAM_HEADER.match(data, position):
        fields = dict(re.findall(rb"^(\w+)[ \t]+(\S+)", header[1], re.MULTILINE))
        kind, white = b"7", int(fields[b"MAXVAL"])
        alpha = fields.get(b"TUPLTYPE", b"").endswith(b"_ALPHA")
        shape = int(fields[b"HEIGHT"]), int(fields[b"WIDTH"]), int(fields[b"DEPTH"])
    else:
        return None
    count, axes = shape[0] * shape[1] * shape[2], shape[:2] if shape[2] == 1 else shape
    check_sample_count(count, max_samples)
    contents = Contents()
    for comment in re.findall(rb"#([^\r\n]*)", header[0]):
        contents.comment(comment)
    if kind in b"Ff":
        if abs(white) != 1:
            contents.dropped.append(f"the scale factor of {abs(white):g}")
        floats = np.frombuffer(data, "<f4" if white < 0 else ">f4", count, header.end())
        picture = as_picture(plain_samples(floats).reshape(axes)[::-1])
        return contents.added_to(picture), header.end() + floats.nbytes
    if not 0 < white < 2**16:
        raise ValueError(f"its largest value is {white:g}")
    dtype = np.dtype(">u2" if white > 255 else "u1")
    if kind in b"23":
        words = re.sub(rb"#[^\r\n]*", b"", data[header.end() :]).split()
        samples, end = np.array([int(word) for word in words], dtype), len(data)
    else:
        samples = np.frombuffer(data, dtype, count, header.end())
        end = header.end() + samples.nbytes
    if samples.max(initial=0) > white:
        raise ValueError(f"it has values above its largest, {white:g}")
    picture = as_picture(plain_samples(samples).reshape(axes), alpha)
    depth = int(white).bit_length()
    if int(white) != 2**depth - 1:
        contents.entries |= number_entry("maxval", int(white))
    return contents.added_to(replace(picture, depth=depth)), end
