"""Cosine-modulated paraunitary banks: every filter is one lowpass prototype, moved in frequency.

With a prototype of two blocks this is the MDCT, and with a longer one an extended lapped transform.
The bank is paraunitary when the prototype's polyphase components are power complementary in
pairs. Each pair is a two-channel lattice here, so any angles give a bank that reconstructs.
"""

from collections.abc import Sequence

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, paraunitary_bank
from subband.design._banks.limits import check_size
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
        start = _nearest_angles(_kaiser_prototype(channels, length, sharpness), channels)
        descents.append(descend(loss, start, options.iterations or _STEPS, 1e-11))
        options.progress(len(descents) / starts)
    best = min(descents, key=lambda descent: descent.cost)
    prototype = _prototype(best.point, channels)
    convergence = best.gain_convergence(options.stopband_weight)
    structure = {"prototype": prototype.tolist(), "convergence": convergence}
    return paraunitary_bank(modulate(prototype, channels), "cosine-modulated", structure)


def modulate(prototype: FloatArray, channels: int) -> FloatArray:
    """The analysis filters, for a symmetric prototype whose energy is `channels`."""
    channel = np.arange(channels)[:, None]
    time = np.arange(len(prototype)) - (len(prototype) - 1) / 2
    phase = np.pi / channels * (channel + 0.5) * time + (-1) ** channel * np.pi / 4
    return np.asarray(np.sqrt(2 / channels) * prototype * np.cos(phase))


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
        prototype = _prototype(angles, self._channels)
        length = len(prototype)
        spectrum = np.fft.rfft(prototype, 2 * length)
        powers = np.maximum(self._forms @ np.fft.irfft(np.abs(spectrum) ** 2)[:length], 1e-15)
        by_lag = np.fft.rfft((self._shares / powers) @ self._forms, 2 * length)
        by_tap = np.fft.irfft(2 * by_lag.real * spectrum)[:length]
        by_pair = 2 * _pairs(by_tap, self._channels)
        # A rotation's derivative is the same rotation, a quarter turn on.
        turns = np.pi / 2 * np.eye(len(angles))[:, :, None]
        gradient = [(by_pair * _lattice(angles + turn)).sum(axis=(0, 1)) for turn in turns]
        return float(self._shares @ np.log(powers)), np.array(gradient)


def _lattice(angles: FloatArray) -> FloatArray:
    """Power-complementary pairs of shape (taps, 2, pairs), from angles of shape (taps, pairs)."""
    pairs = np.zeros((len(angles), 2, angles.shape[1]))
    pairs[0, 0] = 1
    for angle in angles:
        pairs[:, 1] = np.roll(pairs[:, 1], 1, axis=0)
        pairs = _rotate(pairs, angle)
    return pairs


def _rotate(pairs: FloatArray, angle: FloatArray) -> FloatArray:
    first, second, cos, sin = pairs[:, 0], pairs[:, 1], np.cos(angle), np.sin(angle)
    return np.stack([cos * first - sin * second, sin * first + cos * second], axis=1)


def _pairs(prototype: FloatArray, channels: int) -> FloatArray:
    """The polyphase components that the prototype's symmetry leaves free."""
    return prototype.reshape(-1, 2, channels)[:, :, : channels // 2]


def _prototype(angles: FloatArray, channels: int) -> FloatArray:
    half = np.zeros((len(angles), 2, channels))
    half[:, :, : channels // 2] = _lattice(angles)
    if channels % 2:  # The middle pair mirror each other, which leaves each a single tap.
        half.reshape(-1, channels)[len(angles), channels // 2] = np.sqrt(0.5)
    return half.ravel() + half.ravel()[::-1]


def _kaiser_prototype(channels: int, length: int, sharpness: float) -> FloatArray:
    time = np.arange(length) - (length - 1) / 2
    return np.sinc(0.6 * time / channels) * np.kaiser(length, sharpness)


def _nearest_angles(prototype: FloatArray, channels: int) -> FloatArray:
    """Undo the lattice stage by stage, each time dropping as little energy as can be."""
    pairs, angles = _pairs(prototype, channels), []
    while len(pairs) > 1:
        first, last = (taps[0] + 1j * taps[1] for taps in (pairs[0], pairs[-1]))
        angles.append(np.angle(first**2 - last**2) / 2)
        turned = _rotate(pairs, -angles[-1])
        pairs = np.stack([turned[:-1, 0], turned[1:, 1]], axis=1)
    angles.append(np.arctan2(pairs[0, 1], pairs[0, 0]))
    return np.array(angles[::-1])
