"""The quiet before an attack, which noise filling and the hit's own block keep out of.

Noise fills its block's whole window, so what a hit loses would be heard ahead of it, as pre-echo.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from subband._audio.allocation.bands import Grid, recent_most
from subband._audio.layout import Tiling
from subband._kernels.jit import inline, kernel
from subband._kernels.types import Floats, Longs, Longs2D
from subband.design._banks.bank import FloatArray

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
# A hit that rises this far is sharp, and its block costs more for each hop of quiet that it holds.
_SHARP_DB = (15.0, 21.0)
_SMEAR_BITS = 40.0
# A window holds quiet before an attack if it has this many hops of it.
_LEAST_HOPS = 0.1
# Most of a window lies within its block and this share of the overlap on either side.
_OUTSIDE = 0.25


@dataclass(frozen=True, eq=False)
class Attacks:
    """Running sums over the hops: of how far each is `ahead` of an attack, from 0 to 1, of the
    same for a `sharp` hit, and of those `hits`. A pair is rotated, so either channel's count.
    """

    ahead: FloatArray
    sharp: FloatArray
    hits: FloatArray
    grid: Grid

    @classmethod
    def of(cls, short: Floats, grid: Grid) -> Attacks:
        """From the powers of short frames, by channel, hop and band."""
        now = 10 * np.log10(grid.power_above(short, _LOWEST_HZ) + np.float32(1e-20))
        soon = now.copy()
        for hops in range(1, _REACH + 1):
            np.maximum(soon[:, :-hops], now[:, hops:], out=soon[:, :-hops])
        is_new = _ramp(soon - recent_most(now.T, _MEMORY).T, _NEW_DB)
        ahead, sharp = (
            np.minimum(_ramp(soon - now, ends), is_new).max(axis=0)
            for ends in (_RISE_DB, _SHARP_DB)
        )
        hits = np.maximum(-np.diff(sharp, prepend=np.float32(0)), 0)
        sums = np.zeros((3, len(hits) + 1))
        np.cumsum([ahead, sharp, hits], axis=1, dtype=np.float64, out=sums[:, 1:])
        return cls(sums[0], sums[1], sums[2], grid)

    def noise_shares(self, tiling: Tiling, margin: int) -> Floats:
        """For each SFB: the share of its lost energy that noise may make up."""
        _, sizes, before, after = tiling.spans.T
        hops = (sizes + _OUTSIDE * (before + after)) / self.grid.hop
        ahead = self._in_windows(self.ahead, tiling.spans, margin) / hops
        is_high = tiling.ranges[:, 1] * self.grid.edges[-1] > _LOWEST_HZ
        return np.asarray(1 / (1 + _CUT * ahead[tiling.span_of] * is_high), np.float32)

    def are_within(self, spans: Longs, margin: int) -> NDArray[np.bool_]:
        """Whether each block's window holds any of the quiet before an attack."""
        return self._in_windows(self.ahead, spans, margin) > _LEAST_HOPS

    def smear_bits(self, spans: Longs, margin: int) -> FloatArray:
        """What it is worth to keep each block from holding both a hit and the quiet before it."""
        has_hit = np.minimum(self._in_windows(self.hits, spans, margin), 1)
        return np.asarray(_SMEAR_BITS * has_hit * self._in_windows(self.sharp, spans, margin))

    def _in_windows(self, sums: FloatArray, spans: Longs, margin: int) -> FloatArray:
        found = np.empty(len(spans))
        _sum_windows(sums, self.grid.hop, margin, spans, found)
        return found


@kernel
def _sum_windows(
    sums: FloatArray, hop: int, margin: int, spans: Longs2D, found: FloatArray
) -> None:
    """What running `sums` gain over the frames that hold most of each span's window."""
    for span in range(len(spans)):
        start, before, after = margin + spans[span, 0], spans[span, 2], spans[span, 3]
        first, last = start - _OUTSIDE * before, start + spans[span, 1] + _OUTSIDE * after
        found[span] = _interpolated(sums, last / hop) - _interpolated(sums, first / hop)


@inline
def _interpolated(values: FloatArray, position: float) -> float:
    inside = min(max(position, 0.0), len(values) - 1.0)
    below = min(int(inside), len(values) - 2)
    return float(values[below] + (inside - below) * (values[below + 1] - values[below]))


def _ramp(values: Floats, ends: tuple[float, float]) -> Floats:
    return np.asarray(np.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1))
