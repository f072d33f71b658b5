"""The photos that everything is trained on."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

SIDE = 512
HELD_OUT_EVERY = 12


def photos(folder: Path) -> list[NDArray[np.uint8]]:
    """RGB squares from `folder`'s cid22 and clic. One file in twelve is held out for checking."""
    paths = sorted(folder.glob("cid22/*")) + sorted(folder.glob("clic/*"))
    if not paths:
        raise SystemExit(f"{folder} has no photos under cid22/ or clic/.")
    chosen = (path for n, path in enumerate(paths) if n % HELD_OUT_EVERY)
    return [square for path in chosen for square in _squares(path)]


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
