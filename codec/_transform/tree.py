"""A tree of banks along one or more axes of an array, and back."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from subband._kernels.types import Reals
from subband._transform.boundary import boundary_of
from subband._transform.layout import subtrees
from subband._transform.modulated import merge_fast, split_fast
from subband._transform.polyphase import merge, merge_planes, split, split_planes
from subband.design._banks.bank import Bank, Tree, distinct_banks
from subband.design._banks.edges import EdgedBank
from subband.design._banks.modulated import ModulatedBank


class Mode(NamedTuple):
    """How one bank meets the ends of a signal."""

    split: Callable[[Reals, Bank, int, int | None], Reals]
    merge: Callable[[Reals, Bank, int, int, int | None], Reals]
    band_length: Callable[[int, Bank], int]


NATURAL = Mode(split, merge, lambda length, bank: -(-length // bank.channels))
FAST = NATURAL._replace(split=split_fast, merge=merge_fast)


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
    return all(map(_reconstructs, distinct_banks(tree)))


def is_periodic(tree: Tree) -> bool:
    """Whether one end of a signal reaches coefficients at the other, however long it is."""
    return any(map(wraps_round, distinct_banks(tree)))


def wraps_round(bank: Bank) -> bool:
    is_lapped = bank.length > bank.channels and not isinstance(bank, EdgedBank)
    return is_lapped and boundary_of(bank).kind == "periodic"


def reach(tree: Tree) -> int:
    """How many samples a band's filters reach past its own block, on either side."""
    bank, lead = tree.bank, boundary_of(tree.bank).lead
    own = max(lead, bank.length - bank.channels - lead)
    if isinstance(bank, EdgedBank):
        own = bank.outer_blocks * bank.channels
    return own + bank.channels * max(reach(child) if child else 0 for child in tree.children)


def _reconstructs(bank: Bank) -> bool:
    """Each synthesis filter, analyzed, must give one coefficient of one in its own channel."""
    if isinstance(bank, ModulatedBank):
        return True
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
    single = _single_axes(axes, signal.ndim, mode)
    for n in range(single):
        signal = mode.split(signal, trees[n].bank, axes[n] + n, threads)
    if single < len(axes):
        signal = split_planes(signal, trees[-2].bank, trees[-1].bank, threads)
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
    shorter = tuple(mode.band_length(n, tree.bank) for n, tree in zip(lengths, trees, strict=True))
    parts = {
        channels: _synthesize(bands, below, axes, shorter, threads, mode) if below else next(bands)
        for channels, below in subtrees(trees)
    }
    signal = _joined(parts, axes)
    single = _single_axes(axes, signal.ndim - len(axes), mode)
    if single < len(axes):
        shape = lengths[-2], lengths[-1]
        signal = merge_planes(signal, trees[-2].bank, trees[-1].bank, shape, threads)
    for n in reversed(range(single)):
        signal = mode.merge(signal, trees[n].bank, axes[n] + n, lengths[n], threads)
    return signal


def _single_axes(axes: tuple[int, ...], dimensions: int, mode: Mode) -> int:
    """How many axes are filtered one by one. The last two of an array go together."""
    together = mode is NATURAL and axes[-2:] == (dimensions - 2, dimensions - 1)
    return len(axes) - 2 * together


def _joined(parts: dict[tuple[int, ...], Reals], axes: tuple[int, ...]) -> Reals:
    """The bands of one split, by channels, in one array: that of the analysis if they still are."""
    last, band = next(reversed(parts.items()))
    shape = list(band.shape)
    for axis, channel in zip(axes[::-1], last[::-1], strict=True):
        shape.insert(axis, channel + 1)
    whole = band.base
    if isinstance(whole, np.ndarray) and whole.shape == tuple(shape):
        by_channel = _channels_first(whole, axes)
        if all(
            by_channel[at].__array_interface__ == it.__array_interface__ for at, it in parts.items()
        ):
            return whole
    whole = np.empty(shape, next(iter(parts.values())).dtype)
    by_channel = _channels_first(whole, axes)
    for channels, band in parts.items():
        by_channel[channels] = band
    return whole


def _channels_first(split_signal: Reals, axes: tuple[int, ...]) -> Reals:
    return np.moveaxis(split_signal, [axis + n for n, axis in enumerate(axes)], range(len(axes)))
