"""Cosine-modulated paraunitary banks: every filter is one lowpass prototype, moved in frequency.

With a prototype of two blocks this is the MDCT, and with a longer one an extended lapped transform.
The bank is paraunitary when the prototype's polyphase components are power complementary in
pairs. Each pair is a two-channel lattice here, so any angles give a bank that reconstructs.
Angles are by stage and pair.
"""

from __future__ import annotations

import functools

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, IntArray
from subband.design._banks.portable import cosines

# Angles must give the taps to within this share of the largest.
_TOLERANCE = 1e-4


class ModulatedBank(Bank):
    """One that is known by its `prototype`, and so has a fast transform."""

    prototype: FloatArray


def modulated_bank(steps: IntArray, turn: int, channels: int, name: str) -> ModulatedBank:
    """From angles of which `turn` steps make a circle. It is the same on every CPU."""
    prototype = _mirrored(_cascade(*cosines(np.array([steps, steps - turn // 4]), turn)), channels)
    filters = modulate(prototype, channels)
    bank = ModulatedBank(filters, filters[:, ::-1], name, verbatim=True)
    vars(bank).update(prototype=prototype)
    return bank


def angles_of(bank: Bank) -> FloatArray | None:
    """Those of the lattice, if the bank's taps are such a bank's."""
    channels, peak = bank.channels, abs(bank.analysis).max()
    if bank.length % (2 * channels):
        return None
    carriers = _carriers(channels, bank.length)
    powers = np.maximum((carriers * carriers).sum(axis=0), 1e-9)
    angles = nearest_angles((bank.analysis * carriers).sum(axis=0) / powers, channels)
    filters = modulate(prototype_of(angles, channels), channels)
    sides = bank.analysis, bank.synthesis[:, ::-1]
    return angles if all(abs(filters - it).max() < _TOLERANCE * peak for it in sides) else None


def modulate(prototype: FloatArray, channels: int) -> FloatArray:
    """The analysis filters, for a symmetric prototype whose energy is `channels`."""
    return prototype * _carriers(channels, len(prototype))


def prototype_of(angles: FloatArray, channels: int) -> FloatArray:
    return _mirrored(_cascade(np.cos(angles), np.sin(angles)), channels)


def by_angles(angles: FloatArray, by_tap: FloatArray, channels: int) -> FloatArray:
    """From a gradient by the prototype's taps to that by its angles."""
    by_pair = _pairs(by_tap + by_tap[::-1], channels)
    # A rotation's derivative is the same rotation, a quarter turn on.
    turned = angles + np.pi / 2 * np.eye(len(angles))[:, :, None]
    return np.array([(by_pair * _cascade(np.cos(a), np.sin(a))).sum(axis=(0, 1)) for a in turned])


def nearest_angles(prototype: FloatArray, channels: int) -> FloatArray:
    """Undo the lattice stage by stage, each time dropping as little energy as can be."""
    pairs, angles = _pairs(prototype, channels), []
    while len(pairs) > 1:
        first, last = (taps[0] + 1j * taps[1] for taps in (pairs[0], pairs[-1]))
        angles.append(np.angle(first**2 - last**2) / 2)
        turned = _rotate(pairs, np.cos(-angles[-1]), np.sin(-angles[-1]))
        pairs = np.stack([turned[:-1, 0], turned[1:, 1]], axis=1)
    angles.append(np.arctan2(pairs[0, 1], pairs[0, 0]))
    return np.array(angles[::-1])


@functools.lru_cache(maxsize=2)
def _carriers(channels: int, length: int) -> FloatArray:
    """√(2 / M) · cos(π (k + ½) t / M + (-1)**k π / 4), at the time t from the filters' middle."""
    k, n = np.ogrid[:channels, :length]
    table = np.sqrt(2 / channels) * cosines(np.arange(8 * channels), 8 * channels)
    return np.asarray(
        table[((2 * k + 1) * (2 * n + 1 - length) + (-1) ** k * channels) % len(table)]
    )


def _cascade(cos: FloatArray, sin: FloatArray) -> FloatArray:
    """Power-complementary pairs of shape (taps, 2, pairs)."""
    pairs = np.zeros((len(cos), 2, cos.shape[1]))
    pairs[0, 0] = 1
    for stage in zip(cos, sin, strict=True):
        pairs[:, 1] = np.roll(pairs[:, 1], 1, axis=0)
        pairs = _rotate(pairs, *stage)
    return pairs


def _rotate(pairs: FloatArray, cos: FloatArray, sin: FloatArray) -> FloatArray:
    first, second = pairs[:, 0], pairs[:, 1]
    return np.stack([cos * first - sin * second, sin * first + cos * second], axis=1)


def _pairs(prototype: FloatArray, channels: int) -> FloatArray:
    """The polyphase components that the prototype's symmetry leaves free."""
    return prototype.reshape(-1, 2, channels)[:, :, : channels // 2]


def _mirrored(pairs: FloatArray, channels: int) -> FloatArray:
    half = np.zeros((len(pairs), 2, channels))
    half[:, :, : channels // 2] = pairs
    if channels % 2:  # The middle pair mirror each other, which leaves each a single tap.
        half.reshape(-1, channels)[len(pairs), channels // 2] = np.sqrt(0.5)
    return half.ravel() + half.ravel()[::-1]
