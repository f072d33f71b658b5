"""Opacity: coded without loss unless a budget forbids it, and what its clear pixels hide."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from subband._image.draft import PictureDraft
from subband._image.geometry import Tiling
from subband._image.header import Part
from subband._image.lossless.parts import code_lossless
from subband._image.source import PixelSource
from subband._rate.distortion import Distortion
from subband._values.nodata import avoid_nodata, find_gaps
from subband._values.options import EncodeOptions
from subband._values.signals import Samples

# Opacity gets fewer levels while it takes more than this share of a budget.
_BUDGET_SHARE = 0.5
_LEVELS = (64, 16, 8, 4, 3)


def with_alpha(
    draft: PictureDraft,
    alpha: PixelSource,
    budget: int | None,
    options: EncodeOptions,
    lossless_main: Callable[[], tuple[Part, list[bytes]]],
) -> PictureDraft:
    """The finest opacity that leaves room for the colours: their share, or all that they need."""
    best = exact = draft.with_part("alpha", *code_lossless(alpha, options))
    for levels in _LEVELS:
        if (
            budget is None
            or best.size - draft.size <= _BUDGET_SHARE * budget
            or best.with_part("main", *lossless_main()).size <= budget
        ):
            break
        rounded = PixelSource(_rounded(alpha, levels), alpha.depth)
        if (error := difference(alpha, rounded)).max_error:
            coarser = exact.with_part("alpha", *code_lossless(rounded, options))
            if coarser.size < best.size:
                best = replace(coarser.with_header(altered=True), loss=error, alpha_levels=levels)
    return best


def clear_pixels(
    alpha: PixelSource, metadata: Mapping[str, bytes], options: EncodeOptions
) -> NDArray[np.bool_] | None:
    """Those whose colour need not be kept, if there are any. Premultiplied colour always shows."""
    if options.psnr is not None or "premultiplied" in metadata:
        return None
    clear = np.asarray(alpha.pixels == 0)
    return clear if clear.any() else None


def blanked(source: PixelSource, clear: NDArray[np.bool_]) -> PixelSource:
    """With black under its clear pixels."""
    pixels = source.pixels.copy()
    black = avoid_nodata(np.zeros(1, source.pixels.dtype), source.nodata)
    np.copyto(pixels, black, where=clear & ~find_gaps(pixels, source.nodata))
    return PixelSource(pixels, source.depth, source.colour)


def _rounded(alpha: PixelSource, levels: int) -> Samples:
    """Only what was fully clear or opaque is so afterward."""
    (low, high), pixels = alpha.range, alpha.pixels.copy()
    step = (high - low) / (levels - 1) or 1
    for row in pixels:
        between = (row > low) & (row < high)
        row[between] = low + step * np.clip(np.rint((row[between] - low) / step), 1, levels - 2)
    return pixels


def difference(source: PixelSource, altered: PixelSource) -> Distortion:
    tiling, total = Tiling.of(source.shape, source.channels), Distortion()
    for window in map(tiling.window, tiling.touching()):
        counted = ~source.gaps(window)
        total += Distortion.between(
            *(it.pixels[window.slices][counted] for it in (source, altered))
        )
    return total
