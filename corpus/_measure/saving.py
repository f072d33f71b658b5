"""What one bank saves over another in the real coder."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from subband._api.arrays import decode, encode
from subband._values.options import EncodeOptions, Medium
from subband.corpus._measure.bd_rate import bd_rate
from subband.design._banks.bank import Bank, Tree
from subband.design._errors import SubbandError
from subband.design._io.load import BankLike, load_bank

_RATE_FACTORS = 0.5, 1, 2
# Under the tuning "psnr", with a size as the target, it changes nothing.
_SAMPLE_RATE = 44_100


def coded_savings(
    bank: BankLike, stock: BankLike, signals: Iterable[ArrayLike], medium: Medium, rate: float
) -> list[float]:
    """The bits that `bank` saves over `stock`, as the `measure` of `design_bank`.

    Each signal is really coded and decoded, at the effort "fast" and for squared error. Whole
    streams count, with the bank that they carry.

    Parameters
    ----------
    bank, stock : Bank, Tree, or whatever `load_bank` takes
        The two rivals.
    signals : iterable of array_like
        Images, sounds or arrays, as `encode` takes them.
    medium : {"image", "audio", "array"}
        Which of those they are.
    rate : float
        In bits a sample.

    Returns
    -------
    list of float
        Minus the BD-rate in percent, for each signal from half the rate to the rate, and from there
        to twice the rate. What cannot be coded so small, or comes back exactly, is left out.

    Examples
    --------
    >>> import skimage.data
    >>> rivals = "lp-8x16", "pywt:haar"
    >>> [saved > 5 for saved in coded_savings(*rivals, [skimage.data.coins()], "image", 0.5)]
    [True, True]
    """
    EncodeOptions(medium=medium)  # checks the name
    rivals, changes = (load_bank(bank), load_bank(stock)), []
    for signal in map(np.asarray, signals):
        points = []
        for factor in _RATE_FACTORS:
            size = max(round(factor * rate * signal.size / 8), 1)
            with contextlib.suppress(SubbandError):
                points.append([_point(signal, medium, it, size) for it in rivals])
        for ends in pairwise(points):
            ours, theirs = np.transpose(ends, (1, 2, 0))
            changes.append(bd_rate(*ours, *theirs))
    return [-change for change in changes if change is not None]


def _point(signal: NDArray[Any], medium: Medium, bank: Bank | Tree, size: int) -> tuple[int, float]:
    """The size of the stream, and minus its error in dB."""
    stream = encode(
        signal,
        medium=medium,
        sample_rate=_SAMPLE_RATE if medium == "audio" else None,
        alpha=False if medium == "image" else None,
        size=size,
        bank=bank,
        effort="fast",
        tune="psnr",
    )
    error = np.square(np.subtract(decode(stream), signal, dtype=np.float64)).mean()
    return len(stream), -10 * np.log10(error) if error else np.inf
