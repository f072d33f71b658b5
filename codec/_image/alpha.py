"""Opacity: coded without loss unless a budget forbids it, and what its clear pixels hide."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from subband._image.draft import Draft
from subband._image.geometry import Tiling
from subband._image.header import Part
from subband._image.lossless.parts import code_lossless
from subband._image.source import PixelSource
from subband._rate.distortion import Distortion
from subband._values.nodata import avoid_nodata, find_gaps
from subband._values.options import EncodeOptions
from subband._values.signals import Samples
from subband.design._errors import SubbandWarning

# Opacity gets fewer levels while it takes more than this share of a budget.
_BUDGET_SHARE = 0.5
_LEVELS = (64, 16, 8, 4, 3)
# Blanking must bring a lossless picture down to this share, to be worth its exactness.
_BLANKED_SHARE = 0.95


def with_alpha(
    draft: Draft,
    alpha: PixelSource,
    budget: int | None,
    options: EncodeOptions,
    lossless_main: Callable[[], tuple[Part, list[bytes]]],
) -> Draft:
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
        if (error := _difference(alpha, rounded)).max_error:
            coarser = exact.with_part("alpha", *code_lossless(rounded, options))
            if coarser.size < best.size:
                best = replace(coarser.with_header(altered=True), error=error, alpha_levels=levels)
    return best


def warn_of_rounding(draft: Draft) -> None:
    if draft.alpha_levels:
        warnings.warn(
            f"The opacity is rounded to {draft.alpha_levels} levels to fit the target; "
            "a larger one would keep it.",
            SubbandWarning,
            stacklevel=2,
        )


def clear_pixels(
    alpha: PixelSource, metadata: Mapping[str, bytes], options: EncodeOptions
) -> NDArray[np.bool_] | None:
    """Those whose colour need not be kept, if there are any. Premultiplied colour always shows."""
    if options.psnr is not None or "premultiplied" in metadata:
        return None
    clear = np.asarray(alpha.pixels == 0)
    return clear if clear.any() else None


def or_blanked(
    exact: Draft,
    source: PixelSource,
    clear: NDArray[np.bool_] | None,
    options: EncodeOptions,
    budget: int | None,
) -> Draft:
    """A lossless draft; or the same with black under its clear pixels, where that is smaller."""
    if clear is None or exact.size <= (budget or 0):
        return exact
    pixels = source.pixels.copy()
    black = avoid_nodata(np.zeros(1, source.pixels.dtype), source.nodata)
    np.copyto(pixels, black, where=clear & ~find_gaps(pixels, source.nodata))
    blanked = PixelSource(pixels, source.depth, source.colour)
    if not (error := _difference(source, blanked)).max_error:
        return exact
    draft = exact.with_part("main", *code_lossless(blanked, options)).with_header(altered=True)
    if draft.size > max(_BLANKED_SHARE * exact.size, budget or 0):
        return exact
    return replace(draft, error=error, visible_error=exact.error)


def _rounded(alpha: PixelSource, levels: int) -> Samples:
    """Only what was fully clear or opaque is so afterward."""
    (low, high), pixels = alpha.range, alpha.pixels.copy()
    step = (high - low) / (levels - 1) or 1
    for row in pixels:
        between = (row > low) & (row < high)
        row[between] = low + step * np.clip(np.rint((row[between] - low) / step), 1, levels - 2)
    return pixels


def _difference(source: PixelSource, altered: PixelSource) -> Distortion:
    tiling, total = Tiling.of(source.shape, source.channels), Distortion()
    for window in map(tiling.window, tiling.touching()):
        counted = ~source.gaps(window)
        total += Distortion.between(
            *(it.pixels[window.slices][counted] for it in (source, altered))
        )
    return total
