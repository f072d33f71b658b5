"""The last matrix of a design, which gives its channels their order, their signs and their DC."""

import numpy as np

from subband.design._banks.bank import FloatArray
from subband.design._banks.cascade import dct_matrix


def centre_frequencies(filters: FloatArray) -> FloatArray:
    """Each filter's centre of energy, in radians a sample."""
    power = abs(np.fft.rfft(filters, 8 * filters.shape[1])) ** 2
    return np.asarray(power @ np.linspace(0, np.pi, power.shape[1]) / (power.sum(axis=1) + 1e-300))


def by_frequency(filters: FloatArray) -> FloatArray:
    """The signed permutation that sorts channels by frequency, the first with a positive sum."""
    permutation = np.eye(len(filters))[np.argsort(centre_frequencies(filters), kind="stable")]
    permutation[0] *= np.copysign(1, permutation[0] @ filters.sum(axis=1))
    return permutation


def like_dct(filters: FloatArray) -> FloatArray:
    """The signed permutation that makes linear-phase filters resemble the DCT's.

    The channels rise in frequency and are symmetric and antisymmetric in turn, and the middle of
    each synthesis filter correlates positively with its DCT basis vector.
    """
    channels, taps = filters.shape
    rising = np.argsort(centre_frequencies(filters), kind="stable")
    symmetric = (filters * filters[:, ::-1]).sum(axis=1)[rising] > 0
    order = np.empty(channels, np.int64)
    order[::2], order[1::2] = rising[symmetric], rising[~symmetric]
    middle = filters[order, ::-1][:, (taps - channels) // 2 :][:, :channels]
    likeness = (middle * dct_matrix(channels)).sum(axis=1)
    likeness[0] = filters[order[0]].sum()
    return np.asarray(np.copysign(1, likeness)[:, None] * np.eye(channels)[order])


def symmetrized(filters: FloatArray) -> FloatArray:
    """Filters that are symmetric and antisymmetric in turn, made so to the last bit."""
    return np.asarray(filters + (-1.0) ** np.arange(len(filters))[:, None] * filters[:, ::-1]) / 2


def gathering_dc(filters: FloatArray) -> FloatArray:
    """The least rotation of orthonormal filters that leaves all DC to the one that has the most.

    It mixes only filters that pass DC, so it keeps linear phase (Soman, ch. 5, eq. 6.9).
    """
    dc = filters.sum(axis=1) / np.linalg.norm(filters.sum(axis=1))
    axis = np.eye(len(dc))[abs(dc).argmax()]
    axis *= np.sign(axis @ dc)
    halfway = np.outer(dc + axis, dc + axis) / (1 + axis @ dc)
    return np.asarray(np.eye(len(dc)) - halfway + 2 * np.outer(axis, dc))
