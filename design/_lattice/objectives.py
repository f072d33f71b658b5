"""Costs of a set of orthonormal filters, each with its gradient."""

import numpy as np

from subband.design._banks.bank import FloatArray
from subband.design._lattice.descent import Objective
from subband.design._theory.properties import TRANSITION_WIDTH
from subband.design._theory.spectrum import Spectrum

DECIBELS_PER_LOG = 10 / np.log(10)


def coding_loss(source: Spectrum, longest: int) -> Objective:
    """Minus the coding gain in dB, for filters of up to `longest` taps."""
    covariance = source.covariance(longest) / source.variance

    def cost(filters: FloatArray) -> tuple[float, FloatArray]:
        channels, taps = filters.shape
        weighted = filters @ covariance[:taps, :taps]
        variances = (weighted * filters).sum(axis=1)
        scale = DECIBELS_PER_LOG / channels
        return scale * np.log(variances).sum(), 2 * scale * weighted / variances[:, None]

    return cost


def stopband_loss(channels: int, longest: int) -> Objective:
    """The mean energy of the filters in their stopbands, in dB. Channel k passes band k."""
    edges = np.arange(channels)[:, None] + np.array([-TRANSITION_WIDTH, 1 + TRANSITION_WIDTH])
    low, high = np.clip(edges / channels, 0, 1).T[:, :, None]
    lags = np.fft.fftfreq(2 * longest, 1 / (2 * longest))
    # Each stopband as a circulant matrix, long enough that no product wraps round.
    stopbands = np.fft.rfft((lags == 0) - high * np.sinc(high * lags) + low * np.sinc(low * lags))

    def cost(filters: FloatArray) -> tuple[float, FloatArray]:
        weighted = np.fft.irfft(stopbands * np.fft.rfft(filters, 2 * longest))
        weighted = weighted[:, : filters.shape[1]]
        energy = (weighted * filters).sum() + 1e-14  # the sum's own rounding error
        gradient = 2 * DECIBELS_PER_LOG * weighted / energy
        return DECIBELS_PER_LOG * np.log(energy / channels), gradient

    return cost


def dc_leakage(filters: FloatArray) -> tuple[float, FloatArray]:
    """The share of a constant signal's energy that misses channel 0."""
    leaks = filters.sum(axis=1, keepdims=True)
    leaks[0] = 0
    gradient = np.broadcast_to(2 * leaks / len(filters), filters.shape)
    return float((leaks**2).sum() / len(filters)), gradient


def mix(*terms: tuple[float, Objective]) -> Objective:
    """A weighted sum of costs."""
    used = [(weight, objective) for weight, objective in terms if weight]

    def cost(filters: FloatArray) -> tuple[float, FloatArray]:
        total, gradient = 0.0, np.zeros_like(filters)
        for weight, objective in used:
            value, own = objective(filters)
            total, gradient = total + weight * value, gradient + weight * own
        return total, gradient

    return cost
