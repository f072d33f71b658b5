"""Any window of a picture from the coefficients of the tiles that reach it."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from subband._image.geometry import Pair, Tiling, Window, node_arrays, nodes_of
from subband._image.transform.analysis import root_window
from subband._image.transform.band_order import band_order
from subband._kernels.threads import in_parallel, thread_count
from subband._kernels.types import Floats, Ints
from subband._transform.polyphase import merge_planes
from subband._transform.tree import is_periodic, reach
from subband.design._banks.bank import Tree

Result = TypeVar("Result")


class Bands(NamedTuple):
    """Coefficients, and perhaps a note on each, which is only carried along."""

    values: Floats
    notes: Ints | None = None


# Gives a tile's flat coefficients, of which at least the first so many bands must be decoded.
TileSource = Callable[[Pair, int], Bands]

# A smaller strip costs more in margins and in its thread's start than it gains.
_STRIP_ROWS, _STRIP_PIXELS = 64, 1 << 16
# A window with a margin starts on this grid, or on as much of it as the margin keeps.
_GRID = 8


class Request(NamedTuple):
    """The pixels of `region` and `margin` more, without the bands that `octave` halvings drop."""

    region: Window
    margin: int
    octave: int
    threads: int | None


class Synthesis:
    """The mirror image of `TileAnalysis`."""

    def __init__(
        self, source: TileSource, tree: Tree, tiling: Tiling, components: int, request: Request
    ) -> None:
        self._tree, self._tiling, self._components = tree, tiling, components
        self._region, self._margin, octave, self._threads = request
        self._block = (tree.bank.channels,) * 2
        order = [band for band in band_order(tree) if band.octave >= octave]
        self._bands = len(order)
        self._lower_bands = max(
            (n + 1 for n, band in enumerate(order) if len(band.band.branches[0].path) > 1),
            default=0,
        )
        if len(tiling) == 1:
            flat = source((0, 0), self._bands)
            self._source: TileSource = lambda tile, bands: flat
        else:
            self._source = source

    def lowest_band(self) -> tuple[Window, Floats]:
        """The blocks around the region, and the first bank's lowest band there."""
        area, planes = self._lower
        return area, planes[0, 0]

    def windows(
        self, finish: Callable[[Window, Window, Floats, Ints | None], Result]
    ) -> Iterator[Result]:
        """`finish(window, outer, planes, notes)` for each tile's part of the region, in parallel.

        `planes` are the components of `outer`: `window` and any margin, from an even corner, and
        `notes` those of the first bank's blocks there. With a margin, which means a costly
        post-filter, a picture of one tile has a strip for each thread.
        """
        tiling, whole = self._tiling, Window.whole(self._tiling.shape)
        parts = [
            tiling.window(tile).clipped(self._region) for tile in tiling.touching(self._region)
        ]
        if len(tiling) == 1 and self._margin:
            parts = _strips(self._region, thread_count(self._threads), self._margin)
        grid = (math.gcd(self._margin, _GRID) if self._margin else 1,) * 2
        aligned = (part.divided(grid).times(grid) for part in parts)
        outers = [part.grown(self._margin).clipped(whole) for part in aligned]
        needs = [[piece[0] for piece in self._pieces(outer)] for outer in outers]
        last_use = {tile: number for number, tiles in enumerate(needs) for tile in tiles}
        _ = self._lower  # made once, before the threads start
        arriving = zip(
            last_use, in_parallel(self._root, list(last_use), self._threads), strict=True
        )

        def jobs() -> Iterator[tuple[Window, Window, dict[Pair, Bands]]]:
            roots: dict[Pair, Bands] = {}
            for number, tiles in enumerate(needs):
                while not all(tile in roots for tile in tiles):
                    roots.update([next(arriving)])
                yield parts[number], outers[number], {tile: roots[tile] for tile in tiles}
                roots = {tile: root for tile, root in roots.items() if last_use[tile] > number}

        def work(job: tuple[Window, Window, dict[Pair, Bands]]) -> Result:
            return finish(job[0], job[1], *self._merge_root(*job[1:]))

        return in_parallel(
            work, list(jobs()) if len(tiling) == 1 or len(parts) == 1 else jobs(), self._threads
        )

    @functools.cached_property
    def _lower(self) -> tuple[Window, dict[Pair, Floats]]:
        """The first bank's bands that are split again, over whole tiles around the region."""
        tree, tiling, nodes = self._tree, self._tiling, nodes_of(self._tree)
        wanted = self._region.grown(self._margin + reach(tree) + tree.decimation + 1)
        tiles = tiling.touching(None if is_periodic(tree) else wanted)
        first, last = tiling.window(tiles[0]), tiling.window(tiles[-1])
        area = Window(*(range(a.start, b.stop) for a, b in zip(first, last, strict=True)))
        arrays = {
            number: np.empty(node.shape(area.shape, self._components), np.float32)
            for number, node in enumerate(nodes)
            if number
        }

        def collect(tile: Pair) -> None:
            window, flat = tiling.window(tile), self._source(tile, self._lower_bands).values
            own = node_arrays(flat, tree, window.shape, self._components)
            for number, array in arrays.items():
                rows, columns = window.within(area).divided(nodes[number].decimation).slices
                array[:, :, rows, :, columns] = own[number]

        list(in_parallel(collect, tiles if arrays else [], self._threads))
        planes = {}
        for number in reversed(range(1, len(nodes))):
            node = nodes[number]
            shape = area.divided(nodes[node.parent].decimation).shape
            down, across = (side.bank for side in node.trees)
            plane = merge_planes(arrays.pop(number), down, across, shape)
            if node.parent:
                arrays[node.parent][:, node.channels[0], :, node.channels[1]] = plane
            else:
                planes[node.channels] = plane
        return area.divided(self._block), planes

    def _root(self, tile: Pair) -> Bands:
        window, (area, planes) = self._tiling.window(tile), self._lower
        flat, notes = self._source(tile, self._bands)
        root: Floats = node_arrays(flat, self._tree, window.shape, self._components)[0]
        for (i, j), plane in planes.items():
            root[:, i, :, j] = plane[:, *window.divided(self._block).within(area).slices]
        return Bands(root, None if notes is None else notes[: root.size].reshape(root.shape))

    def _pieces(self, window: Window) -> Iterator[tuple[Pair, Window, Window]]:
        """Each tile with some of a window's blocks, where in the tile, and where among them."""
        blocks = root_window(self._tree, self._tiling.shape, window)
        totals = Window.whole(self._tiling.shape).divided(self._block).shape
        sides = Window.whole(self._tiling.tile).divided(self._block).shape
        for down, across in itertools.product(*map(_runs, blocks, totals, sides)):
            yield (down[0], across[0]), Window(down[1], across[1]), Window(down[2], across[2])

    def _merge_root(self, window: Window, roots: dict[Pair, Bands]) -> tuple[Floats, Ints | None]:
        bank, blocks = self._tree.bank, root_window(self._tree, self._tiling.shape, window)
        bands = self._joined(window, {tile: root.values for tile, root in roots.items()})
        pixels = blocks.times(self._block)
        planes = merge_planes(bands, bank, bank, pixels.shape)[:, *window.within(pixels).slices]
        notes = {tile: root.notes for tile, root in roots.items() if root.notes is not None}
        rows, columns = window.divided(self._block).within(blocks).slices
        return planes, self._joined(window, notes)[:, :, rows, :, columns] if notes else None

    def _joined(self, window: Window, roots: dict[Pair, NDArray[Any]]) -> NDArray[Any]:
        """The blocks that a window is filtered with, from the tiles that hold them."""
        height, width = root_window(self._tree, self._tiling.shape, window).shape
        some, channels = next(iter(roots.values())), self._tree.bank.channels
        if len(self._tiling) == 1 and some.shape[2::2] == (height, width):
            return some
        bands = np.empty((self._components, channels, height, channels, width), some.dtype)
        for tile, source, target in self._pieces(window):
            (rows, columns), (from_rows, from_columns) = target.slices, source.slices
            bands[:, :, rows, :, columns] = roots[tile][:, :, from_rows, :, from_columns]
        return bands


def _strips(region: Window, most: int, margin: int) -> list[Window]:
    (rows, columns), least = region, max(_STRIP_ROWS, margin)
    count = min(most, len(rows) // least, len(rows) * len(columns) // _STRIP_PIXELS) or 1
    tops = (rows.start + len(rows) * n // count for n in range(count + 1))
    return [Window(range(*ends), columns) for ends in itertools.pairwise(tops)]


def _runs(span: range, total: int, side: int) -> Iterator[tuple[int, range, range]]:
    """Along one axis, which may wrap round: each tile, the blocks in it, and those in `span`."""
    done = 0
    while done < len(span):
        place = (span.start + done) % total
        tile, start = divmod(place, side)
        count = min(side - start, total - place, len(span) - done)
        yield tile, range(start, start + count), range(done, done + count)
        done += count
