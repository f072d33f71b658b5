"""The memory in which one component of a strip is coded.

A *plane* has a number for each block. It lies in four *phases*, by the parity of the block's row
and column, and each phase is one coding pass. A neighbouring block is thus a fixed offset away.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._kernels.types import LANES, Floats3D, Ints, Ints2D, Ints3D, Longs2D

PHASES = ((0, 0), (1, 1), (0, 1), (1, 0))
# A block's neighbours. The first four are also its sides, and the corners follow them.
LEFT, RIGHT, ABOVE, BELOW, CORNERS = range(5)
_AROUND = ((0, -1), (0, 1), (-1, 0), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1))

# Each coefficient's vertical and horizontal frequency, in zigzag order.
ZIGZAG = np.array(sorted(np.ndindex(8, 8), key=lambda it: (sum(it), it[1 - sum(it) % 2])))

# The planes of `values`. The first three kinds have one for each coefficient.
LEVELS = 0
NEARBY = 64  # the mean magnitude in the block and around it
GUIDES = 128  # the dequantized coefficient of the component before
EDGES = 192  # the block's pixels along each of its four sides, by frequency along the side
VALID, NOTHING = EDGES + 32, EDGES + 33  # 1 where there is a block; zeros
PRODUCT, ENERGY = EDGES + 34, EDGES + 35  # sums of coefficient · guide, and of guide²
ACTIVITY = EDGES + 36  # a leaky sum of the dequantized magnitudes
PREDICTIONS, TERMS = EDGES + 37, 9  # what a level's mean is mixed from: see `contexts._describe`
# The planes of `features` hold pairs. After one for each coefficient come:
NO_FEATURES = 64  # zeros
FRESH, FRESH_COUNT = 65, 9  # those made for each pass: see `contexts._describe`


class Planes(NamedTuple):
    """`values` and `features` are by (plane, phase, place). Blocks lie from `first` up to `last`.

    `around` has the offsets of a block's neighbours, by phase. The rest has an entry for each block
    of a pass: its place, its contexts, its rounded mean and its level less that. `refined` has a
    row with the places of those that the network sees, and one with their numbers in the pass.
    """

    values: Floats3D
    features: Ints3D
    around: Longs2D
    first: int
    last: int
    places: Ints
    contexts: Ints
    sign_contexts: Ints
    means: Ints
    residuals: Ints
    refined: Ints2D


def new_planes(rows: int, columns: int) -> Planes:
    stride, height = (columns + 1) // 2 + 1, (rows + 1) // 2
    size = (height + 2) * stride + 2 * LANES | LANES
    around = [
        [
            (PHASES.index(((y + dy) % 2, (x + dx) % 2)) - phase) * size
            + (y + dy) // 2 * stride
            + (x + dx) // 2
            for dy, dx in _AROUND
        ]
        for phase, (y, x) in enumerate(PHASES)
    ]
    values = np.zeros((PREDICTIONS + TERMS, len(PHASES), size), np.float32)
    features = np.zeros((FRESH + FRESH_COUNT, len(PHASES), size), np.int32)
    lists = (np.zeros(size, np.int32) for _ in range(5))
    first, refined = stride + 1, np.zeros((2, size), np.int32)
    planes = Planes(
        values, features, np.array(around), first, first + height * stride, *lists, refined
    )  # type: ignore[call-arg]
    scatter(planes, np.ones((rows, columns, 1), np.float32), values[VALID:])
    return planes


def scatter(planes: Planes, blocks: NDArray[Any], out: NDArray[Any]) -> None:
    """From (row, column, plane) into the first planes of `out`."""
    for phase, part in _phases(planes, blocks, out):
        phase[...] = part


def gather(planes: Planes, source: NDArray[Any], blocks: NDArray[Any]) -> None:
    """The inverse of `scatter`."""
    for phase, part in _phases(planes, blocks, source):
        part[...] = phase


def _phases(planes: Planes, blocks: NDArray[Any], flat: NDArray[Any]) -> list[tuple[Any, Any]]:
    stride, count = planes.first - 1, blocks.shape[2]
    grids = flat[:count, :, planes.first : planes.last].reshape(count, len(PHASES), -1, stride)
    parts = [np.moveaxis(blocks[y::2, x::2], 2, 0) for y, x in PHASES]
    return [(grids[:, n, : it.shape[1], : it.shape[2]], it) for n, it in enumerate(parts)]
