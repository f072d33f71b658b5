"""Choosing the block sizes of least rate plus distortion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from subband._audio.cosine import analyze_blocks, block_tiling
from subband._audio.layout import Counts, Layout, groups
from subband._audio.masking import Weights
from subband._audio.samples import Floats
from subband._audio.stereo import MID_SIDE, ROTATIONS, cell_cost
from subband._jit import kernel
from subband.design._bank import FloatArray

# What a cell's step and noise cost, or without them its share of the rest.
_MASKED_CELL_BITS = 3.0
_PLAIN_CELL_BITS = 0.3


@dataclass(frozen=True)
class Choices:
    """Blocks from `largest` down to `smallest` are tried.

    A size is tried only where the last halving cost at most `patience` times more than it saved.
    """

    largest: int
    smallest: int
    patience: float


def choose_sizes(
    signal: Floats, margin: int, weights: Weights | None, step: float, choices: Choices
) -> Counts:
    """Each size is costed with neighbours of its own size, and the best are merged bottom up."""
    frames = signal.shape[1] - 2 * margin
    costs: list[FloatArray] = []
    size, tried = choices.largest, np.arange(frames // choices.largest)
    while size >= choices.smallest and len(tried):
        spans = np.stack([tried * size, *[np.full_like(tried, size)] * 3], axis=1)
        costs.append(np.full(frames // size, np.inf))
        costs[-1][tried] = _block_costs(signal, margin, weights, step, spans)
        if len(costs) > 1:
            halves = costs[-1].reshape(-1, 2).sum(axis=1)
            tried = tried[(halves < costs[-2] * (1 + choices.patience))[tried // 2]]
        size, tried = size // 2, (2 * tried[:, None] + np.arange(2)).ravel()

    best, sizes = costs.pop(), np.full(frames // (2 * size), 2 * size)
    finest = 2 * size
    for whole in reversed(costs):
        halves, size = best.reshape(-1, 2).sum(axis=1), frames // len(whole)
        sizes.reshape(len(whole), -1)[whole <= halves] = size
        best = np.minimum(whole, halves)
    return sizes[np.arange(0, frames, finest) % sizes == 0]


def _block_costs(
    signal: Floats, margin: int, weights: Weights | None, step: float, spans: Counts
) -> FloatArray:
    planes, tiling = analyze_blocks(signal, margin, spans), block_tiling(spans)
    shape = len(signal), len(tiling.bands)
    cells = weights.of_cells(tiling) if weights else np.ones(shape, np.float32)
    cells *= np.float32(step**-2)
    side = (_MASKED_CELL_BITS if weights else _PLAIN_CELL_BITS) * cells.size / len(spans)
    costs = np.full(len(spans), side)
    for group in groups(len(signal)):
        _add_costs(planes[group], cells[group], tiling.layout, costs)
    return costs


@kernel
def _add_costs(pair: Floats, weights: Floats, layout: Layout, costs: FloatArray) -> None:
    """A pair is costed as it is or as mid and side, whichever is cheaper in each cell."""
    for row in range(len(costs)):
        for cell in range(layout.rows[row], layout.rows[row + 1]):
            cost = cell_cost(pair, weights, layout.edges, cell, ROTATIONS[0])
            if len(pair) > 1:
                cost = min(cost, cell_cost(pair, weights, layout.edges, cell, ROTATIONS[MID_SIDE]))
            costs[row] += cost
