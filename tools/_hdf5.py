"""The HDF5 filter. HDF5 calls it through ctypes, so it needs no compiled plugin.

No exception may cross a callback, and the buffers belong to HDF5's allocator.
"""

from __future__ import annotations

import _thread
import atexit
import contextlib
import ctypes
import functools
import math
import struct
import sys
from collections.abc import Callable, Sequence
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_int64, c_size_t, c_uint, c_void_p
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np

from subband._media.arrays import check_type
from subband._stream.fields import malformed, unsupported
from subband._values.options import Effort
from subband._values.signals import ARRAY_TYPES
from subband.design._errors import OptionError, SubbandError, warn
from subband.tools._chunks import ChunkCoder, decode_chunk, placed

# From HDF5's range for private use: the first two bytes of a stream.
FILTER = 0x8953

_VERSION, _REVERSE = 1, 0x100
_TARGETS = (None, "max_error", "rmse", "psnr", "quality", "bpp")
_STABLE = (None, False, True)
# The filter's parameters, as 16 words, which is as many as h5py reads. The caller's are the
# version, effort, target, stability, the target's value, the relative error and nodata. The
# dataset's are its type, 1 if that is big-endian, the fill value, and a chunk's shape.
_CALLERS, _DATASETS = struct.Struct("<4B3d"), struct.Struct("<2H16s4I")
_AXES = 4

_Hid = c_int64
_SetLocal = CFUNCTYPE(c_int, _Hid, _Hid, _Hid)
_Filter = CFUNCTYPE(
    c_size_t, c_uint, c_size_t, POINTER(c_uint), c_size_t, POINTER(c_size_t), POINTER(c_void_p)
)
# What each of HDF5's functions returns, and then what it takes.
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "H5allocate_memory": (c_void_p, c_size_t, ctypes.c_bool),
    "H5free_memory": (c_int, c_void_p),
    "H5Pcopy": (_Hid, _Hid),
    "H5Tcopy": (_Hid, _Hid),
    "H5Pmodify_filter": (c_int, _Hid, c_int, c_uint, c_size_t, POINTER(c_uint)),
}


class _FilterClass(ctypes.Structure):
    """HDF5's H5Z_class2_t."""

    _fields_ = (
        *((name, c_int) for name in ("version", "id", "encoder_present", "decoder_present")),
        ("name", c_char_p),
        ("can_apply", c_void_p),
        ("set_local", _SetLocal),
        ("filter", _Filter),
    )


@dataclass(frozen=True)
class _Dataset:
    coder: ChunkCoder
    dtype: np.dtype[Any]
    fill: Any
    shape: tuple[int, ...]


def hdf5_options(
    *,
    max_error: float | None = None,
    relative_error: float | None = None,
    rmse: float | None = None,
    psnr: float | None = None,
    quality: float | None = None,
    bpp: float | None = None,
    lossless: bool | None = None,
    stable: bool | None = None,
    effort: Effort = "default",
    nodata: float | None = None,
) -> dict[str, Any]:
    """The keywords with which h5py or h5netcdf codes a dataset's chunks. It registers the filter.

    Each chunk is coded as an array, and with no target without loss. The dataset's `fillvalue`
    comes back exactly. It needs the `hdf5` extra.

    Parameters
    ----------
    max_error, relative_error, rmse, psnr, quality, bpp, lossless, effort, nodata
        As for `encode`. A target holds for each chunk by itself.
    stable : bool, optional
        With False, chunks are smaller under `max_error`, but rewriting one adds to its error.

    Returns
    -------
    dict
        `compression` and `compression_opts`, for `create_dataset` or `create_variable`.

    Examples
    --------
    >>> import io, h5py, numpy as np
    >>> with h5py.File(io.BytesIO(), "w") as file:
    ...     file.create_dataset("x", data=np.eye(9), **hdf5_options(max_error=0.01)).shape
    (9, 9)
    """
    coder = ChunkCoder(
        max_error=max_error, relative_error=relative_error, rmse=rmse, psnr=psnr, quality=quality,
        bpp=bpp, lossless=lossless, stable=stable, effort=effort, nodata=nodata,
    )  # fmt: skip
    register_hdf5()
    return {"compression": FILTER, "compression_opts": _words(_packed(coder))}


