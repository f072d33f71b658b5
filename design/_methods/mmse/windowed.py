"""The MMSE coder as an FIR bank: the paper's windowed filters, unless a base is given."""

import numpy as np
from numpy.typing import NDArray

from subband.design._banks.bank import Bank, FloatArray
from subband.design._banks.limits import check_size
from subband.design._errors import OptionError, warn
from subband.design._lattice.ordering import centre_frequencies
from subband.design._methods.mmse.ideal import (
    coder_for_bands,
    fir_figures,
    product_filters,
    quantization_noise,
)
from subband.design._methods.mmse.short import around_base
from subband.design._methods.options import DesignOptions, check_search_size
from subband.design._theory.pcfb import pcfb
from subband.design._theory.properties import decibels, reconstruction_error
from subband.design._theory.spectrum import Spectrum

_WINDOWED_BLOCKS = 32  # the default length, over the channel count
_NOTICEABLE_DB = 0.1


def design_mmse(source: Spectrum, options: DesignOptions) -> Bank:
    return (around_base if options.base else _windowed)(source, options)


def fir_distortion(bank: Bank, source: Spectrum, rate: float, gamma: float) -> float:
    """Quantization noise and reconstruction error, relative to the source's variance (eq. 2.2)."""
    weighted = source.filtered_variances(bank.analysis) * (bank.synthesis**2).sum(axis=1)
    noise = quantization_noise(weighted / source.variance, rate, gamma)
    return noise + reconstruction_error(bank, source)


def _windowed(source: Spectrum, options: DesignOptions) -> Bank:
    """The paper's form (section 5): the whole ideal filters, under a rectangular window."""
    channels = options.channels or 2
    length = options.length or _WINDOWED_BLOCKS * channels
    if length < channels:
        raise OptionError(f"{channels} channels need {channels} taps or more, not {length}.")
    check_search_size(channels, channels)
    check_size(channels, length)
    ideal = pcfb(source, channels)
    spectra = ideal.spectra / source.variance
    coder = coder_for_bands(spectra, options.rate, options.gamma)
    gains = np.sqrt(channels * product_filters(np.sqrt(spectra), coder.thresholds))
    colour = (spectra / spectra.mean(axis=1, keepdims=True)) ** 0.25
    phases = _cancelling_phases(ideal.passed)
    # The band at π is imaginary for an even channel count, so then the centre is between two taps.
    centre = (length - 1 - (length - channels) % 2) / 2
    analysis, synthesis = np.empty((2, channels, length))
    for band, frequencies in enumerate(ideal.passed):
        response = gains[band] * phases[band]
        analysis[band] = _taps(response / colour[band], frequencies, centre, length)
        synthesis[band] = _taps(response * colour[band], frequencies, centre, length)[::-1]
    order = np.argsort(centre_frequencies(synthesis), kind="stable")
    bank = Bank(analysis[order] / channels, synthesis[order] / channels, verbatim=True)
    error = fir_distortion(bank, source, options.rate, options.gamma)
    if (excess := decibels(error) - coder.pcfb_distortion_db) > _NOTICEABLE_DB:
        warn(
            f"Cut to {length} taps, these filters leave {excess:.1f} dB more error than the ideal "
            "bank with no MMSE filters. Put short ones around a bank that reconstructs, with "
            "--base lp-8x32, or use more taps."
        )
    return Bank(bank.analysis, bank.synthesis, "mmse", fir_figures(coder, order, error))


def _cancelling_phases(passed: FloatArray) -> NDArray[np.complex128]:
    """Phases under which the aliasing of two channels cancels wherever their bands meet.

    The channel at DC is real, and its neighbours in strength are imaginary and real in turn.
    Where two channels trade frequencies, the product of their phases must change its sign.
    """
    at_dc = int(abs(passed).min(axis=1).argmin())
    phases = np.where((np.arange(len(passed))[:, None] - at_dc) % 2, 1j * np.sign(passed), 1)
    traded = abs(passed[1:, 1:] - passed[:-1, :-1]) < 2 * np.pi / passed.size
    products = phases[1:] * phases[:-1]
    unchanged = (products[:, 1:] / products[:, :-1]).real > 0
    phases[1:, 1:] *= np.cumprod(np.where(traded & unchanged, -1, 1), axis=1)
    return phases


def _taps(
    response: NDArray[np.complex128], frequencies: FloatArray, centre: float, length: int
) -> FloatArray:
    """The mean of response · exp(jω(n - centre)) over the frequencies and their negatives."""
    phasors, step = response * np.exp(-1j * centre * frequencies), np.exp(1j * frequencies)
    taps = np.empty(length)
    for n in range(length):
        taps[n], phasors = phasors.real.mean(), phasors * step
    return taps
