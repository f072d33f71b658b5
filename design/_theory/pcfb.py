"""The ideal principal component filter bank (PCFB) of a stationary source.

Decimation by M folds M frequencies onto each one. The PCFB's brick-wall filters give the strongest
of them to channel 0, the next to channel 1, and so on.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from subband.design._banks.bank import FloatArray
from subband.design._theory.spectrum import Spectrum

# Points from 0 to π. An AR(1) source's gain is then exact to 1e-4 dB, up to ρ = 0.999.
_RESOLUTION = 2**14
# For a real bank, these stand for the papers' 512 points round the whole circle.
_FITTED_POINTS = 256


@dataclass(frozen=True, eq=False)
class Pcfb:
    """The bank on an even grid of subband `frequencies` from 0 to π.

    At point i, channel k passes the input frequency `passed[k, i]`, which lies between -π and π,
    and its spectrum is `spectra[k, i]`.
    """

    frequencies: FloatArray
    passed: FloatArray
    spectra: FloatArray


def pcfb(source: Spectrum, channels: int, points: int | None = None) -> Pcfb:
    points = points or max(_RESOLUTION // channels, 16)
    frequencies = (np.arange(points) + 0.5) * np.pi / points
    aliases = (frequencies + 2 * np.pi * np.arange(channels)[:, None]) / channels
    aliases[aliases > np.pi] -= 2 * np.pi
    density = source.density(aliases)
    # The tilt breaks a flat spectrum's ties toward the usual bands of rising frequency.
    order = np.argsort(density * (1e-9 * abs(aliases) - 1), axis=0)
    return Pcfb(frequencies, *(np.take_along_axis(grid, order, 0) for grid in (aliases, density)))


@dataclass(frozen=True, eq=False)
class Target:
    """A desired synthesis polyphase matrix for each of `frequencies`, and weights of mean 1."""

    frequencies: FloatArray
    response: NDArray[np.complex128]
    weights: FloatArray


def pcfb_target(source: Spectrum, channels: int, order: int, *, weighted: bool = False) -> Target:
    """What a real FIR bank should approach: the ideal filters, centred on that bank's taps.

    If `weighted`, each frequency counts by the source's power that folds onto it.
    """
    ideal = pcfb(source, channels, max(_FITTED_POINTS, 4 * order))
    taps = np.arange(channels)[:, None] - (channels * (order + 1) - 1) / 2
    response = np.exp(1j * ideal.passed.T[:, None, :] * taps) / np.sqrt(channels)
    weights = ideal.spectra.sum(axis=0) if weighted else np.ones(len(response))
    return Target(ideal.frequencies, response, weights / weights.mean())
