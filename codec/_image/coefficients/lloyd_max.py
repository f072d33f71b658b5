"""`lloyd-max` for pictures: whole bits for each band, and a chunk of fixed size for each tile."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from subband._image.coefficients.planes import PlaneLayout, band_views, tile_bands
from subband._image.geometry import Pair
from subband._image.transform.analysis import TileAnalysis
from subband._kernels.types import Floats
from subband._quantize.lloyd_max import BandQuantizer, BandSample
from subband._stream.fields import FieldReader


def band_samples(analysis: TileAnalysis) -> list[BandSample]:
    """For each band and component, all its values, or for many tiles a share from each."""
    tiles = analysis.tiling.touching()
    every, parts = 1 + 2 * (len(tiles) // 8), []
    for tile in tiles:
        bands = tile_bands(analysis, tile)
        parts.append([band.ravel()[:: every if band.size > 4096 else 1].copy() for band in bands])
    return [BandSample(np.concatenate(pieces)) for pieces in zip(*parts, strict=True)]


def encode_fixed(analysis: TileAnalysis, tile: Pair, quantizers: Sequence[BandQuantizer]) -> bytes:
    bands = zip(quantizers, tile_bands(analysis, tile), strict=True)
    return b"".join(quantizer.encode(band) for quantizer, band in bands if quantizer.bits)


def decode_fixed(
    chunk: bytes | None, layout: PlaneLayout, quantizers: Sequence[BandQuantizer]
) -> Floats:
    """With no chunk, every band is its mean."""
    flat, reader = np.zeros(layout.coefficients, np.float32), FieldReader(chunk or b"")
    for quantizer, band in zip(quantizers, band_views(flat, layout), strict=True):
        if quantizer.bits and chunk is not None:
            data = reader.raw("band", quantizer.size(band.size))
            band[...] = quantizer.decode(data, band.size).reshape(band.shape)
        else:
            band[...] = quantizer.mean
    return flat
