"""The design of a cosine-modulated bank, whose lattice is that of `_banks/modulated.py`."""

from collections.abc import Sequence

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, paraunitary_bank
from subband.design._banks.limits import check_size
from subband.design._banks.modulated import by_angles, modulate, nearest_angles, prototype_of
from subband.design._lattice.descent import descend
from subband.design._lattice.objectives import DECIBELS_PER_LOG
from subband.design._methods.options import DesignOptions, check_multiple
from subband.design._theory.spectrum import Spectrum

_STARTS = 6
_STEPS = 600


def design_cosine_modulated(source: Spectrum, options: DesignOptions) -> Bank:
    """The prototype of the best coding gain, traded for stopband energy by `stopband_weight`."""
    channels = options.channels or 32
    length = options.length or 4 * channels
    check_size(channels, length)
    check_multiple(f"A cosine-modulated bank of {channels} channels", length, 2 * channels)
    loss = _Loss(source, channels, length, options.stopband_weight)
    starts = options.starts or _STARTS
    descents = []
    for sharpness in np.linspace(2, 9, starts):
        start = nearest_angles(_kaiser_prototype(channels, length, sharpness), channels)
        descents.append(descend(loss, start, options.iterations or _STEPS, 1e-11))
        options.progress(len(descents) / starts)
    best = min(descents, key=lambda descent: descent.cost)
    prototype = prototype_of(best.point, channels)
    convergence = best.gain_convergence(options.stopband_weight)
    structure = {"prototype": prototype.tolist(), "convergence": convergence}
    return paraunitary_bank(modulate(prototype, channels), "cosine-modulated", structure)


def overlap_window(shape: Sequence[float], overlap: int) -> FloatArray:
    """The rising half of a prototype of two blocks, for any block size.

    Its lattice angles lie on one smooth curve, so that one `shape` serves all the sizes that a
    bank switches between. With no shape it is the sine window.
    """
    place = (np.arange(overlap) + 0.5) / overlap
    angles = np.pi / 2 * place
    for harmonic, amount in enumerate(shape, 1):
        angles -= amount * np.sin(2 * np.pi * harmonic * place)
    return np.sin(angles)


class _Loss:
    """The cost of lattice angles in dB, with its gradient.

    A symmetric prototype makes each channel's variance, and its own stopband energy, linear in
    its autocorrelation.
    """

    def __init__(self, source: Spectrum, channels: int, length: int, stopband: float) -> None:
        lags = np.arange(length)
        centres = np.pi / channels * (np.arange(channels)[:, None] + 0.5)
        passed = np.cos(centres * lags) * source.autocorrelation(length) / source.variance
        stopped = (lags == 0) - np.sinc(lags / channels) / channels
        self._forms = np.vstack([passed, stopped]) * np.where(lags, 2, 1) / channels
        shares = np.append(np.full(channels, (1 - stopband) / channels), stopband)
        self._shares = DECIBELS_PER_LOG * shares
        self._channels = channels

    def __call__(self, angles: FloatArray) -> tuple[float, FloatArray]:
        prototype = prototype_of(angles, self._channels)
        length = len(prototype)
        spectrum = np.fft.rfft(prototype, 2 * length)
        powers = np.maximum(self._forms @ np.fft.irfft(np.abs(spectrum) ** 2)[:length], 1e-15)
        by_lag = np.fft.rfft((self._shares / powers) @ self._forms, 2 * length)
        by_tap = np.fft.irfft(2 * by_lag.real * spectrum)[:length]
        return float(self._shares @ np.log(powers)), by_angles(angles, by_tap, self._channels)


def _kaiser_prototype(channels: int, length: int, sharpness: float) -> FloatArray:
    time = np.arange(length) - (length - 1) / 2
    return np.sinc(0.6 * time / channels) * np.kaiser(length, sharpness)
