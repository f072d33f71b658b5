"""The sums of products that an autocorrelation is estimated from."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband.design._banks.bank import FloatArray
from subband.design._errors import SubbandError

# Longer signals are measured in frames of this many samples, and about a million at a time.
_FRAME = 2**14
_BLOCK = 2**20


def lines_of(signal: NDArray[np.generic]) -> Iterator[FloatArray]:
    """Blocks of the signal's rows, columns or frames, less its mean."""
    if signal.ndim not in (1, 2):
        raise SubbandError(
            f"A spectrum is measured on 1-D sounds and 2-D image planes, not on an array of "
            f"shape {signal.shape}; pass each channel by itself."
        )
    if not signal.size:
        return
    if np.ma.is_masked(signal):
        if np.ma.count(signal):
            centred = np.ma.asarray(signal, np.float64) - _mean(np.ma.compressed(signal))
            for lines in (centred[None],) if signal.ndim == 1 else (centred, centred.T):
                yield from _runs(lines.data, np.ma.getmaskarray(lines))
        return
    mean = _mean(signal := np.asarray(signal))
    if signal.ndim == 1:
        whole = len(signal) - len(signal) % _FRAME
        views = [signal[:whole].reshape(-1, _FRAME), signal[None, whole:]]
    else:
        views = [signal, signal.T]
    for view in views:
        if view.shape[1] > 1:
            rows = max(_BLOCK // view.shape[1], 1)
            for first in range(0, len(view), rows):
                yield view[first : first + rows].astype(np.float64) - mean


def _mean(values: NDArray[Any]) -> float:
    """That of a constant is exact, as what rounding left would pass for a source of great gain."""
    return float(np.clip(np.mean(values, dtype=np.float64), values.min(), values.max()))


def _runs(lines: FloatArray, gaps: NDArray[np.bool_]) -> Iterator[FloatArray]:
    """The runs between the gaps, in pieces whose lengths are powers of two, the longest first."""
    edges = np.diff(np.pad(~gaps, ((0, 0), (1, 1))).astype(np.int8))
    (rows, starts), stops = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
    length = min(_FRAME, 1 << lines.shape[1].bit_length())
    while length > 1:
        if (fits := stops - starts >= length).any():
            yield lines[rows[fits, None], starts[fits, None] + np.arange(length)]
            starts = starts + length * fits
        else:
            length //= 2


def mirrored_products(lines: FloatArray, count: int) -> FloatArray:
    """Sums of products at each lag, with each line mirrored at its ends.

    Cutting the lines off would add a step at each end, and with it power at every frequency.
    """
    transform = np.fft.rfft(np.hstack([lines, lines[:, ::-1]]))
    power = (transform.real**2 + transform.imag**2).sum(axis=0)
    return np.fft.irfft(power)[:count] / 2
