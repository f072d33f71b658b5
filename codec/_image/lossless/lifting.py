"""An integer-reversible bank: lifting steps that predict, fitted to the picture.

Each level keeps the even rows and columns as its low band. The other three phases become high
bands: what is left of each sample after a rounded prediction from samples already known, in its
own channel and in earlier ones. The prediction's weights go on adapting along the way.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._image.geometry import Pair, flat_size, node_arrays
from subband._kernels.jit import float32, inline, kernel
from subband._kernels.simd import LANES, load, peek, poke, store, total
from subband._kernels.types import Float32, Floats, Floats2D, Floats3D, Ints, Ints2D
from subband._stream.fields import FieldReader, FieldWriter
from subband.design._banks.bank import Tree
from subband.design._io.load import catalogue_bank

MAX_BITS = 20  # so that float32 holds every sample and residual exactly

_PHASES = ((1, 1), (0, 1), (1, 0))
_MARGIN = 4
_MAX_LEVELS = 6
_GUIDES = 2  # earlier channels that a prediction reads
_WEIGHT_UNIT = 128
_MAX_WEIGHT = 32 * _WEIGHT_UNIT
# A band of fewer samples starts from weights of zero, which predict the mean of four neighbours.
_LEAST_FITTED = 1024
_FITTED_SAMPLES = 6000
_ADAPTATION = float32(1 / 128)


@functools.cache
def _tree(levels: int) -> Tree:
    return Tree(catalogue_bank("dct-2"), (_tree(levels - 1),) if levels > 1 else ())


def octave_tree(shape: Pair) -> Tree:
    """A tree whose bands have the shapes and frequencies of the lifting's."""
    return _tree(min(max((max(shape) - 1).bit_length(), 1), _MAX_LEVELS))


def lift(samples: Floats, peak: int, writer: FieldWriter) -> Floats:
    """The flat bands of whole numbers from 0 to `peak`, given as (channel, row, column)."""
    channels, shape = len(samples), (samples.shape[1], samples.shape[2])
    tree = octave_tree(shape)
    flat = np.zeros(flat_size(tree, shape, channels), np.float32)
    nodes = node_arrays(flat, tree, shape, channels)
    nodes[-1][:, 0, :, 0] = samples[:, :: 2**tree.depth, :: 2**tree.depth] - peak // 2
    for level, bands in reversed(list(enumerate(nodes))):
        truth = samples[:, :: 2**level, :: 2**level]
        work, padded = _upsampled(truth[:, ::2, ::2], truth.shape), _padded(truth)
        for channel, (y, x), offsets in _steps(work):
            known = truth[channel, y::2, x::2].copy()
            weights = np.zeros(offsets.shape)
            if known.size >= _LEAST_FITTED:
                weights = _fit(padded, channel, (y, x), offsets, known)
                for weight in weights[: channel + 1].flat:
                    writer.sint(int(weight))
            _run(work, channel, (y, x), offsets, weights, peak, known, forward=True)
            bands[channel, y, : len(known), x, : known.shape[1]] = known
    return flat


