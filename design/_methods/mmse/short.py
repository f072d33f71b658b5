"""Short MMSE filters around the quantizers of a real paraunitary bank."""

from dataclasses import dataclass

import numpy as np

from subband.design._banks.bank import Bank, FloatArray
from subband.design._banks.filtered import Filtered
from subband.design._banks.limits import check_size
from subband.design._errors import OptionError
from subband.design._lattice.descent import Descent, descend
from subband.design._methods.mmse.ideal import coder_for_bands, fir_figures
from subband.design._methods.options import DesignOptions
from subband.design._theory.allocation import allocate_bits
from subband.design._theory.criteria import band_autocorrelation
from subband.design._theory.properties import decibels, is_paraunitary
from subband.design._theory.spectrum import Spectrum

_SHORT_TAPS = 5
_LONGEST_SHORT_FILTER = 255
_BAND_POINTS = 1024
_ROUNDS = 6
_STEPS = 100  # in each round
# Pre- times post-filter stays this near to 1, so that each time the encoder analyzes its own
# error again, it gains 6 dB.
_LARGEST_RIPPLE = 0.5


def around_base(source: Spectrum, options: DesignOptions) -> Bank:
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
    structure = fir_figures(coder, np.arange(base.channels), descent.cost) | {
        "convergence": Descent(pre, tuple(map(decibels, descent.costs))).convergence(
            "distortion (dB)"
        ),
    }
    return Filtered(base, pre, post).bank("mmse", **structure)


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
    """Cosine coefficients of each band's pre- and post-filter, in turn with the bits (eq. 3.3)."""
    pre, post = np.tile(np.eye(1, len(cosines)), (2, len(spectra), 1))
    factors, errors = _band_errors(spectra, pre @ cosines, post @ cosines, options)
    costs = [float(errors.mean())]
    for done in range(1, _ROUNDS + 1):
        for k, spectrum in enumerate(spectra):
            band = BandModel(spectrum, factors[k], errors[k], cosines)
            better = descend(band.loss, post[k], options.iterations or _STEPS, 1e-9).point
            if band.ripple(better) <= _LARGEST_RIPPLE:
                pre[k], post[k] = band.prefilter(better), better
        factors, errors = _band_errors(spectra, pre @ cosines, post @ cosines, options)
        costs.append(float(errors.mean()))
        options.progress(done / _ROUNDS)
    return pre, post, Descent(pre, tuple(costs))


def _band_errors(
    spectra: FloatArray, pre: FloatArray, post: FloatArray, options: DesignOptions
) -> tuple[FloatArray, FloatArray]:
    """With the best bits for these responses, each band's noise factor and its error."""
    weighted = (pre**2 * spectra).mean(axis=1) * (post**2).mean(axis=1)
    factors = options.gamma * 4.0 ** -allocate_bits(weighted, options.rate)
    return factors, factors * weighted + ((1 - pre * post) ** 2 * spectra).mean(axis=1)


@dataclass(frozen=True, eq=False)
class BandModel:
    """One band, whose quantizer adds `noise` times its input's variance.

    The prefilter is a least-squares fit to the post-filter, so a descent moves only the second.
    Fitting each to the other in turn would crawl, as their product must stay near 1. Errors of
    that product count on the spectrum plus `floor`, so that weak frequencies are not given up.
    """

    spectrum: FloatArray
    noise: float
    floor: float
    cosines: FloatArray

    def prefilter(self, post: FloatArray) -> FloatArray:
        back, weight = post @ self.cosines, self.spectrum + self.floor
        curvature = back**2 * weight + self.noise * np.mean(back**2) * self.spectrum
        normal = (self.cosines * curvature) @ self.cosines.T
        return np.asarray(np.linalg.solve(normal, self.cosines @ (back * weight)))

    def loss(self, post: FloatArray) -> tuple[float, FloatArray]:
        """The logarithm of the band's error."""
        forward, back = self.prefilter(post) @ self.cosines, post @ self.cosines
        noise = self.noise * np.mean(forward**2 * self.spectrum)
        missed = (1 - forward * back) * (self.spectrum + self.floor)
        error = np.mean(noise * back**2 + (1 - forward * back) * missed)
        by_frequency = 2 * (noise * back - missed * forward) / (len(back) * error)
        return float(np.log(error)), self.cosines @ by_frequency

    def ripple(self, post: FloatArray) -> float:
        """How far the two filters' product strays from its mean."""
        product = (self.prefilter(post) @ self.cosines) * (post @ self.cosines)
        return float(abs(product / np.average(product, weights=self.spectrum) - 1).max())
