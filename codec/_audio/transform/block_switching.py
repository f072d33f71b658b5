"""Choosing the block sizes of least rate plus distortion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from subband._audio.allocation.masking import Weights
from subband._audio.layout import Layout, groups
from subband._audio.transform.mdct import analyze_blocks, equal_block_tiling
from subband._audio.transform.stereo import MID_SIDE, ROTATIONS, sfb_cost
from subband._kernels.jit import kernel
from subband._kernels.types import Floats, Floats2D, Longs
from subband.design._banks.bank import FloatArray

# What an SFB's scalefactor and noise level cost, or without them its share of the rest.
_MASKED_SFB_BITS = 2.0
_PLAIN_SFB_BITS = 0.5
_STRIDE = 16


@dataclass(frozen=True)
class BlockSearch:
    """Blocks from `largest` down to `smallest` are tried.

    A size is tried only where the last halving raised the cost by a share of `tolerance` at most.
    With `downmix`, a pair of channels is judged by its mix alone.
    """

    largest: int
    smallest: int
    tolerance: float
    downmix: bool = False


def choose_sizes(
    signal: Floats,
    margin: int,
    weights: Weights | None,
    step: float,
    choices: BlockSearch,
    together: int = 1,
    smear: float = 0.0,
) -> Longs:
    """Each size is costed with neighbours of its own size, and the best are merged bottom up.

    Blocks come in runs of `together` that share a size. A cost grows with the power `smear` of its
    block's size.
    """
    frames = (signal.shape[1] - 2 * margin) // together
    size, tried = choices.largest, np.arange(frames // choices.largest)
    if size == choices.smallest:
        return np.full(len(tried) * together, size)
    if choices.downmix and len(signal) == 2:
        signal, weights = _downmix(signal), weights and weights.of_downmix()
    costs: list[FloatArray] = []
    while size >= choices.smallest and len(tried):
        starts = _children(tried, together) * size
        spans = np.full((len(starts), 4), size)
        spans[:, 0] = starts
        costs.append(np.full(frames // size, np.inf))
        block_costs = _block_costs(signal, margin, weights, step, spans) * size**smear
        costs[-1][tried] = block_costs.reshape(-1, together).sum(axis=1)
        if len(costs) > 1:
            halves = costs[-1][::2] + costs[-1][1::2]
            tried = tried[(halves < costs[-2] * (1 + choices.tolerance))[tried // 2]]
        size, tried = size // 2, _children(tried, 2)
    return np.repeat(_cheapest(costs, frames), together)


def _downmix(pair: Floats) -> Floats:
    """The mid or the side, whichever holds more of the changes from sample to sample."""
    left, right = pair[:, 1::_STRIDE] - pair[:, :-1:_STRIDE]
    mix = (np.add if (left * right).sum() >= 0 else np.subtract)(pair[:1], pair[1:])
    return np.multiply(mix, np.float32(0.5**0.5), out=mix)


def _children(parents: Longs, count: int) -> Longs:
    return (count * parents[:, None] + np.arange(count)).ravel()


def _cheapest(costs: list[FloatArray], frames: int) -> Longs:
    """The sizes of the best tiling, from the costs of each size's blocks, largest size first."""
    best = costs[-1]
    finest = frames // len(best)
    sizes = np.full(len(best), finest)
    for whole in reversed(costs[:-1]):
        halves = best[::2] + best[1::2]
        sizes.reshape(len(whole), -1)[whole <= halves] = frames // len(whole)
        best = np.minimum(whole, halves)
    return np.asarray(sizes[np.arange(0, frames, finest) & sizes - 1 == 0])


def _block_costs(
    signal: Floats, margin: int, weights: Weights | None, step: float, spans: Longs
) -> FloatArray:
    planes = analyze_blocks(signal, margin, spans)
    tiling = equal_block_tiling(spans, (signal.shape[1] - 2 * margin) // int(spans[0, 1]))
    shape = len(signal), len(tiling.bands)
    sfbs = weights.of_sfbs(tiling) if weights else np.ones(shape, np.float32)
    sfbs *= np.float32(step**-2)
    side = (_MASKED_SFB_BITS if weights else _PLAIN_SFB_BITS) * sfbs.size / len(spans)
    costs = np.full(len(spans), side)
    if weights:
        costs += weights.attacks.smear_bits(spans, margin)
    for group in groups(len(signal)):
        _add_costs(planes[group], sfbs[group], tiling.layout, costs)
    return costs


@kernel
def _add_costs(pair: Floats2D, weights: Floats2D, layout: Layout, costs: FloatArray) -> None:
    """A pair is costed as it is or as mid and side, whichever is cheaper in each SFB."""
    for row in range(len(costs)):
        for sfb in range(layout.rows[row], layout.rows[row + 1]):
            cost = sfb_cost(pair, weights, layout.edges, sfb, ROTATIONS[0])
            if len(pair) > 1:
                cost = min(cost, sfb_cost(pair, weights, layout.edges, sfb, ROTATIONS[MID_SIDE]))
            costs[row] += cost
