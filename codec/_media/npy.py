"""NumPy's array files: they do not say what their samples are."""

from __future__ import annotations

import io
import math
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from subband._media.arrays import check_sample_count, check_type
from subband._media.findings import counted, damaged
from subband._media.image.pages import page_index
from subband._media.mapped import map_new
from subband._media.places.layout import Layout, Part, run_of
from subband._media.places.packing import Packing
from subband._media.span import Span
from subband._media.stored import Stored
from subband._values.options import ReadOptions
from subband._values.signals import ARRAY_TYPES, Array, Picture, Sound

_HEAD_BYTES = 1 << 16


def read(file: BinaryIO, options: ReadOptions) -> Array:
    page_index(1, options.page)
    samples, surplus = _stored(file)
    dropped = f"{counted(surplus, 'byte')} after the array, such as further arrays"
    # One that is too large for memory stays an array, which is coded block by block.
    is_bare = math.prod(samples.shape) <= options.max_samples or options.medium == "image"
    if options.medium == "image":
        check_sample_count(math.prod(samples.shape), options.max_samples)
    return Array(samples, dropped=(dropped,) * bool(surplus), is_bare=is_bare)


def layout(file: BinaryIO) -> Layout:
    samples, surplus = _stored(file)
    shape, dtype = samples.shape, samples.dtype
    if not math.prod(shape):
        return Layout(file, ".npy")
    is_fortran = samples.strides != replace(samples, strides=()).strides
    axes = tuple(reversed(range(len(shape)))) * is_fortran
    packing = Packing(order=">" if dtype.str[0] == ">" else "<")
    storage, places = run_of(samples.offset, math.prod(shape), dtype.itemsize, packing, axes=axes)
    is_odd = is_fortran or bool(surplus) or not dtype.isnative
    part = Part(storage, places, lambda: Array(samples))
    return Layout(file, ".npy", [part], shows_first=True, needs_keeping=is_odd)


def _stored(file: BinaryIO) -> tuple[Stored, int]:
    """The first array, and the count of the bytes after it."""
    head = io.BytesIO((whole := Span.whole(file)).read(0, _HEAD_BYTES))
    old = npy_format.read_magic(head) == (1, 0)
    read_header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
    shape, is_fortran, dtype = read_header(head)
    check_type(dtype, ARRAY_TYPES)
    if min(shape, default=0) < 0:
        raise damaged(f"its shape is {shape}")
    if (surplus := len(whole) - head.tell() - math.prod(shape) * dtype.itemsize) < 0:
        raise damaged(f"its last {counted(-surplus, 'byte')} are missing")
    axes = range(len(shape))[:: -1 if is_fortran else 1]
    stored = Stored(file, head.tell(), tuple(shape[axis] for axis in axes), dtype)
    return stored.transpose(axes), surplus


def write(picture: Picture, sink: BinaryIO, suffix: str) -> None:
    allocate(sink, picture.pixels.shape, picture.pixels.dtype)[...] = picture.pixels


def write_sound(sound: Sound, sink: BinaryIO) -> None:
    frames = sound.count_frames()
    _write_header(sink, (frames,) if sound.flat else (frames, sound.channels), sound.dtype)
    sink.writelines(block.tobytes() for block in sound.blocks())


def _write_header(sink: BinaryIO, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    npy_format.write_array_header_1_0(sink, header)


def allocate(sink: BinaryIO, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    """Write the header, and return the file's samples, to be filled."""
    _write_header(sink, shape, dtype)
    return map_new(sink, shape, dtype)
