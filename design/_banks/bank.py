"""What a filter bank and a tree of banks are."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from subband.design._banks.alignment import aligned, is_exact, warn_if_inexact
from subband.design._banks.limits import MAX_BANDS, MAX_DECIMATION, MAX_DEPTH, check_size
from subband.design._banks.types import FloatArray as FloatArray
from subband.design._banks.types import IntArray as IntArray
from subband.design._errors import SubbandError

if TYPE_CHECKING:
    import pywt


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Bank:
    """A real FIR bank of M channels, each decimated by M.

    It holds its filters as two arrays of shape (M, L), with L >= M, padded so that the two in
    cascade delay a signal by L - 1 samples. A paraunitary bank's synthesis filters are thus its
    analysis filters reversed. Filters of other lengths, delays or gains are brought to that form,
    with a `SubbandWarning` if they do not reconstruct.

    Parameters
    ----------
    analysis : sequence of array_like
        The impulse response of each channel.
    synthesis : sequence of array_like, optional
        The same for the way back. By default they are derived; an FIR inverse must exist.
    name : str
        What reports call the bank.
    structure : mapping, optional
        Plain JSON data that tells how the bank was made. Filtering never reads it.
    verbatim : bool
        Take the two arrays as they are, even if they do not reconstruct. A `structure` implies it.

    Examples
    --------
    >>> Bank([[-1, 2, 6, 2, -1], [-1, 2, -1]]).synthesis.shape
    (2, 6)
    """

    analysis: FloatArray
    synthesis: FloatArray
    name: str = "custom"
    structure: Mapping[str, Any] = field(default_factory=dict)
    verbatim: bool = False

    def __init__(
        self,
        analysis: Iterable[ArrayLike],
        synthesis: Iterable[ArrayLike] | None = None,
        name: str = "custom",
        structure: Mapping[str, Any] | None = None,
        *,
        verbatim: bool = False,
    ) -> None:
        forward = _rows(analysis, "analysis")
        back = None if synthesis is None else _rows(synthesis, "synthesis")
        lengths = {len(taps) for taps in forward + (back or [])}
        is_shaped = back and len(back) == len(forward) <= min(lengths) == max(lengths)
        if is_shaped and (verbatim or structure):
            sides = np.array(forward), np.array(back)
        else:
            reading = aligned(forward, back)
            warn_if_inexact(reading.error, name)
            sides = np.array(reading.analysis, order="C"), np.array(reading.synthesis, order="C")
        for filters in sides:
            filters.flags.writeable = False
        vars(self).update(analysis=sides[0], synthesis=sides[1], name=name)
        vars(self).update(structure=structure or {}, verbatim=verbatim)

    def __repr__(self) -> str:
        return f"<Bank {self.name!r}: {self.channels} channels of {self.length} taps>"

    @property
    def channels(self) -> int:
        """The number of filters on each side."""
        return int(self.analysis.shape[0])

    @property
    def length(self) -> int:
        """Taps per filter."""
        return int(self.analysis.shape[1])

    def to_pywt(self) -> pywt.Wavelet:
        """A bank of two channels as a wavelet of PyWavelets.

        Returns
        -------
        pywt.Wavelet
            With these filters. An odd length gets one more tap of zero.

        Examples
        --------
        >>> Bank([[1, 1], [1, -1]]).to_pywt().rec_lo
        [0.5, 0.5]
        """
        import pywt

        if self.channels != 2:
            raise SubbandError(f"A wavelet has 2 channels, and {self.name} has {self.channels}.")
        even = with_even_length(self)
        wavelet = pywt.Wavelet(self.name, [*even.analysis.tolist(), *even.synthesis.tolist()])
        wavelet.biorthogonal = is_exact(self.analysis, self.synthesis)
        wavelet.orthogonal = wavelet.biorthogonal and np.allclose(
            self.analysis, self.synthesis[:, ::-1]
        )
        return wavelet


def with_even_length(bank: Bank) -> Bank:
    """Padded as PyWavelets pads its own filters of odd length."""
    if bank.length % 2 == 0:
        return bank
    sides = np.pad(bank.analysis, ((0, 0), (1, 0))), np.pad(bank.synthesis, ((0, 0), (0, 1)))
    return Bank(*sides, bank.name, verbatim=True)


def _rows(filters: Iterable[ArrayLike], side: str) -> list[FloatArray]:
    try:
        rows = [np.asarray(taps) for taps in filters]
        if len(rows) < 2 or any(row.ndim != 1 or not row.size for row in rows):
            raise ValueError
        if any(row.dtype.kind == "c" for row in rows):
            raise TypeError
        rows = [row.astype(np.float64, copy=False) for row in rows]
    except (TypeError, ValueError):
        raise SubbandError(
            f"A bank needs two or more {side} filters, each a row of real numbers."
        ) from None
    check_size(len(rows), max(map(len, rows)))
    if not all(np.isfinite(row).all() for row in rows):
        raise SubbandError(f"The {side} filters hold NaN or infinity.")
    return rows


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """A bank whose channels may each be split again.

    In two dimensions band (i, j) is split again when channels i and j both have a tree, each
    axis by its own. An octave tree thus gives the usual wavelet pyramid.

    Parameters
    ----------
    bank : Bank
        The first split.
    children : tuple of Tree or None
        The tree that splits each channel again, or None. Missing ones are None.
    label : str, optional
        The name of a designed tree.
    structure : mapping
        How the tree was made, as for a `Bank`.

    Examples
    --------
    >>> from subband.design import load_bank
    >>> haar = load_bank("dct-2")
    >>> Tree(haar, (Tree(haar),)).name
    'dct-2^2'
    """

    bank: Bank
    children: tuple[Tree | None, ...] = ()
    label: str | None = None
    structure: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.bank, Bank) or not all(
            child is None or isinstance(child, Tree) for child in self.children
        ):
            raise SubbandError("A Tree takes a Bank, and Trees below it; load_bank reads names.")
        missing = self.bank.channels - len(self.children)
        if missing < 0:
            raise SubbandError(
                f"{self.bank.name} has {self.bank.channels} channels, "
                f"so it cannot have {len(self.children)} subtrees."
            )
        object.__setattr__(self, "children", (*self.children, *[None] * missing))
        if self.depth > MAX_DEPTH or self.bands > MAX_BANDS or self.decimation > MAX_DECIMATION:
            raise SubbandError(
                f"A tree may have up to {MAX_DEPTH} levels and {MAX_BANDS} bands, decimated by "
                f"up to {MAX_DECIMATION}; use fewer levels or fewer channels."
            )

    def __repr__(self) -> str:
        return f"<Tree {self.name!r}: {self.bands} bands, {self.depth} deep>"

    @cached_property
    def depth(self) -> int:
        """The most banks on the way from the root to a band."""
        return 1 + max(child.depth if child else 0 for child in self.children)

    @cached_property
    def bands(self) -> int:
        """How many bands one axis is split into."""
        return sum(child.bands if child else 1 for child in self.children)

    @cached_property
    def decimation(self) -> int:
        """The decimation of the narrowest band."""
        return self.bank.channels * max(child.decimation if child else 1 for child in self.children)

    @cached_property
    def name(self) -> str:
        """The label, or else the spelling that `load_bank` reads."""
        return self.label or spelling(self)


def spelling(tree: Tree) -> str:
    """Every bank of the tree, by name, as `load_bank` reads it."""
    return ",".join(
        f"{'.'.join(map(str, path))}={chain}" if path else chain
        for path, chain in _chains(tree, ())
    )


def _chains(tree: Tree, path: tuple[int, ...]) -> list[tuple[tuple[int, ...], str]]:
    """The chain of lowest bands that starts at `tree`, then those that branch off it."""
    steps: list[tuple[str, str]] = []
    branches: list[tuple[tuple[int, ...], str]] = []
    node: Tree | None = tree
    while node:
        names = {child and child.name for child in node.children}
        alike = len(names) == 1 and "," not in (names.pop() or ",")
        for channel, child in enumerate(node.children):
            if channel and child and not alike:
                branches += _chains(child, (*path, *[0] * len(steps), channel))
        steps.append((node.bank.name, "//" if alike else "/"))
        node = node.children[0]
    return [(path, _spell_chain(steps)), *branches]


def _spell_chain(steps: list[tuple[str, str]]) -> str:
    """Join (bank, separator) steps, with a power for each run of one bank and one separator."""
    text = ""
    for name, group in groupby(steps, key=lambda step: step[0]):
        *inner, last = (separator for _, separator in group)
        if len(set(inner)) == 1:
            text += f"{name}{'^' * len(inner[0])}{len(inner) + 1}{last}"
        else:
            text += "".join(name + separator for separator in (*inner, last))
    return text.rstrip("/")


def paraunitary_bank(
    analysis: FloatArray, name: str = "custom", structure: Mapping[str, Any] | None = None
) -> Bank:
    return Bank(analysis, analysis[:, ::-1], name, structure, verbatim=True)


@lru_cache(maxsize=64)  # The same tree again, so that caches keyed on it hold.
def as_tree(bank: Bank | Tree) -> Tree:
    return bank if isinstance(bank, Tree) else Tree(bank)


def distinct_banks(tree: Tree) -> list[Bank]:
    """Each bank of a tree once, the root's first."""
    below = (bank for it in dict.fromkeys(tree.children) if it for bank in distinct_banks(it))
    return list(dict.fromkeys([tree.bank, *below]))


def with_banks(tree: Tree, change: Callable[[Bank], Bank]) -> Tree:
    """The same shape and label. Each bank is changed once, however many nodes have it."""
    changed = cache(change)

    @cache
    def rebuilt(node: Tree) -> Tree:
        children = tuple(child and rebuilt(child) for child in node.children)
        return Tree(changed(node.bank), children, node.label, node.structure)

    return rebuilt(tree)


def same_taps(first: Bank, second: Bank) -> bool:
    sides = (first.analysis, second.analysis), (first.synthesis, second.synthesis)
    return first is second or all(np.array_equal(*pair) for pair in sides)
