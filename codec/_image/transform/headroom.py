"""White stays white, and black black: their target is moved past the end of the range.

The decoder clips, so the ringing of a nearby object then falls where nobody sees it. The headroom
rises in a ramp from the object's edge, which keeps it out of the high bands.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from subband._image.source import PixelSource, pixels_at, random_places
from subband._image.transform.colour import ColourSpace
from subband._kernels.types import Floats
from subband._values.signals import Samples

# The headroom is this share of the step, and at least so many 255ths of the range. With more,
# cut-outs of the held-out photos grow; with less, over 2% of their ground changes.
_STEP_SHARE, _LEAST = 0.3, 1.5
# Past this much, text costs more bits than the headroom saves.
_MOST = 24.0
_RAMP_PIXELS = 4
# A picture has a ground if this share of so many pixels is white or black.
_GROUND_SHARE, _PROBES = 0.02, 1024


def has_ground(source: PixelSource) -> bool:
    probes = pixels_at(source.pixels, *random_places(source.shape, _PROBES))
    return any(_is_all(probes, end).mean() >= _GROUND_SHARE for end in source.range)


def headroom_for(step: float) -> float:
    return min(max(_STEP_SHARE * step, _LEAST), _MOST)


def with_headroom(pixels: Samples, space: ColourSpace, headroom: float) -> Floats:
    """The components to code for those pixels."""
    planes = space.forward(pixels)
    if headroom:
        depths = _depths(_is_all(pixels, space.high)) - _depths(_is_all(pixels, space.low))
        white = space.forward(np.full((1, 1, space.channels), space.high, pixels.dtype))
        # White lies 127.5 above the middle in each channel, so this raises each by the headroom.
        planes += white * np.float32(headroom / _RAMP_PIXELS / 127.5) * depths
    return planes


def _is_all(pixels: Samples, value: float) -> NDArray[np.bool_]:
    same = pixels[..., 0] == pixels.dtype.type(value)
    for channel in range(1, pixels.shape[-1] if same.any() else 0):
        same &= pixels[..., channel] == pixels.dtype.type(value)
    return np.asarray(same)


def _depths(ground: NDArray[np.bool_]) -> NDArray[np.int8]:
    """How many pixels each is inside the ground, up to the ramp's width."""
    depths = np.zeros(ground.shape, np.int8)
    for _ in range(_RAMP_PIXELS if ground.any() else 0):
        depths += ground
        outer, ground = ground, ground.copy()
        ground[1:] &= outer[:-1]
        ground[:-1] &= outer[1:]
        ground[:, 1:] &= outer[:, :-1]
        ground[:, :-1] &= outer[:, 1:]
    return depths
