"""Temporal noise shaping (TNS; Herre and Johnston, 1996): linear prediction across frequency.

A block whose highs rise and fall in time has coefficients that predict their neighbours. What is
coded is the prediction's residual, and the decoder's inverse filter gives the quantizer's error and
the filled noise the sound's own envelope. So they keep out of the quiet before a hit, even where
the bass wants a long block. Each filter is scaled to leave the power as it is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from subband._audio.layout import Layout
from subband._audio.transform.mdct import Blocks
from subband._kernels.jit import kernel
from subband._kernels.simd import LANES, fma, load, peek, splat, total
from subband._kernels.types import Doubles2D, Floats, Longs
from subband._stream.fields import FieldReader, FieldWriter
from subband.design._banks.bank import FloatArray

ORDER = 8
_LOWEST_HZ = 3000
# A reflection coefficient is sent in four bits, as an index n that stands for (n - 8) / 9.
_INDICES, _ZERO_INDEX, _INDEX_UNIT = 16, 8, 1 / 9
# From this coefficient of a block on, SFBs hold whole vectors.
_FIRST_WHOLE = 64
# A block is filtered if it has this many frames, and its prediction gain is this high.
_LEAST_BLOCK, _LEAST_GAIN = 512, 1.12
# An SFB counts fully toward the prediction if its power is well above so many squared steps.
_FAINT = 0.0003
# This share of the power is added as white noise, which keeps the filters well conditioned.
_WHITE_NOISE = 0.01
# Keeps a filter's ringing clear of subnormal numbers, which are slow.
_TRACE = 1e-18


@dataclass(frozen=True, eq=False)
class Shaping:
    """The numbers of the `blocks` that are filtered, and for each its reflection `indices`."""

    blocks: Longs
    indices: Longs

    def apply(self, planes: Floats, bank: Blocks, sample_rate: int, inverse: bool = False) -> None:
        """In place."""
        if not len(self.blocks):
            return
        starts, sizes = bank.spans[self.blocks, :2].T
        firsts = starts + np.minimum(_first_shaped(sizes, sample_rate), sizes)
        taps = _filters((self.indices.astype(np.float64) - _ZERO_INDEX) * _INDEX_UNIT)
        for plane in planes:
            (_restore if inverse else _predict)(plane, firsts, starts + sizes, taps)


NO_SHAPING = Shaping(np.zeros(0, np.int64), np.zeros((0, ORDER), np.int64))


def choose_shaping(
    planes: Floats, weights: Floats, bank: Blocks, has_attack: NDArray[np.bool_], sample_rate: int
) -> Shaping:
    """One filter serves all channels. `weights` are the SFBs' inverse squared steps.

    Only a block that `has_attack` gets one: the harmonics of a steady note predict each other too.
    """
    is_tried = has_attack & (bank.sizes >= _LEAST_BLOCK)
    if not is_tried.any():
        return NO_SHAPING
    firsts = np.maximum(_first_shaped(bank.sizes, sample_rate), _FIRST_WHOLE)
    firsts = np.where(is_tried, firsts, bank.sizes)
    correlations = np.zeros((len(firsts), ORDER + 1))
    for plane, of_sfbs in zip(planes, weights, strict=True):
        _add_correlations(bank.tiling.layout, plane, of_sfbs, firsts, correlations)
    reflections = _reflections(correlations)
    blocks = np.flatnonzero(np.prod(1 - reflections**2, axis=1) < 1 / _LEAST_GAIN)
    indices = np.rint(reflections[blocks] / _INDEX_UNIT).astype(np.int64) + _ZERO_INDEX
    return Shaping(blocks, indices.clip(0, _INDICES - 1))


def write_shaping(writer: FieldWriter, shaping: Shaping) -> None:
    writer.uint(len(shaping.blocks))
    gaps = np.diff(shaping.blocks, prepend=-1) - 1
    packed = (shaping.indices[:, ::2] * _INDICES + shaping.indices[:, 1::2]).astype(np.uint8)
    for gap, pairs in zip(gaps.tolist(), packed, strict=True):
        writer.uint(gap)
        writer.raw(pairs.tobytes())


def read_shaping(reader: FieldReader, most_blocks: int) -> Shaping:
    gaps, packed = [], bytearray()
    for _ in range(reader.uint("count of noise shaping filters", high=most_blocks)):
        gaps.append(reader.uint("block of a noise shaping filter", high=most_blocks))
        packed += reader.raw("noise shaping filter", ORDER // 2)
    indices = np.stack(np.divmod(np.array(packed, np.int64), _INDICES), axis=1)
    return Shaping(np.cumsum(np.array(gaps, np.int64) + 1) - 1, indices.reshape(-1, ORDER))


def _first_shaped(sizes: Longs, sample_rate: int) -> Longs:
    return 2 * _LOWEST_HZ * sizes // sample_rate


def _reflections(correlations: FloatArray) -> FloatArray:
    """Schur's recursion, for each row. The sums are only nearly an autocorrelation, so it clips."""
    forward, backward = correlations.T[1:], correlations.T[:-1].copy()
    backward[0] = (1 + _WHITE_NOISE) * backward[0] + 1
    reflections = np.empty((ORDER, len(correlations)))
    for reflection in reflections:
        np.clip(-forward[0] / np.maximum(backward[0], 1), -0.99, 0.99, out=reflection)
        forward, backward = forward + reflection * backward, backward + reflection * forward
        forward, backward = forward[1:], backward[:-1]
    return reflections.T


def _filters(reflections: FloatArray) -> FloatArray:
    """The taps of each row's prediction error filter, times the root of its gain."""
    taps = np.zeros((len(reflections), ORDER + 1))
    taps[:, 0] = np.prod(1 - reflections**2, axis=1) ** -0.5
    for order in range(1, ORDER + 1):
        taps[:, 1 : order + 1] += reflections[:, order - 1, None] * taps[:, order - 1 :: -1]
    return taps


@kernel
def _add_correlations(
    layout: Layout, plane: Floats, weights: Floats, firsts: Longs, correlations: Doubles2D
) -> None:
    """By block and lag, over the SFBs from `firsts` on, each scaled to a power of 1."""
    for block in range(len(firsts)):
        first = layout.edges[layout.rows[block]] + firsts[block]
        for sfb in range(layout.rows[block], layout.rows[block + 1]):
            start, stop, scale = layout.edges[sfb], layout.edges[sfb + 1], 0.0
            for lag in range(ORDER + 1 if start >= first else 0):
                products = splat(np.float32(0))
                for place in range(start, stop, LANES):
                    products = fma(load(plane, place), load(plane, place - lag), products)
                if not lag:
                    scale = 1 / (total(products) / (stop - start) + _FAINT / weights[sfb] + 1e-30)
                correlations[block, lag] += scale * total(products)


@kernel
def _predict(plane: Floats, firsts: Longs, stops: Longs, taps: Doubles2D) -> None:
    for block in range(len(taps)):
        for place in range(stops[block] - 1, firsts[block] - 1, -1):
            residual = 0.0
            for lag in range(min(ORDER, place - firsts[block]) + 1):
                residual += taps[block, lag] * peek(plane, place - lag)
            plane[place] = residual


@kernel
def _restore(plane: Floats, firsts: Longs, stops: Longs, taps: Doubles2D) -> None:
    for block in range(len(taps)):
        for place in range(firsts[block], stops[block]):
            value = peek(plane, place) + _TRACE
            for lag in range(min(ORDER, place - firsts[block]), 0, -1):
                value -= taps[block, lag] * peek(plane, place - lag)
            plane[place] = value / taps[block, 0]
