"""The parts of a picture that are coded without loss: all of it, its alpha, and its mask."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from subband._image.geometry import Tiling
from subband._image.header import Constant, Lossless
from subband._image.lossless.tile import encode_tile
from subband._image.source import Source
from subband._kernels.threads import in_parallel
from subband._values.options import EncodeOptions
from subband._values.signals import Samples

# The part `mask` holds, for each sample, its place here plus one, or zero if it is finite.
MASKED = (np.nan, np.inf, -np.inf)
# Opacity gets fewer levels while it takes more than this share of a budget.
_ALPHA_SHARE = 0.5
_ALPHA_LEVELS = (64, 16, 8, 4, 3)


def code_lossless(
    source: Source, options: EncodeOptions, prepare: Callable[[Samples], Samples] | None = None
) -> tuple[Constant | Lossless, list[bytes]]:
    if prepare is None and source.is_constant:
        pixel = source.pixels[0, 0].astype(source.pixels.dtype.newbyteorder("<"))
        return Constant(pixel.tobytes()), []
    tiling, chunks = Tiling.of(source.shape, source.channels), []
    tiles = (source.pixels[tiling.window(tile).slices] for tile in tiling.touching())
    threads = options.threads if len(tiling) > 1 else 1
    for chunk in in_parallel(encode_tile, map(prepare, tiles) if prepare else tiles, threads):
        chunks.append(chunk)
        if options.progress:
            options.progress(len(chunks), len(tiling))
    return Lossless(tiling.tile), chunks


def code_alpha(
    alpha: Source, budget: int | None, options: EncodeOptions
) -> tuple[Constant | Lossless, list[bytes]]:
    part, chunks = code_lossless(alpha, options)
    for levels in _ALPHA_LEVELS:
        if budget is not None and sum(map(len, chunks)) > _ALPHA_SHARE * budget:
            part, chunks = code_lossless(alpha, options, _coarsener(alpha, levels))
    return part, chunks


def code_mask(source: Source, options: EncodeOptions) -> tuple[Constant | Lossless, list[bytes]]:
    def marks(tile: Samples) -> Samples:
        found = [np.isnan(tile), *(tile == value for value in MASKED[1:])]
        return np.select(found, list(np.arange(1, len(found) + 1, dtype=np.uint8)))

    return code_lossless(source, options, marks)


def _coarsener(alpha: Source, levels: int) -> Callable[[Samples], Samples]:
    """Rounds opacity to that many levels. Only what was fully clear or opaque is so afterward."""
    low, high = alpha.range
    step = (high - low) / (levels - 1) or 1

    def coarsen(tile: Samples) -> Samples:
        rounded = low + step * np.clip(np.rint((tile - low) / step), 1, levels - 2)
        return np.where((tile > low) & (tile < high), rounded, tile).astype(tile.dtype)

    return coarsen
