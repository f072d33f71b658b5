"""A tree of banks along one or more axes of an array, and back."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from subband._kernels.types import Reals
from subband._transform.boundary import boundary_of
from subband._transform.layout import subtrees
from subband._transform.polyphase import merge, split
from subband._transform.symmetric import band_length, merge_mirrored, split_mirrored
from subband.design._banks.bank import Bank, Tree


class Mode(NamedTuple):
    """How one bank meets the ends of a signal."""

    split: Callable[[Reals, Bank, int, int | None], Reals]
    merge: Callable[[Reals, Bank, int, int, int | None], Reals]
    band_length: Callable[[int, Bank], int]


NATURAL = Mode(split, merge, lambda length, bank: -(-length // bank.channels))
MODES = {None: NATURAL, "symmetric": Mode(split_mirrored, merge_mirrored, band_length)}


def analyze_tree(
    signal: Reals, tree: Tree, axes: tuple[int, ...], threads: int | None = 1, mode: Mode = NATURAL
) -> list[Reals]:
    """The bands of a float32 or float64 array, in `layout`'s order. `axes` must ascend from 0."""
    return list(_analyze(signal, (tree,) * len(axes), axes, threads, mode))


def synthesize_tree(
    bands: Iterable[Reals],
    tree: Tree,
    axes: tuple[int, ...],
    lengths: tuple[int, ...],
    threads: int | None = 1,
    mode: Mode = NATURAL,
) -> Reals:
    """The inverse of `analyze_tree`. `lengths` are the signal's along `axes`."""
    return _synthesize(iter(bands), (tree,) * len(axes), axes, lengths, threads, mode)


@functools.lru_cache(maxsize=32)
def reconstructs_perfectly(tree: Tree) -> bool:
    """Whether every bank reconstructs to within float32's rounding."""
    return all(_reconstructs(node) for node in nodes(tree))


def is_periodic(tree: Tree) -> bool:
    """Whether one end of a signal reaches coefficients at the other."""
    return any(
        boundary_of(node.bank).kind == "periodic" and node.bank.length > node.bank.channels
        for node in nodes(tree)
    )


def reach(tree: Tree) -> int:
    """How many samples a band's filters reach past its own block, on either side."""
    bank, lead = tree.bank, boundary_of(tree.bank).lead
    deeper = max(reach(child) if child else 0 for child in tree.children)
    return max(lead, bank.length - bank.channels - lead) + bank.channels * deeper


def nodes(tree: Tree) -> Iterator[Tree]:
    yield tree
    for child in tree.children:
        if child:
            yield from nodes(child)


def _reconstructs(node: Tree) -> bool:
    """Each synthesis filter, analyzed, must give one coefficient of one in its own channel."""
    bank = node.bank
    windows, worst = bank.analysis[:, ::-1], 0.0
    for shift in range(0, bank.length, bank.channels):
        kept = bank.length - shift
        ideal = np.eye(bank.channels) * (shift == 0)
        for first, second in ((windows, bank.synthesis), (bank.synthesis, windows)):
            worst = max(worst, np.abs(first[:, shift:] @ second[:, :kept].T - ideal).max())
    return worst < 1e-7


def _analyze(
    signal: Reals, trees: tuple[Tree, ...], axes: tuple[int, ...], threads: int | None, mode: Mode
) -> Iterator[Reals]:
    for done, (axis, tree) in enumerate(zip(axes, trees, strict=True)):
        signal = mode.split(signal, tree.bank, axis + done, threads)
    by_channel = _channels_first(signal, axes)
    for channels, children in subtrees(trees):
        if children:
            yield from _analyze(by_channel[channels], children, axes, threads, mode)
        else:
            yield by_channel[channels]


def _synthesize(
    bands: Iterator[Reals],
    trees: tuple[Tree, ...],
    axes: tuple[int, ...],
    lengths: tuple[int, ...],
    threads: int | None,
    mode: Mode,
) -> Reals:
    counts = [tree.bank.channels for tree in trees]
    shorter = tuple(mode.band_length(n, tree.bank) for n, tree in zip(lengths, trees, strict=True))
    for channels, children in subtrees(trees):
        band = (
            _synthesize(bands, children, axes, shorter, threads, mode) if children else next(bands)
        )
        if not any(channels):
            shape = list(band.shape)
            for axis, count in zip(axes[::-1], counts[::-1], strict=True):
                shape.insert(axis, count)
            signal = np.empty(shape, band.dtype)
            by_channel = _channels_first(signal, axes)
        by_channel[channels] = band
    for n in reversed(range(len(axes))):
        signal = mode.merge(signal, trees[n].bank, axes[n] + n, lengths[n], threads)
    return signal


def _channels_first(split_signal: Reals, axes: tuple[int, ...]) -> Reals:
    return np.moveaxis(split_signal, [axis + n for n, axis in enumerate(axes)], range(len(axes)))
