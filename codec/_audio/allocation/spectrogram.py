"""The power of a signal's short-time Fourier transform, in bands.

The frames are short and many, so each lane of a vector holds one. Half of them are the FFT's real
input and half its imaginary one. With the window and the bands in the same pass, that takes a
quarter of the time of SciPy's FFT and NumPy around it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from subband._kernels.alignment import aligned_empty
from subband._kernels.fft import ROW, bit_reversed, fft, fft_twiddles
from subband._kernels.jit import float32, kernel, routine
from subband._kernels.simd import LANES, SQUARE, fma, load, peek, poke, splat, store, transpose
from subband._kernels.types import Floats, Floats2D, Ints2D
from subband.design._banks.bank import FloatArray

_FRAMES = ROW
# Keeps the products clear of subnormal numbers, which are slow.
_LEAST_POWER = 1e-20


class Frame(NamedTuple):
    """A `window`, the FFT's `twiddles`, and the way from bins to bands.

    Each row of `entries` has where a bin and its mirror image are after the FFT, and a band that
    gets the share of their power that `shares` has. There are so many `bands`.
    """

    window: Floats
    twiddles: Floats2D
    entries: Ints2D
    shares: Floats
    bands: int


def new_frame(window: FloatArray, inside: FloatArray) -> Frame:
    """`inside` is by (bin, band). The window's length is a power of two, and at least SQUARE."""
    length, (bins, bands) = len(window), np.nonzero(inside)
    rows = bit_reversed(length)
    return Frame(
        window.astype(np.float32),
        fft_twiddles(length),
        np.stack([rows[bins], rows[-bins], bands], axis=1).astype(np.int32),
        (inside[bins, bands] / 4).astype(np.float32),
        inside.shape[1],
    )


def band_powers(signal: Floats, frame: Frame) -> Floats:
    """By (channel, hop, band), of the frames around each hop of half a frame."""
    hop, bands = len(frame.window) // 2, frame.bands
    hops = -(-signal.shape[1] // hop)
    padded = np.empty((hops + -hops % _FRAMES + 1) * hop, np.float32)
    padded[: hop // 2] = padded[hop // 2 + signal.shape[1] :] = 0
    powers = np.empty((len(signal), hops, bands), np.float32)
    work, sums = (aligned_empty((rows, _FRAMES), np.float32) for rows in (2 * hop, bands))
    for channel, power in zip(signal, powers, strict=True):
        padded[hop // 2 :][: len(channel)] = channel
        _band_powers(padded, frame, work, sums, power)
    return powers


@kernel
def _band_powers(
    padded: Floats, frame: Frame, work: Floats2D, sums: Floats2D, powers: Floats2D
) -> None:
    """`work` is by (sample, frame), and `sums` by (band, frame)."""
    (hops, bands), hop = powers.shape, len(work) // 2
    for first in range(0, hops, _FRAMES):
        for lane in range(0, _FRAMES, SQUARE):
            for n in range(0, len(work), SQUARE):
                square = (first + lane) * hop + n, hop
                transpose(padded, square, work, (n * _FRAMES + lane, np.int64(_FRAMES)))
        for at in range(0, work.size, LANES):
            store(work, at, load(work, at) * peek(frame.window, at // _FRAMES))
        fft(work, frame.twiddles)
        _sum_bands(work, frame, sums)
        for band in range(bands):
            for lane in range(min(_FRAMES, hops - first)):
                poke(powers, (first + lane) * bands + band, peek(sums, band * _FRAMES + lane))


@routine
def _sum_bands(work: Floats, frame: Frame, sums: Floats) -> None:
    """A bin and its mirror image part the two real frames that shared a lane."""
    for at in range(0, sums.size, LANES):
        store(sums, at, splat(float32(_LEAST_POWER)))
    for entry in range(len(frame.shares)):
        own, mirror = frame.entries[entry, 0] * _FRAMES, frame.entries[entry, 1] * _FRAMES
        at, share = frame.entries[entry, 2] * _FRAMES, peek(frame.shares, entry)
        for side in (0, LANES):
            one = load(work, own + side) + load(work, mirror + side)
            other = load(work, own + LANES - side) - load(work, mirror + LANES - side)
            power = fma(one, one, fma(other, other, _LEAST_POWER))
            store(sums, at + side, fma(power, share, load(sums, at + side)))
