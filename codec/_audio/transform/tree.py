"""Any tree of banks, chunk by chunk, as if it ran over the whole sound.

A chunk holds the coefficients of its own frames. The first and the last also hold those that the
filters spread past the sound's ends, into the silence around it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from subband._audio.header import Place, period_and_margin
from subband._audio.layout import SLACK, Tiling, layout_of, places_in_rows
from subband._kernels.types import Floats
from subband._transform.layout import Branch, layout
from subband._transform.refinement import precompensate
from subband._transform.tree import FAST, analyze_tree, reconstructs_perfectly, synthesize_tree
from subband.design._banks.bank import FloatArray, Tree, distinct_banks

_SFB_FRAMES = 2048
_NARROWEST_SFB = 32
# Refining the analysis of an inexact bank spreads its reach; this many margins hold nearly all.
_REFINING_MARGINS = 8
# The parts of the spectrum that a band's error is spread over, as shares of the Nyquist frequency.
_CELL_EDGES = np.linspace(0, 1, 49) ** 2
_MOST_PIECES = 16
# Packets cannot shape noise as steeply as the ear hides it. Their second and third levels each
# flatten the weights' logarithms by this factor, which was set on the training music.
_CONTRAST = 0.85
_LEAST_POINTS, _MOST_POINTS = 1 << 12, 1 << 15


def analysis_margin(tree: Tree) -> int:
    """How many frames on either side of a chunk its analysis needs."""
    return period_and_margin(tree)[1] * (2 if reconstructs_perfectly(tree) else _REFINING_MARGINS)


@dataclass(frozen=True, eq=False)
class TreeBands:
    """A tree over one chunk."""

    tree: Tree
    place: Place

    @functools.cached_property
    def held(self) -> range:
        """The frames whose coefficients the chunk holds, counted from its start."""
        period, margin = period_and_margin(self.tree)
        stop = self.place.frames + -self.place.frames % period
        return range(0 if self.place.number else -margin, stop + margin * self.place.last)

    @functools.cached_property
    def tiling(self) -> Tiling:
        branches = [branch for _, branch in _by_frequency(self.tree)]
        decimations = np.array([branch.decimation for branch in branches])
        lengths = len(self.held) // decimations
        widest = np.maximum(_SFB_FRAMES // decimations, _NARROWEST_SFB)
        counts = -(-lengths // widest)
        band, sfb = np.repeat(np.arange(len(branches)), counts), places_in_rows(counts)
        starts, decimation = sfb * widest[band], decimations[band]
        widths = np.minimum(widest[band], lengths[band] - starts)
        times = self.held.start + starts * decimation, widths * decimation, decimation, decimation
        slots = np.array([branch.slot for branch in branches])[band]
        ranges = np.stack([slots, slots + 1], axis=1) / decimation[:, None]
        sfbs = np.arange(len(band))
        return Tiling(layout_of(counts, widths), np.stack(times, axis=1), sfbs, ranges, band)

    def weights(self, of_sfbs: Callable[[Tiling], Floats]) -> Floats:
        """What each SFB's error weighs, over all the frequencies that its filter spreads it to.

        Packets have side lobes far from their bands. Weighed at its band alone, the image that a
        strong tone leaves in a quiet one would take the bits that the tone needs.
        A narrow band's SFB also lasts far longer than its filter. It hides the mean of what its
        pieces hide, or else a quiet moment, or the silence around the sound, would set its step.
        """
        spans, span_of = np.unique(self.tiling.spans, axis=0, return_inverse=True)
        count = min(-(-spans[:, 1].max() // _SFB_FRAMES), _MOST_PIECES)
        pieces = np.repeat(spans, count, axis=0)
        pieces[:, 1] = np.maximum(pieces[:, 1] // count, np.minimum(pieces[:, 1], _SFB_FRAMES))
        moves = np.repeat(spans[:, 1], count) - pieces[:, 1]
        pieces[:, 0] += moves * np.tile(np.arange(count), len(spans)) // max(count - 1, 1)
        if self.place.last:
            pieces[:, 0] = np.minimum(pieces[:, 0], self.place.frames - pieces[:, 1] - pieces[:, 3])
        if not self.place.number:
            pieces[:, 0] = np.maximum(pieces[:, 0], pieces[:, 2])
        cells = np.stack([_CELL_EDGES[:-1], _CELL_EDGES[1:]], axis=1)
        span_of_cell = np.repeat(np.arange(len(pieces)), len(cells))
        ranges = np.tile(cells, (len(pieces), 1))
        grid = replace(self.tiling, spans=pieces, span_of=span_of_cell, ranges=ranges)
        by_piece = of_sfbs(grid).reshape(-1, len(spans), count, len(cells))
        logs = -np.log(np.mean(1 / by_piece, axis=2))
        mean, contrast = (
            logs.mean(axis=2, keepdims=True),
            _CONTRAST ** (min(self.tree.depth, 3) - 1),
        )
        by_cell = np.exp(mean + contrast * (logs - mean))[:, span_of.ravel()]
        return np.asarray(np.einsum("csf,sf->cs", by_cell, _spreads(self.tree)[self.tiling.bands]))

    def analyze(self, signal: Floats, margin: int, error: float) -> Floats:
        """The bands side by side, each scaled so that its errors count as they will in the sound.

        An inexact bank is refined until it leaves a mean squared `error` at most.
        """
        if not reconstructs_perfectly(self.tree):
            signal = precompensate(signal, self.tree, (1,), tolerance=error)
        bands = analyze_tree(signal, self.tree, (1,), mode=FAST)
        rows = [
            bands[place][:, self._part(margin, branch)] * branch.weight**0.5
            for place, branch in _by_frequency(self.tree)
        ]
        return np.concatenate([*rows, np.zeros((len(signal), SLACK))], axis=1, dtype=np.float32)

    def synthesize(self, planes: Floats, margin: int) -> Floats:
        """What the chunk adds to the signal, with both margins."""
        length = self.held.stop + margin * (4 - self.place.last)
        bands, start = {}, 0
        for place, branch in _by_frequency(self.tree):
            row = planes[:, start : (start := start + len(self.held) // branch.decimation)]
            bands[place] = np.zeros((len(planes), length // branch.decimation), np.float32)
            bands[place][:, self._part(2 * margin, branch)] = row * (branch.weight or 1) ** -0.5
        in_order = (bands[place] for place in sorted(bands))
        signal = synthesize_tree(in_order, self.tree, (1,), (length,), mode=FAST)
        return signal[:, margin : length - margin].astype(np.float32, copy=False)

    def _part(self, margin: int, branch: Branch) -> slice:
        ends = self.held.start, self.held.stop
        return slice(*((margin + frame) // branch.decimation for frame in ends))


def band_name(tree: Tree, band: int) -> str:
    return ".".join(map(str, _by_frequency(tree)[band][1].path))


@functools.lru_cache(maxsize=8)
def _spreads(tree: Tree) -> Floats:
    """The share of each band's synthesis filter in each cell, with the bands by frequency."""
    points = min(max(4 * tree.decimation, _LEAST_POINTS), _MOST_POINTS)
    places, starts = np.arange(points), np.ceil(_CELL_EDGES[:-1] * points).astype(int)
    powers = {it: abs(np.fft.fft(it.synthesis, 2 * points)) ** 2 for it in distinct_banks(tree)}

    def shares(node: Tree, above: FloatArray, step: int) -> Iterator[FloatArray]:
        for own, child in zip(powers[node.bank], node.children, strict=True):
            power = above * own[places * step % len(own)] + 1e-30
            if child:
                yield from shares(child, power, step * node.bank.channels)
            else:
                yield np.add.reduceat(power, starts) / power.sum()

    rows = np.array(list(shares(tree, np.ones(points), 1)), np.float32)
    return rows[[place for place, _ in _by_frequency(tree)]]


@functools.lru_cache(maxsize=8)
def _by_frequency(tree: Tree) -> list[tuple[int, Branch]]:
    """The bands, each with its place in the transform's own order."""
    branches = enumerate(band.branches[0] for band in layout(tree, 1))
    return sorted(branches, key=lambda item: item[1].frequency)
