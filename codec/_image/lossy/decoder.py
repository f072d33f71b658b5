"""The lossy path backward.

chunks → range decoder → levels → coefficients → synthesis → post-filter → colours → pixels
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from subband._image.allocation.steps import apply_step_map, band_steps, map_shape
from subband._image.coefficients.lloyd_max import decode_fixed
from subband._image.coefficients.models import load_model
from subband._image.coefficients.planes import plane_layout
from subband._image.coefficients.tile_coder import CENTROID_UNIT, Levels, TileCoder
from subband._image.geometry import Pair, Tiling, Window
from subband._image.header import Lossy
from subband._image.lossy.layers import ChunkSource, tile_runs
from subband._image.postfilter.wiener import PostFilter
from subband._image.shipped import CORRECTED_BANK, MIXTURE_MODEL
from subband._image.transform.colour import ColourSpace
from subband._image.transform.synthesis import Bands, Request, Synthesis
from subband._kernels.types import Floats, Ints
from subband._stream.fields import malformed
from subband._transform.boundary import boundary_of
from subband._values.signals import Samples
from subband.design._banks.bank import same_taps
from subband.design._io.load import catalogue_bank


def has_notes(part: Lossy) -> bool:
    """Whether its levels leave the notes that a correction in the bands needs."""
    return part.model == MIXTURE_MODEL and same_taps(part.tree.bank, catalogue_bank(CORRECTED_BANK))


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
        postfilter, step = PostFilter.read(self._part.postfilter), self._part.step
        if postfilter.corrects and not has_notes(self._part):
            raise malformed("its post-filter does not fit its bank and model")

        def finish(
            window: Window, outer: Window, planes: Floats, notes: Ints | None
        ) -> tuple[Window, Samples]:
            if postfilter != PostFilter():
                postfilter.apply(planes, step, postfilter.estimate_error(planes, step, notes))
            return window, self.space.inverse(planes, dtype)[window.within(outer).slices]

        return self._synthesis(region, postfilter.margin, 0).windows(finish)

    def planes(self, window: Window) -> tuple[Floats, Ints | None]:
        """The components before the post-filter and any notes, for a window within one tile."""
        pieces = self._synthesis(window, 0, 0).windows(lambda _, __, *both: both)
        planes, notes = next(pieces)
        return np.ascontiguousarray(planes), notes

    def low_bands(self, region: Window, octave: int) -> tuple[int, Iterator[tuple[Window, Floats]]]:
        """The components from only the bands that `octave` halvings keep.

        The first number says how many times smaller they are already, which divides 2**octave.
        """
        tree, synthesis = self._part.tree, self._synthesis(region, 0, octave)
        size, gain = tree.bank.channels, math.fsum(tree.bank.analysis[0]) ** 2
        # Only with a half boundary is a low coefficient centred on its block of pixels.
        is_centred = boundary_of(tree.bank).kind == "half"
        if 2**octave % size or not (tree.children[0] and is_centred) or gain < 1e-3:
            return 1, synthesis.windows(lambda window, _, planes, __: (window, planes))
        (area, planes), wanted = synthesis.lowest_band(), region.divided((size, size))
        return size, iter([(wanted, planes[:, *wanted.within(area).slices] / np.float32(gain))])

    def _synthesis(self, region: Window, margin: int, octave: int) -> Synthesis:
        request = Request(region, margin, octave, self._threads)
        return Synthesis(self.coefficients, self._part.tree, self._tiling, self._channels, request)

    def coefficients(self, tile: Pair, bands: int) -> Bands:
        """A tile's, of which at least the first so many bands are decoded."""
        part, window, channels = self._part, self._tiling.window(tile), self._channels
        number = self._tiling.number(tile)
        if part.band_quantizers:
            layout, chunk = plane_layout(part.tree, window.shape, channels), self._chunks(number)
            return Bands(decode_fixed(chunk, layout, part.band_quantizers))
        levels = self._levels.get(tile)
        if levels is None:
            coder = TileCoder(
                load_model(part.model, part.quantizer), part.tree, window.shape, channels
            )
            levels = coder.decode(
                tile_runs(part, self._tiling, number, self._chunks, channels, bands * channels)
            )
        small, large = (centroid / CENTROID_UNIT for centroid in part.centroids)
        flat = levels.values(self._steps, (small, large))
        if self._map is not None:
            apply_step_map(flat, self._map, part.tree, window, channels, 1)
        return Bands(flat, levels.notes if has_notes(part) else None)
