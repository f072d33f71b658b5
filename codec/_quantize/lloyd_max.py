"""The papers' classical coder: whole bits a band, Lloyd-Max quantizers, no entropy coding."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband.design._banks.bank import FloatArray
from subband.design._theory.allocation import allocate_whole_bits

MAX_BITS = 16
# The density is exp(-|x| ** exponent): Gaussian, Laplacian, and one with a longer tail.
EXPONENTS = (2.0, 1.0, 0.5)

_ITERATED_BITS = 7  # Past this, the compander's levels are optimal to within 0.01 dB.
_ITERATIONS = 200
_SCALES_TRIED = (1.0, 0.7, 1.4, 2.0, 4.0)


@dataclass(frozen=True)
class BandQuantizer:
    """2**bits levels for a density of this exponent, mean and standard deviation."""

    bits: int
    exponent: float = EXPONENTS[0]
    mean: float = 0.0
    deviation: float = 0.0

    @property
    def levels(self) -> FloatArray:
        return self.mean + self.deviation * unit_levels(self.bits, self.exponent)

    @property
    def step(self) -> float:
        """Between the two middle levels."""
        return float(np.diff(self.levels).min()) if self.bits else 0.0

    def size(self, count: int) -> int:
        """The bytes that `encode` makes of that many values."""
        return -(-count * self.bits // 8)

    def encode(self, values: NDArray[Any]) -> bytes:
        levels = self.levels
        indices = np.searchsorted((levels[1:] + levels[:-1]) / 2, values.ravel()).astype(">u2")
        digits = np.unpackbits(indices.view(np.uint8)).reshape(-1, 16)
        return np.packbits(digits[:, 16 - self.bits :]).tobytes()

    def decode(self, data: bytes, count: int) -> NDArray[np.float32]:
        if len(data) != self.size(count):
            raise malformed("a band has the wrong size")
        digits = np.zeros((count, 16), np.uint8)
        stored = np.unpackbits(np.frombuffer(data, np.uint8), count=count * self.bits)
        digits[:, 16 - self.bits :] = stored.reshape(count, self.bits)
        return self.levels.astype(np.float32).take(np.packbits(digits).view(">u2"))

    def write(self, writer: FieldWriter) -> None:
        writer.uint(2 * self.bits + bool(self.mean))
        if self.mean:
            writer.real(self.mean)
        if self.bits:
            writer.choice(self.exponent, EXPONENTS)
            writer.real(self.deviation)

    @classmethod
    def read(cls, reader: FieldReader) -> BandQuantizer:
        bits, has_mean = divmod(reader.uint("bits of a band", high=2 * MAX_BITS + 1), 2)
        mean = reader.real("band mean", low=-1e18, high=1e18) if has_mean else 0.0
        if not bits:
            return cls(0, mean=mean)
        exponent = reader.choice("band density", EXPONENTS)
        return cls(bits, exponent, mean, reader.real("band deviation", low=0, high=1e18))


class BandSample:
    """A band's values, or a fair sample of them, ready to try quantizers on."""

    def __init__(self, values: NDArray[Any]) -> None:
        self._sorted = np.sort(values, axis=None).astype(np.float64)
        mean, power = self._sorted.mean(), np.mean(self._sorted**2)
        self._mean = float(np.float32(mean)) if mean**2 > power / 64 else 0.0
        self.variance = float(np.mean((self._sorted - self._mean) ** 2))
        self._sums = np.cumsum(np.append(0, self._sorted - self._mean))
        self._best: dict[int, BandQuantizer] = {}

    def quantizer(self, bits: int) -> BandQuantizer:
        """That of least error among the densities, at a few widths."""
        if bits not in self._best:
            candidates = (
                BandQuantizer(
                    bits, exponent, self._mean, float(np.float32(scale * self.variance**0.5))
                )
                for exponent in EXPONENTS
                for scale in _SCALES_TRIED
            )
            self._best[bits] = min(candidates, key=self.error)
        return self._best[bits]

    def error(self, quantizer: BandQuantizer) -> float:
        """The mean squared error on these values."""
        levels = quantizer.levels
        cuts = np.searchsorted(self._sorted, (levels[1:] + levels[:-1]) / 2)
        cuts, levels = np.r_[0, cuts, len(self._sorted)], levels - self._mean
        saved = levels @ (2 * np.diff(self._sums[cuts]) - levels * np.diff(cuts))
        return float(self.variance - saved / len(self._sorted))


def allocate_quantizers(
    bands: Sequence[BandSample], rate: float, decimation: ArrayLike, weights: ArrayLike
) -> list[BandQuantizer]:
    """Quantizers that spend at most `rate` bits a sample, allocated from the bands' variances."""
    variances = [band.variance for band in bands]
    bits = allocate_whole_bits(variances, rate, decimation, weights, max_bits=MAX_BITS)
    return [band.quantizer(int(count)) for band, count in zip(bands, bits, strict=True)]


@functools.cache
def unit_levels(bits: int, exponent: float) -> FloatArray:
    """The levels for unit variance: Lloyd's iteration, from levels as dense as p(x) ** (1/3)."""
    if not bits:
        return np.zeros(1)
    from scipy.special import gamma, gammaincc, gammaincinv

    shape, half = 1 / exponent, 1 << (bits - 1)
    levels = (3 * gammaincinv(shape, (np.arange(half) + 0.5) / half)) ** shape
    for _ in range(_ITERATIONS if bits <= _ITERATED_BITS else 0):
        edges = np.r_[0, (levels[1:] + levels[:-1]) / 2, np.inf] ** exponent
        mass, moment = (gamma(n * shape) * np.diff(gammaincc(n * shape, edges)) for n in (1, 2))
        levels = moment / mass
    return np.concatenate([-levels[::-1], levels], dtype=np.float64) * float(
        np.sqrt(gamma(shape) / gamma(3 * shape))
    )
