"""The layers of a neural network, in integers, so that it is exact on every CPU.

Inputs, weights and outputs are int16, two to an int32. An activation of ONE stands for 1, and so
does a weight of 2**WEIGHT_BITS. Inputs are found through offsets, which makes a convolution and a
plain matrix product the same layer.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._kernels.alignment import aligned_copy
from subband._kernels.jit import inline, int64, routine
from subband._kernels.simd import LANES, load, pair_dot, peek, store_pairs
from subband._kernels.types import Floats, Ints, Ints2D

ONE = 256
WEIGHT_BITS = 11
LARGEST = 2**15 - 1
# Positions are worked on this many at a time, so `places` and `out` need room for a last group.
GROUP = 4
# An output may stand for a power of two, in this many steps to an octave, up to ±POWER_OCTAVES.
_POWER_STEPS, POWER_OCTAVES = 16, 12


def _powers() -> Floats:
    root = np.sqrt(np.sqrt(np.sqrt(np.sqrt(2.0))))
    steps = np.cumprod([1, *[root] * (_POWER_STEPS - 1)])
    octaves = np.arange(-POWER_OCTAVES, POWER_OCTAVES)[:, None]
    return np.asarray(np.ldexp(steps, octaves), np.float32).ravel()


_POWERS = _powers()


def dense_layer(weights: NDArray[np.int16], biases: Ints) -> Ints:
    """As `dense` takes it, from weights of shape (inputs, outputs)."""
    pairs = np.ascontiguousarray(weights.reshape(-1, 2, weights.shape[1]).swapaxes(1, 2))
    return aligned_copy(np.vstack([biases, pairs.view(np.int32)[..., 0]]))


def layer_of(arrays: Mapping[str, NDArray[Any]], name: str) -> Ints:
    """A layer of a model's file, as `dense` takes it. It is empty if the file has none."""
    if name not in arrays:
        return np.zeros((0, 0), np.int32)
    return dense_layer(arrays[name], arrays[f"{name}_bias"])


class Perceptron(NamedTuple):
    """Three layers, and room for a batch.

    `hidden` holds the first two layers' outputs. `places` has, for each of them, where each member
    of the batch starts there; and then 0, 1, 2, ... `outputs` is `pairs`, seen as int16.
    """

    first: Ints2D
    second: Ints2D
    last: Ints2D
    places: Ints2D
    hidden: Ints2D
    pairs: Ints
    outputs: NDArray[np.int16]


def new_perceptron(layers: tuple[Ints, ...], batch: int) -> Perceptron:
    """`batch` is a multiple of GROUP, and no less than a layer's width."""
    widths = [layer.shape[1] // 2 for layer in layers[:2]]
    places = np.outer([*widths, 1], np.arange(batch)).astype(np.int32)
    hidden, pairs = np.zeros((2, batch * max(widths)), np.int32), np.zeros(batch * LANES, np.int32)
    first, second, last = layers
    return Perceptron(first, second, last, places, hidden, pairs, pairs.view(np.int16))


@inline
def pair(low: Any, high: Any) -> Any:
    return (low & 0xFFFF) | (high << 16)


@inline
def halves(both: int) -> tuple[int, int]:
    return int(int64(np.int16(both))), int(int64(both) >> 16)


@inline
def power_of_two(output: int) -> Any:
    power = int64(output) * _POWER_STEPS // ONE + len(_POWERS) // 2
    return peek(_POWERS, min(max(power, 0), len(_POWERS) - 1))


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
            at, row = (n * width + unit) >> 1, width >> 1
            store_pairs(out, at, p >> WEIGHT_BITS, least)
            store_pairs(out, at + row, q >> WEIGHT_BITS, least)
            store_pairs(out, at + 2 * row, r >> WEIGHT_BITS, least)
            store_pairs(out, at + 3 * row, s >> WEIGHT_BITS, least)


@inline
def evaluate(network: Perceptron, source: Ints, places: Ints, count: int, offsets: Ints) -> None:
    """Fill the first `count` rows of the outputs. The arguments are as for `dense`."""
    hidden, rows, second, last = network.hidden, network.places, network.second, network.last
    dense(source, places, count, offsets, network.first, True, hidden[0])
    dense(hidden[0], rows[0], count, rows[2, : len(second) - 1], second, True, hidden[1])
    dense(hidden[1], rows[1], count, rows[2, : len(last) - 1], last, False, network.pairs)
