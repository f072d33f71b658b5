"""Any tree of banks, chunk by chunk, as if it ran over the whole sound.

A chunk holds the coefficients of its own frames. The first and the last also hold those that the
filters spread past the sound's ends, into the silence around it.
"""

from __future__ import annotations

import functools

import numpy as np

from subband._audio.header import period_and_margin
from subband._audio.layout import SLACK, Tiling, layout_of, places_in_rows
from subband._audio.samples import Floats
from subband._transform.layout import Branch, layout
from subband._transform.tree import analyze_tree, analyze_within, is_exact, synthesize_tree
from subband.design._bank import Tree

_CELL_FRAMES = 2048
_NARROWEST_CELL = 32
# Refining the analysis of an inexact bank spreads its reach; this many margins hold nearly all.
_REFINING_MARGINS = 8


def analysis_margin(tree: Tree) -> int:
    """How many frames on either side of a chunk `analyze_bands` needs."""
    return period_and_margin(tree)[1] * (2 if _is_exact(tree) else _REFINING_MARGINS)


def held_frames(tree: Tree, frames: int, first: bool, last: bool) -> range:
    """The frames whose coefficients a chunk holds, counted from its start."""
    period, margin = period_and_margin(tree)
    return range(-margin * first, frames + -frames % period + margin * last)


def band_tiling(tree: Tree, held: range) -> Tiling:
    branches = [branch for _, branch in _by_frequency(tree)]
    decimations = np.array([branch.decimation for branch in branches])
    lengths, widest = len(held) // decimations, _CELL_FRAMES // decimations
    widest = np.maximum(widest, _NARROWEST_CELL)
    counts = -(-lengths // widest)
    band, cell = np.repeat(np.arange(len(branches)), counts), places_in_rows(counts)
    starts, decimation = cell * widest[band], decimations[band]
    widths = np.minimum(widest[band], lengths[band] - starts)
    spans = np.stack([held.start + starts * decimation, widths * decimation, *[decimation] * 2], 1)
    slots = np.array([branch.slot for branch in branches])[band]
    ranges = np.stack([slots, slots + 1], axis=1) / decimation[:, None]
    return Tiling(layout_of(counts, widths), spans, np.arange(len(band)), ranges, band)


def band_name(tree: Tree, band: int) -> str:
    return ".".join(map(str, _by_frequency(tree)[band][1].path))


def analyze_bands(signal: Floats, margin: int, tree: Tree, held: range, error: float) -> Floats:
    """The bands side by side, each scaled so that its errors count as they will in the sound.

    An inexact bank is refined until it leaves a mean squared `error` at most.
    """
    exact = _is_exact(tree)
    bands = analyze_tree(signal, tree, (1,)) if exact else analyze_within(signal, tree, (1,), error)
    rows = [
        bands[place][:, _part(held, margin, branch)] * branch.weight**0.5
        for place, branch in _by_frequency(tree)
    ]
    return np.concatenate([*rows, np.zeros((len(signal), SLACK))], axis=1, dtype=np.float32)


def synthesize_bands(planes: Floats, tree: Tree, frames: int, held: range) -> Floats:
    """What the chunk adds to the signal, with a margin on either side."""
    period, margin = period_and_margin(tree)
    length = frames + -frames % period + 4 * margin
    bands, start = {}, 0
    with np.errstate(all="ignore"):  # A forged tree can overflow.
        for place, branch in _by_frequency(tree):
            row = planes[:, start : (start := start + len(held) // branch.decimation)]
            bands[place] = np.zeros((len(planes), length // branch.decimation), np.float32)
            bands[place][:, _part(held, 2 * margin, branch)] = row * branch.weight**-0.5
        signal = synthesize_tree([bands[place] for place in sorted(bands)], tree, (1,), (length,))
    return signal[:, margin : length - margin].astype(np.float32, copy=False)


def _part(held: range, margin: int, branch: Branch) -> slice:
    return slice(*((margin + frame) // branch.decimation for frame in (held.start, held.stop)))


@functools.lru_cache(maxsize=8)
def _by_frequency(tree: Tree) -> list[tuple[int, Branch]]:
    """The bands, each with its place in the transform's own order."""
    branches = enumerate(band.branches[0] for band in layout(tree, 1))
    return sorted(branches, key=lambda item: item[1].frequency)


_is_exact = functools.lru_cache(maxsize=8)(is_exact)
