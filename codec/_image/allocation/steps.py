"""The quantizer's step for each band and place: the bit allocation, as the stream states it.

With entropy coding, the allocation is optimal when all bands have the same λ, the slope of
weighted error against bits. That makes a step inversely proportional to the root of its band's
weight.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from subband._image.geometry import Pair, Window, node_arrays, nodes_of
from subband._image.header import Lossy
from subband._image.transform.band_order import band_order
from subband._kernels.types import Floats
from subband.design._banks.bank import FloatArray, Tree

# The step map has a code for each square of this side. A code counts quarter octaves from NEUTRAL.
MAP_BLOCK = 32
NEUTRAL = 16
_FACTORS = np.ldexp(1 + np.arange(32) % 4 / 4, np.arange(32) // 4 - NEUTRAL // 4).astype("f4")


def band_steps(part: Lossy, components: int) -> Floats:
    """By band and then component."""
    gains, frequencies = _gains_and_frequencies(part.tree)
    by_component = np.where(np.arange(components) > 0, part.chroma / 16, 1)
    by_band = part.step / gains * (1 + part.tilt / 8 * frequencies)
    steps: Floats = (by_band[:, None] * by_component).astype(np.float32).ravel()
    return steps


@functools.lru_cache(maxsize=32)
def _gains_and_frequencies(tree: Tree) -> tuple[FloatArray, FloatArray]:
    bands = [ordered.band for ordered in band_order(tree)]
    # Rounded to 8 bits, since the weights' last bits depend on how a machine sums.
    fraction, exponent = np.frexp(np.sqrt([band.weight for band in bands]))
    squares = [float(sum(branch.frequency**2 for branch in band.branches)) for band in bands]
    return np.ldexp(np.rint(256 * fraction), exponent - 8), np.sqrt(squares)


def map_shape(shape: Pair) -> Pair:
    return Window.whole(shape).divided((MAP_BLOCK, MAP_BLOCK)).shape


def apply_step_map(
    flat: Floats, codes: NDArray[np.uint8], tree: Tree, window: Window, components: int, power: int
) -> None:
    """Multiply a tile's coefficients by the map (`power` 1), or divide them by it (-1).

    Bands that are coarser than the map keep the plain step.
    """
    arrays = node_arrays(flat, tree, window.shape, components)
    for node, array in zip(nodes_of(tree), arrays, strict=True):
        if max(node.decimation) <= MAP_BLOCK:
            blocks = zip(window.divided(node.decimation), node.decimation, strict=True)
            squares = np.ix_(*(np.array(span) * size // MAP_BLOCK for span, size in blocks))
            factors = _FACTORS.take(codes[squares], mode="clip")[:, None]
            array *= factors if power > 0 else 1 / factors
