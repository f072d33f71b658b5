"""The subband coder of least mean squared error (MMSE), with ideal filters.

It is a PCFB with a prefilter S^(-1/4) √P and a post-filter S^(1/4) √P around each quantizer,
where S is the band's spectrum and P = max(0, 1 - T / √S). A quantizer of R bits adds white noise
of γ · 4**-R times its input's variance. Equation numbers are the MMSE paper's.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subband.design._banks.bank import FloatArray, IntArray
from subband.design._methods.options import GAUSSIAN_GAMMA, DesignOptions, check_search_size
from subband.design._theory.allocation import allocate_bits
from subband.design._theory.pcfb import pcfb
from subband.design._theory.properties import decibels
from subband.design._theory.spectrum import Spectrum

_MAX_ROUNDS = 500
_RATE_TOLERANCE = 1e-10  # bits


@dataclass(frozen=True, eq=False)
class MmseCoder:
    """The ideal MMSE coder. Distortions are in dB, relative to the source's variance.

    Parameters
    ----------
    rates, thresholds : ndarray
        Each band's bits and threshold T, strongest band first.
    distortion_db : float
        That of this coder.
    half_whitening_distortion_db, pcfb_distortion_db : float
        Those of two coders with perfect reconstruction: the PCFB with half-whitening filters, and
        the PCFB alone.

    Examples
    --------
    >>> mmse_coder(Spectrum.ar1(0.8), channels=2, rate=2.91).rates.round(2)
    array([3.83, 1.99])
    """

    rates: FloatArray
    thresholds: FloatArray
    distortion_db: float
    half_whitening_distortion_db: float
    pcfb_distortion_db: float


def mmse_coder(
    source: Spectrum, channels: int, rate: float, gamma: float = GAUSSIAN_GAMMA
) -> MmseCoder:
    """The filters and the bits that together give the least error at `rate` bits a sample.

    Parameters
    ----------
    source : Spectrum
        The statistics of the signal.
    channels : int
        The number of bands.
    rate : float
        The mean bits a sample.
    gamma : float
        A quantizer of R bits adds γ · 4**-R of its input's variance.

    Returns
    -------
    MmseCoder
        The bits, the filters' thresholds and the distortion.

    Examples
    --------
    >>> round(mmse_coder(Spectrum.ar1(0.8), channels=2, rate=2.91).distortion_db, 2)
    -17.22
    """
    options = DesignOptions(channels, rate=rate, gamma=gamma)
    check_search_size(channels, channels)
    return coder_for_bands(
        pcfb(source, channels).spectra / source.variance, options.rate, options.gamma
    )


def coder_for_bands(spectra: FloatArray, rate: float, gamma: float) -> MmseCoder:
    """The coder around any orthonormal bank, from its bands' spectra on an even grid."""
    roots = np.sqrt(spectra)
    rates, thresholds = joint_optimum(roots, rate, gamma)
    products = product_filters(roots, thresholds)
    noise = gamma * 4.0**-rates * (products * roots).mean(axis=1) ** 2
    return MmseCoder(
        rates,
        thresholds,
        decibels(noise.mean() + ((1 - products) ** 2 * spectra).mean()),
        decibels(quantization_noise(roots.mean(axis=1) ** 2, rate, gamma)),
        decibels(quantization_noise(spectra.mean(axis=1), rate, gamma)),
    )


def product_filters(roots: FloatArray, thresholds: FloatArray) -> FloatArray:
    """P, the prefilter times the post-filter, given √S (eq. 3.12)."""
    return np.asarray(np.maximum(1 - thresholds[:, None] / np.maximum(roots, 1e-150), 0))


def quantization_noise(weighted_variances: FloatArray, rate: float, gamma: float) -> float:
    """What the quantizers add to the output, with the bits allocated optimally."""
    return float(
        gamma * (4.0 ** -allocate_bits(weighted_variances, rate) * weighted_variances).mean()
    )


def joint_optimum(roots: FloatArray, rate: float, gamma: float) -> tuple[FloatArray, FloatArray]:
    """The bits and thresholds, each made optimal for the other in turn (section 3.3)."""
    points = roots.shape[1]
    integrals = np.cumsum(np.sort(roots)[:, ::-1], axis=1) / points
    widths = np.arange(1, points + 1) / points
    rates = allocate_bits(integrals[:, -1] ** 2, rate)
    for _ in range(_MAX_ROUNDS):
        noise = gamma * 4.0 ** -rates[:, None]
        # Eq. C.1 for the strongest 1, 2, ... frequencies; its fixed point is the largest of them.
        thresholds = (noise * integrals / (1 + noise * widths)).max(axis=1)
        improved = allocate_bits((thresholds / noise[:, 0]) ** 2, rate)
        if abs(improved - rates).max() < _RATE_TOLERANCE:
            break
        rates = improved
    return rates, thresholds


def fir_figures(coder: MmseCoder, order: IntArray, fir_error: float) -> dict[str, Any]:
    """What a bank records of the ideal coder and of itself, with the bands in its `order`."""
    return {
        "rates": coder.rates[order].tolist(),
        "distortion_db": coder.distortion_db,
        "fir_distortion_db": decibels(fir_error),
        "half_whitening_distortion_db": coder.half_whitening_distortion_db,
        "pcfb_distortion_db": coder.pcfb_distortion_db,
    }
