"""The coefficients of a picture, tile by tile, as if it had been transformed whole."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from subband._image.geometry import Pair, Tiling, Window, flat_size, node_arrays, nodes_of
from subband._kernels.threads import in_parallel
from subband._kernels.types import Floats
from subband._transform.boundary import boundary_of
from subband._transform.polyphase import split_planes
from subband._transform.refinement import precompensate
from subband._transform.tree import is_periodic, reach, reconstructs_perfectly
from subband._values.signals import Samples
from subband.design._banks.bank import Tree

# The coefficients of a picture up to this size are kept; a larger one is transformed anew.
_KEPT_SAMPLES = 40 << 20


def root_window(tree: Tree, shape: Pair, window: Window) -> Window:
    """The blocks of the tree's first bank that the pixels of `window` are filtered with.

    For a periodic bank they may lie past the picture's edges, and then wrap round.
    """
    root, block = Tree(tree.bank), (tree.bank.channels,) * 2
    whole = Window.whole(shape).divided(block)
    wanted = window.divided(block).grown(-(-reach(root) // block[0]))
    if not is_periodic(root):
        return wanted.clipped(whole)
    return Window(*(min(all_, some, key=len) for all_, some in zip(whole, wanted, strict=True)))


class TileAnalysis:
    """The first bank runs on each tile with a margin. The bands that it splits again are small,
    so they are collected and split whole."""

    def __init__(
        self,
        pixels: Samples,
        components: Callable[[Samples], Floats],
        tree: Tree,
        tiling: Tiling,
        threads: int | None,
    ) -> None:
        self.tree, self.tiling, self.channels = tree, tiling, pixels.shape[2]
        if not reconstructs_perfectly(tree):
            planes = precompensate(components(pixels), tree, (1, 2), threads=threads)
            pixels = np.moveaxis(planes, 0, 2)
            components = _components_first
        self._pixels, self._components = pixels, components
        self._kept: dict[Pair, Floats] = {}
        self._lower = self._split_lower(threads)
        for tile, flat in self._kept.items():
            self._with_lower(tile, flat)

    def coefficients(self, tile: Pair) -> Floats:
        """Laid out as `node_arrays` says. The caller must not change them."""
        flat = self._kept.get(tile)
        return self._with_lower(tile, self._root(tile)) if flat is None else flat

    def _root(self, tile: Pair) -> Floats:
        bank, shape, window = self.tree.bank, self.tiling.shape, self.tiling.window(tile)
        block = (bank.channels,) * 2
        blocks, pixels = root_window(self.tree, shape, window), self._pixels
        for axis, span in enumerate(blocks.times(block)):
            if span.start < 0 or span.stop >= shape[axis] + bank.channels:
                places = boundary_of(bank).samples(np.array(span), shape[axis])
                pixels = pixels[(slice(None),) * axis + (places,)]
            else:
                pixels = pixels[(slice(None),) * axis + (slice(span.start, span.stop),)]
        size = flat_size(self.tree, window.shape, self.channels)
        flat = np.empty(size, np.float32)
        root = node_arrays(flat, self.tree, window.shape, self.channels)[0]
        flat[root.size :] = 0
        planes = self._components(pixels)
        if blocks == window.divided(block):
            split_planes(planes, bank, bank, out=root)
        else:
            rows, columns = window.divided(block).within(blocks).slices
            root[...] = split_planes(planes, bank, bank)[:, :, rows, :, columns]
        return flat

    def _split_lower(self, threads: int | None) -> dict[int, Floats]:
        """The whole picture's coefficients of every node but the root, by number."""
        nodes, tiles = nodes_of(self.tree), self.tiling.touching()
        components, _, height, _, width = nodes[0].shape(self.tiling.shape, self.channels)
        planes = {
            node.channels: np.empty((components, height, width), np.float32)
            for node in nodes
            if node.parent == 0
        }

        def collect(tile: Pair) -> None:
            flat, window = self._root(tile), self.tiling.window(tile)
            root = node_arrays(flat, self.tree, window.shape, components)[0]
            for (i, j), plane in planes.items():
                plane[:, *window.divided(nodes[0].decimation).slices] = root[:, i, :, j]
            if self._pixels.size <= _KEPT_SAMPLES:
                self._kept[tile] = flat

        list(in_parallel(collect, tiles, threads))
        lower: dict[int, Floats] = {}
        for number, node in enumerate(nodes[1:], 1):
            i, j = node.channels
            plane = lower[node.parent][:, i, :, j] if node.parent else planes.pop((i, j))
            down, across = (tree.bank for tree in node.trees)
            lower[number] = split_planes(plane, down, across)
        return lower

    def _with_lower(self, tile: Pair, flat: Floats) -> Floats:
        window = self.tiling.window(tile)
        arrays = node_arrays(flat, self.tree, window.shape, self.channels)
        for number, whole in self._lower.items():
            rows, columns = window.divided(nodes_of(self.tree)[number].decimation).slices
            arrays[number][...] = whole[:, :, rows, :, columns]
        return flat


def _components_first(pixels: Samples) -> Floats:
    return np.ascontiguousarray(np.moveaxis(pixels, 2, 0))
