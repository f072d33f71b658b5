"""The scale of a sound whose type does not tell it, and the stray samples that lie far past it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from subband._audio.samples import full_scale, segments, silence_of
from subband._values.signals import Sound
from subband.design._banks.bank import FloatArray
from subband.design._errors import SubbandError

# A peak below 2 to a power in this range needs no exponent.
_NOMINAL = range(-6, 3)
_PIECE_SAMPLES = 1024
# Peaks stand apart if so many octaves are empty below them, and if they are in few of the pieces.
_GAP_OCTAVES = 4
_APART_SHARE, _APART_PIECES = 0.05, 4
# So many samples that stand apart are sent as they are. Any more go through the bank.
_STRAY_SHARE, _STRAY_SAMPLES = 1e-4, 64
# How many octaves past full scale float32 has room for: a sample, and a sum of squares.
_SAMPLE_ROOM, _SQUARE_ROOM = 126, 40


@dataclass(frozen=True)
class SignalStats:
    """A sound's length, and its root mean square in units of 2**exponent of full scale.

    Samples past the `ceiling`, in the same units, are stray and do not count.
    """

    frames: int
    exponent: int
    level: float
    ceiling: float = math.inf


@dataclass(frozen=True, eq=False)
class _Survey:
    """Of each piece: its peak, and its energy in units of that. `strays` were left out."""

    frames: int
    peaks: FloatArray
    energies: FloatArray
    strays: int


def has_any_scale(sound: Sound) -> bool:
    """Floats and 32-bit integers are often far from their nominal full scale."""
    return sound.dtype.kind == "f" or sound.depth > 24


def signal_stats(sound: Sound, limit: int) -> SignalStats:
    """Sound of any scale gets an exponent, at most `limit`, that brings its bulk to full scale."""
    survey, ceiling = _survey(sound, math.inf), math.inf
    top = math.frexp(survey.peaks.max(initial=0))[1] if has_any_scale(sound) else 0
    bulk = _bulk_exponent(survey.peaks) if top > _NOMINAL[-1] else top
    if bulk < top:
        without = _survey(sound, 2.0**bulk)
        if without.strays <= max(_STRAY_SAMPLES, _STRAY_SHARE * survey.frames * sound.channels):
            survey, ceiling = without, 2.0 ** (bulk + 1)
    least = top - (_SQUARE_ROOM if math.isinf(ceiling) else _SAMPLE_ROOM)
    exponent = min(max(0 if bulk in _NOMINAL else bulk, least, -limit), limit)
    energy = np.square(np.ldexp(survey.peaks, -exponent)) @ survey.energies
    level = math.sqrt(energy / max(survey.frames * sound.channels, 1))
    return SignalStats(survey.frames, exponent, level, math.ldexp(ceiling, -exponent))


def _bulk_exponent(peaks: FloatArray) -> int:
    """That of the highest peak, once any that stand apart are left out."""
    exponents = np.sort(np.frexp(peaks[peaks > 0])[1])
    apart = min(max(int(_APART_SHARE * len(exponents)), _APART_PIECES), len(exponents) // 2)
    highest = exponents[-apart - 1 :]
    # What lies within full scale is no fault, however quiet the rest is.
    gaps = np.flatnonzero((np.diff(highest) > _GAP_OCTAVES) & (highest[1:] > _NOMINAL[-1]))
    return int(highest[gaps[0] if len(gaps) else -1])


def _survey(sound: Sound, ceiling: float) -> _Survey:
    frames, strays, peaks, energies = 0, 0, [np.zeros(0)], [np.zeros(0)]
    for segment in segments(sound, max((1 << 18) // sound.channels, 1), 1, 0):
        flat = np.zeros(segment.samples.size + -segment.samples.size % _PIECE_SAMPLES)
        own = flat[: segment.samples.size]
        np.subtract(segment.samples.ravel(), silence_of(sound.dtype), out=own, dtype=np.float64)
        sizes = np.abs(flat, out=flat).reshape(-1, _PIECE_SAMPLES)
        if math.isfinite(ceiling):
            strays += int(np.count_nonzero(is_stray := sizes > ceiling))
            sizes[is_stray] = 0
        peak = sizes.max(axis=1)
        if not np.isfinite(peak).all():
            raise SubbandError(
                "The sound holds NaN or infinity, which only lossless coding can keep; "
                "use --lossless."
            )
        sizes /= np.where(peak, peak, 1)[:, None]
        frames += segment.place.frames
        peaks.append(peak / full_scale(sound.dtype))
        energies.append(np.einsum("pn,pn->p", sizes, sizes))
    return _Survey(frames, np.concatenate(peaks), np.concatenate(energies), strays)
