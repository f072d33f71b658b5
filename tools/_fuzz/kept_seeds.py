"""Small files of the formats that are kept around their samples, and the index of a folder."""

from __future__ import annotations

import gzip
import io
import json
import struct
from dataclasses import asdict
from typing import Any

import numpy as np
import tifffile

from subband._values.signals import Samples
from subband.corpus._measure.samples import photo
from subband.tools._archive.index import Entry

_TIFF_OPTIONS: tuple[dict[str, Any], ...] = (
    {"byteorder": ">", "metadata": None},
    {"tile": (16, 16), "ome": True},
    {"compression": "lzw", "predictor": True, "rowsperstrip": 7},
    {"compression": "zlib", "bigtiff": True},
    {"bitspersample": 12},
)


def kept_files() -> list[tuple[str, bytes]]:
    """Each one's suffix and content."""
    stack, found = np.moveaxis(photo()[100:120, 200:225], 2, 0) * np.uint16(9), []
    for options in _TIFF_OPTIONS:
        tifffile.imwrite(file := io.BytesIO(), stack, photometric="minisblack", **options)
        found.append((".tif", file.getvalue()))
    with tifffile.TiffWriter(file := io.BytesIO()) as tiff:
        tiff.write(np.tile(stack[:, :4, :5] > 999, (1, 5, 9)), photometric="minisblack")
        tiff.write(stack.astype(np.uint8), photometric="rgb", planarconfig="separate")
    np.save(array := io.BytesIO(), np.asfortranarray(stack, ">f4"))
    return [
        *found,
        (".tif", file.getvalue()),
        (".npy", array.getvalue()),
        (".fits", _fits(stack, BSCALE=0.5, BLANK=9, CHECKSUM="'0'", DATASUM="'0'")),
        (".fits", _fits(stack[0], BZERO=32768)),
        (".nii", _nifti(stack)),
        (".nii.gz", gzip.compress(_nifti(stack), 6, mtime=0)),
    ]


def index_text() -> bytes:
    entries = {
        "": Entry("folder", 0o755, 10**18),
        "a": Entry("folder", 0o700, 0),
        "a/..b": Entry("file", 0o644, 1, digest="00"),
        "c": Entry("link", 0o777, 2, "../a"),
        "c.d": Entry("file", 0o600, 3, is_renamed=True),
    }
    content = {"version": 1, "entries": {name: asdict(it) for name, it in entries.items()}}
    return json.dumps(content, separators=(",", ":")).encode()


def _fits(samples: Samples, **more: object) -> bytes:
    lengths = {f"NAXIS{n}": length for n, length in enumerate(samples.shape[::-1], 1)}
    cards = {"SIMPLE": "T", "BITPIX": 16, "NAXIS": samples.ndim, **lengths, **more}
    header = "".join(f"{name:8}= {value!s:>20}".ljust(80) for name, value in cards.items()) + "END"
    return header.ljust(2880).encode() + samples.astype(">i2").tobytes().ljust(5760, b"\0")


def _nifti(samples: Samples) -> bytes:
    header = bytearray(struct.pack("<i340x4s4x", 348, b"n+1"))
    struct.pack_into("<4h", header, 40, samples.ndim, *samples.shape[::-1])
    struct.pack_into("<2h", header, 70, 4, 16)
    struct.pack_into("<3f", header, 108, len(header), 0.5, -3)
    return bytes(header) + samples.astype("<i2").tobytes()
