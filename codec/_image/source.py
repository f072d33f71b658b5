"""A picture's colour channels, and what the encoder needs to know of their samples."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from subband._image.geometry import Pair, Tiling, Window
from subband._values.signals import Colour, Samples


@dataclass(frozen=True, eq=False)
class Source:
    """`pixels` are (row, column, channel). Large ones are only ever read tile by tile."""

    pixels: Samples
    depth: int
    colour: Colour = "other"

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
    def has_gaps(self) -> bool:
        return self.pixels.dtype.kind == "f" and not all(
            np.isfinite(t).all() for t in self._tiles()
        )

    @functools.cached_property
    def range(self) -> tuple[float, float]:
        """That of the finite samples in use. Bytes always span 0 to 255."""
        if self.pixels.dtype == np.uint8 and self.depth == 8:
            return 0.0, 255.0
        floats = self.pixels.dtype.kind == "f"
        finite = (tile[np.isfinite(tile)] if floats else tile for tile in self._tiles())
        ends = [(float(tile.min()), float(tile.max())) for tile in finite if tile.size] or [(0, 0)]
        return min(low for low, _ in ends), max(high for _, high in ends)

    @property
    def peak(self) -> float:
        """What PSNR is measured against."""
        if self.pixels.dtype.kind != "f":
            return 2.0**self.depth - 1
        return min(max(self.range[1] - self.range[0], 1), np.finfo(float).max)

    def squared_error(self, window: Window, decoded: Samples) -> float:
        """Summed over the window's finite samples, as a share of the peak's square."""
        original = self.pixels[window.slices]
        if original.dtype == np.uint8:
            gaps = np.maximum(original, decoded) - np.minimum(original, decoded)
            return float(np.square(gaps, dtype=np.uint16).sum(dtype=np.uint64)) / self.peak**2
        shares = original / np.float64(self.peak) - decoded / np.float64(self.peak)
        return float(np.square(shares[np.isfinite(shares)]).sum())

    def psnr_db(self, squared_error: float) -> float:
        return 10 * math.log10(self._finite_count / squared_error) if squared_error else math.inf

    @functools.cached_property
    def _finite_count(self) -> int:
        if self.pixels.dtype.kind != "f":
            return self.pixels.size
        return sum(int(np.isfinite(tile).sum()) for tile in self._tiles())

    def _tiles(self) -> Iterator[Samples]:
        tiling = Tiling.of(self.shape, self.channels)
        return (self.pixels[tiling.window(tile).slices] for tile in tiling.touching())


def repeat_share(pixels: Samples) -> float:
    """The share of pixels that equal the one to their left or above, on a coarse grid."""
    down, across = (max(side // 48, 1) | 1 for side in pixels.shape[:2])
    own, left = pixels[1::down, 1::across], pixels[1::down, :-1:across]
    same = (own == left).all(axis=2) | (own == pixels[:-1:down, 1::across]).all(axis=2)
    return float(same.mean()) if same.size else 1.0
