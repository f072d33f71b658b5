"""A small convolutional network (CNN) that estimates what quantization took from a picture.

It reads the first three components in blocks of 2 × 2 pixels, in units of the step, through layers
of 3 × 3 taps or of one. Its first filters each sum to zero, so brightness does not matter.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from subband._image.shipped import DATA
from subband._kernels.dense import GROUP, LARGEST, dense, halves, paired
from subband._kernels.jit import float32, int64, kernel
from subband._kernels.simd import LANES, peek, poke
from subband._kernels.types import Floats, Ints

COMPONENTS = 3
INPUTS_PER_STEP = 32
OUTPUTS_PER_STEP = 256
# With a finer step the inputs would overflow, and there is nothing left to gain.
LEAST_STEP = 0.5

_STRIP_POSITIONS = 1 << 12
_INPUT_PAIRS = 2 * COMPONENTS


class Layer(NamedTuple):
    """`weights` are as `dense` takes them, for a square of taps of that `side`."""

    side: int
    weights: Ints


Layers = tuple[Layer, ...]


@functools.cache
def load_cnn(name: str) -> Layers:
    """Each layer's weights are stored as (down, across, input, output)."""
    with np.load(DATA / f"denoiser-{name}.npz") as arrays:
        weights = [arrays[f"layer{n}"] for n in range(len(arrays) // 2)]
        return tuple(
            Layer(
                len(taps), np.vstack([arrays[f"bias{n}"], paired(taps.reshape(-1, taps.shape[3]))])
            )
            for n, taps in enumerate(weights)
        )


def margin_of(layers: Layers) -> int:
    """How many pixels away an input can be and still matter."""
    return sum(layer.side - 1 for layer in layers)


def run_cnn(layers: Layers, planes: Floats, step: float) -> Floats:
    """What to add to `planes`, whose corner must be at an even row and column of the picture."""
    (count, height, width), border = planes[:COMPONENTS].shape, margin_of(layers) // 2
    rows, stride = -(-height // 2) + 2 * border, -(-width // 2) + 2 * border
    source = np.zeros((rows * stride + GROUP, _INPUT_PAIRS), np.int32)
    planes, gain = np.ascontiguousarray(planes[:COMPONENTS]), float32(INPUTS_PER_STEP / step)
    _to_blocks(planes, gain, border, rows, stride, source)
    spare = np.empty((2, len(source) * max(it.weights.shape[1] for it in layers) // 2), np.int32)
    positions = rows * stride
    for number, (side, weights) in enumerate(layers):
        pairs, positions = source.shape[1], positions - (side - 1) * (stride + 1)
        out = spare[number % 2, : len(source) * weights.shape[1] // 2].reshape(len(source), -1)
        taps = (np.arange(side)[:, None] * stride + np.arange(side)).reshape(-1, 1)
        offsets = (taps * pairs + np.arange(pairs)).ravel().astype(np.int32)
        places = np.arange(_STRIP_POSITIONS, dtype=np.int32) * np.int32(pairs)
        rectify = number < len(layers) - 1
        _convolve(source.ravel(), places, positions, offsets, weights, rectify, out.ravel())
        source = out
    error = np.empty((count, height, width), np.float32)
    _from_blocks(source, stride, float32(step / OUTPUTS_PER_STEP), error)
    return error


def run_cnn_twice(layers: Layers, planes: Floats, step: float) -> Floats:
    """The mean over the picture, and its transpose with the later components negated."""
    signs = np.array([1, -1, -1], np.float32)[: len(planes), None, None]
    other = run_cnn(layers, planes[:COMPONENTS].swapaxes(1, 2) * signs, step)
    return np.asarray(
        (run_cnn(layers, planes, step) + other.swapaxes(1, 2) * signs) * np.float32(0.5)
    )


@kernel
def _convolve(
    source: Ints, places: Ints, count: int, offsets: Ints, layer: Ints, rectify: bool, out: Ints
) -> None:
    """`dense` at `count` positions, a strip of `places` at a time."""
    for start in range(0, count, len(places)):
        inputs, outputs = source[start * places[1] :], out[start * layer.shape[1] // 2 :]
        dense(inputs, places, min(len(places), count - start), offsets, layer, rectify, outputs)


@kernel
def _to_blocks(planes: Floats, gain: float, border: int, rows: int, stride: int, out: Ints) -> None:
    """A pair is two pixels side by side. Past its edges the picture repeats them."""
    count, height, width = planes.shape
    for y in range(2 * rows):
        for c in range(count):
            row = (c * height + min(max(y - 2 * border, 0), height - 1)) * width
            for block in range(stride):
                both = 0
                for half in range(2):
                    x = min(max(2 * (block - border) + half, 0), width - 1)
                    value = peek(planes, row + x) * gain
                    value = min(value, float32(LARGEST)) if value > -LARGEST else float32(-LARGEST)
                    both |= (int64(value + float32(32768.5)) - 32768 & 0xFFFF) << 16 * half
                poke(out, (y // 2 * stride + block) * _INPUT_PAIRS + 2 * c + y % 2, both)


@kernel
def _from_blocks(blocks: Ints, stride: int, unit: float, planes: Floats) -> None:
    """From the last layer's outputs, a vector for each block of 2 × 2 pixels, to `planes`."""
    count, height, width = planes.shape
    for y in range(height):
        for c in range(count):
            row, first = (c * height + y) * width, y // 2 * stride * (LANES // 2) + 2 * c + y % 2
            for block in range((width + 1) // 2):
                left, right = halves(peek(blocks, first + block * (LANES // 2)))
                poke(planes, row + min(2 * block + 1, width - 1), float32(right) * unit)
                poke(planes, row + 2 * block, float32(left) * unit)
