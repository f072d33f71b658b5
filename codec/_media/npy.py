"""NumPy's array files: they do not say what their samples are."""

from __future__ import annotations

import io
import math
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from subband._media.arrays import check_sample_count, check_type
from subband._media.findings import counted, damaged
from subband._media.image.contents import Contents
from subband._media.image.pages import page_index
from subband._media.mapped import map_file, map_new
from subband._values.options import ReadOptions
from subband._values.signals import ARRAY_TYPES, Array, Picture, Sound

_HEAD_BYTES = 1 << 16


def read(file: BinaryIO, options: ReadOptions) -> Array:
    page_index(1, options.page)
    head, contents = io.BytesIO(file.read(_HEAD_BYTES)), Contents()
    old = npy_format.read_magic(head) == (1, 0)
    read_header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
    shape, is_fortran, dtype = read_header(head)
    check_type(dtype, ARRAY_TYPES)
    count = math.prod(shape)
    if (surplus := file.seek(0, io.SEEK_END) - head.tell() - count * dtype.itemsize) < 0:
        raise damaged(f"its last {counted(-surplus, 'byte')} are missing")
    if surplus:
        contents.dropped.append(
            f"{counted(surplus, 'byte')} after the array, such as further arrays"
        )
    samples = map_file(file, head.tell(), shape, dtype, "F" if is_fortran else "C")
    # One that is too large for memory stays an array, which is coded block by block.
    is_bare = count <= options.max_samples or options.medium == "image"
    if options.medium == "image":
        check_sample_count(count, options.max_samples)
    return Array(samples, dropped=tuple(contents.dropped), is_bare=is_bare)


def write(picture: Picture, sink: BinaryIO, suffix: str) -> None:
    allocate(sink, picture.pixels.shape, picture.pixels.dtype)[...] = picture.pixels


def write_sound(sound: Sound, sink: BinaryIO) -> None:
    frames = sum(map(len, sound.blocks())) if sound.frames is None else sound.frames
    _write_header(sink, (frames,) if sound.flat else (frames, sound.channels), sound.dtype)
    sink.writelines(block.tobytes() for block in sound.blocks())


def _write_header(sink: BinaryIO, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    npy_format.write_array_header_1_0(sink, header)


def allocate(sink: BinaryIO, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    """Write the header, and return the file's samples, to be filled."""
    _write_header(sink, shape, dtype)
    return map_new(sink, shape, dtype)
