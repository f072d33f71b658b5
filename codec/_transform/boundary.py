"""How a bank meets the ends of a signal, so that N samples give N coefficients and come back.

The signal is first padded to whole blocks of M by repeating its last sample. Past that:

- `half`: filters that are all symmetric or antisymmetric about one centre mirror it, with the end
  sample twice. Each band is then mirrored likewise, with its filter's sign.
- `whole`: two symmetric filters of odd length, centred on neighbouring samples, mirror it about
  its end samples.
- `periodic`: every other bank repeats it. In a picture or an array, boundary filters then replace
  the blocks that would wrap round: see `edges.py`.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from subband.design._banks.bank import Bank, FloatArray, IntArray
from subband.design._banks.edges import EdgedBank

# Taps that differ by less than this share of the largest one count as equal.
_TOLERANCE = 2.0**-40


class PeriodicBank(Bank):
    """One that takes the signal as periodic, even if it could mirror it."""


@dataclass(frozen=True, eq=False)
class Boundary:
    """Block m of the bands sees the signal from sample m * M - lead on.

    `signs` is 1 for each symmetric channel and -1 for each antisymmetric one. `even_channel` is
    the one that a `whole` boundary centres on even samples.
    """

    kind: Literal["half", "whole", "periodic"]
    lead: int
    signs: FloatArray
    even_channel: int = 0

    def samples(self, places: IntArray, length: int) -> IntArray:
        """The samples that stand at any places of the extended signal."""
        padded = length + -length % len(self.signs)
        if self.kind == "periodic":
            return np.minimum(places % padded, length - 1)
        twice = int(self.kind == "half")
        return np.minimum(_mirror(places, padded, twice, twice)[0], length - 1)

    def coefficients(self, places: IntArray, blocks: int) -> tuple[IntArray, FloatArray]:
        """The same for each band, a row each, and the signs that they take."""
        places = np.broadcast_to(places, (len(self.signs), len(places)))
        if self.kind == "periodic":
            return places % blocks, np.ones(places.shape)
        if self.kind == "half":
            found, mirrored = _mirror(places, blocks, 1, 1)
            return found, np.where(mirrored, self.signs[:, None], 1.0)
        odd = [int(channel != self.even_channel) for channel in range(2)]
        rows = [_mirror(places[0], blocks, twice, 1 - twice)[0] for twice in odd]
        return np.array(rows), np.ones(places.shape)


def _mirror(
    places: IntArray, length: int, left: int, right: int
) -> tuple[IntArray, NDArray[np.bool_]]:
    """`left` and `right` are 1 where the end sample stands twice."""
    period = 2 * length - 2 + left + right
    phase = places % period
    mirrored = phase >= length
    return np.where(mirrored, period - left - phase, phase), mirrored


@functools.lru_cache(maxsize=256)
def boundary_of(bank: Bank) -> Boundary:
    channels, surplus = bank.channels, bank.length - bank.channels
    if isinstance(bank, EdgedBank):
        return Boundary("periodic", bank.lead, np.ones(channels))
    if isinstance(bank, PeriodicBank):
        return Boundary("periodic", surplus // 2, np.ones(channels))
    windows = bank.analysis[:, ::-1]
    signs = [
        _symmetry(window, bank.length - 1) * abs(_symmetry(filter_, bank.length - 1))
        for window, filter_ in zip(windows, bank.synthesis, strict=True)
    ]
    if surplus % 2 == 0 and all(signs) and 0 <= sum(signs) <= 1:
        return Boundary("half", surplus // 2, np.array(signs, np.float64))
    if channels == 2:
        centres = [int(np.abs(window).argmax()) for window in windows]
        filters = (*windows, *bank.synthesis)
        if abs(centres[0] - centres[1]) == 1 and all(
            _symmetry(taps, 2 * centre) == 1
            for taps, centre in zip(filters, centres * 2, strict=True)
        ):
            return Boundary("whole", min(centres), np.ones(2), int(np.argmin(centres)))
    return Boundary("periodic", surplus // 2, np.ones(channels))


def _symmetry(taps: FloatArray, twice_centre: int) -> int:
    """1 if the taps are symmetric about the centre, -1 if antisymmetric, else 0."""
    surplus = twice_centre + 1 - len(taps)
    padded = np.pad(taps, (max(-surplus, 0), max(surplus, 0)))
    tolerance = _TOLERANCE * np.abs(taps).max()
    for sign in (1, -1):
        if np.abs(padded - sign * padded[::-1]).max() <= tolerance:
            return sign
    return 0
