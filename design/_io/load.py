"""From what a user names to a bank: one of the catalogue or of PyWavelets, a file, or a tree."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np

from subband.design._banks.alignment import warn_if_inexact, white_noise_error
from subband.design._banks.bank import (
    Bank,
    Tree,
    as_tree,
    distinct_banks,
    paraunitary_bank,
    same_taps,
)
from subband.design._banks.equivalent import Filters, of_unequal_bands
from subband.design._errors import SubbandError
from subband.design._floating_point import default_arithmetic
from subband.design._io.tree_names import parse_tree

# The first half of each analysis filter; the filters are symmetric and antisymmetric in turn.
# `python -m subband.tools._build_catalogue` designs them.
CATALOGUE_FILE = Path(__file__).parents[1] / "data" / "catalogue.json"
# The same for the biorthogonal banks that were trained on photos, as docs/images.md tells: their
# analysis filters, then their synthesis filters.
PHOTO_BANKS_FILE = CATALOGUE_FILE.with_name("photo-banks.json")
_SUFFIXES = (".json", ".csv", ".tsv", ".txt", ".npy", ".npz", ".mat")
# The last file of this size or more is kept, as it takes long to parse.
_KEPT_BYTES = 1 << 17


@runtime_checkable
class Wavelet(Protocol):
    """A discrete `pywt.Wavelet`, which is told without importing PyWavelets."""

    @property
    def name(self) -> str: ...
    @property
    def filter_bank(self) -> Sequence[Sequence[float]]: ...


BankLike: TypeAlias = str | os.PathLike[str] | Bank | Tree | Filters | Wavelet


def load_bank(spec: BankLike) -> Bank | Tree:
    """A catalogue bank, `pywt:NAME`, a file of coefficients, or a tree of those.

    In a tree, `A/B` splits the lowest band of A with B and `A//B` splits every band; `A^3` is
    `A/A/A` and `A^^3` is `A//A//A`; `A,2=B` splits channel 2. A file in a tree must lie in
    the current folder.

    Parameters
    ----------
    spec : str, path, pywt.Wavelet, Filters, Bank or Tree
        A name, a JSON, CSV, .npy, .npz or .mat file, or a tree spelled from those. A `Bank` or a
        `Tree` is returned as it is. `Filters` of unequal decimations must be orthonormal.

    Returns
    -------
    Bank or Tree
        A tree only if there is more than one split.

    Examples
    --------
    >>> load_bank("lp-8x16").analysis.shape
    (8, 16)
    >>> load_bank("lp-8x16/lp-4x8").bands
    11
    """
    if isinstance(spec, Bank | Tree):
        return spec
    if isinstance(spec, Filters):
        if set(spec.decimation) == {len(spec.analysis)}:
            return Bank(spec.analysis, spec.synthesis)
        return of_unequal_bands(spec.analysis, spec.decimation, "custom")
    if isinstance(spec, Wavelet):
        return _from_wavelet(spec)
    if not isinstance(spec, str | os.PathLike):
        raise SubbandError(
            "A bank is a name, a path, a discrete pywt.Wavelet, a Bank or a Tree, not "
            f"{type(spec).__name__}; Bank(filters) makes one of an array."
        )
    if not isinstance(spec, str) or _is_file(spec):
        return _read(spec)
    tree = parse_tree(spec, cache(_node))
    return tree if tree.depth > 1 else tree.bank


def single_bank(spec: BankLike) -> Bank:
    tree = as_tree(load_bank(spec))
    if tree.depth > 1:
        raise SubbandError(f"{tree.name} is a tree, and this takes one bank.")
    return tree.bank


def catalogue() -> tuple[str, ...]:
    """The names of the shipped banks.

    Returns
    -------
    tuple of str
        Names that `load_bank` takes.

    Examples
    --------
    >>> "lp-8x16" in catalogue()
    True
    """
    return tuple(_halves())


@cache
@default_arithmetic()
def catalogue_bank(name: str) -> Bank:
    half = np.array(_halves()[name])
    parity = (-1.0) ** np.arange(len(half))
    filters = np.hstack([half, parity[:, None] * half[:, ::-1]])
    if name.startswith("photo-"):
        return Bank(filters[: len(half) // 2], filters[len(half) // 2 :], name, verbatim=True)
    return paraunitary_bank(filters, name)


@cache
@default_arithmetic()
def _halves() -> dict[str, list[list[float]]]:
    return dict(json.loads(CATALOGUE_FILE.read_bytes()) | json.loads(PHOTO_BANKS_FILE.read_bytes()))


@cache
@default_arithmetic()
def stock_bank(name: str) -> Bank | None:
    """The catalogue's or PyWavelets' bank of this name, if there is one."""
    if not name.startswith("pywt:"):
        return catalogue_bank(name) if name in catalogue() else None
    import pywt

    if name.removeprefix("pywt:") not in pywt.wavelist(kind="discrete"):
        return None
    filters = np.array(pywt.Wavelet(name.removeprefix("pywt:")).filter_bank)
    return Bank(filters[:2], filters[2:], name, verbatim=True)


def _from_wavelet(wavelet: Wavelet) -> Bank:
    filters, stock = np.array(wavelet.filter_bank), stock_bank(f"pywt:{wavelet.name}")
    if stock and np.array_equal(filters, [*stock.analysis, *stock.synthesis]):
        return stock
    return Bank(filters[:2], filters[2:], wavelet.name or "custom")


def _is_file(name: str) -> bool:
    if name in catalogue():
        return False
    if os.path.exists(name):  # noqa: PTH110 - unlike Path's, this takes names of any length
        return True
    # A missing file gets a message about files, unless this is a tree that ends in one.
    first = re.split("[/^,]", name)[0]
    is_tree = first != name and (first in catalogue() or first.lower().endswith(_SUFFIXES))
    return name.lower().endswith(_SUFFIXES) and not is_tree and not name.startswith("pywt:")


def _node(name: str) -> Bank:
    bank = _read(name) if _is_file(name) else stock_bank(name)
    if bank is None:
        raise SubbandError(
            f"PyWavelets has no discrete wavelet named {name.removeprefix('pywt:')!r}; "
            "try haar, db4, sym8, coif3 or bior4.4."
            if name.startswith("pywt:")
            else f"There is no bank or file named {name!r}; use pywt:NAME, a file of filters, "
            f"or one of {', '.join(catalogue())}."
        )
    if isinstance(bank, Tree):
        raise SubbandError(f"{name} holds a whole tree, so it cannot be one node of another.")
    return bank


def _read(path: str | os.PathLike[str]) -> Bank | Tree:
    from subband.design._io.text import read_bytes

    try:
        data = read_bytes(path := Path(path))
        bank, error = (_parsed if len(data) < _KEPT_BYTES else _parsed_once)(data, path.name)
    except OSError as failure:
        raise SubbandError(f"Cannot read the bank {path}: {failure.strerror}.") from failure
    except SubbandError as refusal:
        cause = str(refusal)
        raise SubbandError(
            f"Cannot use the bank {path}: {cause[0].lower()}{cause[1:]}"
        ) from refusal
    warn_if_inexact(error, str(path))
    return bank


def _parsed(data: bytes, file_name: str) -> tuple[Bank | Tree, float]:
    """The bank, in which only a stock bank's very taps keep its name, and any unmeant error."""
    from subband.design._io.bank_file import bank_of_bytes

    def own(name: str) -> str:
        return f"{name} (from a file)" if name in catalogue() or name.startswith("pywt:") else name

    @cache
    def checked(bank: Bank) -> Bank:
        stock = stock_bank(bank.name)
        return stock if stock and same_taps(stock, bank) else replace(bank, name=own(bank.name))

    def checked_tree(tree: Tree) -> Tree:
        children = tuple(child and checked_tree(child) for child in tree.children)
        return Tree(checked(tree.bank), children, tree.label and own(tree.label), tree.structure)

    found = bank_of_bytes(data, file_name)
    banks = distinct_banks(as_tree(found))
    is_meant = any(one.structure.get("method") == "mmse" for one in banks)
    error = 0 if is_meant else max(white_noise_error(it.analysis, it.synthesis) for it in banks)
    return checked(found) if isinstance(found, Bank) else checked_tree(found), error


_parsed_once = lru_cache(maxsize=1)(_parsed)
