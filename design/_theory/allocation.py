"""Coding gain and optimal bit allocation (Soman, ch. 3).

Band k holds 1 / decimation[k] of the samples. With b bits a sample it adds
weight · variance · 4**-b / decimation to the error, up to a factor that all bands share. The
weight is the energy of the band's synthesis filter, times any perceptual weight.
"""

import heapq

import numpy as np
from numpy.typing import ArrayLike

from subband.design._banks.bank import FloatArray, IntArray
from subband.design._errors import SubbandError

# A band further below the signal than float64 can resolve counts as lying at that depth, so
# that an empty band gives a large gain and not an infinite one.
_VARIANCE_FLOOR = 2.0**-104


def coding_gain_db(
    variances: ArrayLike,
    decimation: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    *,
    source_variance: float | None = None,
    lost: float = 0.0,
) -> float:
    """Gain of a bank over PCM at a high rate, under optimal bit allocation.

    The source's variance over the geometric mean of the weighted subband variances, each counted
    by its share of the samples.

    Parameters
    ----------
    variances : array_like
        The variance of each band.
    decimation : array_like, optional
        That of each band. By default the bank is uniform.
    weights : array_like, optional
        What each band's error counts, such as the energy of its synthesis filter.
    source_variance : float, optional
        By default the bands' arithmetic mean, which it equals for an orthonormal bank.
    lost : float
        The power of the bank's own reconstruction error. It is added to the weakest bands, where
        it costs the most, so that no bank gains by what it throws away.

    Returns
    -------
    float
        The gain in dB. Silence gains 0.

    Examples
    --------
    >>> round(coding_gain_db([1.95, 0.05]), 3)
    5.055
    """
    energy, share = _weighted_bands(variances, decimation, weights)
    total = float(share @ energy) if source_variance is None else source_variance
    if total <= 0:
        return 0.0
    if lost > 0:
        order = np.argsort(energy)
        # The level if only the weakest 1, 2, ... bands were filled. The true one is the lowest.
        levels = (np.cumsum((share * energy)[order]) + lost) / np.cumsum(share[order])
        energy = np.maximum(energy, levels.min())
    return float(-10 * share @ np.log10(np.maximum(energy / total, _VARIANCE_FLOOR)))


def allocate_bits(
    variances: ArrayLike,
    rate: float,
    decimation: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> FloatArray:
    """The bits a sample of each band that minimise the error at a mean of `rate`.

    Reverse water-filling: every band with bits ends with the same weighted error, and a band
    that lies below that level gets none.

    Parameters
    ----------
    variances : array_like
        The variance of each band.
    rate : float
        The mean bits a sample.
    decimation : array_like, optional
        That of each band. By default the bank is uniform.
    weights : array_like, optional
        What each band's error counts, such as the energy of its synthesis filter.

    Returns
    -------
    ndarray
        The bits a sample of each band, none of them negative.

    Examples
    --------
    >>> allocate_bits([16, 1, 1e-3], rate=2).round(3)
    array([4., 2., 0.])
    """
    energy, share = _weighted_bands(variances, decimation, weights)
    _check_rate(rate)
    bits = np.zeros(len(energy))
    order = np.argsort(-energy, kind="stable")[: np.count_nonzero(energy)]
    if order.size:
        height = np.log2(energy[order]) / 2
        # The level if only the strongest 1, 2, ... bands had bits. The true one is the highest.
        levels = (np.cumsum(share[order] * height) - rate) / np.cumsum(share[order])
        bits[order] = np.maximum(height - levels.max(), 0)
    return bits


def allocate_whole_bits(
    variances: ArrayLike,
    rate: float,
    decimation: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    *,
    max_bits: int = 32,
    distortions: ArrayLike | None = None,
) -> IntArray:
    """Whole bits a sample for each band, with a mean of at most `rate`.

    Each bit goes where it removes the most error for its cost, which is optimal for a uniform
    bank.

    Parameters
    ----------
    variances : array_like
        The variance of each band.
    rate : float
        The mean bits a sample.
    decimation : array_like, optional
        That of each band. By default the bank is uniform.
    weights : array_like, optional
        What each band's error counts, such as the energy of its synthesis filter.
    max_bits : int
        The most that a band can get.
    distortions : array_like, optional
        The quantizer's error at 0, 1, ... bits for unit variance, by default 4**-b. A table also
        limits the bits.

    Returns
    -------
    ndarray of int
        The bits a sample of each band.

    Examples
    --------
    >>> allocate_whole_bits([16, 1, 1e-3], rate=2)
    array([4, 2, 0])
    """
    energy, share = _weighted_bands(variances, decimation, weights)
    _check_rate(rate)
    table = 4.0 ** -np.arange(max_bits + 1) if distortions is None else np.asarray(distortions)
    saving = -np.diff(table[: max_bits + 1])
    bits = np.zeros(len(energy), np.int64)
    budget = rate + 1e-12  # shares such as 1/3 are rounded
    queue = sorted(
        (-energy[k] * first, int(k)) for first in saving[:1] for k in energy.nonzero()[0]
    )
    while queue:
        _, band = heapq.heappop(queue)
        if share[band] <= budget:
            budget -= share[band]
            bits[band] += 1
            if bits[band] < len(saving):
                heapq.heappush(queue, (-energy[band] * saving[bits[band]], band))
    return bits


def _weighted_bands(
    variances: ArrayLike, decimation: ArrayLike | None, weights: ArrayLike | None
) -> tuple[FloatArray, FloatArray]:
    """Each band's weighted variance and its share of the samples."""
    energy = np.asarray(variances, np.float64).ravel()
    factor = np.asarray(energy.size if decimation is None else decimation, np.float64).ravel()
    weight = np.asarray(1.0 if weights is None else weights, np.float64).ravel()
    if not energy.size or {factor.size, weight.size} - {1, energy.size}:
        raise SubbandError("Give one variance, one decimation and one weight for each band.")
    if not (np.isfinite(energy * weight).all() and min(energy.min(), weight.min()) >= 0):
        raise SubbandError("Variances and weights must be finite and not negative.")
    if not (factor > 0).all():
        raise SubbandError("Each band's decimation must be positive.")
    return energy * weight, np.broadcast_to(1 / factor, energy.shape)


def _check_rate(rate: float) -> None:
    if not 0 <= rate < np.inf:
        raise SubbandError(f"The rate must be zero or more bits a sample, not {rate}.")
