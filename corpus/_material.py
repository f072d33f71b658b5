"""A picture or a sound, whole and in memory, as every codec and metric gets it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from subband._signals import Samples
from subband.design._bank import FloatArray

Medium: TypeAlias = Literal["image", "audio"]

RATE_UNITS: dict[Medium, str] = {"image": "bpp", "audio": "kbit/s"}


@dataclass(frozen=True, eq=False)
class Material:
    """Pixels of shape (H, W) or (H, W, C); or, with a `sample_rate`, sound of (frames, channels).

    `depth` is the bits of a sample that the source declares, if fewer than its type holds.
    """

    samples: Samples
    sample_rate: int | None = None
    depth: int | None = None

    @property
    def medium(self) -> Medium:
        return "image" if self.sample_rate is None else "audio"

    @property
    def peak(self) -> float:
        """The white of a picture. A float one has 1, or its own range where that is wider."""
        if self.samples.dtype.kind == "f":
            return max(1.0, float(self.samples.max()) - float(self.samples.min()))
        return float(2 ** (self.depth or 8 * self.samples.itemsize) - 1)

    def rate(self, size: int) -> float:
        """What `size` bytes come to, in the medium's unit."""
        if self.sample_rate is None:
            return 8 * size / int(self.samples.shape[0] * self.samples.shape[1])
        return 8 * size * self.sample_rate / len(self.samples) / 1000


def full_scale(sound: Samples) -> FloatArray:
    """Sound of any sample type, as floats from -1 to 1."""
    if sound.dtype.kind == "f":
        return sound.astype(np.float64)
    half = 2.0 ** (8 * sound.itemsize - 1)
    return np.asarray(sound / half - (sound.dtype.kind == "u"), np.float64)


def resample(sound: FloatArray, old_rate: int, new_rate: int) -> FloatArray:
    """With no delay, and flat to 95% of the lower Nyquist frequency."""
    from scipy import signal

    if old_rate == new_rate:
        return sound
    up, down = np.array([new_rate, old_rate]) // np.gcd(old_rate, new_rate)
    # SciPy's own filter is so short that its ripple would cap the SNR of a good codec.
    lowpass = signal.firwin(128 * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 10))
    return np.asarray(signal.resample_poly(sound, up, down, window=lowpass))
