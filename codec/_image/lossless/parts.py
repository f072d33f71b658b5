"""The parts of a picture that are coded exactly: all of it, its opacity, its NaN and infinity."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from subband._image.decoder import SPECIALS
from subband._image.geometry import Tiling
from subband._image.header import (
    Constant,
    Exact,
)
from subband._image.lossless.tile import encode_exact
from subband._image.source import Source
from subband._kernels.threads import in_parallel
from subband._values.options import EncodeOptions
from subband._values.signals import Samples

# Opacity gets fewer levels while it takes more than this share of a budget.
_ALPHA_SHARE = 0.5
_ALPHA_LEVELS = (64, 16, 8, 4, 3)


def code_exactly(
    source: Source, options: EncodeOptions, prepare: Callable[[Samples], Samples] | None = None
) -> tuple[Constant | Exact, list[bytes]]:
    if prepare is None and source.is_constant:
        return Constant(
            source.pixels[0, 0].astype(source.pixels.dtype.newbyteorder("<")).tobytes()
        ), []
    tiling, chunks = Tiling.of(source.shape, source.channels), []
    tiles = (source.pixels[tiling.window(tile).slices] for tile in tiling.touching())
    threads = options.threads if len(tiling) > 1 else 1
    for chunk in in_parallel(encode_exact, map(prepare, tiles) if prepare else tiles, threads):
        chunks.append(chunk)
        if options.progress:
            options.progress(len(chunks), len(tiling))
    return Exact(tiling.tile), chunks


def code_alpha(
    alpha: Source, budget: int | None, options: EncodeOptions
) -> tuple[Constant | Exact, list[bytes]]:
    part, chunks = code_exactly(alpha, options)
    for levels in _ALPHA_LEVELS:
        if budget is not None and sum(map(len, chunks)) > _ALPHA_SHARE * budget:
            part, chunks = code_exactly(alpha, options, _coarsener(alpha, levels))
    return part, chunks


def code_specials(source: Source, options: EncodeOptions) -> tuple[Exact, list[bytes]]:
    def marks(tile: Samples) -> Samples:
        found = [np.isnan(tile), *(tile == value for value in SPECIALS[1:])]
        return np.select(found, list(np.arange(1, len(found) + 1, dtype=np.uint8)))

    part, chunks = code_exactly(source, options, marks)
    assert isinstance(part, Exact)
    return part, chunks


def _coarsener(alpha: Source, levels: int) -> Callable[[Samples], Samples]:
    """Rounds opacity to that many levels. Only what was fully clear or opaque is so afterward."""
    low, high = alpha.range
    step = (high - low) / (levels - 1) or 1

    def coarsen(tile: Samples) -> Samples:
        rounded = low + step * np.clip(np.rint((tile - low) / step), 1, levels - 2)
        return np.where((tile > low) & (tile < high), rounded, tile).astype(tile.dtype)

    return coarsen
