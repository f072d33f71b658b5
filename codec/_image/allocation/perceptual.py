"""What `--tune perceptual` changes: band weights, and the step map (adaptive quantization)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from subband._image.allocation.steps import MAP_BLOCK, NEUTRAL, map_shape
from subband._image.geometry import Tiling
from subband._image.transform.colour import ColourSpace
from subband._values.signals import Samples

# These are round numbers near the best SSIMULACRA2 on the training photos. The first two are as
# the header has them.
TILT = 28
CHROMA = 24
# Octaves of step for each octave of texture, and of brightness, above these floors.
_TEXTURE_MASKING, _TEXTURE_FLOOR = 0.25, 5
_BRIGHTNESS_MASKING, _BRIGHTNESS_FLOOR = 0.2, 24
# How much finer the plain step must be, for a quality to cost about what it does with psnr.
STEP_SHARE = 0.35

_BLOCK = 8


def step_map(pixels: Samples, space: ColourSpace) -> NDArray[np.uint8]:
    """Coarser steps where texture hides the error, and finer ones where the picture is smooth."""
    tiling = Tiling.of((pixels.shape[0], pixels.shape[1]), pixels.shape[2], MAP_BLOCK)
    octaves = np.empty(map_shape(tiling.shape))
    for window in map(tiling.window, tiling.touching()):
        squares = window.divided((MAP_BLOCK, MAP_BLOCK))
        octaves[squares.slices] = _masking(space.forward(pixels[window.slices])[0])
    codes = np.rint(4 * (octaves - octaves.mean())) + NEUTRAL
    return np.asarray(np.clip(codes, NEUTRAL - 8, NEUTRAL + 8), np.uint8)


def _masking(luma: NDArray[np.float32]) -> NDArray[np.float32]:
    """Octaves a square: a mean of logarithms, so that a smooth part beside an edge counts."""
    luma = np.pad(luma, [(1, -side % MAP_BLOCK) for side in luma.shape], "edge")
    gradients = np.abs(luma[1:, 1:] - luma[:-1, 1:]) + np.abs(luma[1:, 1:] - luma[1:, :-1])
    texture = np.log2(_pooled(gradients, _BLOCK) + _TEXTURE_FLOOR)
    bright = np.log2(
        np.maximum(_pooled(luma[1:, 1:], _BLOCK) / 3**0.5 + 128, 0) + _BRIGHTNESS_FLOOR
    )
    return _pooled(_TEXTURE_MASKING * texture + _BRIGHTNESS_MASKING * bright, MAP_BLOCK // _BLOCK)


def _pooled(plane: NDArray[np.float32], side: int) -> NDArray[np.float32]:
    rows = plane.reshape(-1, side, plane.shape[1]).mean(axis=1)
    return np.asarray(rows.reshape(len(rows), -1, side).mean(axis=2))
