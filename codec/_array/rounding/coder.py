"""A rounded block as its grid, the samples that were kept, and the levels of the others."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from subband._array.marks import decode_mask, encode_mask, find_spikes, read_marks, write_marks
from subband._array.prediction.integers import Layout
from subband._array.prediction.lossless import read_lossless, write_lossless
from subband._array.rounding.grids import LogarithmicGrid, UniformGrid
from subband._array.rounding.rounder import Rounding
from subband._kernels.types import Mask
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.nodata import avoid_nodata
from subband._values.signals import Samples


def write_rounded(writer: FieldWriter, rounding: Rounding, layout: Layout) -> None:
    """A logarithmic grid has no zero and no sign, so those are flags."""
    result, levels, kept = rounding.result, rounding.levels, rounding.kept
    rounding.grid.write(writer)
    skipped = _either(layout.skipped, kept)
    if isinstance(rounding.grid, LogarithmicGrid):
        writer.blob(encode_mask(zeros := (result == 0) & ~skipped))
        writer.blob(encode_mask((result < 0) & ~skipped))
        skipped = skipped | zeros
    elif (spikes := find_spikes(levels, skipped)) is not None:
        kept, skipped = kept | spikes, skipped | spikes
    write_marks(writer, result, kept)
    if not skipped.all():
        levels = np.where(skipped, levels.ravel()[skipped.argmin()], levels)
        write_lossless(writer, levels, replace(layout, skipped=skipped if skipped.any() else None))


@np.errstate(all="ignore")  # A forged stream can overflow.
def read_rounded(
    reader: FieldReader, dtype: np.dtype[Any], nodata: Any, layout: Layout, *, is_logarithmic: bool
) -> Samples:
    if dtype.kind == "b":
        raise malformed("a block of flags is rounded")
    grid, zeros = (LogarithmicGrid if is_logarithmic else UniformGrid).read(reader, dtype), None
    negative = np.zeros(layout.shape, bool)
    if is_logarithmic:
        zeros = decode_mask(reader.blob("zeros"), layout.shape)
        negative = _either(decode_mask(reader.blob("signs"), layout.shape), negative)
    kept = read_marks(reader, layout.shape, dtype)
    skipped = _either(zeros, kept.where if kept else np.zeros(layout.shape, bool))
    skipped, levels = _either(layout.skipped, skipped), np.zeros(layout.shape, np.int64)
    if not skipped.all():
        layout = replace(layout, skipped=skipped if skipped.any() else None)
        levels = read_lossless(reader, levels.dtype, layout)
    points = grid.points(levels) if isinstance(grid, UniformGrid) else grid.points(levels, negative)
    points = avoid_nodata(points, nodata)
    if zeros is not None:
        points[zeros] = 0
    if kept:
        kept.put_in(points)
    return points


def _either(flags: Mask | None, others: Mask) -> Mask:
    return others if flags is None else flags | others
