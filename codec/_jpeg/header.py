"""The fields of a JPEG's stream, and its first chunk, which holds all but the levels."""

from __future__ import annotations

import functools
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np

from subband._raster.schemes import SCHEME_NUMBERS
from subband._stream.container import Stream, inflate
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.signals import Colour

DATA = Path(__file__).parent / "data"
MAX_FILE_BYTES = 2**32
# A stream names a model by its place, so this only grows at its end. None stores the file.
MODELS = (None, "jpeg-fast", "jpeg-default")

_COLOURS = get_args(Colour)
_MAX_SIDE = 2**16 - 1
# An ICC profile may fill 255 segments of 64 kB.
_START_BYTES = 20 << 20


@dataclass(frozen=True)
class Header:
    """The picture as it is shown, and the `size` of its file.

    `scheme` is that of the DC levels' DPCM. Each chunk after the first holds `strip` rows of MCUs.
    A file that `omits_tables`, as a frame of motion JPEG does, is coded with the standard's own.
    """

    shape: tuple[int, int]
    channels: int
    colour: Colour
    depth: int
    size: int
    model: str | None = None
    scheme: int = 0
    strip: int = 1
    omits_tables: bool = False

    @property
    def coder(self) -> str:
        return "jpeg/levels" if self.model else "jpeg/stored"

    def pack(self) -> bytes:
        writer = FieldWriter()
        for number in (*self.shape, self.channels):
            writer.uint(number)
        writer.choice(self.colour, _COLOURS)
        for number in (self.depth, self.size, MODELS.index(self.model), self.scheme, self.strip):
            writer.uint(number)
        if self.omits_tables:
            writer.uint(1)
        return bytes(writer.data)

    @property
    def implied_segments(self) -> bytes:
        """Every model's dictionary has the Huffman tables of the standard's annex K."""
        return _dictionary(self.model) if self.omits_tables else b""

    def strips(self, rows: int) -> list[range]:
        return [range(top, min(top + self.strip, rows)) for top in range(0, rows, self.strip)]


def read_header(stream: Stream) -> Header:
    reader = FieldReader(stream.fields)
    header = Header(
        (reader.uint("height", 1, _MAX_SIDE), reader.uint("width", 1, _MAX_SIDE)),
        reader.uint("number of channels", 1, 4),
        reader.choice("colour space", _COLOURS),
        reader.uint("depth", 1, 16),
        reader.uint("size of the JPEG", 1, MAX_FILE_BYTES),
        reader.choice("context model", MODELS),
        reader.choice("prediction scheme", SCHEME_NUMBERS),
        reader.uint("strip height", 1, _MAX_SIDE),
        bool(reader.remaining and reader.uint("mark of omitted tables", 1, 1)),
    )
    reader.finish()
    if not stream.chunk_sizes:
        raise malformed("it has no chunk")
    return header


def describe(stream: Stream) -> dict[str, Any]:
    header = read_header(stream)
    return {
        "medium": "image",
        "width": header.shape[1],
        "height": header.shape[0],
        "channels": header.channels,
        "colour": header.colour,
        "alpha": False,
        "dtype": "uint8" if header.depth <= 8 else "uint16",
        "depth": header.depth,
        "coder": header.coder,
        "bank": bank_name(header),
        "quantizer": "none",
        "lossless": True,
    }


def bank_name(header: Header) -> str:
    return "jpeg" if header.model else "stored"


def pack_skeleton(skeleton: bytes, choices: bytes, header: Header) -> bytes:
    writer = FieldWriter()
    writer.blob(choices)
    packer = zlib.compressobj(9, wbits=-15, zdict=_dictionary(header.model))
    return packer.compress(writer.data + skeleton) + packer.flush()


def read_skeleton(stream: Stream, header: Header) -> tuple[bytes, bytes]:
    """The skeleton and the choices. That of a stored file is the whole file."""
    limit = (4 if header.model else 1) * header.size + 1024
    data = inflate(stream.chunk(0), limit, "JPEG", _dictionary(header.model))
    reader = FieldReader(data)
    choices = reader.blob("choices")
    return data[reader.position :], choices


def skeleton_start(stream: Stream, header: Header) -> bytes:
    """As much as holds the metadata of any real file. A few kB can inflate to gigabytes."""
    inflater = zlib.decompressobj(wbits=-15, zdict=_dictionary(header.model))
    try:
        reader = FieldReader(data := inflater.decompress(stream.chunk(0), _START_BYTES))
    except zlib.error:
        raise malformed("its JPEG cannot be unpacked") from None
    choices = reader.uint("size of the choices")
    return data[reader.position + choices :]


@functools.cache
def _dictionary(model: str | None) -> bytes:
    """What starts the deflate window: the segments that most files have."""
    if model is None:
        return b""
    with np.load(DATA / f"{model}.npz") as arrays:
        return bytes(arrays["dictionary"])
