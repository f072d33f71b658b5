"""What the encoder tells of a picture that went through the bank."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from subband._image.allocation.estimate import WORST_ERROR
from subband._image.allocation.steps import band_steps
from subband._image.coefficients.planes import band_views, plane_layout, tile_bands
from subband._image.conditioning.conditioned import Conditioned, Conditioning
from subband._image.geometry import Pair
from subband._image.lossy.encoder import LossyEncoder, Trial
from subband._image.transform.band_order import band_order
from subband._kernels.threads import in_parallel
from subband._kernels.types import Floats
from subband._quantize.quantizer import TUNINGS
from subband._rate.band_report import BandTable
from subband._rate.bulk import RUINED_SHARE, bulk_fence, deviation_of, warn_if_ruined
from subband._rate.distortion import Distortion
from subband._transform.gain import measured_gain_db
from subband._transform.tree import reconstructs_perfectly
from subband._values.report import Report
from subband.design._banks.bank import FloatArray, spelling
from subband.design._theory.allocation import coding_gain_db

_RUIN_PROBES = 1 << 11


def with_bands(report: Report, encoder: LossyEncoder, trial: Trial) -> Report:
    """The coding gain is that of the colour rotation and the tree together, over PCM."""
    source, table = encoder.source, _band_table(encoder, trial)
    rows = source.pixels[:: 1 + source.pixels.size // (1 << 22)]
    variance = float(encoder.space.forward(rows).var(axis=(1, 2), dtype=np.float64).mean())
    gain = coding_gain_db(
        table.variances, table.decimation, table.weights, source_variance=variance
    )
    if not reconstructs_perfectly(tree := trial.part.tree):
        middle = encoder.tiling.window(
            (encoder.tiling.counts[0] // 2, encoder.tiling.counts[1] // 2)
        )
        gain = measured_gain_db(encoder.space.forward(source.pixels[middle.slices]), tree, (1, 2))
    part, fixed = trial.part, trial.part.band_quantizers
    steps = np.array([q.step for q in fixed] if fixed else band_steps(part, source.channels), float)
    spent, unit = trial.bits / table.samples, encoder.space.unit
    bands = table.reports(steps, spent, fixed_rate=bool(fixed), unit=unit)
    report = replace(report, bank=tree.name, tree=spelling(tree), quantizer=part.quantizer)
    return replace(report, coding_gain_db=gain, bands=bands)


def warn_of_ruin(encoder: LossyEncoder, trial: Trial, error: Callable[[], Distortion]) -> None:
    """Companded samples are judged as they are coded. The rate model stands in for a decode."""
    source, unit = encoder.source, encoder.space.unit
    how = source.how if isinstance(source, Conditioned) else Conditioning()
    probes = source.probes(how.clear, _RUIN_PROBES)
    if not source.is_bytes:
        low, high = bulk_fence(probes)
        probes = probes[(probes >= low) & (probes <= high)]
    deviation = deviation_of(probes)
    if trial.part.band_quantizers or (
        (trial.error or encoder.options.wants_report) and not how.knee
    ):
        rmse = error().rmse
    else:
        step = trial.part.step / TUNINGS["image", trial.part.quantizer].level_size
        if WORST_ERROR * step * unit < RUINED_SHARE * deviation:
            return
        rmse = unit * math.sqrt(encoder.estimate.error(step))
    warn_if_ruined(rmse, deviation, encoder.options, source.peak)


def _band_table(encoder: LossyEncoder, trial: Trial) -> BandTable:
    """By band and component. Only the lowest band has its mean removed."""
    analysis, decoder, options = encoder.analysis, encoder.decoder(trial), encoder.options
    channels, tiles = analysis.channels, analysis.tiling.touching()
    bands = [ordered.band for ordered in band_order(analysis.tree) for _ in range(channels)]
    samples = np.array([math.prod(band.shape(analysis.tiling.shape)) for band in bands])

    def measure(tile: Pair) -> tuple[list[float], FloatArray, list[float]]:
        views = list(tile_bands(analysis, tile))
        lowest = np.array([view.ravel() for view in views[:channels]], np.float64)
        errors = [0.0] * len(views)
        if options.wants_distortions:
            layout = plane_layout(analysis.tree, analysis.tiling.window(tile).shape, channels)
            decoded = band_views(decoder.coefficients(tile, len(bands) // channels).values, layout)
            errors = [_energy(a - b) for a, b in zip(views, decoded, strict=True)]
        return list(map(_energy, views)), lowest, errors

    energies, lowest, errors = zip(*in_parallel(measure, tiles, options.threads), strict=True)
    variances = np.sum(energies, axis=0) / samples
    variances[:channels] = np.hstack(lowest).var(axis=1)
    names = [f"{n % channels}:{band.name}" for n, band in enumerate(bands)]
    decimation = np.array([band.decimation * channels for band in bands])
    weights = np.array([band.weight for band in bands])
    return BandTable(
        names, samples, variances, decimation, weights, np.sum(errors, axis=0) / samples
    )


def _energy(band: Floats) -> float:
    return float(np.einsum("ij,ij", band, band))