def unlift(flat: Floats, channels: int, shape: Pair, peak: int, reader: FieldReader) -> Floats:
    """The inverse of `lift`."""
    nodes = node_arrays(flat, octave_tree(shape), shape, channels)
    samples: Floats = np.clip(nodes[-1][:, 0, :, 0] + peak // 2, 0, peak)
    for level, bands in reversed(list(enumerate(nodes))):
        height, width = (-(-side // 2**level) for side in shape)
        work = _upsampled(samples, (channels, height, width))
        for channel, (y, x), offsets in _steps(work):
            rest = bands[channel, y, : (height - y + 1) // 2, x, : (width - x + 1) // 2].copy()
            weights = np.zeros(offsets.shape)
            if rest.size >= _LEAST_FITTED:
                used = weights[: channel + 1]
                used.flat[:] = [
                    reader.sint("lifting weight", -_MAX_WEIGHT, _MAX_WEIGHT)
                    for _ in range(used.size)
                ]
            _run(work, channel, (y, x), offsets, weights, peak, rest, forward=False)
        samples = work[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    return samples


def _padded(samples: Floats) -> Floats:
    return np.ascontiguousarray(np.pad(samples, ((0, 0), *[(_MARGIN, _MARGIN)] * 2), "edge"))


def _upsampled(coarse: Floats, shape: tuple[int, ...]) -> Floats:
    return _padded(coarse.repeat(2, axis=1).repeat(2, axis=2)[:, : shape[1], : shape[2]])


@functools.cache
def _taps(phase: Pair) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The nearest known places in the channel itself, and in an earlier one.

    Both start with the same four, whose mean the others are measured from.
    """
    known = [(0, 0), *_PHASES[: _PHASES.index(phase)]]
    nearby = itertools.product(range(-_MARGIN, _MARGIN + 1), repeat=2)
    places = sorted(nearby, key=lambda at: at[0] ** 2 + at[1] ** 2)
    own = [
        at
        for at in places
        if ((phase[0] + at[0]) % 2, (phase[1] + at[1]) % 2) in known
        or (at < (0, 0) and at[0] % 2 == at[1] % 2 == 0)
    ]
    other = own[:4] + [at for at in places if at not in own[:4]]
    return np.array(own[:LANES]), np.array(other[:LANES])


def _steps(work: Floats) -> Iterator[tuple[int, Pair, Ints]]:
    """Each channel and phase in turn, with the offsets of its taps: a row for each channel read."""
    for channel, phase in itertools.product(range(len(work)), _PHASES):
        own, other = (taps @ (work.shape[2], 1) for taps in _taps(phase))
        guides = (other - back * work[0].size for back in range(1, min(channel, _GUIDES) + 1))
        yield channel, phase, np.array([own, *guides], np.int32)


def _first_place(work: Floats, channel: int, phase: Pair) -> int:
    return int(np.ravel_multi_index((channel, _MARGIN + phase[0], _MARGIN + phase[1]), work.shape))


def _fit(padded: Floats, channel: int, phase: Pair, offsets: Ints, known: Floats) -> NDArray[Any]:
    """Least squares, reweighted toward least absolute error, which is nearer to least bits."""
    chosen = np.linspace(0, known.size - 1, min(known.size, _FITTED_SAMPLES)).astype(np.int64)
    rows, columns = np.divmod(chosen, known.shape[1])
    places = _first_place(padded, channel, phase) + 2 * (rows * padded.shape[2] + columns)
    taps = padded.ravel()[places[:, None, None] + offsets].astype(np.float64)
    means = taps[..., :4].mean(axis=2, keepdims=True)
    inputs, wanted = (taps - means).reshape(len(taps), -1), known.ravel()[chosen] - means[:, 0, 0]
    error = np.abs(inputs).mean(axis=1)
    for _ in range(3):
        weighted = inputs.T / (np.abs(error) + np.abs(error).mean() + 0.1)
        normal = weighted @ inputs
        normal += np.eye(len(normal)) * (normal.trace() * 1e-6 + 1e-3)
        weights = np.linalg.solve(normal, weighted @ wanted)
        error = wanted - inputs @ weights
    rounded = np.clip(np.rint(weights * _WEIGHT_UNIT), -_MAX_WEIGHT, _MAX_WEIGHT)
    return np.reshape(rounded, offsets.shape)


def _run(
    work: Floats,
    channel: int,
    phase: Pair,
    offsets: Ints,
    weights: NDArray[Any],
    peak: int,
    band: Floats,
    *,
    forward: bool,
) -> None:
    start, inputs = _first_place(work, channel, phase), np.empty(offsets.shape, np.float32)
    scaled = (weights / _WEIGHT_UNIT).astype(np.float32)
    _lift_phase(work, start, offsets, scaled, inputs, float32(peak), band, forward)


@kernel
def _lift_phase(
    work: Floats3D,
    start: int,
    offsets: Ints2D,
    weights: Floats2D,
    inputs: Floats2D,
    peak: Float32,
    band: Floats2D,
    forward: bool,
) -> None:
    """Turn `band` from samples into residuals, or read it as residuals. `work` gets the samples.

    `work` is the padded picture, and `start` the band's first place in it. `offsets` lead to the
    taps, which `inputs` has room for. `weights` adapt by normalised LMS.
    """
    _, height, stride = work.shape
    top, left = start // stride % height, start % stride
    for y in range(band.shape[0]):
        for x in range(band.shape[1]):
            at = start + 2 * (y * stride + x)
            guess, energy = _predict(work, at, offsets, weights, inputs)
            guess = min(guess, peak) if guess > 0 else float32(0)
            rounded = float32(np.int32(guess + float32(0.5)))
            sample = band[y, x]
            if forward:
                band[y, x] = sample - rounded
            else:
                sample = min(max(sample + rounded, float32(0)), peak)
            poke(work, at, sample)
            _spread_outward(work, at, top + 2 * y - _MARGIN, left + 2 * x - _MARGIN, sample)
            change = (sample - guess) * _ADAPTATION / energy
            for row in range(0, offsets.size, LANES):
                store(weights, row, load(weights, row) + load(inputs, row) * change)


@inline
def _predict(
    work: Floats, at: int, offsets: Ints, weights: Floats, inputs: Floats
) -> tuple[float, float]:
    """The prediction, and the energy of its inputs."""
    for tap in range(offsets.size):
        poke(inputs, tap, peek(work, at + peek(offsets, tap)))
    guess, energy = float32(0), float32(64)
    for row in range(0, offsets.size, LANES):
        first_pair = peek(inputs, row) + peek(inputs, row + 1)
        mean = (first_pair + (peek(inputs, row + 2) + peek(inputs, row + 3))) * float32(0.25)
        centred = load(inputs, row) - mean
        store(inputs, row, centred)
        guess += total(centred * load(weights, row)) + (float32(0) if row else mean)
        energy += total(centred * centred)
    return guess, energy


@inline
def _spread_outward(work: Floats, at: int, y: int, x: int, sample: float) -> None:
    """Repeat a sample on the picture's edge into the margin beside it."""
    _, height, stride = work.shape
    if 0 < y < height - 2 * _MARGIN - 1 and 0 < x < stride - 2 * _MARGIN - 1:
        return
    for distance in range(1, _MARGIN + 1):
        if x == 0:
            poke(work, at - distance, sample)
        if x == stride - 2 * _MARGIN - 1:
            poke(work, at + distance, sample)
        if y == 0:
            poke(work, at - distance * stride, sample)
        if y == height - 2 * _MARGIN - 1:
            poke(work, at + distance * stride, sample)
