"""Shrinking a picture that arrives in pieces."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._image.geometry import Window
from subband._values.nodata import avoid_nodata, nodata_of
from subband._values.options import DecodeOptions
from subband._values.signals import Picture, Samples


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


def pixel_means(
    pieces: Iterable[tuple[Window, Samples]],
    region: Window,
    factor: int,
    like: Samples,
    nodata: Any,
) -> Samples:
    """`box_means` of pixels, with the type and channels of `like`. A square with a gap is a gap."""
    if nodata is not None:
        pieces = ((window, np.where(tile == nodata, np.nan, tile)) for window, tile in pieces)
    planes = ((window, np.moveaxis(pixels, 2, 0)) for window, pixels in pieces)
    with np.errstate(all="ignore"):
        wide = np.promote_types(like.dtype, "f4")
        means = np.moveaxis(box_means(planes, region, factor, like.shape[2], wide), 0, 2)
        out = np.asarray(means if like.dtype.kind == "f" else np.rint(means), like.dtype)
    return out if nodata is None else np.where(np.isnan(means), nodata, avoid_nodata(out, nodata))


def _starts(span: range, factor: int) -> NDArray[np.int64]:
    return np.maximum(np.arange(-(span.start % factor), len(span), factor), 0)


def reduced(picture: Picture, window: Window, options: DecodeOptions) -> Picture:
    """The picture holds that `window` of the whole."""
    if not options.reduce:
        return picture
    pixels = np.atleast_3d(picture.pixels)
    nodata = nodata_of(picture.metadata, pixels.dtype)
    means = pixel_means([(window, pixels)], window, 1 << options.reduce, pixels, nodata)
    return replace(picture, pixels=means.reshape(means.shape[: picture.pixels.ndim]))
