"""NIfTI-1 and NIfTI-2 files that hold their own samples."""

from __future__ import annotations

import math
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from subband._media.findings import counted, damaged
from subband._media.image.pages import page_index
from subband._media.places.layout import Layout, Part, run_of
from subband._media.places.packing import Packing
from subband._media.places.scaling import Scaled, Scaling
from subband._media.span import Span
from subband._media.stored import Stored
from subband._values.options import ReadOptions
from subband._values.signals import Array
from subband.design._errors import SubbandError


class _Fields(NamedTuple):
    """The form and the offset of each, for `struct`."""

    datatype: tuple[str, int]
    lengths: tuple[str, int]
    start: tuple[str, int]
    scaling: tuple[str, int]


# By the size of the header.
_VERSIONS = {
    348: _Fields(("h", 70), ("8h", 40), ("f", 108), ("2f", 112)),
    540: _Fields(("h", 12), ("8q", 16), ("q", 168), ("2d", 176)),
}
_TYPES = {
    2: "u1", 4: "i2", 8: "i4", 16: "f4", 32: "c8", 64: "f8", 256: "i1", 512: "u2", 768: "u4",
    1024: "i8", 1280: "u8", 1792: "c16", 128: "u1", 2304: "u1",
}  # fmt: skip
# RGB and RGBA, whose channels become a last axis.
_CHANNELS = {128: (3,), 2304: (4,)}
_EXTENSION_FLAG_BYTES = 4


def layout(file: BinaryIO) -> Layout:
    return Layout(file, ".nii", [_part(file)], shows_first=True, needs_keeping=True)


def read(file: BinaryIO, options: ReadOptions) -> Array:
    """The array that nibabel shows, whose first axis is the fastest in the file."""
    page_index(1, options.page)
    array = (part := _part(file)).read()
    assert isinstance(array, Array)
    samples = Scaled(array.samples, part.scaling) if part.scaling else array.samples
    return Array(samples, dropped=("the NIfTI header, with the voxels' size and place",))


def _part(file: BinaryIO) -> Part:
    whole = Span.whole(file)
    order = "<" if whole.unpack("<i")[0] in _VERSIONS else ">"
    (header_bytes,) = whole.unpack(order + "i")
    (code,), (count, *lengths), (start,), (slope, intercept) = (
        whole.unpack(order + form, offset) for form, offset in _VERSIONS[header_bytes]
    )
    if code not in _TYPES:
        raise SubbandError(f"NIfTI's data type {code} cannot be read; save it as float64.")
    shape, dtype = (*lengths[:count], *_CHANNELS.get(code, ())), np.dtype(order + _TYPES[code])
    if not (1 <= count <= len(lengths) and min(shape) > 0 and math.isfinite(start)):
        raise damaged("its NIfTI header has a shape or an offset that it cannot have")
    start = max(int(start), header_bytes + _EXTENSION_FLAG_BYTES)
    if (missing := start + math.prod(shape) * dtype.itemsize - len(whole)) > 0:
        raise damaged(f"its last {counted(missing, 'byte')} are missing")
    axes = (*reversed(range(count)), *range(count, len(shape)))
    stored = Stored(file, start, tuple(shape[axis] for axis in axes), dtype)
    array = Array(stored.transpose(axes))
    packing = Packing(order=order)
    storage, places = run_of(start, math.prod(shape), dtype.itemsize, packing, axes=axes)
    scaling = None if code in _CHANNELS else _scaling(slope, intercept, dtype)
    return Part(storage, places, lambda: array, scaling)


def _scaling(slope: float, intercept: float, dtype: np.dtype[Any]) -> Scaling | None:
    """A slope of 0 or NaN stands for none."""
    if not (slope and math.isfinite(slope)) or (slope, intercept) == (1, 0):
        return None
    if not math.isfinite(intercept):
        raise damaged(f"its scl_inter is {intercept}")
    return Scaling(slope, intercept, np.dtype("c16" if dtype.kind == "c" else "f8"))
