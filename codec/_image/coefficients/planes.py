"""The memory in which one tile's levels are coded.

Each band of each component is a plane with BORDER zeros all round it, and planes of one shape
share a stride. A neighbour in any of them is thus a fixed offset away. Scratch planes come first.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._image.geometry import COMPONENT_GROUP, Pair, flat_size, nodes_of
from subband._image.transform.analysis import TileAnalysis
from subband._image.transform.band_order import REFERENCES, band_order
from subband._kernels.dense import GROUP
from subband._kernels.jit import inline, routine
from subband._kernels.memo import memoized
from subband._kernels.simd import LANES, load, splat, store
from subband._kernels.types import Floats, Ints, Longs2D
from subband.design._banks.bank import Tree

BORDER = 2
BLOCK_ROWS = 4
# A band's rows lie apart among the coefficients, so they are fetched this far ahead.
ROWS_AHEAD = 6

# The columns of the table of bands. START and START_STRIDE place a band among the coefficients.
ORIGIN, HEIGHT, WIDTH, START, START_STRIDE, PLACE, LATER, FIRST_REFERENCE = range(8)
# Each reference has a scratch plane, for when it must be resampled. These follow them.
SUM, PRIOR, PRODUCT, ENERGY, OWN = range(REFERENCES, REFERENCES + 5)


@dataclass(frozen=True, eq=False)
class PlaneLayout:
    """`table` has a row for each band and component, in coding order.

    PLACE is the band's place in `band_order`, and LATER is 1 for all but a group's first component.
    `ends[n]` is the size of the planes up to row n.
    """

    table: NDArray[np.int64]
    ends: NDArray[np.int64]
    coefficients: int
    largest: int


class Planes(NamedTuple):
    """`features` mirrors `levels` for the network. `means` are the bands' mean magnitudes.

    The rest describes the band in hand. `origins` are those of its references (-1 where one is
    empty) and scratch planes; `summed_origins` and `summed_weights` list the references that count,
    and `columns` resample one. `significant` flags its blocks. The last five have an entry for
    each coded level in turn: its offset, its contexts, itself, and its value before quantizing.
    """

    table: Longs2D
    levels: Floats
    features: Ints
    means: Floats
    origins: NDArray[np.int64]
    summed_origins: Ints
    summed_weights: Floats
    columns: Ints
    significant: NDArray[np.uint8]
    places: Ints
    contexts: Ints
    sign_contexts: Ints
    pass_levels: Ints
    values: Floats


@memoized
def plane_layout(
    tree: Tree, pixels: Pair, components: int, ignored: tuple[int, ...] = ()
) -> PlaneLayout:
    """No plane has the references whose numbers are `ignored`."""
    starts, size = {}, 0
    for node in nodes_of(tree):
        starts[node.paths] = size, node.shape(pixels, components)
        size += math.prod(starts[node.paths][1])
    order, component = band_order(tree), np.arange(components)
    member = component % COMPONENT_GROUP
    table = np.zeros((len(order), components, FIRST_REFERENCE + REFERENCES), np.int64)
    for place, (ordered, rows) in enumerate(zip(order, table, strict=True)):
        (*above, i), (*left, j) = (branch.path for branch in ordered.band.branches)
        start, (_, down, height, across, width) = starts[tuple(above), tuple(left)]
        first = start + (i * height * across + j) * width
        rows[:, :LATER] = 0, height, width, first, across * width, place
        rows[:, START] += component * (down * height * across * width)
    earlier = np.array([ordered.references for ordered in order])[:, None]
    own = np.arange(len(order))[:, None] * components + component
    table[..., LATER] = member > 0
    table[..., FIRST_REFERENCE:-2] = np.where(
        earlier < 0, -1, earlier * components + component[:, None]
    )
    table[..., -2] = np.where(member > 0, own - member, -1)
    table[..., -1] = np.where(member > 1, own - 1, -1)
    rows = table.reshape(-1, table.shape[2])
    rows[:, [FIRST_REFERENCE + number for number in ignored]] = -1
    stride = rows[:, WIDTH] + BORDER
    sizes = (rows[:, HEIGHT] + 2 * BORDER) * stride + 2 * LANES
    ends = OWN * sizes.max() + np.cumsum(sizes)
    rows[:, ORIGIN] = ends - sizes + BORDER * stride + BORDER
    return PlaneLayout(rows, ends, flat_size(tree, pixels, components), int(sizes.max()))


def band_views(flat: NDArray[Any], layout: PlaneLayout) -> Iterator[NDArray[Any]]:
    """Each band of each component among a tile's coefficients, in coding order."""
    places = layout.table[:, [HEIGHT, WIDTH, START, START_STRIDE]]
    for height, width, start, stride in places.tolist():
        yield np.ndarray((height, width), flat.dtype, flat, 4 * start, (4 * stride, 4))


def tile_bands(analysis: TileAnalysis, tile: Pair) -> Iterator[Floats]:
    layout = plane_layout(analysis.tree, analysis.tiling.window(tile).shape, analysis.channels)
    return band_views(analysis.coefficients(tile), layout)


def new_planes(layout: PlaneLayout, rows: int, *, features: bool) -> Planes:
    """Memory for the first `rows` bands. A plane holds anything unless its mean is above zero."""
    size, longest = layout.ends[rows - 1], layout.largest + LANES + GROUP
    return Planes(
        table=layout.table,
        levels=np.empty(size, np.float32),
        features=np.empty(size if features else 0, np.int32),
        means=np.zeros(rows, np.float32),
        origins=np.empty(OWN + 1, np.int64),
        summed_origins=np.empty(REFERENCES, np.int32),
        summed_weights=np.empty(REFERENCES, np.float32),
        columns=np.empty(layout.table[:, WIDTH].max(), np.int32),
        significant=np.empty(longest, np.uint8),
        places=np.zeros(longest, np.int32),
        contexts=np.zeros(longest, np.int32),
        sign_contexts=np.zeros(longest, np.int32),
        pass_levels=np.zeros(longest, np.int32),
        values=np.empty(longest, np.float32),
    )


class Shape(NamedTuple):
    height: int
    width: int
    stride: int


@inline
def shape_of(table: NDArray[np.int64], row: int) -> Shape:
    return Shape(table[row, HEIGHT], table[row, WIDTH], table[row, WIDTH] + BORDER)


@inline
def scratch_origin(shape: Shape, number: int) -> int:
    size = (shape.height + 2 * BORDER) * shape.stride + 2 * LANES
    return number * size + BORDER * shape.stride + BORDER


@inline
def clear(plane: Floats | Ints, origin: int, shape: Shape) -> None:
    """Zero a plane and its border."""
    start = origin - BORDER * shape.stride - BORDER
    for at in range(start, start + (shape.height + 2 * BORDER) * shape.stride + LANES + 1, LANES):
        store(plane, at, splat(plane.dtype.type(0)))


@routine
def clear_plane(planes: Planes, origin: int, shape: Shape) -> None:
    clear(planes.levels, origin, shape)
    if len(planes.features):
        clear(planes.features, origin, shape)


@inline
def ring(plane: Floats, at: int, stride: int) -> tuple[Floats, Floats]:
    """The sums of the four nearest neighbours of a vector, and of the four diagonal ones."""
    above, below = at - stride, at + stride
    return (
        (load(plane, at - 1) + load(plane, at + 1)) + (load(plane, above) + load(plane, below)),
        (load(plane, above - 1) + load(plane, above + 1))
        + (load(plane, below - 1) + load(plane, below + 1)),
    )
