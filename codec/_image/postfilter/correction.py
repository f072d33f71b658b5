"""A correction of the CNN's estimate, in the bands of the first bank.

The CNN sees only pixels. It cannot tell a coefficient that was zeroed, and may be far off, from one
that was coded, and is not. So its estimate is analyzed, and a small network corrects each of its
coefficients from the levels around it and from what the context model believed there.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from subband._image.postfilter.cnn import COMPONENTS, convolve
from subband._image.shipped import (
    CORRECTED_BANK,
    DATA,
    NOTE_LEVEL,
    NOTE_MEAN,
    NOTE_ODDS,
    NOTE_QUANTIZER,
)
from subband._kernels.dense import GROUP, ONE, layer_of
from subband._kernels.simd import LANES
from subband._kernels.types import Floats, Ints
from subband._transform.polyphase import merge_planes, split_planes
from subband.design._banks.bank import Bank
from subband.design._io.load import catalogue_bank

Shorts = NDArray[np.int16]

BLOCK = 8
# The pixels that it adds to the CNN's margin: the filters' reach twice, and a block of neighbours.
MARGIN = 7 * BLOCK
# An estimate is a whole number of these to a level, up to _LARGEST.
UNITS, _LARGEST = 1024, 4095
# The analysis filters are whole numbers of these, which makes their sums exact in float64.
_FILTER_UNITS = 4096
_RING = [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx]
# Neighbours, as moves of (component, row channel, row, column channel, column).
_OTHER_COMPONENTS = [(1, 0, 0, 0, 0), (2, 0, 0, 0, 0)]
_IN_BAND = [(0, 0, dy, 0, dx) for dy, dx in _RING]
_SIZED = [(0,) * 5, *_IN_BAND, *((0, di, 0, dj, 0) for di, dj in _RING), *_OTHER_COMPONENTS]
_SIGNED = [(0,) * 5, *(it for it in _IN_BAND if not it[2] * it[4]), *_OTHER_COMPONENTS]
INPUTS = 2 * (len(_SIGNED) + len(_SIZED) + 2)
OWN_ESTIMATE = 1  # among the inputs
_STRIP = 64 * GROUP


@functools.cache
def _bank() -> Bank:
    """The photo bank, scaled so that a coefficient's step is the picture's."""
    bank = catalogue_bank(CORRECTED_BANK)
    norms = np.sqrt([[math.fsum(taps * taps)] for taps in bank.synthesis])
    return Bank(
        np.rint(bank.analysis * norms * _FILTER_UNITS), bank.synthesis / norms, verbatim=True
    )


def analyzed(planes: Floats, step: float) -> Shorts:
    """The coefficients of an error, in UNITS, by (component, channel, row, channel, column)."""
    whole = np.rint(np.clip(planes * np.float32(UNITS / step), -(2**15), 2**15))
    bands = split_planes(whole.astype(np.float64), _bank(), _bank())
    bands *= _FILTER_UNITS**-2.0
    return np.asarray(np.rint(np.clip(bands, -_LARGEST, _LARGEST, out=bands), out=bands), np.int16)


def band_inputs(estimates: Shorts, notes: Ints) -> Iterator[tuple[tuple[int, ...], Shorts, Shorts]]:
    """For each band: its component and channels, its signs, and its inputs by (pair, place, half).

    A coefficient's *sign* is its level's, or for a zero its estimate's. What has a sign is
    multiplied by that, so the network need not learn the symmetry.
    """
    count, _, height, _, width = estimates.shape
    bytes_ = notes.view(np.int8).reshape(*notes.shape, 4)
    signed = np.zeros((COMPONENTS, BLOCK + 2, height + 2, BLOCK + 2, width + 2, 2), np.int16)
    inner = signed[:count, 1:-1, 1:-1, 1:-1, 1:-1]
    inner[..., 0], inner[..., 1] = np.clip(bytes_[..., NOTE_LEVEL], -8, 8) * np.int16(96), estimates
    sizes = np.abs(signed)
    for c, i, j in itertools.product(range(count), range(BLOCK), range(BLOCK)):
        note, inputs = bytes_[c, i, :, j], np.empty((INPUTS // 2, height, width, 2), np.int16)
        level, quantizer = note[..., NOTE_LEVEL], note[..., NOTE_QUANTIZER]
        signs = 1 - 2 * (np.where(level, level, estimates[c, i, :, j]) < 0).astype(np.int16)
        for n, (dc, di, dy, dj, dx) in enumerate(_SIGNED + _SIZED):
            band = (signed if n < len(_SIGNED) else sizes)[(c + dc) % COMPONENTS, i + di + 1]
            inputs[n] = band[1 + dy : 1 + dy + height, j + dj + 1, 1 + dx : 1 + dx + width]
        inputs[: len(_SIGNED)] *= np.stack([signs, signs], axis=2)
        inputs[-2, ..., 0] = note[..., NOTE_ODDS] * np.int16(8)
        inputs[-2, ..., 1] = note[..., NOTE_MEAN] * signs * 8
        inputs[-1, ..., 0], inputs[-1, ..., 1] = (quantizer == 1) * ONE, (quantizer == 2) * ONE
        yield (c, i, j), signs, inputs.reshape(len(inputs), -1, 2)


@functools.cache
def _network() -> tuple[Ints, list[Ints]]:
    """The first layer's biases by component and band, and the layers."""
    with np.load(DATA / "correction-best.npz") as arrays:
        return arrays["biases"], [layer_of(arrays, name) for name in ("first", "second", "last")]


def correction(error: Floats, notes: Ints, step: float) -> Floats:
    """What to add to the CNN's `error`. Its corner is a block's, and `notes` are of its blocks."""
    estimates, (biases, (first, *later)) = analyzed(error, step), _network()
    changes, count = np.empty(estimates.shape, np.float32), estimates[0, 0, :, 0].size
    room, layers = count + GROUP, [first.copy(), *later]
    source = np.zeros(INPUTS // 2 * count + GROUP, np.int32)
    outputs = [np.empty(room * layer.shape[1] // 2, np.int32) for layer in layers]
    counting = np.arange(max(_STRIP, INPUTS, first.shape[1]), dtype=np.int32)
    for (c, i, j), signs, inputs in band_inputs(estimates, notes[:COMPONENTS]):
        source[:-GROUP], layers[0][0] = inputs.view(np.int32).ravel(), biases[c, i, j]
        # The first layer finds each of a place's pairs in a plane, and the others side by side.
        given, apart, spacing = source, 1, count
        for layer, out in zip(layers, outputs, strict=True):
            places, offsets = counting[:_STRIP] * apart, counting[: len(layer) - 1] * spacing
            convolve(given, places, count, offsets, layer, layer is not layers[-1], out)
            given, apart, spacing = out, layer.shape[1] // 2, 1
        offset, gain = given.view(np.int16).reshape(room, LANES)[:count, :2].T.astype(np.int32)
        change = offset + (gain * inputs[OWN_ESTIMATE // 2, :, OWN_ESTIMATE % 2] >> 8)
        changes[c, i, :, j] = change.reshape(signs.shape) * signs
    planes = merge_planes(changes, _bank(), _bank(), (error.shape[1], error.shape[2]))
    return np.asarray(planes * np.float32(step / UNITS))
