"""The constants of the masking model, for music and for speech."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from subband._kernels.types import Floats

PROFILES_PATH = Path(__file__).parents[1] / "data" / "masking.npz"
EMPHASIS_HZ = (0, 200, 500, 1000, 2000, 4000, 8000, 12000, 16000, 20000, 24000)
# The constants for speech are fitted to a narrow band and few bits. Above this sample rate, music's
# keep the highs and any accompaniment better once bits are ample. They take over across these.
_WIDEST_RATE = 24_000
_AMPLE_KBPS, _AMPLE_QUALITIES = (30, 42), (50, 70)


@dataclass(frozen=True)
class Profile:
    """The defaults are for music. docs/audio.md tells how they were set."""

    upward_db_per_bark: float = 20.0
    downward_db_per_bark: float = 30.0
    forward_db_per_second: float = 400.0
    # A short frame's power wavers, so it only counts where it is this far below a long one's.
    short_allowance_db: float = 6.0
    # Noise follows a band's own power to this exponent, and the sound's loudness for the rest.
    compression: float = 0.8
    # How long loudness stays up, and how fast it then falls.
    hold_seconds: float = 0.0
    fall_db_per_second: float = 15.0
    # More noise is allowed at each of EMPHASIS_HZ.
    emphasis_db: tuple[float, ...] = (-4, -3, -1.875, 0, 0.333, 1, 3, 7, 12, 20, 30)
    # Noise smears over its whole block, so a block's cost grows with this power of its size.
    smear: float = 0.06
    # How far a scalefactor and a noise level may stay from the wanted one, in their own steps.
    scalefactor_tolerance: float = 0.9
    noise_tolerance: float = 0.6
    # Noise filling against the energy that was lost, in an SFB that has levels too.
    noise_among_levels_db: float = 0.0


@dataclass(frozen=True, eq=False)
class Profiles:
    """The `detector` is the network that tells the two apart. No share of speech passes `most`."""

    music: Profile
    speech: Profile
    detector: Floats
    most: float = 1.0

    def for_target(self, sample_rate: int, kbps: float | None, quality: float) -> Profiles:
        """`kbps` is that of a pair of channels. With none, the `quality` counts."""
        if sample_rate <= _WIDEST_RATE:
            return self
        position, ends = (quality, _AMPLE_QUALITIES) if kbps is None else (kbps, _AMPLE_KBPS)
        return replace(self, most=float(np.interp(position, ends, (1, 0))))

    def blend(self, speech: float) -> Profile:
        """For a sound with this share of `speech`. The emphasis stays music's."""
        lows, highs = vars(self.music), vars(self.speech)
        names = lows.keys() - {"emphasis_db"}
        return replace(
            self.music, **{it: lows[it] + speech * (highs[it] - lows[it]) for it in names}
        )


@functools.cache
def shipped_profiles() -> Profiles:
    """The training stage `masking` writes their file."""
    with np.load(PROFILES_PATH) as arrays:
        fitted = {name: arrays[name].tolist() for name in arrays if name != "detector"}
        fitted["emphasis_db"] = tuple(fitted["emphasis_db"])
        return Profiles(Profile(), Profile(**fitted), arrays["detector"])
