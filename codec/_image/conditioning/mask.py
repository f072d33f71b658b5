"""The mask of a lossy picture: which samples are gaps or outliers, and so come back exactly."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._image.geometry import Pair, Tiling, Window
from subband._image.header import Mask
from subband._image.source import PixelSource
from subband._kernels.threads import in_parallel
from subband._stream.fields import FieldReader, FieldWriter
from subband._values.signals import Samples

NAN, INFINITY, MINUS_INFINITY, NODATA, OUTLIER = range(1, 6)


class Exact(NamedTuple):
    """Which samples of a tile are marked, and a tile that holds their values."""

    is_marked: NDArray[np.bool_]
    values: Samples


def marks_of(samples: Samples, nodata: Any, fence: tuple[float, float]) -> NDArray[np.uint8]:
    """Zero for a sample that the lossy path codes."""
    marks, (low, high) = np.zeros(samples.shape, np.uint8), np.array(fence)
    marks[(samples < low) | (samples > high)] = OUTLIER
    bits = f"u{samples.itemsize}"
    for mark, value in _fixed_values(samples.dtype, nodata).items():
        is_gap = np.isnan(samples) if mark == NAN else samples == value
        # A NaN with a sign or a payload is sent as it is.
        is_plain = samples[is_gap].view(bits) == np.array(value, samples.dtype).view(bits)
        marks[is_gap] = np.where(is_plain, mark, OUTLIER)
    return marks


def code_mask(
    source: PixelSource, marks_in: Callable[[Window], NDArray[np.uint8]], threads: int | None
) -> tuple[Mask, list[bytes]]:
    from subband._image.lossless.tile import encode_tile

    tiling = Tiling.of(source.shape, source.channels)
    windows = [*map(tiling.window, tiling.touching())]
    mask = Mask(tiling.tile, extended=any(marks_in(it).max() >= NODATA for it in windows))

    def code(window: Window) -> bytes:
        samples, marks = source.pixels[window.slices], marks_in(window)
        if not mask.extended:
            return encode_tile(marks)
        writer, outliers = FieldWriter(), _by_channel(samples)[_by_channel(marks) == OUTLIER]
        writer.blob(encode_tile(marks))
        writer.raw(encode_tile(outliers[None, :, None]) if len(outliers) else b"")
        return bytes(writer.data)

    return mask, list(in_parallel(code, windows, threads))


def decode_mask_tile(
    chunk: bytes, mask: Mask, shape: Pair, channels: int, dtype: np.dtype[Any], nodata: Any
) -> Exact:
    from subband._image.lossless.tile import decode_tile

    reader = FieldReader(chunk)
    coded = reader.blob("marks") if mask.extended else chunk
    marks = decode_tile(coded, shape, channels, np.dtype(np.uint8))
    values, is_marked = np.zeros(marks.shape, dtype), (marks == OUTLIER) & mask.extended
    if count := int(is_marked.sum()):
        outliers = decode_tile(reader.raw("outliers", reader.remaining), (1, count), 1, dtype)
        _by_channel(values)[_by_channel(is_marked)] = outliers.ravel()
    for mark, value in _fixed_values(dtype, nodata).items():
        values[marks == mark] = value
        is_marked |= marks == mark
    return Exact(is_marked, values)


def _fixed_values(dtype: np.dtype[Any], nodata: Any) -> dict[int, Any]:
    floats = {NAN: np.nan, INFINITY: np.inf, MINUS_INFINITY: -np.inf} if dtype.kind == "f" else {}
    return floats if nodata is None else {**floats, NODATA: nodata}


def _by_channel(tile: Samples) -> Samples:
    return np.moveaxis(tile, 2, 0)
