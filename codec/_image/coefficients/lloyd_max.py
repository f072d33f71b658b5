"""`lloyd-max` for pictures: whole bits for each band, and a chunk of fixed size for each tile."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from subband._image.coefficients.planes import HEIGHT, START, START_STRIDE, WIDTH, PlaneLayout
from subband._image.geometry import Pair
from subband._kernels.types import Floats
from subband._quantize.lloyd_max import BandQuantizer
from subband._stream.fields import FieldReader


def band_views(flat: Floats, layout: PlaneLayout) -> Iterator[Floats]:
    """Each band of each component among a tile's coefficients, in coding order."""
    for height, width, start, stride in layout.table[
        :, [HEIGHT, WIDTH, START, START_STRIDE]
    ].tolist():
        shape: Pair = height, width
        yield np.ndarray(shape, flat.dtype, flat, 4 * start, (4 * stride, 4))


def encode_fixed(flat: Floats, layout: PlaneLayout, quantizers: Sequence[BandQuantizer]) -> bytes:
    bands = zip(quantizers, band_views(flat, layout), strict=True)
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
