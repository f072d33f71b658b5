"""The parts of a picture that are coded without loss: all of it, or its alpha."""

from __future__ import annotations

from subband._image.geometry import Tiling
from subband._image.header import Constant, Lossless
from subband._image.lossless.tile import encode_tile
from subband._image.source import Source
from subband._kernels.threads import in_parallel
from subband._values.options import EncodeOptions


def code_lossless(
    source: Source, options: EncodeOptions
) -> tuple[Constant | Lossless, list[bytes]]:
    if source.is_constant:
        pixel = source.pixels[0, 0].astype(source.pixels.dtype.newbyteorder("<"))
        return Constant(pixel.tobytes()), []
    tiling, chunks = Tiling.of(source.shape, source.channels), []
    tiles = (source.pixels[tiling.window(tile).slices] for tile in tiling.touching())
    threads = options.threads if len(tiling) > 1 else 1
    for chunk in in_parallel(encode_tile, tiles, threads):
        chunks.append(chunk)
        if options.progress:
            options.progress(len(chunks), len(tiling))
    return Lossless(tiling.tile), chunks
