"""Many transforms of one size at once, one in each lane of a vector: the FFT, and the DCT-IV.

A row of the working array holds one complex point of each: a real vector, then an imaginary one.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from subband._kernels.alignment import aligned_empty
from subband._kernels.jit import inline, kernel, routine
from subband._kernels.simd import LANES, SQUARE, fma, load, peek, store, transpose
from subband._kernels.types import Floats, Floats2D, Longs
from subband.design._banks.bank import FloatArray

ROW = 2 * LANES


def fft_twiddles(points: int) -> Floats:
    return _phasors(2 * np.arange(points) / points)


def bit_reversed(points: int) -> Longs:
    """The row in which `fft` leaves each bin."""
    return np.arange(points).reshape((2,) * (points.bit_length() - 1)).T.ravel()


def _phasors(half_turns: FloatArray, length: float = 1.0) -> Floats:
    """A cosine and a sine for each clockwise turn."""
    angles = -np.pi * half_turns
    return np.asarray(length * np.stack([np.cos(angles), np.sin(angles)], axis=1), np.float32)


@inline
def _store_turned(
    work: Floats, at: int, real: Floats, imaginary: Floats, phasors: Floats, number: int
) -> None:
    cos, sin = peek(phasors, 2 * number), peek(phasors, 2 * number + 1)
    store(work, at, fma(imaginary, -sin, real * cos))
    store(work, at + LANES, fma(imaginary, cos, real * sin))


@routine
def fft(work: Floats, twiddles: Floats) -> None:
    """In place, by decimation in frequency. Each pass does two stages of radix 2."""
    span, stride = len(work), 1
    while span >= 4:
        apart = span // 4 * ROW
        for start in range(0, len(work), span):
            for k in range(span // 4):
                a = (start + k) * ROW
                b, c, d = a + apart, a + 2 * apart, a + 3 * apart
                _butterfly(work, a, b, c, d, twiddles, k * stride)
        span, stride = span // 4, 4 * stride
    if span == 2:
        for row in range(0, work.size, 2 * ROW):
            for at in (row, row + LANES):
                one, other = load(work, at), load(work, at + ROW)
                store(work, at, one + other)
                store(work, at + ROW, one - other)


@inline
def _butterfly(work: Floats, a: int, b: int, c: int, d: int, twiddles: Floats, turn: int) -> None:
    """Of the rows at these four places. x is a real part, and y an imaginary one."""
    ax, bx, cx, dx = load(work, a), load(work, b), load(work, c), load(work, d)
    ay, by = load(work, a + LANES), load(work, b + LANES)
    cy, dy = load(work, c + LANES), load(work, d + LANES)
    store(work, a, (ax + cx) + (bx + dx))
    store(work, a + LANES, (ay + cy) + (by + dy))
    _store_turned(work, b, (ax + cx) - (bx + dx), (ay + cy) - (by + dy), twiddles, 2 * turn)
    _store_turned(work, c, (ax - cx) + (by - dy), (ay - cy) - (bx - dx), twiddles, turn)
    _store_turned(work, d, (ax - cx) - (by - dy), (ay - cy) + (bx - dx), twiddles, 3 * turn)


class _Tables(NamedTuple):
    """A DCT-IV is an FFT of half its size, whose points are turned `before` and `after` it."""

    before: Floats2D
    twiddles: Floats2D
    after: Floats2D
    rows: Longs


@functools.cache
def _tables(size: int) -> _Tables:
    points = np.arange(size // 2)
    before, after = _phasors((points + 0.25) / size), _phasors(points / size, (2 / size) ** 0.5)
    return _Tables(before, fft_twiddles(size // 2), after, bit_reversed(size // 2))


def dct_iv(values: Floats, starts: Longs, size: int) -> None:
    """The orthonormal one, in place, of the blocks of a `size` of 32 or more at these `starts`."""
    assert 0 <= starts.min() <= starts.max() <= len(values) - size
    work = aligned_empty((size // 2, ROW), np.float32)
    # Rows that are a power of two apart would crowd one set of the cache.
    staged = aligned_empty((LANES, size + LANES), np.float32)
    _dct_iv(values, starts, _tables(size), staged, work)


@kernel
def _dct_iv(
    values: Floats, starts: Longs, tables: _Tables, staged: Floats2D, work: Floats2D
) -> None:
    """`staged` is by (lane, sample). Lanes past the last block repeat it."""
    size, stride = 2 * len(work), staged.shape[1]
    for first in range(0, len(starts), LANES):
        for lane in range(LANES):
            start = starts[min(first + lane, len(starts) - 1)]
            for n in range(0, size, LANES):
                store(staged, lane * stride + n, load(values, start + n))
        for n in range(0, size, SQUARE):
            for lane in range(0, LANES, SQUARE):
                by_lane, by_sample = (
                    (lane * stride + n, stride),
                    (n * LANES + lane, np.int64(LANES)),
                )
                transpose(staged, by_lane, work, by_sample)
        _turn_in(work, tables.before)
        fft(work, tables.twiddles)
        _turn_out(work, tables)
        for n in range(0, size, SQUARE):
            for lane in range(0, LANES, SQUARE):
                by_lane, by_sample = (
                    (lane * stride + n, stride),
                    (n * LANES + lane, np.int64(LANES)),
                )
                transpose(work, by_sample, staged, by_lane)
        for lane in range(min(LANES, len(starts) - first)):
            for n in range(0, size, LANES):
                store(values, starts[first + lane] + n, load(staged, lane * stride + n))


@routine
def _turn_in(work: Floats, phasors: Floats) -> None:
    """Point n has the even samples' nth as its real part, and the odd ones' nth from the end."""
    for n in range(len(work) // 2):
        mirror = len(work) - 1 - n
        own, other = load(work, n * ROW + LANES), load(work, mirror * ROW + LANES)
        _store_turned(work, n * ROW, load(work, n * ROW), other, phasors, n)
        _store_turned(work, mirror * ROW, load(work, mirror * ROW), own, phasors, mirror)


@routine
def _turn_out(work: Floats, tables: _Tables) -> None:
    """The bins go back in order, and their parts to the even outputs and, from the end, the odd."""
    for n in range(len(work)):
        row = peek(tables.rows, n)
        if row >= n:
            real, imaginary = load(work, n * ROW), load(work, n * ROW + LANES)
            other_real, other_imaginary = load(work, row * ROW), load(work, row * ROW + LANES)
            _store_turned(work, n * ROW, other_real, other_imaginary, tables.after, n)
            _store_turned(work, row * ROW, real, imaginary, tables.after, row)
    for at in range(LANES, work.size // 2, ROW):
        own, other = load(work, at), load(work, work.size - at)
        store(work, at, other * -1)
        store(work, work.size - at, own * -1)
