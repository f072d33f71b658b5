"""The MDCT with block switching.

Its polyphase form is a rotation of the samples on either side of each block border (the
prototype's lattice), then a DCT-IV of each block. Both are orthogonal whatever the block sizes.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from subband._audio.header import BLOCKS, SMALLEST_BLOCK
from subband._audio.layout import SFB_EDGES, SLACK, Layout, Tiling, layout_of, places_in_rows
from subband._audio.model import shipped_model
from subband._kernels.fft import dct_iv
from subband._kernels.jit import kernel
from subband._kernels.memo import memoized
from subband._kernels.simd import peek, poke
from subband._kernels.types import Floats, Longs, Longs2D
from subband.design._methods.cosine_modulated import overlap_window


@dataclass(frozen=True, eq=False)
class Blocks:
    """A chunk's block sizes, and how far its ends overlap the chunks before and after it."""

    sizes: Longs
    before: int = 0
    after: int = 0

    @functools.cached_property
    def spans(self) -> Longs:
        """Neighbours overlap by the size of the smaller one."""
        inner = np.minimum(self.sizes[:-1], self.sizes[1:])
        starts = np.cumsum(self.sizes) - self.sizes
        overlaps = np.append(self.before, inner), np.append(inner, self.after)
        return np.stack([starts, self.sizes, *overlaps], axis=1)

    @functools.cached_property
    def tiling(self) -> Tiling:
        return block_tiling(self.spans)

    def synthesize(self, planes: Floats, margin: int) -> Floats:
        """What the blocks add to the signal, with both margins. This overwrites `planes`."""
        _transform(planes, self.sizes)
        signal = np.zeros((len(planes), int(self.sizes.sum()) + 2 * margin), np.float32)
        for plane, channel in zip(planes, signal, strict=True):
            _unfold(plane, margin, self.spans, _windows(), channel)
        return signal


def block_tiling(spans: Longs) -> Tiling:
    sizes = spans[:, 1]
    counts = np.searchsorted(SFB_EDGES, sizes)
    block, sfb = np.repeat(np.arange(len(sizes)), counts), places_in_rows(counts)
    low, high = SFB_EDGES[sfb], SFB_EDGES[sfb + 1]
    ranges = np.stack([low, high], axis=1) / sizes[block, None]
    bands = np.searchsorted(BLOCKS, sizes)[block] * len(SFB_EDGES) + sfb
    return Tiling(layout_of(counts, high - low), spans, block, ranges, bands)


def equal_block_tiling(spans: Longs, most: int) -> Tiling:
    """`block_tiling` for up to `most` blocks of one size, cut from one that is kept."""
    whole = _equal_blocks(int(spans[0, 1]), most)
    rows, edges, above = whole.layout
    sfbs = rows[len(spans)]
    layout = Layout(rows[: len(spans) + 1], edges[: sfbs + 1], above[:sfbs])
    return Tiling(layout, spans, whole.span_of[:sfbs], whole.ranges[:sfbs], whole.bands[:sfbs])


@memoized
def _equal_blocks(size: int, count: int) -> Tiling:
    return block_tiling(np.full((count, 4), size))


def band_name(band: int, sample_rate: int) -> str:
    doublings, sfb = divmod(band, len(SFB_EDGES))
    size = SMALLEST_BLOCK << doublings
    low, high = SFB_EDGES[sfb : sfb + 2] * sample_rate / (2 * size)
    return f"{size}: {low:.0f}-{high:.0f} Hz"


def analyze_blocks(signal: Floats, margin: int, spans: Longs) -> Floats:
    """The coefficients of any blocks, side by side. Frame 0 lies at `margin` in the signal."""
    planes = np.empty((len(signal), int(spans[:, 1].sum()) + SLACK), np.float32)
    planes[:, -SLACK:] = 0
    for channel, plane in zip(signal, planes, strict=True):
        _fold(channel, margin, spans, _windows(), plane)
    _transform(planes, spans[:, 1])
    return planes


def _transform(planes: Floats, sizes: Longs) -> None:
    """The DCT-IV, which is its own inverse, in place."""
    starts = np.cumsum(sizes) - sizes + np.arange(0, planes.size, planes.shape[1])[:, None]
    used = int(np.bitwise_or.reduce(sizes))
    for size in BLOCKS:
        if size & used:
            dct_iv(planes.reshape(-1), starts[:, sizes == size].ravel(), size)


@functools.cache
def _windows() -> Floats:
    """The rising half of the window for an overlap of L frames lies from L to 2 L."""
    windows = [overlap_window(shipped_model().prototype, overlap) for overlap in BLOCKS]
    return np.concatenate([np.zeros(SMALLEST_BLOCK), *windows]).astype(np.float32)


@kernel
def _fold(signal: Floats, margin: int, spans: Longs2D, windows: Floats, folded: Floats) -> None:
    place = 0
    for block in range(len(spans)):
        start, size = margin + spans[block, 0], spans[block, 1]
        before, after = spans[block, 2] >> 1, spans[block, 3] >> 1
        for n in range(before):
            own = peek(windows, 3 * before + n) * peek(signal, start + n)
            other = peek(windows, 3 * before - 1 - n) * peek(signal, start - 1 - n)
            poke(folded, place + n, own + other)
        for n in range(before, size - after):
            poke(folded, place + n, peek(signal, start + n))
        place, stop = place + size, start + size
        for n in range(after):
            own = peek(windows, 3 * after + n) * peek(signal, stop - 1 - n)
            other = peek(windows, 3 * after - 1 - n) * peek(signal, stop + n)
            poke(folded, place - 1 - n, own - other)


@kernel
def _unfold(folded: Floats, margin: int, spans: Longs2D, windows: Floats, signal: Floats) -> None:
    """The transpose of `_fold`, for blocks in order."""
    for block in range(len(spans)):
        place, size = spans[block, 0], spans[block, 1]
        before, after = spans[block, 2] >> 1, spans[block, 3] >> 1
        start = margin + place
        for n in range(before):
            part = peek(windows, 3 * before + n) * peek(folded, place + n)
            poke(signal, start + n, peek(signal, start + n) + part)
        for n in range(before):
            part = peek(windows, 3 * before - 1 - n) * peek(folded, place + n)
            poke(signal, start - 1 - n, peek(signal, start - 1 - n) + part)
        for n in range(before, size - after):
            poke(signal, start + n, peek(folded, place + n))
        place, stop = place + size, start + size
        for n in range(after):
            poke(signal, stop - 1 - n, peek(windows, 3 * after + n) * peek(folded, place - 1 - n))
        for n in range(after):
            poke(signal, stop + n, -peek(windows, 3 * after - 1 - n) * peek(folded, place - 1 - n))
