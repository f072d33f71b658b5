"""PyWavelets' modes `symmetric` and `periodization`, for any bank.

In the first, the signal is mirrored with its end samples twice, and every block whose window
touches it is kept, which costs a few more coefficients. A linear-phase bank of more than two
channels mirrors by itself, and needs none of this.
"""

from __future__ import annotations

import functools

import numpy as np

from subband._kernels.types import Reals
from subband._transform.boundary import PeriodicBank, boundary_of
from subband._transform.polyphase import merge, split
from subband._transform.tree import NATURAL, Mode
from subband.design._banks.bank import Bank, with_even_length


def band_length(length: int, bank: Bank) -> int:
    if _mirrors(bank):
        return -(-length // bank.channels)
    return (length + _as_applied(bank).length - 1) // bank.channels


def split_mirrored(signal: Reals, bank: Bank, axis: int, threads: int | None = 1) -> Reals:
    if _mirrors(bank):
        return split(signal, bank, axis, threads)
    bank, length = _as_applied(bank), signal.shape[axis]
    (before, skipped), count = _margin(bank), band_length(length, bank)
    after = (skipped + count) * bank.channels + bank.length - before - length
    bands = split(
        np.pad(signal, _along(signal, axis, before, after), "symmetric"), bank, axis, threads
    )
    return bands.take(range(skipped, skipped + count), axis + 1)


def merge_mirrored(
    bands: Reals, bank: Bank, axis: int, length: int, threads: int | None = 1
) -> Reals:
    if _mirrors(bank):
        return merge(bands, bank, axis, length, threads)
    bank = _as_applied(bank)
    before, skipped = _margin(bank)
    padded = np.pad(bands, _along(bands, axis + 1, skipped, bank.length // bank.channels + 1))
    signal = merge(padded, bank, axis, padded.shape[axis + 1] * bank.channels, threads)
    return signal.take(range(before, before + length), axis)


def split_periodic(signal: Reals, bank: Bank, axis: int, threads: int | None = 1) -> Reals:
    return split(signal, periodic(bank), axis, threads)


def merge_periodic(
    bands: Reals, bank: Bank, axis: int, length: int, threads: int | None = 1
) -> Reals:
    return merge(bands, periodic(bank), axis, length, threads)


@functools.lru_cache(maxsize=64)
def periodic(bank: Bank) -> Bank:
    bank = _as_applied(bank)
    return PeriodicBank(bank.analysis, bank.synthesis, bank.name, verbatim=True)


def _mirrors(bank: Bank) -> bool:
    return bank.channels > 2 and boundary_of(bank).kind == "half"


@functools.lru_cache(maxsize=64)
def _as_applied(bank: Bank) -> Bank:
    return with_even_length(bank) if bank.channels == 2 else bank


def _margin(bank: Bank) -> tuple[int, int]:
    """The samples put before the signal, and the blocks before the first that ends within it."""
    lead = boundary_of(bank).lead
    skipped = -(-lead // bank.channels)
    return bank.length - lead + (skipped - 1) * bank.channels, skipped


def _along(array: Reals, axis: int, before: int, after: int) -> list[tuple[int, int]]:
    return [(before, after) if n == axis else (0, 0) for n in range(array.ndim)]


MODES = {
    None: NATURAL,
    "symmetric": Mode(split_mirrored, merge_mirrored, band_length),
    "periodization": NATURAL._replace(split=split_periodic, merge=merge_periodic),
}
