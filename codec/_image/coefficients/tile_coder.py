"""One tile's coefficients to chunks, and chunks to coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import Coder, new_reader, new_writer, restarted, written_bytes
from subband._image.coefficients.band_coder import (
    COUNTS,
    EXCESSES,
    Quantizing,
    code_bands,
    dequantize,
)
from subband._image.coefficients.models import PRIOR_COUNT, BandModel
from subband._image.coefficients.network import new_network_memory
from subband._image.coefficients.planes import LATER, PLACE, Planes, new_planes, plane_layout
from subband._image.geometry import Pair
from subband._image.transform.band_order import band_order
from subband._kernels.types import Floats
from subband._quantize.quantizer import new_workspace
from subband._quantize.tcq import state_machine
from subband.design._banks.bank import Tree

CENTROID_UNIT = 128


@dataclass(frozen=True, eq=False)
class Levels:
    """A tile's quantizer levels, from its first band up to where they are known."""

    planes: Planes
    size: int

    def values(self, steps: Floats, centroids: tuple[float, float] = (0.0, 0.0)) -> Floats:
        flat, planes = np.zeros(self.size, np.float32), self.planes
        dequantize(planes.table, planes.levels, planes.means, steps, centroids, flat)
        return flat


@dataclass(frozen=True, eq=False)
class CodedTile:
    """`tally` has the columns of `band_coder`, and a row for each band and component."""

    chunks: list[bytes]
    levels: Levels
    tally: NDArray[np.float64]


def centroids_of(tally: NDArray[np.float64]) -> tuple[int, int]:
    """What values exceed their levels by, for levels of 1 and for larger ones, in 128ths."""
    sums = tally.sum(axis=0)
    means = sums[EXCESSES : EXCESSES + 2] / np.maximum(sums[COUNTS : COUNTS + 2], 1)
    small, large = np.clip(np.rint(np.nan_to_num(means) * CENTROID_UNIT), -127, 127)
    return int(small), int(large)


class TileCoder:
    """Codes a tile once. It makes `layers` chunks: the last holds the highest octave, and so on."""

    def __init__(
        self, model: BandModel, tree: Tree, pixels: Pair, components: int, layers: int
    ) -> None:
        self._model, self._components = model, components
        self._layout = plane_layout(tree, pixels, components)
        table = self._layout.table
        self.kinds = (model.kinds(tree)[table[:, PLACE]] + table[:, LATER]).astype(np.int32)
        octaves = np.array([band.octave for band in band_order(tree)])
        self._ends = [int((octaves >= k).sum()) * components for k in reversed(range(layers))]
        self._machine = state_machine(model.states)
        self._work = new_network_memory(model.network, self._layout.largest)

    def encode(self, coefficients: Floats, steps: Floats, lambda_: float) -> CodedTile:
        """`steps` are by row. With a λ of zero, whole numbers stay exact."""
        coder, planes, source = self.start_writing(coefficients, steps, lambda_)
        chunks = []
        for start, stop in zip([0, *self._ends], self._ends, strict=False):
            self.code(coder, True, planes, (start, stop), source)
            chunks.append(written_bytes(coder))
            coder = restarted(coder)
        return CodedTile(chunks, Levels(planes, self._layout.coefficients), source.tally)

    def decode(self, chunks: Iterable[bytes], bands: int | None = None) -> Levels:
        """The first `bands`, or as many as there are chunks for. No other chunk is taken."""
        rows = self._ends[-1] if bands is None else bands * self._components
        planes, coder = self._planes(rows), new_reader(self._model.priors, PRIOR_COUNT, b"")
        unused = np.empty(0, np.float32)
        source = Quantizing(
            unused, unused, 0.0, new_workspace(coder, self._machine, 0), np.empty((0, 0))
        )
        starts: Sequence[int] = [start for start in [0, *self._ends[:-1]] if start < rows]
        for start, stop, chunk in zip(starts, self._ends, chunks, strict=False):
            coder = restarted(coder, chunk)
            self.code(coder, False, planes, (start, min(stop, rows)), source)
        return Levels(planes, self._layout.coefficients)

    def start_writing(
        self, coefficients: Floats, steps: Floats, lambda_: float
    ) -> tuple[Coder, Planes, Quantizing]:
        rows = self._ends[-1]
        coder = new_writer(self._model.priors, PRIOR_COUNT, self._layout.coefficients + 4 * rows)
        workspace = new_workspace(coder, self._machine, self._layout.largest)
        return (
            coder,
            self._planes(rows),
            Quantizing(coefficients, steps, lambda_, workspace, np.zeros((rows, 5))),
        )

    def code(
        self, coder: Coder, writing: bool, planes: Planes, rows: Pair, source: Quantizing
    ) -> int:
        network, machine = self._model.network, self._machine
        return code_bands(
            coder, writing, machine, planes, rows, network, self._work, self.kinds, source
        )

    def _planes(self, rows: int) -> Planes:
        return new_planes(self._layout, rows, features=len(self._model.network.taps) > 0)
