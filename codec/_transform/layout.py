"""Which bands a tree makes of an array, and what each one is."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, Tree, as_tree, distinct_banks
from subband.design._banks.equivalent import UnequalBank
from subband.design._errors import SubbandError
from subband.design._lattice.ordering import centre_frequencies

MAX_BANDS = 1 << 16


@dataclass(frozen=True)
class Branch:
    """A band along one axis.

    `path` is the channel taken at each level. Of `decimation` equal parts of the spectrum, it
    nominally covers the one numbered `slot`. `weight` is the energy of its synthesis filter.
    `gain` is what synthesis, then analysis, make of a coefficient of 1: ideally 1.
    """

    path: tuple[int, ...]
    decimation: int
    slot: int
    weight: float
    gain: float = 1.0

    @property
    def frequency(self) -> Fraction:
        """The centre, as a share of the Nyquist frequency."""
        return Fraction(2 * self.slot + 1, 2 * self.decimation)


@dataclass(frozen=True)
class Band:
    """A leaf of the transform: a branch for each axis."""

    branches: tuple[Branch, ...]

    @property
    def name(self) -> str:
        return ",".join(".".join(map(str, branch.path)) for branch in self.branches)

    @property
    def decimation(self) -> int:
        return math.prod(branch.decimation for branch in self.branches)

    @property
    def weight(self) -> float:
        """What a unit of squared error in this band adds to the signal's."""
        return math.prod(branch.weight for branch in self.branches)

    @property
    def gain(self) -> float:
        return math.prod(branch.gain for branch in self.branches)

    def shape(self, lengths: tuple[int, ...]) -> tuple[int, ...]:
        """Its length along each transformed axis, given the signal's."""
        return tuple(
            -(-n // branch.decimation) for n, branch in zip(lengths, self.branches, strict=True)
        )


def subtrees(trees: tuple[Tree, ...]) -> Iterator[tuple[tuple[int, ...], tuple[Tree, ...] | None]]:
    """Each combination of channels, with the trees that split it further if every axis has one."""
    for channels in itertools.product(*(range(tree.bank.channels) for tree in trees)):
        children = tuple(
            child for tree, k in zip(trees, channels, strict=True) if (child := tree.children[k])
        )
        yield channels, children if len(children) == len(trees) else None


@functools.lru_cache(maxsize=32)
def layout(tree: Tree, dimensions: int) -> tuple[Band, ...]:
    """The bands, depth first, which is the order of `analyze_tree`."""
    branches = {branch.path: branch for branch in _branches(tree, Branch((), 1, 0, 1), np.ones(1))}

    def leaves(trees: tuple[Tree, ...], paths: tuple[tuple[int, ...], ...]) -> Iterator[Band]:
        for channels, children in subtrees(trees):
            longer = tuple((*path, k) for path, k in zip(paths, channels, strict=True))
            if children:
                yield from leaves(children, longer)
            else:
                yield Band(tuple(branches[path] for path in longer))

    bands = tuple(itertools.islice(leaves((tree,) * dimensions, ((),) * dimensions), MAX_BANDS + 1))
    if len(bands) > MAX_BANDS:
        raise SubbandError(
            f"{tree.name} makes over {MAX_BANDS} bands in {dimensions} dimensions; "
            "use fewer channels or fewer axes."
        )
    return bands


@functools.lru_cache(maxsize=32)
def true_layout(bank: Bank | Tree, dimensions: int) -> tuple[Band, ...]:
    """The bands of `analyze`, in the slots that the filters' own responses give them.

    `layout` goes by the channels' numbers, as the coders put those in order of frequency first.
    """
    tree = as_tree(bank)
    bands = layout(tree, dimensions)
    if isinstance(bank, UnequalBank):
        centres = centre_frequencies(bank.analysis[bank.first_channels]) / np.pi
        places = enumerate(zip(centres, bank.decimation, strict=True))
        branches = [Branch((k,), factor, int(centre * factor), 1) for k, (centre, factor) in places]
        return tuple(map(Band, itertools.product(branches, repeat=dimensions)))
    ranks = {it: centre_frequencies(it.analysis).argsort().argsort() for it in distinct_banks(tree)}

    @functools.cache
    def placed(branch: Branch) -> Branch:
        node, slot = tree, 0
        for channel in branch.path:
            slot = _slot(slot, int(ranks[node.bank][channel]), node.bank.channels)
            node = node.children[channel] or node
        return replace(branch, slot=slot)

    return tuple(Band(tuple(map(placed, band.branches))) for band in bands)


def _slot(parent: int, rank: int, channels: int) -> int:
    """Decimation mirrors the spectrum of every other slot."""
    return parent * channels + (channels - 1 - rank if parent % 2 else rank)


def _branches(tree: Tree, parent: Branch, lags: FloatArray) -> Iterator[Branch]:
    """`lags` is the parent's synthesis autocorrelation, at multiples of its decimation."""
    channels = tree.bank.channels
    for channel, (taps, child) in enumerate(zip(tree.bank.synthesis, tree.children, strict=True)):
        both = _convolve(lags, _convolve(taps, taps[::-1]))
        centre = len(both) // 2
        slot = _slot(parent.slot, channel, channels)
        weight = float(np.clip(both[centre], 1e-30, 1e30))
        gain = parent.gain * float(taps @ tree.bank.analysis[channel, ::-1])
        branch = Branch((*parent.path, channel), parent.decimation * channels, slot, weight, gain)
        yield branch
        if child:
            yield from _branches(child, branch, both[centre % channels :: channels])


def _convolve(first: FloatArray, second: FloatArray) -> FloatArray:
    size = len(first) + len(second) - 1
    if size < 256:
        return np.convolve(first, second)
    padded = 1 << size.bit_length()
    return np.fft.irfft(np.fft.rfft(first, padded) * np.fft.rfft(second, padded))[:size]
