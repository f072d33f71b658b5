"""The photos that everything is trained on."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from subband.design._errors import SubbandError

SIDE = 512
_HELD_OUT_EVERY = 12


def photo_files(data: Path, *, held_out: bool = False) -> list[Path]:
    """Those of `data`'s train/cid22 and train/clic. One in twelve is held out for checking."""
    paths = sorted(data.glob("train/cid22/*")) + sorted(data.glob("train/clic/*"))
    if not paths:
        raise SubbandError(f"{data} has no photos under train/cid22 or train/clic.")
    return [path for n, path in enumerate(paths) if (n % _HELD_OUT_EVERY == 0) == held_out]


def photos(data: Path, limit: int | None, *, more: bool = False) -> list[NDArray[np.uint8]]:
    """RGB squares from the first `limit` files that are not held out; `more` adds train/more."""
    paths = photo_files(data) + (sorted(data.glob("train/more/*")) if more else [])
    return [square for path in paths[:limit] for square in _squares(path)]


def turned(pixels: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
    """A random one of the eight mirror images and quarter turns."""
    down, across = rng.choice([1, -1], 2)
    return np.ascontiguousarray(pixels[::down, ::across].swapaxes(0, int(rng.integers(2))))


def _squares(path: Path) -> Iterator[NDArray[np.uint8]]:
    """A large photo gives squares at two reduced sizes, which have more detail per pixel."""
    with Image.open(path) as file:
        image = file.convert("RGB")
    for short_side in (SIDE, 2 * SIDE) if min(image.size) >= 2 * SIDE else (SIDE,):
        size = tuple(side * short_side // min(image.size) for side in image.size)
        pixels = np.asarray(image.resize((size[0], size[1]), Image.Resampling.LANCZOS))
        for y in range(0, size[1] - SIDE + 1, SIDE):
            for x in range(0, size[0] - SIDE + 1, SIDE):
                yield pixels[y : y + SIDE, x : x + SIDE]
