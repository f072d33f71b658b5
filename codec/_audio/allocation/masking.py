"""The masking model: how much an error weighs, by time and frequency.

Long frames resolve frequency and short ones time, and the ear is taken to have the better of the
two. A weight is the inverse of the noise that the sound hides there. An SFB's error spreads over
all of its window, so its weight is the mean over that window: quiet before an attack makes a long
block expensive.

Music and speech each have a profile of constants, and a mix gets weights between the two.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from subband._audio.allocation.attacks import Attacks
from subband._audio.allocation.bands import (
    BANDS,
    EDGES,
    HOPS_PER_LONG_HOP,
    Grid,
    mixed,
    recent_most,
)
from subband._audio.allocation.pauses import lighten_pauses
from subband._audio.allocation.profiles import EMPHASIS_HZ, Profile, Profiles
from subband._audio.allocation.programme import Passage
from subband._audio.allocation.spectrogram import band_powers
from subband._audio.allocation.speech import speech_share
from subband._audio.layout import Tiling
from subband._kernels.jit import kernel
from subband._kernels.simd import LANES, fma, load, maximum, splat, store
from subband._kernels.types import Doubles2D, Floats, Floats2D, Floats3D, Longs, Longs2D
from subband.design._banks.bank import FloatArray

# No sound counts as louder than this, so that one far past full scale does not deafen the model.
_LOUDEST = np.float32(4)
# The power of a coefficient that nothing can be heard below, in dB of full scale.
_QUIET_DB = -90.0
# Ultrasound is what was recorded, and loses its emphasis, as its share of the power grows so.
_ULTRASOUND_HZ = 20_000.0
_ULTRASOUND_SHARES = (0.03, 0.2)


@dataclass(frozen=True, eq=False)
class Weights:
    """Of shape (channels, hops, bands). The first hop starts at frame -`margin`.

    `speech` is the share of speech at each long hop.
    """

    values: Floats
    hop: int
    margin: int
    speech: Floats
    attacks: Attacks

    def of_downmix(self) -> Weights:
        """A pair's mix hides the mean of what the two hide."""
        hidden = np.reciprocal(self.values)
        hidden[0] += hidden[1]
        return replace(self, values=np.divide(2, hidden[:1], out=hidden[:1]))

    def of_sfbs(self, tiling: Tiling) -> Floats:
        by_span = np.empty((len(tiling.spans), BANDS), np.float32)
        sfbs = np.empty((len(self.values), len(tiling.ranges)), np.float32)
        for values, weights in zip(self.values, sfbs, strict=True):
            _mean_over_time(values, self.hop, self.margin, tiling.spans, by_span)
            _mean_over_frequency(by_span, tiling.span_of, tiling.ranges, weights)
        return sfbs


def masking_weights(signal: Floats, margin: int, passage: Passage, profiles: Profiles) -> Weights:
    """For a signal of shape (channels, frames), whose frame 0 lies at `margin`."""
    grid, speech = passage.grid, np.zeros(passage.powers.shape[1] - passage.past, np.float32)
    if profiles.most:
        speech = speech_share(passage, profiles.detector) * np.float32(profiles.most)
    short = band_powers(signal, grid.short)
    values = _weights(short, passage, profiles.speech if speech.min() == 1 else profiles.music)
    if speech.min() < 1 and speech.any():
        change = np.log(_weights(short, passage, profiles.speech) / values)
        values *= np.exp(change * _by_hop(speech[None, :, None], short))
    lighten_pauses(values, signal, passage)
    return Weights(values, grid.hop, margin, speech, Attacks.of(short, grid))


def _weights(short: Floats, passage: Passage, profile: Profile) -> Floats:
    grid = passage.grid
    spread, emphasis = _tables(grid, profile)
    long, short = mixed(passage.powers, spread), mixed(short, spread)
    _decay(short, 10 ** (-profile.forward_db_per_second / 10 * grid.hop / grid.sample_rate))
    short *= np.float32(10 ** (profile.short_allowance_db / 10))
    masker = np.minimum(short, _by_hop(long[:, passage.past :], short), out=short)
    gains = emphasis * _loudness(long, passage, profile)[:, None] ** (profile.compression - 1)
    gains = _by_hop(gains * _ultrasound_gains(passage, emphasis), masker)
    return np.divide(gains, _compressed(masker, profile), out=masker)


def _by_hop(of_long_hops: Floats, like: Floats) -> Floats:
    return np.repeat(of_long_hops, HOPS_PER_LONG_HOP, axis=1)[:, : like.shape[1]]


def _compressed(powers: Floats, profile: Profile) -> Floats:
    """In place."""
    powers += np.float32(10 ** (_QUIET_DB / 10))
    np.log(powers, out=powers)
    powers *= np.float32(profile.compression)
    return np.exp(powers, out=powers)


