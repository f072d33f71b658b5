"""From what a user types to a bank or a tree."""

import os
import re
from functools import cache

from subband.design._banks.bank import Bank, Tree
from subband.design._banks.catalogue import catalogue
from subband.design._errors import SubbandError
from subband.design._io.named import named_bank
from subband.design._io.tree_names import parse_tree

_SUFFIXES = (".json", ".csv", ".tsv", ".txt")


def load_bank(spec: str | os.PathLike[str] | Bank | Tree) -> Bank | Tree:
    """A catalogue bank, `pywt:NAME`, a JSON or CSV file, or a tree of those.

    In a tree, `A/B` splits the lowest band of A with B and `A//B` splits every band; `A^3` is
    `A/A/A` and `A^^3` is `A//A//A`; `A,2=B` splits channel 2. A file in a tree must lie in
    the current folder.

    >>> load_bank("lp-8x16").analysis.shape
    (8, 16)
    >>> load_bank("lp-8x16/lp-4x8").bands
    11
    """
    if isinstance(spec, Bank | Tree):
        return spec
    if not isinstance(spec, str | os.PathLike):
        raise SubbandError(
            f"A bank is a name, a path, a Bank or a Tree, not {type(spec).__name__}."
        )
    if not isinstance(spec, str) or _is_file(spec):
        return _read(spec)
    tree = parse_tree(spec, cache(_node))
    return tree if tree.depth > 1 else tree.bank


def _is_file(name: str) -> bool:
    if name in catalogue():
        return False
    if os.path.exists(name):  # noqa: PTH110 - unlike Path's, this takes names of any length
        return True
    # A missing file gets a message about files, unless this is a tree that ends in one.
    first = re.split("[/^,]", name)[0]
    is_tree = first != name and (first in catalogue() or first.lower().endswith(_SUFFIXES))
    return name.lower().endswith(_SUFFIXES) and not is_tree and not name.startswith("pywt:")


def _read(path: str | os.PathLike[str]) -> Bank | Tree:
    from subband.design._io.bank_file import read_bank

    return read_bank(path)


def _node(name: str) -> Bank:
    bank = _read(name) if _is_file(name) else named_bank(name)
    if isinstance(bank, Tree):
        raise SubbandError(f"{name} holds a whole tree, so it cannot be one node of another.")
    return bank
