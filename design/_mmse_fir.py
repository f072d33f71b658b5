"""FIR banks after the MMSE coder: its ideal filters windowed, or short ones around a real bank."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband.design._allocation import allocate_bits
from subband.design._bank import Bank, FloatArray, IntArray, check_size
from subband.design._criteria import band_autocorrelation
from subband.design._descent import Descent
from subband.design._errors import OptionError
from subband.design._mmse import MmseCoder, coder_for_bands, product_filters, quantization_noise
from subband.design._options import DesignOptions, check_search_size
from subband.design._ordering import centre_frequencies
from subband.design._pcfb import pcfb
from subband.design._properties import decibels, is_paraunitary, reconstruction_error
from subband.design._spectrum import Spectrum

_WINDOWED_BLOCKS = 32  # the default length, over the channel count
_SHORT_TAPS = 5
_LONGEST_SHORT_FILTER = 255
_BAND_POINTS = 1024
_ROUNDS = 200
# Pre- times post-filter stays this near to 1, so that each time the encoder analyzes its own
# error again, it gains 6 dB.
_LARGEST_RIPPLE = 0.5


def design_mmse(source: Spectrum, options: DesignOptions) -> Bank:
    return (_around_base if options.base else _windowed)(source, options)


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
    bank = Bank(analysis[order] / channels, synthesis[order] / channels)
    error = fir_distortion(bank, source, options.rate, options.gamma)
    return Bank(bank.analysis, bank.synthesis, "mmse", _figures(coder, order, error))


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


def _around_base(source: Spectrum, options: DesignOptions) -> Bank:
    """Symmetric filters around the quantizers of a paraunitary bank, folded into its own."""
    base, taps = _checked_base(options), options.length or _SHORT_TAPS
    frequencies = (np.arange(_BAND_POINTS) + 0.5) * np.pi / _BAND_POINTS
    spectra = _band_spectra(base, source, frequencies)
    cosines = np.cos(np.outer(np.arange(taps // 2 + 1), frequencies))
    cosines[1:] *= 2
    pre, post, descent = _short_filters(spectra, cosines, options)
    # A real quantizer decodes to centroids, which is the very shrinking that P's mean asks for.
    products = (pre @ cosines) * (post @ cosines)
    post = post * (spectra.sum(axis=1) / (products * spectra).sum(axis=1))[:, None]
    balance = np.sqrt(((post @ cosines) ** 2).mean(axis=1, keepdims=True))
    pre, post = (np.hstack([half[:, :0:-1], half]) for half in (pre * balance, post / balance))
    coder = coder_for_bands(spectra, options.rate, options.gamma)
    structure = _figures(coder, np.arange(base.channels), descent.cost) | {
        "base": base.name,
        "prefilters": pre.tolist(),
        "postfilters": post.tolist(),
        "convergence": Descent(pre, tuple(map(decibels, descent.costs))).convergence(
            "distortion (dB)"
        ),
    }
    return Bank(_folded(base.analysis, pre), _folded(base.synthesis, post), "mmse", structure)


def _checked_base(options: DesignOptions) -> Bank:
    base, taps = options.base, options.length or _SHORT_TAPS
    if not isinstance(base, Bank) or not is_paraunitary(base, 1e-3):
        raise OptionError("The base must be one paraunitary bank, such as lp-8x16 or pywt:db4.")
    if options.channels not in (None, base.channels):
        raise OptionError(f"The base has {base.channels} channels; leave out the channel count.")
    if taps % 2 == 0 or taps > _LONGEST_SHORT_FILTER:
        raise OptionError(
            f"Around a base, the length is that of each pre- and post-filter: an odd number up "
            f"to {_LONGEST_SHORT_FILTER}, such as {_SHORT_TAPS}, and not {taps}."
        )
    check_size(base.channels, base.length + (taps - 1) * base.channels)
    return base


def _band_spectra(bank: Bank, source: Spectrum, frequencies: FloatArray) -> FloatArray:
    """Each band's spectrum on the grid, through an AR model, relative to the source's variance."""
    lags = source.autocorrelation(bank.length + 128 * bank.channels) / source.variance
    spectra = []
    for taps in bank.analysis:
        own = band_autocorrelation(lags, taps, bank.channels)
        own[0] += 1e-12  # keeps an empty band's model positive definite
        density = Spectrum.from_autocorrelation(own).density(frequencies)
        # What the grid misses of a sharp peak belongs at that peak.
        density[density.argmax()] += max(own[0] * len(density) - density.sum(), 0)
        spectra.append(density)
    return np.array(spectra)


def _short_filters(
    spectra: FloatArray, cosines: FloatArray, options: DesignOptions
) -> tuple[FloatArray, FloatArray, Descent]:
    """Cosine coefficients of each band's pre- and post-filter: eq. 3.3, by alternation.

    With the bits and one filter held still, the other is a least-squares fit. A band keeps its
    filters once a step would take their product too far from a constant.
    """
    pre, post = np.tile(np.eye(1, len(cosines)), (2, len(spectra), 1))
    costs = []
    rounds = options.iterations or _ROUNDS
    for done in range(1, rounds + 1):
        variances = ((pre @ cosines) ** 2 * spectra).mean(axis=1, keepdims=True)
        energies = ((post @ cosines) ** 2).mean(axis=1, keepdims=True)
        rates = allocate_bits(variances * energies, options.rate)
        noise = options.gamma * 4.0 ** -rates[:, None]
        error = (1 - (pre @ cosines) * (post @ cosines)) ** 2 * spectra
        costs.append(float((noise * variances * energies).mean() + error.mean()))
        new_post = _best_partner(pre, spectra, noise * variances, cosines)
        energies = ((new_post @ cosines) ** 2).mean(axis=1, keepdims=True)
        new_pre = _best_partner(new_post, spectra, noise * energies * spectra, cosines)
        products = (new_pre @ cosines) * (new_post @ cosines)
        level = (products * spectra).sum(axis=1) / spectra.sum(axis=1)
        calm = abs(products / level[:, None] - 1).max(axis=1) <= _LARGEST_RIPPLE
        if done < rounds:
            pre[calm], post[calm] = new_pre[calm], new_post[calm]
        options.progress(done / rounds)
    return pre, post, Descent(pre, tuple(costs))


def _best_partner(
    other: FloatArray, spectra: FloatArray, penalty: FloatArray, cosines: FloatArray
) -> FloatArray:
    """The filter g with the least mean of (1 - g · other)² S + penalty · g², for each band."""
    response = other @ cosines
    normal = (cosines * (response**2 * spectra + penalty)[:, None]) @ cosines.T
    return np.asarray(
        np.linalg.solve(normal, ((response * spectra) @ cosines.T)[..., None])[..., 0]
    )


def _folded(filters: FloatArray, short: FloatArray) -> FloatArray:
    """Each filter followed by its short one, which runs at the band's rate."""
    channels, length = filters.shape
    result = np.zeros((channels, length + (short.shape[1] - 1) * channels))
    for index, taps in enumerate(short.T):
        result[:, index * channels :][:, :length] += taps[:, None] * filters
    # Sums in the two orders round differently; a stream halves its taps only for exact symmetry.
    parity = np.sign((filters * filters[:, ::-1]).sum(axis=1, keepdims=True))
    if np.array_equal(filters, parity * filters[:, ::-1]):
        result = (result + parity * result[:, ::-1]) / 2
    return result


def _figures(coder: MmseCoder, order: IntArray, fir_error: float) -> dict[str, Any]:
    return {
        "rates": coder.rates[order].tolist(),
        "distortion_db": coder.distortion_db,
        "fir_distortion_db": decibels(fir_error),
        "half_whitening_distortion_db": coder.half_whitening_distortion_db,
        "pcfb_distortion_db": coder.pcfb_distortion_db,
    }