def _loudness(long: Floats, passage: Passage, profile: Profile) -> Floats:
    """As a power, at each of the chunk's long hops. This overwrites `long`.

    It lags by a hop, so that it does not rise ahead of an attack. A sound starts as if its own
    mirror image had come before it.
    """
    grid, barks = passage.grid, _bark(passage.grid.edges)
    shares = (np.diff(barks) / barks[-1] / len(long)).astype(np.float32)
    loudness = np.einsum("chb,b->h", _compressed(long, profile), shares)
    loudness = np.minimum(loudness, _LOUDEST) ** (1 / profile.compression)
    hops = len(loudness) - passage.past
    if not passage.past:
        loudness = np.append(loudness[::-1], loudness)
    held = recent_most(loudness, grid.long_hops(profile.hold_seconds))
    fall = profile.fall_db_per_second / 10 * grid.long_hop / grid.sample_rate * np.arange(len(held))
    falling = 10 ** (np.maximum.accumulate(np.log10(held) + fall) - fall)
    return np.asarray(falling[-hops - 1 : -1], np.float32)


def _ultrasound_gains(passage: Passage, emphasis: Floats) -> Floats:
    """What undoes the emphasis where a recording is of sound that people do not hear."""
    grid = passage.grid
    powers = grid.power_between(passage.powers[:, passage.past :], 0, _ULTRASOUND_HZ, math.inf)
    shares = powers[..., 1:] / (powers.sum(axis=2, keepdims=True) + np.float32(1e-30))
    if shares.max() <= _ULTRASOUND_SHARES[0]:
        return np.ones((1, 1, 1), np.float32)
    relief = np.interp(shares, _ULTRASOUND_SHARES, (0, 1)) * (grid.edges[1:] > _ULTRASOUND_HZ)
    return np.asarray(emphasis**-relief, np.float32)


@functools.lru_cache(maxsize=8)
def _tables(grid: Grid, profile: Profile) -> tuple[Floats, Floats]:
    """The share of each band's power that spreads to each other, and each band's emphasis."""
    rise = _bark(grid.centres) - _bark(grid.centres)[:, None]
    fall = np.maximum(profile.upward_db_per_bark * rise, -profile.downward_db_per_bark * rise)
    spread = np.where(fall < 120, 10 ** (-fall / 10), 0)
    emphasis = 10 ** (-np.interp(grid.centres, EMPHASIS_HZ, profile.emphasis_db) / 10)
    return (spread / spread.sum(axis=0)).astype(np.float32), emphasis.astype(np.float32)


def _bark(hertz: FloatArray) -> FloatArray:
    """Schroeder's form of the critical-band scale."""
    return 7 * np.arcsinh(hertz / 650)


@kernel
def _decay(powers: Floats3D, factor: float) -> None:
    """Let no power fall faster than by `factor` a hop."""
    channels, hops, bands = powers.shape
    for channel in range(channels):
        for place in range((channel * hops + 1) * bands, (channel + 1) * hops * bands, LANES):
            decayed = load(powers, place - bands) * factor
            store(powers, place, maximum(load(powers, place), decayed))


@kernel
def _mean_over_time(
    values: Floats2D, hop: int, margin: int, spans: Longs2D, means: Floats2D
) -> None:
    for span in range(len(spans)):
        start, before, after = margin + spans[span, 0], spans[span, 2], spans[span, 3]
        stop = start + spans[span, 1]
        first = min(max((start - before // 2) // hop, 0), len(values) - 1)
        last = min(max((stop + after // 2 - 1) // hop, first), len(values) - 1)
        low = high = splat(np.float32(0))
        total = 0.0
        for n in range(first, last + 1):
            centre = (n + 0.5) * hop
            inside = min((centre - start) / (before + hop), (stop - centre) / (after + hop))
            rise = min(max(inside + 0.5, 0.01), 1.0)
            share = rise * rise * (3 - 2 * rise)  # Close to the square of the window.
            low = fma(load(values, n * BANDS), share, low)
            high = fma(load(values, n * BANDS + LANES), share, high)
            total += share
        store(means, span * BANDS, low * (1 / total))
        store(means, span * BANDS + LANES, high * (1 / total))


@kernel
def _mean_over_frequency(
    by_span: Floats2D, span_of: Longs, ranges: Doubles2D, means: Floats
) -> None:
    band = 0
    for sfb in range(len(means)):
        low, high, total = ranges[sfb, 0], ranges[sfb, 1], 0.0
        band = band - 1 if band and EDGES[band - 1] <= low else 0
        while band < BANDS and EDGES[band + 1] <= low:
            band += 1
        while band < BANDS and EDGES[band] < high:
            width = min(EDGES[band + 1], high) - max(EDGES[band], low)
            total += width * by_span[span_of[sfb], band]
            band += 1
        means[sfb] = total / (high - low)
