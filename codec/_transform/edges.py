"""The blocks at a signal's ends, for a bank that has boundary filters.

The polyphase kernel does the blocks between them. Their filters lie inside the signal, so what it
makes of the ends does not matter. The sums are in a fixed order, as an array's error bound needs.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from subband._kernels.types import Reals
from subband.design._banks.bank import Bank
from subband.design._banks.edges import Edge, EdgedBank
from subband.design._banks.portable import product


def edges_of(bank: Bank, length: int) -> tuple[Edge, ...]:
    """Those at the start and at the end of that many samples, or none."""
    if isinstance(bank, EdgedBank) and -(-length // bank.channels) >= bank.outer_blocks:
        return bank.edges
    return ()


def analyze_edges(edges: tuple[Edge, ...], signal: Reals, bands: Reals, axis: int) -> None:
    """Write the outer blocks of `bands`."""
    samples = np.moveaxis(signal, axis, 0)
    for edge, blocks, places in _ends(edges, bands, axis):
        rows = samples[np.minimum(places, len(samples) - 1)].reshape(len(places), -1)
        blocks[...] = product(edge.analysis.astype(bands.dtype), rows).reshape(blocks.shape)


def without_edges(edges: tuple[Edge, ...], bands: Reals, axis: int) -> Reals:
    """A copy whose outer blocks are zero."""
    inner = bands.copy()
    for _, blocks, _ in _ends(edges, inner, axis):
        blocks[...] = 0
    return inner


def add_edges(edges: tuple[Edge, ...], bands: Reals, signal: Reals, axis: int) -> None:
    """Add what the outer blocks give to the `signal` that the others gave."""
    samples = np.moveaxis(signal, axis, 0)
    for edge, blocks, places in _ends(edges, bands, axis):
        is_inside, rows = places < len(samples), blocks.reshape(len(edge.synthesis), -1)
        added = product(edge.synthesis.T[is_inside].astype(bands.dtype), rows)
        samples[places[is_inside]] += added.reshape(len(added), *samples.shape[1:])


def _ends(
    edges: tuple[Edge, ...], bands: Reals, axis: int
) -> Iterator[tuple[Edge, Reals, np.ndarray]]:
    """For each end, a view of its blocks, and the places of its samples among whole blocks."""
    by_channel = np.moveaxis(bands, (axis, axis + 1), (0, 1))
    for edge, step in zip(edges, (1, -1), strict=True):
        if edge.blocks and bands.size:
            places = range(len(by_channel) * by_channel.shape[1])[::step][: edge.analysis.shape[1]]
            yield edge, by_channel[:, ::step][:, : edge.blocks], np.array(places)
