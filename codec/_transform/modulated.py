"""The fast form of a cosine-modulated bank: window, fold onto one block, and take a DCT-IV.

It gives what `split` and `merge` give, but for rounding, which may differ between CPUs. Other
banks go to those two.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from subband._kernels.types import Reals
from subband._transform.polyphase import merge, split
from subband.design._banks.bank import Bank, FloatArray
from subband.design._banks.modulated import ModulatedBank

# With fewer, the polyphase kernel is as quick.
_LEAST_CHANNELS = 32


def split_fast(signal: Reals, bank: Bank, axis: int, threads: int | None = 1) -> Reals:
    if not (isinstance(bank, ModulatedBank) and _is_worth_it(bank)):
        return split(signal, bank, axis, threads)
    from scipy.fft import dct

    lines, channels, lead = np.moveaxis(signal, axis, -1), bank.channels, _lead(bank)
    if spare := -lines.shape[-1] % channels:
        lines = np.pad(lines, [(0, 0)] * (lines.ndim - 1) + [(0, spare)], "edge")
    count = lines.shape[-1] // channels
    wrapped = np.pad(lines, [(0, 0)] * (lines.ndim - 1) + [(lead, lead)], "wrap")
    blocks = wrapped.reshape(*lines.shape[:-1], -1, channels)
    folded = np.zeros((*lines.shape[:-1], count, channels), signal.dtype)
    for delay, half, places, window in _folds(bank, signal.dtype):
        folded[..., places] += blocks[..., delay : delay + count, half] * window
    bands = dct(folded, 4, norm="ortho", overwrite_x=True)
    bands *= _signs(channels).astype(signal.dtype)
    return np.moveaxis(np.asarray(bands), (-1, -2), (axis, axis + 1))


def merge_fast(bands: Reals, bank: Bank, axis: int, length: int, threads: int | None = 1) -> Reals:
    if not (isinstance(bank, ModulatedBank) and _is_worth_it(bank)):
        return merge(bands, bank, axis, length, threads)
    from scipy.fft import dct

    by_block, signs = np.moveaxis(bands, (axis, axis + 1), (-1, -2)), _signs(bank.channels)
    folded = np.multiply(by_block, signs.astype(bands.dtype), order="C")
    folded = dct(folded, 4, norm="ortho", overwrite_x=True)
    blocks = np.zeros(folded.shape, bands.dtype)
    for delay, half, places, window in _folds(bank, bands.dtype):
        blocks[..., half] += np.roll(folded[..., places] * window, delay, -2)
    lines = np.roll(blocks.reshape(*blocks.shape[:-2], -1), -_lead(bank), -1)
    return np.moveaxis(lines[..., :length], -1, axis)


def _is_worth_it(bank: Bank) -> bool:
    return bank.channels >= _LEAST_CHANNELS and bank.channels % 2 == 0


def _lead(bank: Bank) -> int:
    return (bank.length - bank.channels) // 2


def _signs(channels: int) -> FloatArray:
    """What the phases of ±π / 4 leave, once they are taken for a shift of half a block."""
    return np.resize(np.array([1.0, -1.0, -1.0, 1.0]), channels)


def _folds(bank: ModulatedBank, dtype: np.dtype[Any]) -> Iterator[tuple[int, slice, slice, Reals]]:
    """For each half block of the prototype: its block and half, where it folds to, and its taps.

    The DCT-IV's cosines are even about the block's start and odd about its end.
    """
    half = bank.channels // 2
    halves = slice(0, half), slice(half, None)
    targets = *halves, slice(None, half - 1, -1), slice(half - 1, None, -1)
    for number, window in enumerate(bank.prototype.astype(dtype).reshape(-1, half)):
        phase = (number - bank.length // bank.channels - 1) % 8
        yield number // 2, halves[number % 2], targets[phase % 4], window * (-1) ** (2 <= phase < 6)
