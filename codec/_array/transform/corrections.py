"""Keeping a bound with a transform: the samples that it leaves too far off are moved back."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from subband._array.efforts import Tools
from subband._array.prediction.grid import Grid
from subband._array.transform.coder import decode_whole_numbers, encode_whole_numbers
from subband._kernels.types import Floats, Ints, Longs
from subband._stream.fields import FieldReader, FieldWriter
from subband._values.signals import Samples


def write_corrections(
    writer: FieldWriter,
    levels: NDArray[np.integer],
    shares: Floats,
    grid: Grid,
    skipped: NDArray[np.bool_] | None,
    tools: Tools,
) -> Samples:
    """`levels` are the samples' own, and `shares` what the transform gave. Returns the result."""
    base = _levels(shares, grid)
    steps = np.asarray(
        (levels.astype(np.int64) - base + grid.bound) // (2 * grid.bound + 1), np.int32
    )
    if skipped is not None:
        steps[skipped] = 0
    grid.write(writer)
    writer.blob(encode_whole_numbers(steps, tools) if steps.any() else b"")
    return _corrected(base, steps, grid)


def read_corrections(reader: FieldReader, shares: Floats, grid: Grid, tools: Tools) -> Samples:
    data = reader.blob("corrections")
    steps = decode_whole_numbers(data, shares.shape, tools) if data else np.zeros(1, np.int32)
    return _corrected(_levels(shares, grid), steps, grid)


def _levels(shares: Floats, grid: Grid) -> Longs:
    top = min(grid.range.width / grid.unit, 2.0**62)
    return np.asarray(np.rint(np.multiply(shares, top, dtype=np.float64)), np.int64)


def _corrected(base: Longs, steps: Ints, grid: Grid) -> Samples:
    return grid.samples(np.maximum(base + steps.astype(np.int64) * (2 * grid.bound + 1), 0))
