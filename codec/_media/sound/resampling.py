"""A sound at another sample rate, for the formats that have only a few."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.signal import firwin, resample_poly

from subband._media.sound.pcm import as_int32
from subband._values.signals import Samples, Sound

# A windowed sinc: flat to 0.9 of the lower Nyquist frequency, and 80 dB down from that frequency.
_ZERO_CROSSINGS = 52
_CUTOFF = 0.95
_KAISER_BETA = 8.0
_MOST_PHASES, _MOST_GROWTH = 200_000, 48


def can_resample(old_rate: int, new_rate: int) -> bool:
    """Whether the filter, and a block at the new rate, take little memory."""
    longest = max(old_rate, new_rate) // math.gcd(old_rate, new_rate)
    return longest <= _MOST_PHASES and new_rate <= _MOST_GROWTH * old_rate


def resampled(sound: Sound, sample_rate: int, cutoff: float = _CUTOFF) -> Sound:
    """In floats, with no delay, and block by block as if it were done all at once."""
    common = math.gcd(sample_rate, sound.sample_rate)
    up, down = sample_rate // common, sound.sample_rate // common
    half = _ZERO_CROSSINGS * max(up, down)
    taps = firwin(2 * half + 1, cutoff / max(up, down), window=("kaiser", _KAISER_BETA))
    # Whole periods of `down` frames, so that every block starts at the filter's first phase.
    margin = -(-half // (up * down)) * down

    def filtered(frames: Samples, count: int) -> Samples:
        start = margin * up // down
        return np.asarray(resample_poly(frames, up, down, window=taps)[start : start + count])

    def blocks() -> Iterator[Samples]:
        held = np.zeros((margin, sound.channels))
        for block in sound.blocks():
            floats = np.nan_to_num(block) if block.dtype.kind == "f" else as_int32(block) / 2**31
            held = np.concatenate([held, floats])
            if (periods := (len(held) - 2 * margin) // down) > 0:
                yield filtered(held, periods * up)
                held = held[periods * down :]
        yield filtered(held, -(-(len(held) - margin) * up // down))

    frames = sound.frames and -(-sound.frames * up // down)
    return replace(
        sound,
        blocks=blocks,
        sample_rate=sample_rate,
        frames=frames,
        dtype=np.dtype(float),
        depth=64,
    )
