"""The times and frequencies at which the masking model looks at a sound."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from subband._audio.allocation.spectrogram import Frame, new_frame
from subband._audio.layout import SFB_EDGES
from subband._kernels.jit import kernel
from subband._kernels.simd import LANES, fma, load, peek, splat, store
from subband._kernels.types import Floats, Floats2D
from subband.design._banks.bank import FloatArray

BANDS = 2 * LANES
# As shares of the Nyquist frequency.
EDGES = SFB_EDGES[: BANDS + 1] / SFB_EDGES[BANDS]
HOPS_PER_LONG_HOP = 8

_HOP_SECONDS = 128 / 48000
_INFRASOUND_HZ = 20.0


@dataclass(frozen=True, eq=False)
class Grid:
    """`short` frames start a `hop` apart, and `long` ones a long hop. `edges` are in hertz."""

    sample_rate: int
    hop: int
    edges: FloatArray
    short: Frame
    long: Frame

    @property
    def long_hop(self) -> int:
        return self.hop * HOPS_PER_LONG_HOP

    @property
    def centres(self) -> FloatArray:
        return (self.edges[:-1] + self.edges[1:]) / 2

    def long_hops(self, seconds: float) -> int:
        """As many as last about that long, and at least one."""
        return max(round(seconds * self.sample_rate / self.long_hop), 1)

    def power_between(self, powers: Floats, *hertz: float) -> Floats:
        """From each band's power density, the power between each of these and the next."""
        return mixed(powers, _shares_between(self, hertz))[..., : len(hertz) - 1]

    def power_above(self, powers: Floats, hertz: float) -> Floats:
        shares = _shares_between(self, (hertz, math.inf))[:, 0].copy()
        return np.asarray(np.einsum("...b,b->...", powers, shares))


@functools.lru_cache(maxsize=32)
def _shares_between(grid: Grid, hertz: tuple[float, ...]) -> Floats:
    inside = np.diff(np.clip(hertz, grid.edges[:-1, None], grid.edges[1:, None])) / grid.edges[-1]
    return np.pad(inside, ((0, 0), (0, BANDS - inside.shape[1]))).astype(np.float32)


@functools.lru_cache(maxsize=8)
def grid_of(sample_rate: int) -> Grid:
    hop = 1 << min(max(round(math.log2(sample_rate * _HOP_SECONDS)), 5), 10)
    edges = EDGES * sample_rate / 2
    short, long = (_frame(2 * hop * times, edges) for times in (1, HOPS_PER_LONG_HOP))
    return Grid(sample_rate, hop, edges, short, long)


def _frame(length: int, edges: FloatArray) -> Frame:
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    bins = (np.arange(length // 2 + 2) - 0.5) * 2 * edges[-1] / length
    inside = np.diff(np.clip(bins[:, None], edges[:-1], edges[1:]), axis=0) / np.diff(edges)
    if bins[1] < _INFRASOUND_HZ < edges[4]:  # An offset masks nothing.
        inside[:2] = 0
    return new_frame(window / np.sqrt(window @ window), inside)


def mixed(rows: Floats, matrix: Floats) -> Floats:
    """The product with a matrix of BANDS columns. BLAS might start threads of its own."""
    assert matrix.shape == (rows.shape[-1], BANDS)
    product = np.empty((*rows.shape[:-1], BANDS), np.float32)
    _multiply(
        np.ascontiguousarray(rows).reshape(-1, len(matrix)), matrix, product.reshape(-1, BANDS)
    )
    return product


@kernel
def _multiply(rows: Floats2D, matrix: Floats2D, product: Floats2D) -> None:
    for row in range(len(rows)):
        low = high = splat(np.float32(0))
        for n in range(len(matrix)):
            value = peek(rows, row * len(matrix) + n)
            low = fma(load(matrix, n * BANDS), value, low)
            high = fma(load(matrix, n * BANDS + LANES), value, high)
        store(product, row * BANDS, low)
        store(product, row * BANDS + LANES, high)


def recent_most(values: Floats, count: int) -> Floats:
    """For each value, the largest of the `count` that end with it."""
    most, reach = values.copy(), 1
    while reach < min(count, len(values)):
        shift = min(reach, count - reach)
        most[shift:] = np.maximum(most[shift:], most[:-shift])
        reach += shift
    return most
