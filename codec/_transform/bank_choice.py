"""From the `bank` option to the tree that a stream is coded with."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from subband._stream.banks import as_carried
from subband._values.options import Medium
from subband.design._banks.bank import Bank, FloatArray, Tree, as_tree
from subband.design._io.load import load_bank
from subband.design._lattice.ordering import centre_frequencies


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
    return as_carried(_by_frequency(as_tree(load_bank(bank))))


def _by_frequency(tree: Tree) -> Tree:
    """The coder takes neighbouring channels for neighbours in frequency, so make them that."""
    bank = tree.bank
    order = np.argsort(centre_frequencies(bank.synthesis), kind="stable")
    if (np.diff(order) != 1).any():
        bank = Bank(bank.analysis[order], bank.synthesis[order], bank.name, verbatim=True)
    children = [child and _by_frequency(child) for child in tree.children]
    return Tree(bank, tuple(children[channel] for channel in order), tree.label)
