"""What the encoder tells of a picture's stream."""

from __future__ import annotations

import math

import numpy as np

from subband._image.allocation.steps import band_steps
from subband._image.coefficients.planes import tile_bands
from subband._image.geometry import Pair
from subband._image.lossy.encoder import LossyEncoder, Trial
from subband._image.transform.analysis import Analysis
from subband._image.transform.band_order import band_order
from subband._kernels.threads import in_parallel
from subband._rate.band_report import BandTable
from subband._values.report import Report
from subband.design._banks.bank import FloatArray
from subband.design._theory.allocation import coding_gain_db


def make_report(size: int, encoder: LossyEncoder, trial: Trial | None) -> Report:
    """The coding gain is that of the colour rotation and the tree together, over PCM."""
    source, table = encoder.source, _band_table(encoder.analysis, encoder.options.threads)
    rows = source.pixels[:: 1 + source.pixels.size // (1 << 22)]
    variance = float(encoder.space.forward(rows).var(axis=(1, 2), dtype=np.float64).mean())
    gain = coding_gain_db(
        table.variances, table.decimation, table.weights, source_variance=variance
    )
    bpp = 8 * size / math.prod(source.shape)
    if trial is None:
        return Report(size, math.inf, gain, "lifting", "none", bpp)
    part, fixed = trial.part, trial.part.band_quantizers
    steps = np.array([q.step for q in fixed] if fixed else band_steps(part, source.channels), float)
    spent, unit = trial.bits / table.samples, encoder.space.unit
    bands = table.reports(steps, spent, fixed_rate=bool(fixed), unit=unit)
    psnr_db = source.psnr_db(trial.error or 0)
    return Report(size, psnr_db, gain, part.tree.name, part.quantizer, bpp, bands=bands)


def _band_table(analysis: Analysis, threads: int | None) -> BandTable:
    """By band and component. Only the lowest band has its mean removed."""
    channels, tiles = analysis.channels, analysis.tiling.touching()
    bands = [ordered.band for ordered in band_order(analysis.tree) for _ in range(channels)]
    samples = np.array([math.prod(band.shape(analysis.tiling.shape)) for band in bands])

    def measure(tile: Pair) -> tuple[list[float], FloatArray]:
        views = list(tile_bands(analysis, tile))
        lowest = np.array([view.ravel() for view in views[:channels]], np.float64)
        return [float(np.einsum("ij,ij", view, view)) for view in views], lowest

    energies, lowest = zip(*in_parallel(measure, tiles, threads), strict=True)
    variances = np.sum(energies, axis=0) / samples
    variances[:channels] = np.hstack(lowest).var(axis=1)
    names = [f"{n % channels}:{band.name}" for n, band in enumerate(bands)]
    decimation = np.array([band.decimation * channels for band in bands])
    return BandTable(names, samples, variances, decimation, np.array([b.weight for b in bands]))
