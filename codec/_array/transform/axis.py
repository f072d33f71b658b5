"""The transform along one axis. It turns N samples into N coefficients, for any N.

A bank of M channels takes the whole blocks of M samples. The few that are left get a DCT, whose
coefficients join the bands nearest in frequency. A stock tree's lowest band is split again until it
is short, and then gets a DCT too. Each band is scaled so that its errors count as they do in the
samples.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from subband._kernels.types import Floats, Ints
from subband._transform.matrix import MAX_LENGTH, dct_matrix, klt_matrix, product
from subband._transform.polyphase import merge, split
from subband.design._banks.bank import Bank, FloatArray, Tree, as_tree
from subband.design._io.load import catalogue_bank
from subband.design._io.tree_names import parse_tree

# Each stock tree, and the bank that goes on splitting its lowest band.
STOCK = {
    "cdf-9/7": ("cdf", "cdf"),
    "photo-8x48": ("photo-8x48", "photo-4x24"),
    "photo-4x24": ("photo-4x24", "photo-4x24"),
    "lp-8x16": ("lp-8x16", "lp-4x8"),
    "haar": ("dct-2", "dct-2"),
    "lp-16x32": ("lp-16x32", "lp-4x16"),
    "lp-8x32^^2": ("lp-8x32^^2", "lp-4x16"),
    "lp-8x32^^3": ("lp-8x32^^3", "lp-4x16"),
}
# A stream names a kind by its place here, so this only grows at its end.
# "given" is its own tree. "own", which only older streams have, is that with CDF 9/7 below it.
KINDS = ("none", "dct", "klt", "own", *STOCK, "given")
OWN_KINDS = "own", "given"

_LEAST_SPLIT = 12
# Cohen, Daubechies and Feauveau's two low-pass filters, from their centres outward.
_CDF_NINE = (0.8526986790094022, 0.3774028556126536, -0.1106244044184226, -0.02384946501937986,
             0.03782845550699535)  # fmt: skip
_CDF_SEVEN = (0.7884856164056651, 0.4180922732222124, -0.04068941760955867, -0.06453888262893856)


@dataclass(frozen=True, eq=False)
class _Node:
    """`length` samples that a `bank` splits among `children`, or a `matrix` turns, or neither."""

    length: int
    bank: Bank | None = None
    children: tuple[_Node, ...] = ()
    matrix: FloatArray | None = None

    @property
    def lengths(self) -> list[int]:
        if not self.children:
            return [self.length] if self.matrix is None else [1] * self.length
        return [length for child in self.children for length in child.lengths]


@dataclass(frozen=True, eq=False)
class Axis:
    """Only a KLT has `vectors`, and only `OWN_KINDS` a `tree`. Lines are an array's columns."""

    kind: str
    length: int
    vectors: Ints | None = None
    tree: Tree | None = None

    @property
    def name(self) -> str:
        return self.tree.name if self.tree else self.kind

    @property
    def lengths(self) -> tuple[int, ...]:
        """Of the bands."""
        return tuple(self._root.lengths)

    def analyze(self, lines: Floats) -> Floats:
        out = np.empty(lines.shape, np.float32)
        _analyze(self._root, lines, out)
        return out

    def synthesize(self, coefficients: Floats) -> Floats:
        return _synthesize(self._root, coefficients)

    @functools.cached_property
    def _root(self) -> _Node:
        if self.kind == "none":
            return _Node(self.length)
        if self.kind in ("dct", "klt"):
            matrix = dct_matrix(self.length) if self.vectors is None else klt_matrix(self.vectors)
            return _Node(self.length, matrix=matrix)
        if self.kind == "given":
            return _node(self.length, self.tree, None)
        first, later = map(_stock_tree, STOCK.get(self.kind, ("cdf", "cdf")))
        return _node(self.length, self.tree or first, later.bank)


def along_each(volume: Floats, axes: Sequence[Axis], *, inverse: bool = False) -> Floats:
    """Analysis, or synthesis. Each axis in turn is the first."""
    shape = volume.shape
    for axis in axes:
        lines = np.ascontiguousarray(volume).reshape(axis.length, -1)
        volume = (axis.synthesize(lines) if inverse else axis.analyze(lines)).T
    return np.ascontiguousarray(volume).reshape(shape)


