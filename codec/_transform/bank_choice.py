"""From the `bank` option to the tree that a stream is coded with."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from subband._stream.banks import as_carried, has_tame_edges
from subband._transform.polyphase import merge, split
from subband._transform.tree import wraps_round
from subband._values.options import Medium
from subband.design._banks.bank import Bank, FloatArray, Tree, as_tree, distinct_banks, with_banks
from subband.design._banks.edges import are_affordable, centred
from subband.design._io.load import load_bank
from subband.design._lattice.ordering import centre_frequencies

# Boundary filters may raise a bank's own reconstruction error this many times, or to this much.
_EDGE_ERROR_FACTOR, _ROUNDING = 8, 1e-6


def check_bank(bank: str | Bank | Tree) -> None:
    """Refuse a misspelt or unreadable bank, even where the input turns out to need none."""
    if isinstance(bank, str) and bank.startswith("fit:"):
        from subband.design._methods.registry import check_method

        check_method(bank.removeprefix("fit:"))
    elif bank != "auto":
        load_bank(bank)


def chosen_tree(
    bank: str | Bank | Tree, signals: Callable[[], list[FloatArray]], medium: Medium, rate: float
) -> Tree | None:
    """The tree as the decoder will have it, or None for `auto`.

    `fit:METHOD` designs one for `signals()`, along their last axis, at `rate` bits a sample.
    """
    if isinstance(bank, str) and bank == "auto":
        return None
    if isinstance(bank, str) and bank.startswith("fit:"):
        from subband.design._methods.fit import fit

        bank = fit(bank.removeprefix("fit:"), signals(), medium, rate=rate)
    return _prepared(as_tree(load_bank(bank)))


@functools.lru_cache(maxsize=32)
def with_edges(tree: Tree) -> Tree:
    """As carried, with boundary filters for each bank that would wrap round."""
    changed: dict[Bank, Bank] = {}
    for bank in distinct_banks(tree):  # Where not all can have them, the root comes first.
        seamless = _seamless(bank)
        changed[bank] = seamless if are_affordable([*changed.values(), seamless]) else bank
    return as_carried(with_banks(tree, changed.__getitem__))


@functools.lru_cache(maxsize=64)
def _seamless(bank: Bank) -> Bank:
    """A bank that is far from reconstructing may have no such filters, and then stays as it is."""
    if not (wraps_round(bank) and (edged := centred(bank))):
        return bank
    impulses = np.eye(bank.channels * (2 * edged.outer_blocks + 1))
    with np.errstate(all="ignore"):
        plain, own = (
            np.linalg.norm(merge(split(impulses, it, 0), it, 0, len(impulses)) - impulses)
            for it in (bank, edged)
        )
    reconstructs = own <= _EDGE_ERROR_FACTOR * plain + _ROUNDING
    return edged if reconstructs and has_tame_edges(edged) else bank


@functools.lru_cache(maxsize=8)
def _prepared(tree: Tree) -> Tree:
    return as_carried(in_order(tree))


def in_order(tree: Tree) -> Tree:
    """The coder takes neighbouring channels for neighbours in frequency, so make them that."""
    bank = tree.bank
    order = np.argsort(centre_frequencies(bank.synthesis), kind="stable")
    if (np.diff(order) != 1).any():
        bank = Bank(bank.analysis[order], bank.synthesis[order], bank.name, verbatim=True)
    children = [child and in_order(child) for child in tree.children]
    return Tree(bank, tuple(children[channel] for channel in order), tree.label)