def register_hdf5() -> None:
    """Teach h5py, and so h5netcdf, to read and write the datasets that `hdf5_options` makes.

    It needs the `hdf5` extra. Calling it again does no harm.

    Examples
    --------
    >>> import h5py
    >>> register_hdf5()
    >>> h5py.h5z.filter_avail(35155)
    True
    """
    _h5py().h5z.register_filter(ctypes.addressof(_filter_class()))


def _packed(coder: ChunkCoder) -> bytes:
    target = next(
        (name for name in _TARGETS[1:] if name and getattr(coder, name) is not None), None
    )
    nodata = math.nan if coder.nodata is None else coder.nodata
    if coder.nodata is not None and float(nodata) != nodata:
        raise OptionError(f"nodata is {nodata}, which needs over 53 bits; make it the fillvalue.")
    choices = (
        get_args(Effort).index(coder.effort),
        _TARGETS.index(target),
        _STABLE.index(coder.stable),
    )
    value = getattr(coder, target) if target else 0
    return _CALLERS.pack(_VERSION, *choices, value, coder.relative_error or 0, nodata)


def _words(data: bytes) -> tuple[int, ...]:
    return struct.unpack(f"<{len(data) // 4}I", data)


def _coder(words: Sequence[int]) -> ChunkCoder:
    """Lossless, if the filter was named by its number alone."""
    if not words:
        return ChunkCoder(medium="array")
    data = struct.pack(f"<{len(words)}I", *words)
    if data[0] != _VERSION:
        raise unsupported(f"the HDF5 filter's version {data[0]}")
    try:
        _, effort, target, stable, value, relative, nodata = _CALLERS.unpack_from(data)
        chosen = {_TARGETS[target]: value} if target else {}
        chosen |= {"effort": get_args(Effort)[effort], "stable": _STABLE[stable]}
    except (struct.error, IndexError):
        raise malformed("the HDF5 filter's parameters are not those of hdf5_options") from None
    nodata = int(nodata) if nodata.is_integer() and abs(nodata) < 2**64 else nodata
    chosen |= {"relative_error": relative or None, "nodata": nodata, "medium": "array"}
    return ChunkCoder.configured({str(name): it for name, it in chosen.items()})


@functools.lru_cache(maxsize=64)
def _dataset(words: tuple[int, ...]) -> _Dataset:
    coder, data = _coder(words), struct.pack(f"<{len(words)}I", *words)
    try:
        kind, is_big, fill, *shape = _DATASETS.unpack(data[_CALLERS.size :])
        dtype = np.dtype(ARRAY_TYPES[kind]).newbyteorder(">" if is_big else "<")
    except (struct.error, IndexError):
        raise malformed("the HDF5 filter's parameters describe no dataset") from None
    return _Dataset(coder, dtype, np.frombuffer(fill, dtype, 1)[0], tuple(shape))


