"""Large photos, made of small ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import cycle, product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from subband.corpus._measure.signal import load_signal


def collage(photos: Sequence[Path], megapixels: float) -> NDArray[np.uint8]:
    """A 4:3 picture tiled with RGB photos of one size, so that every size has the same detail."""
    tiles = [load_signal(path).samples for path in photos]
    tiles = [np.rot90(tile) if tile.shape[0] > tile.shape[1] else tile for tile in tiles]
    height = math.ceil(math.sqrt(megapixels * 1e6 * 3 / 4))
    pixels = np.empty((height, math.ceil(height * 4 / 3), 3), np.uint8)
    corners = product(*(range(0, pixels.shape[n], tiles[0].shape[n]) for n in (0, 1)))
    for (top, left), tile in zip(corners, cycle(tiles)):
        place = pixels[top : top + tile.shape[0], left : left + tile.shape[1]]
        place[:] = tile[: place.shape[0], : place.shape[1]]
    return pixels
