"""The bands' variances, and the report that is made of them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from subband._image.allocation.steps import band_steps
from subband._image.coefficients.lloyd_max import band_views
from subband._image.coefficients.planes import plane_layout
from subband._image.geometry import Pair
from subband._image.header import Lossy
from subband._image.transform.analysis import Analysis
from subband._image.transform.band_order import band_order
from subband._kernels.threads import in_parallel
from subband._kernels.types import Floats
from subband._values.report import BandReport
from subband.design._banks.bank import FloatArray
from subband.design._theory.allocation import allocate_bits, coding_gain_db


def _views(analysis: Analysis, tile: Pair) -> Iterator[Floats]:
    layout = plane_layout(analysis.tree, analysis.tiling.window(tile).shape, analysis.channels)
    return band_views(analysis.coefficients(tile), layout)


def band_samples(analysis: Analysis) -> list[Floats]:
    """For each band and component, all its values, or for many tiles a share from each."""
    tiles = analysis.tiling.touching()
    every, parts = 1 + 2 * (len(tiles) // 8), []
    for tile in tiles:
        views = _views(analysis, tile)
        parts.append([view.ravel()[:: every if view.size > 4096 else 1].copy() for view in views])
    return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]


class BandStatistics:
    """Variances by band and component. Only the lowest band has its mean removed."""

    def __init__(self, analysis: Analysis, threads: int | None) -> None:
        self._channels = channels = analysis.channels
        self._bands = [b.band for b in band_order(analysis.tree) for _ in range(channels)]
        self._counts = np.array([math.prod(b.shape(analysis.tiling.shape)) for b in self._bands])
        self._decimation = np.array([band.decimation for band in self._bands])
        self._weights = np.array([band.weight for band in self._bands])

        def measure(tile: Pair) -> tuple[list[float], FloatArray]:
            views = list(_views(analysis, tile))
            lowest = np.array([view.ravel() for view in views[:channels]], np.float64)
            return [float(np.einsum("ij,ij", view, view)) for view in views], lowest

        energies, lowest = zip(
            *in_parallel(measure, analysis.tiling.touching(), threads), strict=True
        )
        self._variances = np.sum(energies, axis=0) / self._counts
        self._variances[:channels] = np.hstack(lowest).var(axis=1)

    def coding_gain_db(self, source_variance: float) -> float:
        """Of the colour rotation and the tree together, over PCM of the channels."""
        shared = self._variances, self._decimation * self._channels, self._weights
        return coding_gain_db(*shared, source_variance=source_variance)

    def reports(self, part: Lossy, bits: FloatArray, unit: float) -> tuple[BandReport, ...]:
        """`unit` is the samples to a unit of the components."""
        steps = band_steps(part, self._channels).tolist()
        rate = float(bits @ (1 / (self._counts * self._decimation))) / self._channels
        allocated = allocate_bits(
            self._variances, rate, self._decimation * self._channels, self._weights
        )
        if part.band_quantizers:
            steps = [quantizer.step for quantizer in part.band_quantizers]
            allocated = bits / self._counts
        return tuple(
            BandReport(
                name=f"{n % self._channels}:{band.name}",
                samples=int(self._counts[n]),
                variance=float(self._variances[n]) * unit * unit,
                allocated_bits=float(allocated[n]),
                step=steps[n] * unit,
                spent_bits=float(bits[n] / self._counts[n]),
            )
            for n, band in enumerate(self._bands)
        )