def _describe_dataset(properties_id: int, type_id: int, space_id: int) -> int:
    """HDF5's `set_local`: add to the parameters what a chunk's bytes do not tell."""
    h5py, library = _h5py(), _library()
    properties = h5py.h5p.PropDCID(library.H5Pcopy(properties_id))
    kind = h5py.h5t.typewrap(library.H5Tcopy(type_id))
    check_type(dtype := kind.dtype, ARRAY_TYPES)
    if dtype.itemsize != kind.get_size():
        raise SubbandError(f"The dataset's samples have {kind.get_size()} bytes, unlike {dtype}.")
    flags, words, _ = properties.get_filter_by_id(FILTER)
    if properties.get_filter(0)[0] != FILTER:
        raise OptionError(
            "A filter before subband would hide the samples from it and void its target; "
            "leave out shuffle and scaleoffset."
        )
    coder, fill, shape = _coder(words), np.zeros(1, dtype), properties.get_chunk()
    coder.check_suits(dtype)
    if properties.fill_value_defined() != h5py.h5d.FILL_VALUE_UNDEFINED:
        properties.get_fill_value(fill)
    shape = (*[1] * _AXES, *(length for length in shape if length > 1))
    shape = math.prod(shape[: 1 - _AXES]), *shape[1 - _AXES :]
    own = ARRAY_TYPES.index(dtype.name), dtype.str[0] == ">", fill.tobytes(), *shape
    words = _words(_packed(coder) + _DATASETS.pack(*own))
    values = (c_uint * len(words))(*words)
    return int(library.H5Pmodify_filter(properties_id, FILTER, flags, len(words), values))


def _filter_chunk(flags: int, count: int, words: Any, size: int, room: Any, buffer: Any) -> int:
    """HDF5's `filter`: put a new buffer in place of the chunk's, and return its size."""
    dataset = _dataset(tuple(words[:count]))
    data = bytes((ctypes.c_char * size).from_address(buffer[0]))
    if flags & _REVERSE:
        decoded = decode_chunk(data, math.prod(dataset.shape))
        data = placed(*decoded, dataset.shape, dataset.dtype, dataset.fill).tobytes()
    else:
        try:
            chunk = np.frombuffer(data, dataset.dtype).reshape(dataset.shape)
            data = dataset.coder.encode_chunk(chunk, dataset.fill)
        except SubbandError as error:  # HDF5 goes on without a filter that fails to write.
            raise SubbandError(f"{error} The chunk is stored as it is.") from None
    if not (address := _library().H5allocate_memory(len(data), False)):
        raise MemoryError
    ctypes.memmove(address, data, len(data))
    old, buffer[0], room[0] = buffer[0], address, len(data)
    _library().H5free_memory(old)
    return len(data)


def _guarded(callback: Callable[..., int], failure: int) -> Callable[..., int]:
    """h5py raises an error of its own, which cannot tell the reason. So that becomes a warning."""

    def call(*arguments: Any) -> int:
        try:
            return callback(*arguments)
        except BaseException as error:
            with contextlib.suppress(BaseException):
                warn(f"The HDF5 filter failed: {str(error) or type(error).__name__}")
            if isinstance(error, KeyboardInterrupt):
                _thread.interrupt_main()
            return failure

    return call


@functools.cache
def _filter_class() -> _FilterClass:
    _library()
    describe, code = _SetLocal(_guarded(_describe_dataset, -1)), _Filter(_guarded(_filter_chunk, 0))
    found = _FilterClass(1, FILTER, 1, 1, b"subband", None, describe, code)
    # HDF5 holds on to it for longer than Python does to this module.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(found))
    atexit.register(_flush_datasets)
    return found


def _flush_datasets() -> None:
    """HDF5 writes the cached chunks of a file that was left open once Python can no longer run."""
    h5py = _h5py()
    for dataset in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_DATASET):
        with contextlib.suppress(OSError, ValueError, RuntimeError):
            if dataset.get_create_plist().get_filter_by_id(FILTER):
                h5py.h5f.flush(dataset)


@functools.cache
def _library() -> Any:
    """The very HDF5 that h5py has loaded. Elsewhere than on Windows, its modules lead to it."""
    module = Path(_h5py().h5z.__file__)
    if sys.platform == "win32":
        module = next(module.parent.parent.glob("h5py*/hdf5.dll"), Path("hdf5.dll"))
    library = ctypes.PyDLL(str(module))
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def _h5py() -> Any:
    try:
        import h5py
    except ImportError:
        raise SubbandError("HDF5 needs h5py; install subband[hdf5].") from None
    return h5py
