"""A small convolutional network (CNN) that estimates what quantization took from a picture.

It reads the first three components in blocks of 2 × 2 pixels, in units of the step, through layers
of 3 × 3 taps or of one. Its first filters each sum to zero, so brightness does not matter.
"""

from __future__ import annotations

import functools
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._image.shipped import DATA, RETIRED
from subband._kernels.alignment import aligned_empty
from subband._kernels.copying import copy_run
from subband._kernels.dense import LARGEST, dense, dense_layer
from subband._kernels.jit import float32, int64, kernel
from subband._kernels.simd import (
    LANES,
    SQUARE,
    convert,
    load,
    maximum,
    minimum,
    peek,
    poke,
    store_pairs,
    transpose,
)
from subband._kernels.types import Float32, Floats, Floats3D, Ints, Ints2D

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
    with np.load(DATA / f"denoiser-{name.removeprefix(RETIRED)}.npz") as arrays:
        weights = [arrays[f"layer{n}"] for n in range(len(arrays) // 2)]
        return tuple(
            Layer(len(taps), dense_layer(taps.reshape(-1, taps.shape[3]), arrays[f"bias{n}"]))
            for n, taps in enumerate(weights)
        )


def margin_of(layers: Layers) -> int:
    """How many pixels away an input can be and still matter."""
    return sum(layer.side - 1 for layer in layers)


def run_cnn(layers: Layers, planes: Floats, step: float) -> Floats:
    """What to add to `planes`, whose corner must be at an even row and column of the picture."""
    (count, height, width), border = planes[:COMPONENTS].shape, margin_of(layers) // 2
    rows, stride = -(-height // 2) + 2 * border, -(-width // 2) + 2 * border
    positions = rows * stride
    size, line = positions + LANES, np.zeros(2 * stride + LANES, np.float32)
    source = np.zeros(_INPUT_PAIRS * size, np.int32)
    planes, gain = np.ascontiguousarray(planes[:COMPONENTS]), float32(INPUTS_PER_STEP / step)
    _to_blocks(planes, gain, border, (rows, stride), line, source.reshape(-1, size))
    # The first layer finds each of a position's pairs in a plane, and the others side by side.
    apart, pairs = 1, np.arange(_INPUT_PAIRS) * size
    spare = aligned_empty((2, size * max(it.weights.shape[1] for it in layers) // 2), np.int32)
    for number, (side, weights) in enumerate(layers):
        taps = (np.arange(side)[:, None] * stride + np.arange(side)).reshape(-1, 1)
        offsets = (taps * apart + pairs).ravel().astype(np.int32)
        places = np.arange(_STRIP_POSITIONS, dtype=np.int32) * np.int32(apart)
        positions, out = positions - (side - 1) * (stride + 1), spare[number % 2]
        convolve(source, places, positions, offsets, weights, number < len(layers) - 1, out)
        source, apart = out, weights.shape[1] // 2
        pairs = np.arange(apart)
    error, lines = (
        np.empty((count, height, width), np.float32),
        np.empty((SQUARE, stride + SQUARE), np.int32),
    )
    _from_blocks(
        source, stride, float32(step / OUTPUTS_PER_STEP), lines, lines.view(np.int16), error
    )
    return error


def run_cnn_twice(layers: Layers, planes: Floats, step: float) -> Floats:
    """The mean over the picture, and its transpose with the later components negated."""
    signs = np.array([1, -1, -1], np.float32)[: len(planes), None, None]
    other = run_cnn(layers, planes[:COMPONENTS].swapaxes(1, 2) * signs, step)
    return np.asarray(
        (run_cnn(layers, planes, step) + other.swapaxes(1, 2) * signs) * np.float32(0.5)
    )


@kernel
def convolve(
    source: Ints, places: Ints, count: int, offsets: Ints, layer: Ints2D, rectify: bool, out: Ints
) -> None:
    """`dense` at `count` positions, a strip of `places` at a time."""
    for start in range(0, count, len(places)):
        inputs, outputs = source[start * places[1] :], out[start * layer.shape[1] // 2 :]
        dense(inputs, places, min(len(places), count - start), offsets, layer, rectify, outputs)


@kernel
def _to_blocks(
    planes: Floats3D, gain: Float32, border: int, blocks: tuple[int, int], line: Floats, out: Ints2D
) -> None:
    """`out` has a plane of `blocks` for the even and the odd rows of each component.

    A pair is two pixels side by side. Past its edges the picture repeats them, as `line` has it.
    """
    (count, height, width), (rows, stride) = planes.shape, blocks
    for c in range(count):
        for y in range(2 * rows):
            row = (c * height + min(max(y - 2 * border, 0), height - 1)) * width
            copy_run(planes, row, line, 2 * border, width)
            for x in range(2 * stride - width):
                edge = 0 if x < 2 * border else width - 1
                poke(line, x + (x >= 2 * border) * width, peek(planes, row + edge))
            start = (2 * c + y % 2) * out.shape[1] + y // 2 * stride
            for x in range(0, 2 * stride, LANES):
                values = minimum(maximum(load(line, x) * gain, -LARGEST), LARGEST)
                rounded = convert(values + 32768.5, np.int32) - 32768
                store_pairs(out, start + x // 2, rounded, -LARGEST)


@kernel
def _from_blocks(
    blocks: Ints,
    stride: int,
    unit: Float32,
    pairs: Ints2D,
    lines: Annotated[NDArray[np.int16], 2],
    planes: Floats3D,
) -> None:
    """From the last layer's outputs, a vector for each block of 2 × 2 pixels, to `planes`.

    `lines` gets a row of blocks as rows of pixels, and is the same memory as `pairs`.
    """
    count, height, width = planes.shape
    for top in range(0, height, 2):
        for block in range(0, (width + 1) // 2, SQUARE):
            square = (top // 2 * stride + block) * SQUARE, int64(SQUARE)
            transpose(blocks, square, pairs, (block, pairs.shape[1]))
        for c in range(count):
            for y in range(top, min(top + 2, height)):
                row, line = (c * height + y) * width, (2 * c + y - top) * lines.shape[1]
                for x in range(width):
                    poke(planes, row + x, float32(peek(lines, line + x)) * unit)
