"""The parts of a picture that are coded without loss: all of it, or its alpha."""

from __future__ import annotations

from functools import partial

from subband._image.geometry import Tiling
from subband._image.header import Constant, Lossless
from subband._image.source import PixelSource
from subband._kernels.threads import in_parallel
from subband._values.options import EncodeOptions


def tiling_for(source: PixelSource) -> Tiling:
    """The screen coder finds repeats only within a tile, so graphics get larger ones."""
    return Tiling.of(source.shape, source.channels, scale=2 if source.is_graphic else 1)


def code_lossless(
    source: PixelSource, options: EncodeOptions
) -> tuple[Constant | Lossless, list[bytes]]:
    from subband._image.lossless.tile import encode_tile

    if source.is_constant:
        pixel = source.pixels[0, 0].astype(source.pixels.dtype.newbyteorder("<"))
        return Constant(pixel.tobytes()), []
    tiling, chunks = tiling_for(source), []
    tiles = (source.pixels[tiling.window(tile).slices] for tile in tiling.touching())
    threads = options.threads if len(tiling) > 1 else 1
    for chunk in in_parallel(partial(encode_tile, effort=options.effort), tiles, threads):
        chunks.append(chunk)
        if options.progress:
            options.progress(len(chunks), len(tiling))
    return Lossless(tiling.tile), chunks
