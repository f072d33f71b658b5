"""A tree as one non-uniform bank, and the way back (Soman, ch. 2)."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, combinations_with_replacement, pairwise

import numpy as np
from numpy.typing import ArrayLike

from subband.design._banks.bank import Bank, FloatArray, Tree, as_tree, paraunitary_bank
from subband.design._banks.limits import MAX_EQUIVALENT_TAPS, check_size
from subband.design._errors import SubbandError

# Inner products below this count as zero, so filters need about seven digits.
_TOLERANCE = 1e-6
# Past these, recovering a tree would take minutes.
_RECOVERABLE_BANDS = 128
_RECOVERABLE_TAPS = 2048


@dataclass(frozen=True, eq=False)
class Filters:
    """One analysis filter, synthesis filter and decimation for each band.

    A band's two filters have one length L, and in cascade they delay it by L - 1 samples.

    Parameters
    ----------
    analysis, synthesis : tuple of ndarray
        The filters, of any lengths.
    decimation : tuple of int
        Each band keeps one sample in this many.

    Examples
    --------
    >>> from subband.design import equivalent_filters
    >>> [len(taps) for taps in equivalent_filters("dct-2^2").analysis]
    [4, 4, 2]
    """

    analysis: tuple[FloatArray, ...]
    synthesis: tuple[FloatArray, ...]
    decimation: tuple[int, ...]


class UnequalBank(Bank):
    """An orthonormal bank of unequal bands that is no tree (Soman, fig. 2.13), in its uniform form.

    Its M is the least common multiple of the bands' decimations, which its `structure` has. A band
    has a channel for each of its samples in a block.
    """

    def __repr__(self) -> str:
        bands = len(self.decimation)
        return f"<Bank {self.name!r}: {bands} unequal bands, in blocks of {self.channels}>"

    @property
    def decimation(self) -> tuple[int, ...]:
        return tuple(self.structure["decimation"])

    @property
    def first_channels(self) -> list[int]:
        """One for each band. Its others have the same filter, moved."""
        return [group[0] for group in self.groups]

    @cached_property
    def groups(self) -> list[range]:
        """The channels of each band, the earliest sample first."""
        ends = accumulate((self.channels // it for it in self.decimation), initial=0)
        return [range(*both) for both in pairwise(ends)]


class _NoTreeError(SubbandError):
    pass


def of_unequal_bands(
    filters: Sequence[ArrayLike], decimation: Sequence[int], name: str
) -> Bank | Tree:
    """The tree that has these orthonormal analysis filters, or else the bank that is none."""
    try:
        tree = recover_tree(filters, decimation)
    except _NoTreeError:
        rows = uniform_rows(_basis(filters, decimation), decimation)
        return UnequalBank(rows, rows[:, ::-1], name, {"decimation": list(map(int, decimation))})
    return Tree(tree.bank, tree.children, name)


def uniform_rows(filters: Sequence[FloatArray], decimation: Sequence[int]) -> FloatArray:
    """The analysis filters of the uniform bank that gives the same coefficients."""
    channels = math.lcm(*decimation)
    delayed = [
        (taps, delay)
        for taps, factor in zip(filters, decimation, strict=True)
        for delay in range(channels - factor, -1, -factor)
    ]
    length = max(channels, *(delay + len(taps) for taps, delay in delayed))
    check_size(channels, length)
    return np.array([np.pad(taps, (delay, length - delay - len(taps))) for taps, delay in delayed])


def filters_of(bank: Bank | Tree) -> Filters:
    """`equivalent_filters`, for a bank that is loaded."""
    if isinstance(bank, UnequalBank):
        rows = tuple(np.trim_zeros(bank.analysis[group[-1]], "b") for group in bank.groups)
        return Filters(rows, tuple(it[::-1] for it in rows), bank.decimation)
    tree = as_tree(bank)
    if total_taps(tree) > MAX_EQUIVALENT_TAPS:
        raise SubbandError(
            f"This tree's equivalent filters have {total_taps(tree)} taps in all, and the limit "
            f"is {MAX_EQUIVALENT_TAPS}; use fewer levels."
        )
    root, channels = tree.bank, tree.bank.channels
    analysis, synthesis, decimation = [], [], []
    for forward, back, child in zip(root.analysis, root.synthesis, tree.children, strict=True):
        below = filters_of(child) if child else Filters((np.ones(1),), (np.ones(1),), (1,))
        analysis += [cascaded(forward, taps, channels) for taps in below.analysis]
        synthesis += [cascaded(back, taps, channels) for taps in below.synthesis]
        decimation += [channels * factor for factor in below.decimation]
    return Filters(tuple(analysis), tuple(synthesis), tuple(decimation))


def orthonormality_error(filters: Sequence[ArrayLike], decimation: Sequence[int]) -> float:
    """The largest departure from an orthonormal set, over all pairs and shifts (eq. 5.3).

    Two filters meet at every multiple of the greatest common divisor of their decimations.

    Parameters
    ----------
    filters : sequence of array_like
        The analysis filter of each band.
    decimation : sequence of int
        The decimation of each band.

    Returns
    -------
    float
        The largest error of an inner product; 0 for an orthonormal set.

    Examples
    --------
    >>> orthonormality_error([[1, 0], [0, 1]], [2, 2])
    0.0
    """
    basis = _basis(filters, decimation)
    worst = 0.0
    for one, other in combinations_with_replacement(range(len(basis)), 2):
        step = math.gcd(decimation[one], decimation[other])
        products = _shifted_products(basis[one], basis[other], step)
        products[(len(basis[other]) - 1) // step] -= one == other
        worst = max(worst, float(abs(products).max()))
    return worst


def recover_tree(filters: Sequence[ArrayLike], decimation: Sequence[int]) -> Tree:
    """The tree of the smallest paraunitary banks that has these orthonormal analysis filters.

    Every wavelet basis has one (theorem 2); some other bases have none. The bands keep their
    order where a tree allows it.

    Parameters
    ----------
    filters : sequence of array_like
        The analysis filter of each band.
    decimation : sequence of int
        The decimation of each band.

    Returns
    -------
    Tree
        A tree whose equivalent filters these are.

    Examples
    --------
    >>> from subband.design import equivalent_filters
    >>> basis = equivalent_filters("pywt:db2^3")
    >>> recover_tree(basis.analysis, basis.decimation).depth
    3
    """
    basis = _basis(filters, decimation)
    if len(basis) > _RECOVERABLE_BANDS or max(map(len, basis)) > _RECOVERABLE_TAPS:
        raise SubbandError(
            f"A tree can be recovered from up to {_RECOVERABLE_BANDS} filters of up to "
            f"{_RECOVERABLE_TAPS} taps."
        )
    if (total := sum(Fraction(1, factor) for factor in decimation)) != 1 or len(basis) < 2:
        raise SubbandError(
            f"The bands must be two or more and keep as many samples as come in, but "
            f"1 / decimation adds up to {total}; give every band once."
        )
    if not (error := orthonormality_error(basis, decimation)) <= _TOLERANCE:
        raise SubbandError(
            f"Filters of unequal decimations must be orthonormal to {_TOLERANCE:g}, and these "
            f"miss by {error:.2g}; give more digits, or give the tree's banks one by one."
        )
    return _recover(basis, list(decimation))


def total_taps(tree: Tree) -> int:
    channels, length = tree.bank.analysis.shape
    below = {
        child: channels * (total_taps(child) - child.bands) + length * child.bands
        for child in set(tree.children)
        if child
    }
    return sum(below[child] if child else length for child in tree.children)


def cascaded(first: FloatArray, second: FloatArray, factor: int) -> FloatArray:
    """First(z) · Second(z**factor)."""
    spread = np.zeros((len(second) - 1) * factor + 1)
    spread[::factor] = second
    return np.convolve(first, spread)


def _basis(filters: Sequence[ArrayLike], decimation: Sequence[int]) -> list[FloatArray]:
    basis = [np.array(taps, np.float64, ndmin=1) for taps in filters]
    if (
        len(basis) != len(decimation)
        or min(decimation, default=0) < 1
        or not all(taps.ndim == 1 and taps.size and np.isfinite(taps).all() for taps in basis)
    ):
        raise SubbandError("Give a row of finite taps and a positive decimation for each band.")
    return basis


def _shifted_products(one: FloatArray, other: FloatArray, step: int) -> FloatArray:
    """Inner products with `other` at each shift by a multiple of `step`, earliest first."""
    return np.correlate(one, other, "full")[(len(other) - 1) % step :: step]


def _recover(basis: list[FloatArray], decimation: list[int]) -> Tree:
    common = math.gcd(*decimation)
    for channels in range(2, min(common, len(basis)) + 1):
        if common % channels == 0 and len(groups := _branches(basis, channels)) == channels:
            break
    else:
        raise _NoTreeError("These filters are an orthonormal basis, but no tree of banks gives it.")
    roots, children = [], list[Tree | None]()
    for group in groups:
        members = [basis[band] for band in group]
        if len(group) == 1:
            roots.append(members[0])
            children.append(None)
            continue
        others = [taps for band, taps in enumerate(basis) if band not in group]
        root = _shortest_orthogonal(others, channels, min(map(len, members)))
        below = [np.correlate(np.append(taps, 0 * root[1:]), root)[::channels] for taps in members]
        below = [taps[: np.flatnonzero(abs(taps) > 1e-12)[-1] + 1] for taps in below]
        roots.append(root)
        children.append(_recover(below, [decimation[band] // channels for band in group]))
    length = max(channels, *map(len, roots))
    filters = np.array([np.pad(taps, (0, length - len(taps))) for taps in roots])
    return Tree(paraunitary_bank(filters), tuple(children))


def _branches(basis: list[FloatArray], channels: int) -> list[list[int]]:
    """Bands below different channels of the root are orthogonal at all its shifts; others not."""
    groups: list[list[int]] = []
    for band, taps in enumerate(basis):
        joined = [
            group
            for group in groups
            if any(abs(_shifted_products(taps, basis[k], channels)).max() > 1e-4 for k in group)
        ]
        groups = [group for group in groups if group not in joined]
        groups.append([*(member for group in joined for member in group), band])
    return sorted(map(sorted, groups))


def _shortest_orthogonal(filters: list[FloatArray], step: int, longest: int) -> FloatArray:
    """The shortest unit filter that is orthogonal to all shifts of `filters`."""
    triangle = np.zeros((longest, longest))
    for taps in filters:
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(taps, longest - 1), longest)
        stacked = np.vstack([triangle, windows[(longest - 1) % step :: step]])
        triangle[:] = np.linalg.qr(stacked, mode="r")

    def null_vector(length: int) -> tuple[float, FloatArray]:
        _, sizes, vectors = np.linalg.svd(triangle[:length, :length])
        return sizes[-1], vectors[-1]

    # The residue falls to the filters' own precision at the true length, and stays there.
    floor = max(100 * null_vector(longest)[0], 1e-13)
    length = bisect_left(range(longest), True, 1, key=lambda size: null_vector(size)[0] <= floor)
    root = null_vector(length)[1]
    return np.asarray(root * np.copysign(1, root.sum()))
