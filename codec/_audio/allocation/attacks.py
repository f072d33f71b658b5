"""The quiet before an attack, which noise filling keeps out of.

Noise fills its block's whole window, so what a hit loses would be heard ahead of it, as pre-echo.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from subband._audio.allocation.bands import Grid, recent_most
from subband._audio.layout import Tiling
from subband._kernels.types import Floats

# Attacks are looked for above this, and noise below it is left alone.
_LOWEST_HZ = 3000.0
# A hop starts to count as ahead of an attack if the power is about to rise by the first of these,
# within so many hops, and counts fully at the second.
_RISE_DB = (8.0, 12.0)
_REACH = 3
# The same against the most of so many hops before, since each pulse of a low note is no attack.
_NEW_DB, _MEMORY = (1.0, 3.0), 10
# Noise is weaker by one plus this factor, in a block that lies wholly ahead of an attack.
_CUT = 2.5


@dataclass(frozen=True, eq=False)
class Attacks:
    """How far each hop of a channel is `ahead` of one, from 0 to 1."""

    ahead: Floats
    grid: Grid

    @classmethod
    def of(cls, short: Floats, grid: Grid) -> Attacks:
        """From the powers of short frames, by channel, hop and band."""
        now = grid.power_between(short, _LOWEST_HZ, math.inf)[..., 0] + np.float32(1e-20)
        soon = now.copy()
        for hops in range(1, _REACH + 1):
            np.maximum(soon[:, :-hops], now[:, hops:], out=soon[:, :-hops])
        rise, new = (
            (10 * np.log10(soon / before) - low) / (high - low)
            for before, (low, high) in ((now, _RISE_DB), (recent_most(now.T, _MEMORY).T, _NEW_DB))
        )
        return cls(np.clip(np.minimum(rise, new), 0, 1), grid)

    def noise_shares(self, tiling: Tiling, margin: int) -> Floats:
        """For each SFB: the share of its lost energy that noise may make up.

        A pair is rotated, so an attack in any channel counts for all.
        """
        start, size, before, after = tiling.spans.T
        ends = margin + np.stack([start - before / 4, start + size + after / 4])
        sums = np.append(0, self.ahead.max(axis=0).cumsum(dtype=np.float64))
        first, last = np.interp(ends / self.grid.hop, np.arange(len(sums)), sums)
        ahead = (last - first) * self.grid.hop / (ends[1] - ends[0])
        is_high = tiling.ranges[:, 1] * self.grid.edges[-1] > _LOWEST_HZ
        return np.asarray(1 / (1 + _CUT * ahead[tiling.span_of] * is_high), np.float32)
