"""Shrinking a picture that arrives in pieces."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._image.geometry import Window


def box_means(
    pieces: Iterable[tuple[Window, NDArray[Any]]],
    region: Window,
    factor: int,
    channels: int,
    dtype: np.dtype[Any],
) -> NDArray[Any]:
    """The mean of each square of side `factor`. Pieces are (channel, row, column)."""
    block = factor, factor
    output = region.divided(block)
    sums = np.zeros((channels, *output.shape), dtype)
    for window, piece in pieces:
        for axis, span in enumerate(window, 1):
            piece = np.add.reduceat(piece, _starts(span, factor), axis, dtype)
        sums[:, *window.divided(block).within(output).slices] += piece
    heights, widths = (np.diff(_starts(span, factor), append=len(span)) for span in region)
    sums /= heights[:, None].astype(dtype)
    sums /= widths.astype(dtype)
    return sums


def _starts(span: range, factor: int) -> NDArray[np.int64]:
    return np.maximum(np.arange(-(span.start % factor), len(span), factor), 0)
