"""One layer of a neural network, in integers, so that it is exact on every CPU.

Inputs, weights and outputs are int16, two to an int32. An activation of ONE stands for 1, and so
does a weight of 2**WEIGHT_BITS. Inputs are found through offsets, which makes a convolution and a
plain matrix product the same layer.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._kernels.jit import inline, int64, routine
from subband._kernels.simd import LANES, load, maximum, minimum, pair_dot, peek, store_pairs
from subband._kernels.types import Ints

ONE = 256
WEIGHT_BITS = 11
LARGEST = 2**15 - 1
# Positions are worked on this many at a time, so `places` and `out` need room for a last group.
GROUP = 4


def paired(weights: NDArray[np.int16]) -> Ints:
    """Weights of shape (inputs, outputs) as `dense` reads them: (inputs / 2, outputs)."""
    pairs = np.ascontiguousarray(weights.reshape(-1, 2, weights.shape[1]).swapaxes(1, 2))
    return pairs.view(np.int32)[..., 0]


@inline
def pair(low: Any, high: Any) -> Any:
    return (low & 0xFFFF) | (high << 16)


@inline
def halves(both: int) -> tuple[int, int]:
    return int(int64(np.int16(both))), int(int64(both) >> 16)


@inline
def _activation(sums: Any, least: int) -> Any:
    return minimum(maximum(sums >> WEIGHT_BITS, least), LARGEST)


@routine
def dense(
    source: Ints, places: Ints, count: int, offsets: Ints, layer: Ints, rectify: bool, out: Ints
) -> None:
    """For n below `count`, row n of `out` from the pairs source[places[n] + offsets].

    `layer` has a row of biases, then a row of paired weights for each offset.
    """
    width, least = layer.shape[1], 0 if rectify else -LARGEST
    for n in range(0, count, GROUP):
        a, b = int64(peek(places, n)), int64(peek(places, n + 1))
        c, d = int64(peek(places, n + 2)), int64(peek(places, n + 3))
        for unit in range(0, width, LANES):
            p = q = r = s = load(layer, unit)
            for k in range(len(offsets)):
                weights, offset = load(layer, (k + 1) * width + unit), peek(offsets, k)
                p += pair_dot(weights, peek(source, a + offset))
                q += pair_dot(weights, peek(source, b + offset))
                r += pair_dot(weights, peek(source, c + offset))
                s += pair_dot(weights, peek(source, d + offset))
            store_pairs(out, (n * width + unit) >> 1, _activation(p, least))
            store_pairs(out, ((n + 1) * width + unit) >> 1, _activation(q, least))
            store_pairs(out, ((n + 2) * width + unit) >> 1, _activation(r, least))
            store_pairs(out, ((n + 3) * width + unit) >> 1, _activation(s, least))
