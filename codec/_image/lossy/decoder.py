"""The lossy path backward.

chunks → range decoder → levels → coefficients → synthesis → post-filter → colours → pixels
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from subband._image.allocation.steps import apply_step_map, band_steps, map_shape
from subband._image.coefficients.lloyd_max import decode_fixed
from subband._image.coefficients.models import load_model
from subband._image.coefficients.planes import plane_layout
from subband._image.coefficients.tile_coder import CENTROID_UNIT, Levels, TileCoder
from subband._image.geometry import Pair, Tiling, Window
from subband._image.header import Lossy, layer_count
from subband._image.postfilter.wiener import PostFilter
from subband._image.transform.colour import ColourSpace
from subband._image.transform.synthesis import Request, Synthesis
from subband._kernels.types import Floats
from subband._transform.boundary import boundary_of
from subband._values.signals import Samples

# Gives the part's chunk of that number, or None if it is lost.
ChunkSource = Callable[[int], bytes | None]


class LossyDecoder:
    """The encoder passes the `levels` that it still holds, which spares decoding those tiles."""

    def __init__(
        self,
        part: Lossy,
        shape: Pair,
        channels: int,
        chunks: ChunkSource,
        threads: int | None,
        levels: Mapping[Pair, Levels] | None = None,
    ) -> None:
        self._part, self._channels, self._chunks, self._threads = part, channels, chunks, threads
        self._tiling, self._levels = Tiling(shape, part.tile), levels or {}
        self._steps, self._map = band_steps(part, channels), None
        if part.step_map:
            from subband._image.lossless.tile import decode_tile

            self._map = decode_tile(part.step_map, map_shape(shape), 1, np.dtype(np.uint8))[..., 0]
        self.space = ColourSpace(channels, part.low, part.high, part.rotations)

    def pixels(self, region: Window, dtype: np.dtype[Any]) -> Iterator[tuple[Window, Samples]]:
        """The region at full size, in pieces."""
        postfilter = PostFilter.read(self._part.postfilter)

        def finish(window: Window, outer: Window, planes: Floats) -> tuple[Window, Samples]:
            postfilter.apply(planes, self._part.step)
            return window, self.space.inverse(planes, dtype)[window.within(outer).slices]

        return self._synthesis(region, postfilter.margin, 0).windows(finish)

    def planes(self, window: Window) -> Floats:
        """The components before the post-filter."""
        whole = np.empty((self._channels, *window.shape), np.float32)

        def place(part: Window, _: Window, planes: Floats) -> None:
            whole[:, *part.within(window).slices] = planes

        list(self._synthesis(window, 0, 0).windows(place))
        return whole

    def low_bands(self, region: Window, octave: int) -> tuple[int, Iterator[tuple[Window, Floats]]]:
        """The components from only the bands that `octave` halvings keep.

        The first number says how many times smaller they are already, which divides 2**octave.
        """
        tree, synthesis = self._part.tree, self._synthesis(region, 0, octave)
        size, gain = tree.bank.channels, math.fsum(tree.bank.analysis[0]) ** 2
        # Only with a half boundary is a low coefficient centred on its block of pixels.
        is_centred = boundary_of(tree.bank).kind == "half"
        if 2**octave % size or not (tree.children[0] and is_centred) or gain < 1e-3:
            return 1, synthesis.windows(lambda window, _, planes: (window, planes))
        (area, planes), wanted = synthesis.lowest_band(), region.divided((size, size))
        return size, iter([(wanted, planes[:, *wanted.within(area).slices] / np.float32(gain))])

    def _synthesis(self, region: Window, margin: int, octave: int) -> Synthesis:
        request = Request(region, margin, octave, self._threads)
        return Synthesis(self.coefficients, self._part.tree, self._tiling, self._channels, request)

    def coefficients(self, tile: Pair, bands: int) -> Floats:
        """A tile's, of which at least the first so many bands are decoded."""
        part, window = self._part, self._tiling.window(tile)
        layers = layer_count(self._tiling, part)
        first = self._tiling.number(tile) * layers
        if part.band_quantizers:
            layout = plane_layout(part.tree, window.shape, self._channels)
            return decode_fixed(self._chunks(first), layout, part.band_quantizers)
        levels = self._levels.get(tile)
        if levels is None:
            model = load_model(part.model, part.quantizer)
            coder = TileCoder(model, part.tree, window.shape, self._channels, layers)
            levels = coder.decode(self._intact(range(first, first + layers)), bands)
        small, large = (centroid / CENTROID_UNIT for centroid in part.centroids)
        flat = levels.values(self._steps, (small, large))
        if self._map is not None:
            apply_step_map(flat, self._map, part.tree, window, self._channels, 1)
        return flat

    def _intact(self, numbers: range) -> Iterator[bytes]:
        """A tile's chunks up to the first that is lost, since each builds on the one before."""
        for number in numbers:
            if (chunk := self._chunks(number)) is None:
                return
            yield chunk
