"""Pixels as single numbers, in rows with a margin.

A pixel has a byte for each of up to three channels, with the first channel highest. So the
difference of two pixels, shifted down by FIRST_SHIFT, is about that of their first channels.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._image.geometry import Pair
from subband._kernels.jit import inline, int64
from subband._kernels.simd import LANES
from subband._kernels.types import Ints

MAX_CHANNELS = 3
BITS = 8
FIRST_SHIFT = BITS * (MAX_CHANNELS - 1)
# The pixel of an overlay that lets the picture behind it show.
CLEAR = 3 << FIRST_SHIFT + BITS - 1

# There are this many rows above the picture and below it, and this many columns on each side.
TOP = 5
SIDE = LANES

_MULTIPLIER = 0x2545F491


def suits_screen(peak: int, channels: int) -> bool:
    return peak >> BITS == 0 and channels <= MAX_CHANNELS


def packed(samples: NDArray[Any]) -> Ints:
    """The pixels of samples up to 255 that are (row, column, channel)."""
    pixels = np.zeros(samples.shape[:2], np.int32)
    for channel in range(samples.shape[2]):
        pixels |= samples[..., channel].astype(np.int32) << FIRST_SHIFT - BITS * channel
    return pixels


def unpacked(pixels: Ints, channels: int) -> NDArray[np.uint8]:
    shifts = range(FIRST_SHIFT, FIRST_SHIFT - BITS * channels, -BITS)
    return np.stack([(pixels >> shift).astype(np.uint8) for shift in shifts], axis=2)


def blank_canvas(shape: Pair) -> Ints:
    return np.zeros((shape[0] + 2 * TOP, shape[1] + 2 * SIDE), np.int32)


def on_canvas(pixels: Ints) -> Ints:
    return np.ascontiguousarray(np.pad(pixels, ((TOP, TOP), (SIDE, SIDE)), "edge"))


def inside(canvas: Ints) -> Ints:
    return canvas[TOP:-TOP, SIDE:-SIDE]


@inline
def sample_of(pixel: int, channel: int) -> int:
    return pixel >> FIRST_SHIFT - BITS * channel & 0xFF


@inline
def slot_of(key: int, bits: int) -> int:
    """A multiplicative hash of the key's low 32 bits."""
    return ((int64(key) & 0xFFFFFFFF) * _MULTIPLIER & 0xFFFFFFFF) >> 32 - bits


_HALF_OCTAVES = np.array([((n + 1) ** 2).bit_length() - 1 for n in range(1 << 12)], np.int8)


@inline
def half_octaves(count: int) -> int:
    """⌊2 log₂(count + 1)⌋, up to 24."""
    return int64(_HALF_OCTAVES[np.uint64(min(count, len(_HALF_OCTAVES) - 1))])
