"""Windows on a picture, its tiles, and where a tile's coefficients lie in one flat array."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

from subband._kernels.types import LANES
from subband._values.options import DecodeOptions
from subband._values.region import rectangle
from subband.design._banks.bank import Tree
from subband.design._errors import OptionError

Pair: TypeAlias = tuple[int, int]

MAX_BANDS = 1 << 12
# Components are rotated, and are context to each other, in groups of this many.
COMPONENT_GROUP = 8
_TILE_SIDE = 768
_TILE_CHANNELS = 4


class Window(NamedTuple):
    """The rows and the columns of a rectangle."""

    rows: range
    columns: range

    @classmethod
    def whole(cls, shape: Pair) -> Window:
        return cls(range(shape[0]), range(shape[1]))

    @property
    def shape(self) -> Pair:
        return len(self.rows), len(self.columns)

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.rows.start, self.rows.stop), slice(self.columns.start, self.columns.stop)

    def within(self, outer: Window) -> Window:
        """The same rectangle, counted from the corner of `outer`."""
        return Window(*map(_from_start, self, outer))

    def clipped(self, outer: Window) -> Window:
        return Window(*map(_overlap, self, outer))

    def grown(self, margin: int) -> Window:
        return Window(*(range(span.start - margin, span.stop + margin) for span in self))

    def divided(self, by: Pair) -> Window:
        """The blocks of that size that it touches."""
        return Window(*map(_blocks, self, by))

    def times(self, by: Pair) -> Window:
        return Window(*map(_scaled, self, by))


def _from_start(span: range, outer: range) -> range:
    return range(span.start - outer.start, span.stop - outer.start)


def _overlap(span: range, outer: range) -> range:
    return range(max(span.start, outer.start), min(span.stop, outer.stop))


def _blocks(span: range, size: int) -> range:
    return range(span.start // size, -(-span.stop // size))


def _scaled(span: range, factor: int) -> range:
    return range(span.start * factor, span.stop * factor)


def _block_counts(shape: Pair, block: Pair) -> Pair:
    return -(-shape[0] // block[0]), -(-shape[1] // block[1])


def wanted_window(shape: Pair, options: DecodeOptions) -> Window:
    """The region, grown to whole pixels of the reduced picture."""
    whole, factor = Window.whole(shape), (1 << options.reduce,) * 2
    if options.region is None:
        return whole
    x, y, width, height = rectangle(options.region)
    if y + height > shape[0] or x + width > shape[1]:
        raise OptionError(
            f"region {x},{y},{width},{height} reaches past the picture, which is "
            f"{shape[1]} wide and {shape[0]} high."
        )
    wanted = Window(range(y, y + height), range(x, x + width))
    return wanted.divided(factor).times(factor).clipped(whole)


@dataclass(frozen=True)
class Tiling:
    """A picture of `shape` cut into tiles of `tile`, which are named by (row, column)."""

    shape: Pair
    tile: Pair

    @classmethod
    def of(cls, shape: Pair, channels: int, period: int = 1, scale: int = 1) -> Tiling:
        """Tiles of about equal work, `scale` times the usual side, in multiples of `period`."""
        area = (scale * _TILE_SIDE) ** 2 * _TILE_CHANNELS // max(channels, _TILE_CHANNELS)
        if math.prod(shape) <= area * 3 // 2:
            return cls(shape, shape)
        side = math.isqrt(area)
        wanted = (max(side, area // max(other, 16)) for other in shape[::-1])
        height, width = (max(length // period, 1) * period for length in wanted)
        return cls(shape, (min(height, shape[0]), min(width, shape[1])))

    @property
    def counts(self) -> Pair:
        return _block_counts(self.shape, self.tile)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def touching(self, window: Window | None = None) -> list[Pair]:
        whole = Window.whole(self.shape)
        return list(itertools.product(*(window or whole).clipped(whole).divided(self.tile)))

    def number(self, tile: Pair) -> int:
        return tile[0] * self.counts[1] + tile[1]

    def window(self, tile: Pair) -> Window:
        unit = Window(*(range(n, n + 1) for n in tile))
        return unit.times(self.tile).clipped(Window.whole(self.shape))


@dataclass(frozen=True)
class Node:
    """One split in two dimensions, of band `channels` of node number `parent`.

    Its coefficients are an array of (component, row channel, row, column channel, column).
    `decimation` is that of its bands.
    """

    trees: tuple[Tree, Tree]
    paths: tuple[tuple[int, ...], tuple[int, ...]]
    decimation: Pair
    parent: int
    channels: Pair

    def shape(self, pixels: Pair, components: int) -> tuple[int, int, int, int, int]:
        height, width = _block_counts(pixels, self.decimation)
        return components, self.trees[0].bank.channels, height, self.trees[1].bank.channels, width


@functools.lru_cache(maxsize=32)
def nodes_of(tree: Tree) -> tuple[Node, ...]:
    """The root, then every other node after its parent. Check `band_count` first."""
    nodes = [Node((tree, tree), ((), ()), (tree.bank.channels,) * 2, -1, (0, 0))]
    for number, node in enumerate(nodes):
        splits = ([(k, sub) for k, sub in enumerate(side.children) if sub] for side in node.trees)
        for (i, down), (j, across) in itertools.product(*splits):
            rows, columns = node.decimation
            decimation = rows * down.bank.channels, columns * across.bank.channels
            paths = (*node.paths[0], i), (*node.paths[1], j)
            nodes.append(Node((down, across), paths, decimation, number, (i, j)))
    return tuple(nodes)


def band_count(tree: Tree) -> int:
    """The number of bands in two dimensions. Any two subtrees of one depth make a node."""
    level, count = [tree], 1
    while level:
        count += sum(node.bank.channels for node in level) ** 2 - len(level) ** 2
        level = [child for node in level for child in node.children if child]
    return count


def period_of(tree: Tree) -> int:
    """The least shift of a picture that shifts every band by whole coefficients."""
    return tree.bank.channels * math.lcm(*(period_of(child) for child in tree.children if child))


def flat_size(tree: Tree, pixels: Pair, components: int) -> int:
    """That of a tile's flat coefficients, with room to load a vector at the last one."""
    return sum(math.prod(node.shape(pixels, components)) for node in nodes_of(tree)) + LANES


def node_arrays(flat: NDArray[Any], tree: Tree, pixels: Pair, components: int) -> list[Any]:
    """Views of a tile's flat coefficients, one for each node."""
    arrays, start = [], 0
    for node in nodes_of(tree):
        shape = node.shape(pixels, components)
        arrays.append(flat[start : start + math.prod(shape)].reshape(shape))
        start += math.prod(shape)
    return arrays
