"""The MDCT from integers to integers, and exactly back.

Every stage is a ladder step: it adds a rounded function of some values to others. Blocks come in
twins of one size, and three such steps give both twins their DCT-IV. All arithmetic is float64
addition and multiplication in a fixed order, on tables rounded to a grid, so every CPU agrees.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from subband._audio.model import shipped_model
from subband._kernels.jit import kernel, routine
from subband._kernels.simd import peek, poke
from subband._kernels.types import Doubles2D, Longs
from subband.design._banks.bank import FloatArray
from subband.design._methods.cosine_modulated import overlap_window

GRID = 2.0**-28


class _Dct(NamedTuple):
    """Each table has a row of cosines and one of sines."""

    before: Doubles2D
    stages: Doubles2D
    after: Doubles2D
    order: Longs
    gain: float


def analyze_integers(plane: FloatArray, sizes: Longs) -> None:
    """In place. `sizes` are those of all blocks, so each comes twice in a row."""
    _rotate_borders(plane, sizes, 1)
    _transform_pairs(plane, sizes, 1)


def synthesize_integers(plane: FloatArray, sizes: Longs) -> None:
    _transform_pairs(plane, sizes, -1)
    _rotate_borders(plane, sizes, -1)


def lifting_steps(overlap: int) -> FloatArray:
    """The outer and the inner multiplier of each rotation, from the border outward."""
    rise = overlap_window(shipped_model().prototype, overlap)
    cosines, sines = rise[overlap // 2 :], rise[: overlap // 2][::-1]
    return np.array([sines / (1 + cosines), sines])


def phasors(half_turns: FloatArray) -> FloatArray:
    return np.array([np.cos(np.pi * half_turns), np.sin(np.pi * half_turns)])


def _on_grid(table: FloatArray) -> FloatArray:
    return np.rint(table / GRID) * GRID


@functools.cache
def _lifting_steps(overlap: int) -> FloatArray:
    return _on_grid(lifting_steps(overlap))


@functools.cache
def _dct(size: int) -> _Dct:
    n, bits = np.arange(size // 2), size.bit_length() - 2
    stages = np.concatenate([[0], *(np.arange(1 << b) / (1 << b) for b in range(bits))])
    order = np.array([(n >> b & 1) << (bits - 1 - b) for b in range(bits)], np.int64).sum(axis=0)
    angles = (4 * n + 1) / (4 * size), stages, n / size
    before, within, after = (_on_grid(phasors(-angle)) for angle in angles)
    return _Dct(before, within, after, order, math.sqrt(2 / size))


def _rotate_borders(plane: FloatArray, sizes: Longs, direction: int) -> None:
    borders, overlaps = np.cumsum(sizes)[:-1], np.minimum(sizes[:-1], sizes[1:])
    for overlap in np.unique(overlaps).tolist():
        _rotate(plane, borders[overlaps == overlap], _lifting_steps(overlap), float(direction))


def _transform_pairs(plane: FloatArray, sizes: Longs, direction: int) -> None:
    starts = (np.cumsum(sizes) - sizes)[::2]
    for size in np.unique(sizes).tolist():
        _lift(plane, starts[sizes[::2] == size], _dct(size), direction, np.empty(size))


@kernel
def _rotate(plane: FloatArray, borders: Longs, steps: Doubles2D, direction: float) -> None:
    for border in borders:
        for n in range(steps.shape[1]):
            later, earlier = peek(plane, border + n), peek(plane, border - 1 - n)
            later += direction * np.rint(steps[0, n] * earlier)
            earlier -= direction * np.rint(steps[1, n] * later)
            later += direction * np.rint(steps[0, n] * earlier)
            poke(plane, border + n, later)
            poke(plane, border - 1 - n, earlier)


@kernel
def _lift(plane: FloatArray, starts: Longs, dct: _Dct, direction: int, work: FloatArray) -> None:
    """Twins a and b become their transforms: b += Ta, a -= Tb, b += Ta, then (a, b) = (b, -a)."""
    size = len(work)
    for first in starts:
        second = first + size
        if direction < 0:
            _exchange(plane, second, first, size)
        for step in range(3):
            source, target = (second, first) if step == 1 else (first, second)
            sign = -direction if step == 1 else direction
            _add_dct(plane, source, target, np.float64(sign), dct, work)
        if direction > 0:
            _exchange(plane, first, second, size)


@routine
def _exchange(plane: FloatArray, first: int, second: int, size: int) -> None:
    for n in range(size):
        value = peek(plane, first + n)
        poke(plane, first + n, peek(plane, second + n))
        poke(plane, second + n, -value)


@routine
def _add_dct(
    plane: FloatArray, source: int, target: int, sign: float, dct: _Dct, work: FloatArray
) -> None:
    """Add a block's rounded DCT-IV to another, through a complex FFT of half its size."""
    half = len(work) >> 1
    for n in range(half):
        x, y = peek(plane, source + 2 * n), peek(plane, source + 2 * (half - n) - 1)
        cos, sin = peek(dct.before, n), peek(dct.before, half + n)
        poke(work, n, x * cos - y * sin)
        poke(work, half + n, x * sin + y * cos)
    span = half >> 1
    while span:
        for start in range(0, half, 2 * span):
            for n in range(span):
                low, high = start + n, start + span + n
                x = peek(work, low) - peek(work, high)
                y = peek(work, half + low) - peek(work, half + high)
                poke(work, low, peek(work, low) + peek(work, high))
                poke(work, half + low, peek(work, half + low) + peek(work, half + high))
                cos, sin = peek(dct.stages, span + n), peek(dct.stages, half + span + n)
                poke(work, high, x * cos - y * sin)
                poke(work, half + high, x * sin + y * cos)
        span >>= 1
    for n in range(half):
        x, y = peek(work, peek(dct.order, n)), peek(work, half + peek(dct.order, n))
        cos, sin = peek(dct.after, n), peek(dct.after, half + n)
        even, odd = target + 2 * n, target + 2 * (half - n) - 1
        poke(plane, even, peek(plane, even) + sign * np.rint((x * cos - y * sin) * dct.gain))
        poke(plane, odd, peek(plane, odd) - sign * np.rint((x * sin + y * cos) * dct.gain))
