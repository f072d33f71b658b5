"""Any tree of banks, chunk by chunk, as if it ran over the whole sound.

A chunk holds the coefficients of its own frames. The first and the last also hold those that the
filters spread past the sound's ends, into the silence around it.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from subband._audio.header import Place, period_and_margin
from subband._audio.layout import SLACK, Tiling, layout_of, places_in_rows
from subband._kernels.types import Floats
from subband._transform.layout import Branch, layout
from subband._transform.refinement import precompensate
from subband._transform.tree import FAST, analyze_tree, reconstructs_perfectly, synthesize_tree
from subband.design._banks.bank import Tree

_SFB_FRAMES = 2048
_NARROWEST_SFB = 32
# Refining the analysis of an inexact bank spreads its reach; this many margins hold nearly all.
_REFINING_MARGINS = 8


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
def _by_frequency(tree: Tree) -> list[tuple[int, Branch]]:
    """The bands, each with its place in the transform's own order."""
    branches = enumerate(band.branches[0] for band in layout(tree, 1))
    return sorted(branches, key=lambda item: item[1].frequency)
