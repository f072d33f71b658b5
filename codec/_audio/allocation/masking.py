"""The masking model: how much an error weighs, by time and frequency.

Long frames resolve frequency and short ones time, and the ear is taken to have the better of the
two. A weight is the inverse of the noise that the sound hides there. An SFB's error spreads over
all of its window, so its weight is the mean over that window: quiet before an attack makes a long
block expensive.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from subband._audio.allocation.spectrogram import Frame, band_powers, new_frame
from subband._audio.layout import SFB_EDGES, Tiling
from subband._kernels.jit import kernel
from subband._kernels.simd import LANES, fma, load, maximum, splat, store
from subband._kernels.types import Floats, Longs
from subband.design._banks.bank import FloatArray

_BANDS = 2 * LANES
_EDGES = SFB_EDGES[: _BANDS + 1] / SFB_EDGES[_BANDS]

# These were set on the training music and the Debian clips; docs/audio.md tells how.
_HOP_SECONDS = 128 / 48000
_HOPS_PER_LONG_HOP = 8
_UPWARD_DB_PER_BARK = 20.0
_DOWNWARD_DB_PER_BARK = 30.0
_FORWARD_DB_PER_SECOND = 400.0
_LOUDNESS_DB_PER_SECOND = 15.0
# A short frame's power wavers, so it only counts where it is this many times below a long one's.
_SHORT_ALLOWANCE = 4.0
# Noise follows a band's own power to this exponent, and the whole sound's loudness for the rest.
_COMPRESSION = 0.8
# More noise is allowed at these frequencies, in dB.
_EMPHASIS_HZ = (0, 200, 1000, 4000, 8000, 12000, 16000, 20000, 24000)
_EMPHASIS_DB = (-4, -3, 0, 1, 3, 7, 12, 20, 30)
# The power of a coefficient that nothing can be heard below, in dB of full scale.
_QUIET_DB = -90.0
_INFRASOUND_HZ = 20.0


@dataclass(frozen=True, eq=False)
class Weights:
    """Of shape (channels, hops, bands). The first hop starts at frame -`margin`."""

    values: Floats
    hop: int
    margin: int

    def of_downmix(self) -> Weights:
        """The channels' mix hides the mean of what they hide."""
        values = 1 / np.mean(1 / self.values, axis=0, keepdims=True)
        return Weights(values, self.hop, self.margin)

    def of_sfbs(self, tiling: Tiling) -> Floats:
        by_span = np.empty((len(tiling.spans), _BANDS), np.float32)
        sfbs = np.empty((len(self.values), len(tiling.ranges)), np.float32)
        for values, weights in zip(self.values, sfbs, strict=True):
            _mean_over_time(values, self.hop, self.margin, tiling.spans, by_span)
            _mean_over_frequency(by_span, tiling.span_of, tiling.ranges, weights)
        return sfbs


def masking_weights(signal: Floats, margin: int, sample_rate: int) -> Weights:
    """For a signal of shape (channels, frames), whose frame 0 lies at `margin`."""
    model = _constants(sample_rate)
    hops = -(-signal.shape[1] // model.hop)
    long, short = (band_powers(signal, frame) for frame in (model.long, model.short))
    _decay(short, 10 ** (-_FORWARD_DB_PER_SECOND / 10 * model.hop / sample_rate))
    masker = np.repeat(long, _HOPS_PER_LONG_HOP, axis=1)[:, :hops]
    np.minimum(masker, short * np.float32(_SHORT_ALLOWANCE), out=masker)
    masker += model.quiet
    np.log(masker, out=masker)
    masker *= np.float32(_COMPRESSION)
    np.exp(masker, out=masker)
    loudness = np.einsum("chb,b->h", masker, model.shares / len(signal))
    loudness = np.repeat(loudness[None, :, None], LANES, axis=2)
    _decay(loudness, 10 ** (-_COMPRESSION * _LOUDNESS_DB_PER_SECOND / 10 * model.hop / sample_rate))
    masker *= loudness[:, :, :1] ** np.float32(1 / _COMPRESSION - 1)
    return Weights(np.divide(model.emphasis, masker, out=masker), model.hop, margin)


@dataclass(frozen=True, eq=False)
class _Constants:
    """The model's constants at one sample rate. `shares` are the bands' parts of loudness."""

    hop: int
    short: Frame
    long: Frame
    shares: Floats
    emphasis: Floats
    quiet: Floats


@functools.lru_cache(maxsize=8)
def _constants(sample_rate: int) -> _Constants:
    hop = 1 << min(max(round(math.log2(sample_rate * _HOP_SECONDS)), 5), 10)
    edges = _EDGES * sample_rate / 2
    centres = (edges[:-1] + edges[1:]) / 2
    emphasis = 10 ** (-np.interp(centres, _EMPHASIS_HZ, _EMPHASIS_DB) / 10)
    shares = np.diff(_bark(edges)) / _bark(edges[-1:])
    quiet = np.full(_BANDS, 10 ** (_QUIET_DB / 10))
    short, long = (_frame(2 * hop * times, edges) for times in (1, _HOPS_PER_LONG_HOP))
    return _Constants(hop, short, long, *np.array([shares, emphasis, quiet], np.float32))


def _frame(length: int, edges: FloatArray) -> Frame:
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    bins = (np.arange(length // 2 + 2) - 0.5) * 2 * edges[-1] / length
    inside = np.diff(np.clip(bins[:, None], edges[:-1], edges[1:]), axis=0) / np.diff(edges)
    barks = _bark((edges[:-1] + edges[1:]) / 2)
    rise = barks - barks[:, None]
    spread = 10 ** (-np.maximum(_UPWARD_DB_PER_BARK * rise, -_DOWNWARD_DB_PER_BARK * rise) / 10)
    spread = np.where(spread > 1e-12, spread, 0)
    if bins[1] < _INFRASOUND_HZ < edges[1]:  # An offset masks nothing.
        inside[:2] = 0
    return new_frame(window / np.sqrt(window @ window), inside, spread / spread.sum(axis=0))


def _bark(hertz: FloatArray) -> FloatArray:
    """Schroeder's form of the critical-band scale."""
    return 7 * np.arcsinh(hertz / 650)


@kernel
def _decay(powers: Floats, factor: float) -> None:
    """Let no power fall faster than by `factor` a hop."""
    channels, hops, bands = powers.shape
    for channel in range(channels):
        for place in range((channel * hops + 1) * bands, (channel + 1) * hops * bands, LANES):
            decayed = load(powers, place - bands) * factor
            store(powers, place, maximum(load(powers, place), decayed))


@kernel
def _mean_over_time(values: Floats, hop: int, margin: int, spans: Longs, means: Floats) -> None:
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
            low = fma(load(values, n * _BANDS), share, low)
            high = fma(load(values, n * _BANDS + LANES), share, high)
            total += share
        store(means, span * _BANDS, low * (1 / total))
        store(means, span * _BANDS + LANES, high * (1 / total))


@kernel
def _mean_over_frequency(
    by_span: Floats, span_of: Longs, ranges: FloatArray, means: Floats
) -> None:
    band = 0
    for sfb in range(len(means)):
        low, high, total = ranges[sfb, 0], ranges[sfb, 1], 0.0
        band = band - 1 if band and _EDGES[band - 1] <= low else 0
        while band < _BANDS and _EDGES[band + 1] <= low:
            band += 1
        while band < _BANDS and _EDGES[band] < high:
            width = min(_EDGES[band + 1], high) - max(_EDGES[band], low)
            total += width * by_span[span_of[sfb], band]
            band += 1
        means[sfb] = total / (high - low)
