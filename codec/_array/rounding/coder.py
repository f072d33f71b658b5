"""A rounded block as its grid, the samples that were kept, and the levels of the others."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from subband._array.marks import decode_mask, encode_mask, find_spikes, read_marks, write_marks
from subband._array.prediction.integers import Layout
from subband._array.prediction.lossless import read_lossless, read_row, write_lossless, write_row
from subband._array.probes import probe_places, trial_boxes
from subband._array.rounding.grids import LogarithmicGrid, UniformGrid
from subband._array.rounding.groups import MOST_GROUPS, Groups, decode_places, encode_places
from subband._array.rounding.rounder import Rounding
from subband._kernels.types import Longs, Mask
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.nodata import avoid_nodata
from subband._values.signals import Samples

# The quantiles of the levels that are tried as the top of their groups.
_TOPS = (0.3, 0.7, 0.97)
_TRIAL_SAMPLES = 1 << 12


def write_rounded(writer: FieldWriter, rounding: Rounding, layout: Layout) -> None:
    """A logarithmic grid has no zero, so zeros are flags."""
    grid, result, levels, kept = rounding.grid, rounding.result, rounding.levels, rounding.kept
    grid.write(writer)
    skipped = _either(layout.skipped, kept)
    if isinstance(grid, LogarithmicGrid):
        writer.blob(encode_mask(zeros := (result == 0) & ~skipped))
        skipped = skipped | zeros
    elif (spikes := find_spikes(levels, skipped)) is not None:
        kept, skipped = kept | spikes, skipped | spikes
    write_marks(writer, result, kept)
    if skipped.all():
        return
    layout = _skipping(layout, skipped)
    if isinstance(grid, UniformGrid):
        _write_numbers(writer, levels, layout)
    else:
        negative = (result < 0) & ~skipped
        writer.raw(_signed(levels, negative, _best_groups(grid, levels, negative, layout), layout))


@np.errstate(all="ignore")  # A forged stream can overflow.
def read_rounded(
    reader: FieldReader, dtype: np.dtype[Any], nodata: Any, layout: Layout, *, is_logarithmic: bool
) -> Samples:
    if dtype.kind == "b":
        raise malformed("a block of flags is rounded")
    grid = (LogarithmicGrid if is_logarithmic else UniformGrid).read(reader, dtype)
    zeros = decode_mask(reader.blob("zeros"), layout.shape) if is_logarithmic else None
    kept = read_marks(reader, layout.shape, dtype)
    skipped = _either(zeros, kept.where if kept else np.zeros(layout.shape, bool))
    layout = _skipping(layout, skipped := _either(layout.skipped, skipped))
    if skipped.all():
        points = np.zeros(layout.shape, dtype)
    elif isinstance(grid, UniformGrid):
        points = grid.points(read_lossless(reader, np.dtype(np.int64), layout))
    else:
        points = grid.points(*_read_signed(reader, grid, layout))
    points = avoid_nodata(points, nodata)
    if zeros is not None:
        points[zeros] = 0
    if kept:
        kept.put_in(points)
    return points


def _write_numbers(writer: FieldWriter, numbers: Longs, layout: Layout) -> None:
    if layout.skipped is not None:
        numbers = np.where(layout.skipped, numbers.flat[layout.skipped.argmin()], numbers)
    write_lossless(writer, np.ascontiguousarray(numbers), layout)


def _signed(levels: Longs, negative: Mask, groups: Groups | None, layout: Layout) -> bytes:
    """Logarithmic levels and their signs: apart, or together in groups."""
    writer = FieldWriter()
    writer.uint(groups.count if groups else 0)
    if groups is None:
        writer.blob(encode_mask(negative))
        _write_numbers(writer, levels, layout)
        return bytes(writer.data)
    writer.sint(groups.top)
    numbers = groups.numbers(levels)
    _write_numbers(writer, np.where(negative, -numbers, numbers), layout)
    numbers, levels, negative = (layout.coded(it) for it in (numbers, levels, negative))
    (firsts, lengths), is_least = groups.spans(numbers), numbers == 0
    writer.blob(encode_places(np.where(is_least, 0, levels - firsts), lengths))
    write_row(writer, 2 * (firsts - levels)[is_least] + negative[is_least])
    return bytes(writer.data)


def _read_signed(reader: FieldReader, grid: LogarithmicGrid, layout: Layout) -> tuple[Longs, Mask]:
    whole = np.dtype(np.int64)
    if not (count := reader.uint("number of groups", high=MOST_GROUPS)):
        signs = decode_mask(reader.blob("signs"), layout.shape)
        return read_lossless(reader, whole, layout), _either(signs, np.zeros(layout.shape, bool))
    groups = Groups.of(grid, reader.sint("top level", -(2**56), 2**56), count)
    numbers = layout.coded(read_lossless(reader, whole, layout))
    (levels, lengths), negative, is_least = groups.spans(np.abs(numbers)), numbers < 0, numbers == 0
    levels += decode_places(reader.blob("places"), lengths)
    depths = read_row(reader, whole, int(is_least.sum()))
    levels[is_least] -= depths >> 1
    negative[is_least] = depths & 1
    return layout.scattered(levels), layout.scattered(negative)


def _best_groups(
    grid: LogarithmicGrid, levels: Longs, negative: Mask, layout: Layout
) -> Groups | None:
    """Judged on a few boxes."""
    coded = layout.coded(levels)
    tops = np.unique(np.quantile(coded[probe_places(len(coded))], _TOPS, method="lower"))
    boxes = [(box, layout.part(box)) for box in trial_boxes(layout.shape, _TRIAL_SAMPLES)]
    boxes = [(box, part) for box, part in boxes if part.skipped is None or not part.skipped.all()]

    def size(groups: Groups | None) -> int:
        return sum(len(_signed(levels[box], negative[box], groups, part)) for box, part in boxes)

    with np.errstate(all="ignore"):
        rivals = [it for top in tops.tolist() if (it := Groups.below(grid, top))]
    return min([None, *rivals], key=size) if rivals else None


def _skipping(layout: Layout, skipped: Mask) -> Layout:
    return replace(layout, skipped=skipped if skipped.any() else None)


def _either(flags: Mask | None, others: Mask) -> Mask:
    return others if flags is None else flags | others
