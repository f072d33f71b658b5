"""Block transforms of samples that are not neighbours (Soman, ch. 4).

A block takes the samples at M offsets. They must differ modulo M, so that every sample lies in
one block (fact 3.3). The KLT's gain is then set by the determinant of the block's covariance.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from subband.design._banks.bank import Bank, FloatArray, IntArray, paraunitary_bank
from subband.design._banks.cascade import polyphase
from subband.design._banks.limits import check_size
from subband.design._errors import OptionError, SubbandError
from subband.design._lattice.objectives import DECIBELS_PER_LOG
from subband.design._lattice.ordering import by_frequency
from subband.design._methods.options import DesignOptions, check_search_size
from subband.design._theory.spectrum import Spectrum

# The largest offset in blocks, unless the source's own lags suggest one.
_BLOCKS = 8
# Covariance entries that one step of the search may hold. Below it the search is exhaustive.
_SEARCH_BUDGET = 2**23


def is_polyphase_basis(filters: Sequence[ArrayLike]) -> bool:
    """Whether every FIR filter is a sum of these M, each times an FIR filter in z**M.

    It is so when the determinant of their polyphase matrix is a scaled delay (lemma 2.1).

    Parameters
    ----------
    filters : sequence of array_like
        M filters, of any lengths.

    Returns
    -------
    bool
        Whether they are a basis.

    Examples
    --------
    >>> is_polyphase_basis([[1], [0, 0, 0, 1]]), is_polyphase_basis([[1], [0, 0, 1]])
    (True, False)
    """
    rows = [np.array(taps, np.float64, ndmin=1) for taps in filters]
    if not rows or not all(taps.ndim == 1 and np.isfinite(taps).all() for taps in rows):
        raise SubbandError("Give one or more filters, each a row of finite taps.")
    if not all(taps.any() for taps in rows):
        return False
    length = max(map(len, rows))
    scaled = [np.pad(taps / np.linalg.norm(taps), (0, length - len(taps))) for taps in rows]
    matrices = polyphase(np.array(scaled))
    response = np.fft.fft(matrices, 2 * len(rows) * len(matrices), axis=0)
    if (np.linalg.matrix_rank(response) < len(rows)).any():
        return False
    return bool(np.ptp(np.linalg.slogdet(response)[1]) < 1e-8)


def design_generalized_polyphase(source: Spectrum, options: DesignOptions) -> Bank:
    channels = options.channels or 4
    reach = _largest_offset(source, channels, options)
    check_search_size(channels, channels)
    check_size(channels, reach + 1)
    lags = source.autocorrelation(reach + 1) / source.variance
    strides = [options.stride] if options.stride else _strides(channels, reach)
    evenly = np.outer(strides, np.arange(channels))
    even_gains = offset_gains_db(lags, evenly)
    best = _first_best(even_gains)
    offsets = evenly[best]
    if not options.stride:
        candidates = np.vstack([offsets, _search(lags, channels, options)])
        offsets = candidates[_first_best(offset_gains_db(lags, candidates))]
    filters = np.zeros((channels, offsets.max() + 1))
    filters[:, offsets] = np.linalg.eigh(lags[abs(offsets[:, None] - offsets)])[1].T
    structure = {
        "offsets": offsets.tolist(),
        "stride": strides[best],
        "stride_gain_db": float(even_gains[best]),
    }
    return paraunitary_bank(by_frequency(filters) @ filters, "generalized-polyphase", structure)


def offset_gains_db(lags: FloatArray, offsets: IntArray) -> FloatArray:
    """The KLT's gain for each row of offsets, on a source of unit variance (eq. 3.1)."""
    covariances = lags[abs(offsets[:, :, None] - offsets[:, None, :])]
    return np.asarray(0 - DECIBELS_PER_LOG * np.linalg.slogdet(covariances)[1] / offsets.shape[1])


def _largest_offset(source: Spectrum, channels: int, options: DesignOptions) -> int:
    stride, reach = options.stride, options.max_offset
    if options.length:
        reach = options.length - 1 if reach is None else min(reach, options.length - 1)
    if stride and math.gcd(stride, channels) > 1:
        other = next(j for j in range(stride, stride + channels) if math.gcd(j, channels) == 1)
        raise OptionError(
            f"A stride of {stride} with {channels} channels would skip samples, because the two "
            f"share a factor; use a stride of {other}."
        )
    needed = (channels - 1) * (stride or 1)
    if reach is not None and reach < needed:
        raise OptionError(
            f"The offsets of {channels} channels reach {needed} or further, not {reach}; allow a "
            f"largest offset of {needed}, which is {needed + 1} taps."
        )
    if stride:
        return needed
    return reach or max(len(source.lags) - 1 if source.stated else _BLOCKS * channels, needed)


def _strides(channels: int, reach: int) -> list[int]:
    """All that reconstruct (fact 3.1)."""
    return [j for j in range(1, reach // (channels - 1) + 1) if math.gcd(j, channels) == 1]


def _search(lags: FloatArray, channels: int, options: DesignOptions) -> IntArray:
    """Sets of offsets, the narrowest first. A beam search picks one offset for each residue."""
    sets = np.zeros((1, 1), np.int64)
    for residue in range(1, channels):
        choices = np.arange(residue, len(lags), channels)
        room = max(_SEARCH_BUDGET // (len(choices) * channels**2), 1)
        if len(sets) > room:
            sets = sets[np.argsort(-offset_gains_db(lags, sets), kind="stable")[:room]]
        sets = np.column_stack([np.repeat(sets, len(choices), 0), np.tile(choices, len(sets))])
        options.progress(residue / channels)
    sets.sort(axis=1)
    return sets[np.argsort(sets[:, -1], kind="stable")]


def _first_best(gains: FloatArray) -> int:
    """A set and its reversal tie, as do all on a white source; rounding must not choose."""
    return int((gains > gains.max() - 1e-9).argmax())
