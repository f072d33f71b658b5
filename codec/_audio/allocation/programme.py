"""What a chunk's masking needs to know of the sound before it.

Chunks are heard once, in order and on one thread, so a pipe and any number of threads give the same
stream.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from subband._audio.allocation.bands import BANDS, Grid, grid_of
from subband._audio.allocation.spectrogram import band_powers
from subband._kernels.types import Floats

LOWEST_HZ = 60.0

_MEMORY_SECONDS = 5.0
# Very many channels get a shorter memory.
_MEMORY_SAMPLES = 1 << 21
_LEVEL_SECONDS = 0.4


@dataclass(frozen=True, eq=False)
class Passage:
    """The `powers` of long frames, by channel, hop and band. The `past` hops precede the chunk's.

    `level` is the programme's: the most power that a channel has kept up so far.
    """

    grid: Grid
    powers: Floats
    past: int
    level: float

    def of_channels(self, channels: slice) -> Passage:
        return replace(self, powers=self.powers[channels])


class Programme:
    def __init__(self, sample_rate: int, channels: int) -> None:
        self._grid = grid = grid_of(sample_rate)
        most = _MEMORY_SAMPLES // (channels * grid.long_hop)
        self._memory = 1 + min(grid.long_hops(_MEMORY_SECONDS), most)
        self._earlier = np.zeros((channels, 0, BANDS), np.float32)
        self._level = 0.0

    def hear(self, signal: Floats, frames: int) -> Passage:
        """The next chunk with its margins. The one after it will start so many `frames` later."""
        grid, past = self._grid, max(self._earlier.shape[1] - 1, 0)
        own = band_powers(signal, grid.long)
        # The first frame reaches past the margin, and the chunk before saw all of it.
        powers = np.concatenate([self._earlier, own[:, min(self._earlier.shape[1], 1) :]], axis=1)
        self._earlier = powers[:, : past + frames // grid.long_hop + 1][:, -self._memory :]
        totals = grid.power_above(own, LOWEST_HZ)
        count = grid.long_hops(_LEVEL_SECONDS)
        sums = np.add.reduceat(totals, np.arange(0, totals.shape[1], count), axis=1)
        self._level = min(max(self._level, float(sums.max()) / count), 1.0)
        return Passage(grid, powers, past, self._level)