@functools.cache
def _stock_tree(name: str) -> Tree:
    if name != "cdf":
        return as_tree(parse_tree(name, catalogue_bank))
    nine, seven = (np.array([*half[:0:-1], *half]) for half in (_CDF_NINE, _CDF_SEVEN))
    analysis = [np.pad(nine, (1, 0)), np.pad(seven * (-1) ** np.arange(7), (1, 2))]
    synthesis = [np.pad(seven, (1, 2)), np.pad(-nine * (-1) ** np.arange(9), (1, 0))]
    return Tree(Bank(analysis, synthesis, "cdf-9/7", verbatim=True))


@functools.lru_cache(maxsize=1024)
def _node(length: int, tree: Tree | None, later: Bank | None) -> _Node:
    """Only the lowest band has a `later` bank."""
    if tree and length < 2 * tree.bank.channels:
        tree = None
    if later and length < _LEAST_SPLIT:
        return _Node(length, matrix=dct_matrix(length))
    bank = tree.bank if tree else later
    if bank is None or length % bank.channels > MAX_LENGTH:
        return _Node(length) if later is None else _node(length, None, later)
    extra = _tail_bands(length, bank)
    children = (
        _node(
            length // bank.channels + (k in extra), tree and tree.children[k], None if k else later
        )
        for k in range(bank.channels)
    )
    return _Node(length, bank, tuple(children))


def _tail_bands(length: int, bank: Bank) -> list[int]:
    tail = length % bank.channels
    return [k * bank.channels // tail for k in range(tail)]


@functools.lru_cache(maxsize=64)
def _gains(bank: Bank) -> tuple[list[np.float32], float]:
    """Each band's scale, and then what a constant signal of 1 gives in the lowest."""
    gains = [np.float32(max(math.sqrt(math.fsum(taps * taps)), 1e-9)) for taps in bank.synthesis]
    level = math.fsum(bank.analysis[0]) * float(gains[0])
    return gains, level if 0.5 < abs(level) < 1e3 else 1.0


def _places(node: _Node) -> Iterator[slice]:
    start = 0
    for child in node.children:
        yield slice(start, start := start + child.length)


def _analyze(node: _Node, lines: Floats, out: Floats) -> None:
    if node.bank is None:
        out[...] = lines if node.matrix is None else product(node.matrix, lines)
        return
    extra, (gains, level) = _tail_bands(node.length, node.bank), _gains(node.bank)
    bands = split(lines[: node.length - len(extra)], node.bank, 0)
    if extra:
        tail = product(dct_matrix(len(extra)), lines[-len(extra) :])
        tail[0] *= np.float32(level / math.sqrt(len(extra)))
    for k, (child, place) in enumerate(zip(node.children, _places(node), strict=True)):
        band = np.multiply(bands[k], gains[k], out=bands[k])
        _analyze(child, np.vstack([band, tail[extra.index(k)]]) if k in extra else band, out[place])


def _synthesize(node: _Node, coefficients: Floats) -> Floats:
    if node.bank is None:
        return coefficients if node.matrix is None else product(node.matrix.T, coefficients)
    extra, (gains, level) = _tail_bands(node.length, node.bank), _gains(node.bank)
    count, tail = node.length // node.bank.channels, []
    bands = np.empty((node.bank.channels, count, coefficients.shape[1]), np.float32)
    for k, (child, place) in enumerate(zip(node.children, _places(node), strict=True)):
        band = _synthesize(child, coefficients[place])
        np.multiply(band[:count], 1 / gains[k], out=bands[k])
        tail += [band[count]] if k in extra else []
    lines = merge(bands, node.bank, 0, node.length - len(extra))
    if not extra:
        return lines
    tail[0] = tail[0] * np.float32(math.sqrt(len(extra)) / level)
    return np.vstack([lines, product(dct_matrix(len(extra)).T, np.array(tail))])
