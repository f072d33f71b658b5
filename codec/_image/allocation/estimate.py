"""Rough rates and errors from a sample of the coefficients, to aim the search for a step."""

from __future__ import annotations

import functools
import math

import numpy as np

from subband._image.geometry import Pair, node_arrays, nodes_of
from subband._image.transform.analysis import TileAnalysis

_PROBED_TILES = 9
_PROBES = 1 << 14
_BINS_PER_OCTAVE = 8
_OCTAVES = (-24, 24)
# They follow the fast effort on the training photos. A coefficient of r steps takes about _BITS for
# each octave that r is above _FREE. It is dropped below _KEPT, and above it leaves _ERROR.
_BITS, _FREE, _KEPT, _ERROR = 1.5, 0.297, 0.6, 0.031
_DROPPED_ERROR = 1.28  # times r**2
# In steps, a bound on the RMS error by that model.
WORST_ERROR = 0.52


def probed_tiles(analysis: TileAnalysis) -> list[Pair]:
    """A few tiles, spread over the picture."""
    tiles = analysis.tiling.touching()
    count = min(len(tiles), _PROBED_TILES)
    return [tiles[(2 * n + 1) * len(tiles) // (2 * count)] for n in range(count)]


class Estimate:
    """A histogram of magnitudes. Steps are those of RDOQ."""

    def __init__(self, analysis: TileAnalysis) -> None:
        self._analysis = analysis
        bins = np.arange(*(end * _BINS_PER_OCTAVE for end in _OCTAVES))
        self._sizes = 2 ** ((bins + 0.5) / _BINS_PER_OCTAVE)

    def bits(self, step: float) -> float:
        """For each sample."""
        octaves = np.logaddexp2(0, 14 * np.log2(self._sizes / (step * _FREE))) / 14
        return float(self._shares @ octaves) * _BITS

    def error(self, step: float) -> float:
        """The mean squared error, in the units of the components."""
        kept_ratio = (self._sizes / (step * _KEPT)) ** 6
        errors = (_DROPPED_ERROR * self._sizes**2 + kept_ratio * _ERROR * step**2) / (
            1 + kept_ratio
        )
        return float(self._shares @ errors)

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        analysis, counts, samples = self._analysis, np.zeros(len(self._sizes)), 0
        for tile in probed_tiles(analysis):
            shape = analysis.tiling.window(tile).shape
            arrays = node_arrays(
                analysis.coefficients(tile), analysis.tree, shape, analysis.channels
            )
            samples += math.prod(shape) * analysis.channels
            for node, array in zip(nodes_of(analysis.tree), arrays, strict=True):
                counts += self._histogram(array)
                if node.parent >= 0:
                    counts -= self._histogram(
                        arrays[node.parent][:, node.channels[0], :, node.channels[1]]
                    )
        return np.maximum(counts, 0) / samples + 1e-12

    def _histogram(self, values: np.ndarray) -> np.ndarray:
        every = next((prime for prime in (37, 11, 5) if values.size > prime * _PROBES), 1)
        octaves = np.log2(np.abs(values.ravel()[::every]) + np.float32(1e-12)) - _OCTAVES[0]
        bins = np.clip(np.nan_to_num(octaves) * _BINS_PER_OCTAVE, 0, len(self._sizes) - 1)
        return np.bincount(bins.astype(np.intp), minlength=len(self._sizes)) * every
