"""One tile's coefficients to bytes, and bytes to coefficients."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import Coder, new_reader, new_writer, restarted, written_bytes
from subband._entropy.unary import new_unary
from subband._image.coefficients.band_coder import (
    COUNTS,
    EXCESSES,
    Quantizing,
    code_bands,
    dequantize,
)
from subband._image.coefficients.feedback import NO_FEEDBACK, Feedback
from subband._image.coefficients.mixture import ROOM, new_mixture
from subband._image.coefficients.models import PRIOR_COUNT, BandModel
from subband._image.coefficients.network import new_network_memory
from subband._image.coefficients.planes import (
    LATER,
    PLACE,
    Planes,
    band_views,
    new_planes,
    plane_layout,
)
from subband._image.geometry import Pair
from subband._kernels.types import Floats, Ints
from subband._quantize.quantizer import new_workspace
from subband._quantize.tcq import state_machine
from subband.design._banks.bank import Tree

CENTROID_UNIT = 128
_TALLY_COLUMNS = EXCESSES + 2


@dataclass(frozen=True, eq=False)
class Levels:
    """A tile's quantizer levels, from its first band up to where they are known.

    A mixture leaves `notes`, which lie like the coefficients.
    """

    planes: Planes
    size: int
    notes: Ints | None = None

    def values(self, steps: Floats, centroids: tuple[float, float] = (0.0, 0.0)) -> Floats:
        flat, planes = np.zeros(self.size, np.float32), self.planes
        dequantize(planes.table, planes.levels, planes.means, steps, centroids, flat)
        return flat


@dataclass(frozen=True, eq=False)
class CodedTile:
    """`tally` has the columns of `band_coder`, and a row for each band and component."""

    data: bytes
    levels: Levels
    tally: NDArray[np.float64]


def centroids_of(tally: NDArray[np.float64]) -> tuple[int, int]:
    """What values exceed their levels by, for levels of 1 and for larger ones, in 128ths."""
    sums = tally.sum(axis=0)
    means = sums[EXCESSES : EXCESSES + 2] / np.maximum(sums[COUNTS : COUNTS + 2], 1)
    small, large = np.clip(np.rint(np.nan_to_num(means) * CENTROID_UNIT), -127, 127)
    return int(small), int(large)


def _bytes_taken(reader: Coder) -> int:
    """How many bytes of its data a reader has taken in, some of them ahead of need."""
    return 4 * int(reader.registers[2]) + 4


class Run(NamedTuple):
    """The bytes of one run of the range coder, which are wanted up to plane number `stop`.

    Unless it `is_whole` they may end sooner, and the planes that they do not hold stay zero.
    """

    data: bytes
    stop: int
    is_whole: bool = True


class TileCoder:
    """Codes a tile once."""

    def __init__(self, model: BandModel, tree: Tree, pixels: Pair, components: int) -> None:
        self._model = model
        self._layout = layout = plane_layout(tree, pixels, components, model.ignored)
        table = layout.table
        self.kinds = (model.kinds(tree)[table[:, PLACE]] + table[:, LATER]).astype(np.int32)
        self._machine = state_machine(model.states)
        self._work, self._mixture = new_network_memory(model.network, layout.largest), None
        self._unary = new_unary(model.unary)
        if model.head is not None:
            self._mixture = new_mixture(model.head, layout.largest, layout.coefficients)

    def encode(
        self, coefficients: Floats, steps: Floats, lambda_: float, feedback: Feedback = NO_FEEDBACK
    ) -> CodedTile:
        """`steps` are by row. With a λ of zero and no feedback, whole numbers stay exact."""
        coder, planes, source = self.start_writing(coefficients, steps, lambda_, feedback)
        self.code(coder, True, planes, (0, len(self.kinds)), source)
        return CodedTile(written_bytes(coder), self._levels(planes), source.tally)

    def decode(self, runs: Iterable[Run]) -> Levels:
        runs, start = list(runs), 0
        planes, coder = (
            self._planes(runs[-1].stop),
            new_reader(self._model.priors, PRIOR_COUNT, b""),
        )
        unused, workspace = np.empty(0, np.float32), new_workspace(coder, self._machine, 0)
        source = Quantizing(unused, unused, 0.0, workspace, np.empty((0, 0)), NO_FEEDBACK)
        for data, stop, is_whole in runs:
            coder = restarted(coder, data)
            if is_whole:
                self.code(coder, False, planes, (start, stop), source)
            for row in range(stop if is_whole else start, stop):
                self.code(coder, False, planes, (row, row + 1), source)
                if _bytes_taken(coder) > len(data):
                    return self._without(row, planes)
            start = stop
        return self._levels(planes)

    def start_writing(
        self, coefficients: Floats, steps: Floats, lambda_: float, feedback: Feedback = NO_FEEDBACK
    ) -> tuple[Coder, Planes, Quantizing]:
        rows, room = len(self.kinds), self._layout.coefficients * (ROOM if self._mixture else 1)
        coder = new_writer(self._model.priors, PRIOR_COUNT, room + 4 * rows)
        workspace = new_workspace(coder, self._machine, self._layout.largest)
        tally = np.zeros((rows, _TALLY_COLUMNS))
        source = Quantizing(coefficients, steps, lambda_, workspace, tally, feedback)
        return coder, self._planes(rows), source

    def code(
        self, coder: Coder, writing: bool, planes: Planes, rows: Pair, source: Quantizing
    ) -> int:
        network, machine, mixture = self._model.network, self._machine, self._mixture
        return code_bands(
            coder,
            writing,
            machine,
            planes,
            rows,
            network,
            self._work,
            self.kinds,
            mixture,
            self._unary,
            source,
        )

    def _planes(self, rows: int) -> Planes:
        return new_planes(self._layout, rows, features=len(self._model.network.taps) > 0)

    def _levels(self, planes: Planes) -> Levels:
        notes = self._mixture.notes.view(np.int32)[:, 0] if self._mixture else None
        return Levels(planes, self._layout.coefficients, notes)

    def _without(self, row: int, planes: Planes) -> Levels:
        """The levels, but for a plane that was read from past the end of the bytes."""
        planes.means[row], levels = 0, self._levels(planes)
        if levels.notes is not None:
            list(band_views(levels.notes, self._layout))[row][...] = 0
        return levels
