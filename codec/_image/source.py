"""A picture's colour channels, and what the encoder needs to know of their samples."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._image.geometry import Pair, Tiling, Window
from subband._kernels.types import Longs
from subband._rate.distortion import Distortion
from subband._values.nodata import find_gaps
from subband._values.signals import Colour, Samples
from subband.design._banks.bank import FloatArray

_PROBES = 1 << 14
# In text and graphics, this share of the pixels repeat a neighbour.
_GRAPHIC_REPEATS = 0.4


@dataclass(frozen=True, eq=False)
class PixelSource:
    """`pixels` are (row, column, channel). Large ones are only ever read tile by tile.

    Gaps are NaN, infinity, and samples that equal `nodata`.
    """

    pixels: Samples
    depth: int
    colour: Colour = "other"
    nodata: Any = None

    @property
    def shape(self) -> Pair:
        return self.pixels.shape[0], self.pixels.shape[1]

    @property
    def channels(self) -> int:
        return int(self.pixels.shape[2])

    @property
    def is_constant(self) -> bool:
        bits = f"u{self.pixels.itemsize}"
        first, rows = self.pixels[0, 0].view(bits), self.pixels[:: max(self.shape[0] // 4, 1), ::16]
        parts = itertools.chain([rows], self._tiles())
        return all((part.view(bits) == first).all() for part in parts)

    @property
    def is_bytes(self) -> bool:
        return self.pixels.dtype == np.uint8 and self.depth == 8

    @functools.cached_property
    def is_graphic(self) -> bool:
        return repeat_share(self.pixels) > _GRAPHIC_REPEATS

    @functools.cached_property
    def has_gaps(self) -> bool:
        may_have = self.pixels.dtype.kind == "f" or self.nodata is not None
        return may_have and any(find_gaps(tile, self.nodata).any() for tile in self._tiles())

    @functools.cached_property
    def range(self) -> tuple[float, float]:
        """That of the samples in use, without the gaps. Bytes always span 0 to 255."""
        if self.is_bytes:
            return 0.0, 255.0
        tiles = (t[~find_gaps(t, self.nodata)] if self.has_gaps else t for t in self._tiles())
        ends = [(float(tile.min()), float(tile.max())) for tile in tiles if tile.size] or [(0, 0)]
        return min(low for low, _ in ends), max(high for _, high in ends)

    @property
    def white_share(self) -> float:
        """The share of the range that a quality's step is relative to."""
        return 1.0

    @property
    def peak(self) -> float:
        """What PSNR is measured against."""
        if self.pixels.dtype.kind != "f":
            return 2.0**self.depth - 1
        return min(max(self.range[1] - self.range[0], 1), np.finfo(float).max)

    def passes(self, fence: tuple[float, float]) -> bool:
        return self.range[0] < fence[0] or self.range[1] > fence[1]

    def gaps(self, window: Window) -> NDArray[np.bool_]:
        return find_gaps(self.pixels[window.slices], self.nodata)

    def probes(self, skipped: NDArray[np.bool_] | None = None, count: int = _PROBES) -> FloatArray:
        """The samples of up to `count` pixels that are not `skipped`, without the gaps."""
        samples = self.pixels
        if samples.size > count * self.channels:
            places = random_places(self.shape, min(count, count * 16 // self.channels + 1))
            samples = pixels_at(samples, *places)
            skipped = None if skipped is None else skipped[places]
        unwanted = find_gaps(samples, self.nodata) | (skipped is not None and skipped)
        return np.asarray(samples[~unwanted], np.float64)

    def distortion(self, window: Window, decoded: Samples) -> Distortion:
        """Of a source without gaps."""
        return Distortion.between(self.pixels[window.slices], decoded)

    def _tiles(self) -> Iterator[Samples]:
        tiling = Tiling.of(self.shape, self.channels)
        return (self.pixels[tiling.window(tile).slices] for tile in tiling.touching())


@functools.lru_cache(maxsize=16)
def random_places(shape: Pair, count: int) -> tuple[Longs, Longs]:
    """Rows and columns, which are the same for every picture of that shape."""
    rng = np.random.default_rng(0)
    return rng.integers(shape[0], size=count), rng.integers(shape[1], size=count)


def pixels_at(pixels: Samples, rows: Longs, columns: Longs) -> Samples:
    if pixels.flags.c_contiguous:  # Several times quicker than indexing.
        places = rows * pixels.shape[1] + columns
        return np.asarray(pixels.reshape(-1, pixels.shape[2]).take(places, axis=0))
    return np.asarray(pixels[rows, columns])


def repeat_share(pixels: Samples) -> float:
    """The share of pixels that equal the one to their left or above, on a coarse grid."""
    down, across = (max(side // 48, 1) | 1 for side in pixels.shape[:2])
    own, left = pixels[1::down, 1::across], pixels[1::down, :-1:across]
    same = (own == left).all(axis=2) | (own == pixels[:-1:down, 1::across]).all(axis=2)
    return float(same.mean()) if same.size else 1.0


def channel_order(channels: int) -> list[int]:
    """Green goes first, as it is the best guide to red and blue. The order is its own inverse."""
    return [1, 0, *range(2, channels)] if channels > 2 else list(range(channels))
