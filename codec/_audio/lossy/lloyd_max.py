"""A chunk's coefficients to bytes and back, with whole bits for each band and Lloyd-Max levels."""

from __future__ import annotations

import numpy as np

from subband._audio.layout import Tiling, groups, new_planes
from subband._audio.lossy.analysis import PartAnalysis
from subband._audio.transform.stereo import ANGLES, rotate
from subband._kernels.types import Floats, Longs
from subband._quantize.lloyd_max import BandQuantizer, BandSample, allocate_quantizers
from subband._stream.fields import FieldReader, FieldWriter

# The water level of the allocation, in squared steps: the error of a uniform quantizer.
_WATER_LEVEL = 1 / 12


def write_bands(writer: FieldWriter, analysis: PartAnalysis, step: float) -> tuple[Floats, Floats]:
    """Returns the bits of a coefficient and the step, for each channel and SFB."""
    tiling = analysis.bank.tiling
    places, first_sfbs, band_of = _bands(tiling)
    for angles in analysis.angles[: len(analysis.planes) // 2]:
        writer.raw(angles[first_sfbs].astype(np.uint8).tobytes())
    bands = [plane[place] for plane in analysis.planes for place in places]
    samples = [BandSample(band) for band in bands]
    weights = np.ravel([np.bincount(band_of, w) / np.bincount(band_of) for w in analysis.weights])
    shares = np.array([len(band) for band in bands]) / sum(map(len, bands))
    heights = weights * [sample.variance for sample in samples] / (_WATER_LEVEL * step**2)
    rate = float(shares @ np.log2(np.maximum(heights, 1))) / 2
    quantizers = allocate_quantizers(samples, rate, 1 / shares, weights)
    for quantizer, band in zip(quantizers, bands, strict=True):
        quantizer.write(writer)
        writer.raw(quantizer.encode(band))
    figures = np.array([(quantizer.bits, quantizer.step) for quantizer in quantizers], np.float32)
    bits, steps = figures.T.reshape(2, len(analysis.planes), -1)[:, :, band_of]
    return bits, steps


def read_bands(reader: FieldReader, tiling: Tiling, channels: int) -> Floats:
    places, _, band_of = _bands(tiling)
    angles = [reader.raw("stereo angles", len(places)) for _ in range(channels // 2)]
    planes = new_planes(channels, int(tiling.layout.edges[-1]))
    for plane in planes:
        for place in places:
            quantizer = BandQuantizer.read(reader)
            data = reader.raw("band", quantizer.size(len(place)))
            plane[place] = quantizer.decode(data, len(place))
    reader.finish()
    for group, of_bands in zip(groups(channels), angles, strict=False):
        of_sfbs = np.frombuffer(of_bands, np.uint8).astype(np.int32)[band_of] % ANGLES
        rotate(planes[group], tiling.layout.edges, of_sfbs, -1)
    return planes


def _bands(tiling: Tiling) -> tuple[list[Longs], Longs, Longs]:
    """The coefficients and the first SFB of each band, and the band of each SFB."""
    _, first_sfbs, band_of = np.unique(tiling.bands, return_index=True, return_inverse=True)
    of_coefficients = np.repeat(band_of, np.diff(tiling.layout.edges))
    order = np.argsort(of_coefficients, kind="stable")
    return np.split(order, np.cumsum(np.bincount(of_coefficients))[:-1]), first_sfbs, band_of
