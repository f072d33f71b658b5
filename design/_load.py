"""From what a user types to a bank or a tree."""

import os
from functools import cache

import numpy as np

from subband.design._bank import Bank, Tree
from subband.design._catalogue import catalogue, catalogue_bank
from subband.design._errors import SubbandError
from subband.design._tree_names import parse_tree


def load_bank(spec: str | os.PathLike[str] | Bank | Tree) -> Bank | Tree:
    """A catalogue bank, `pywt:NAME`, a tree of those, or a JSON or CSV file.

    In a tree, `A/B` splits the lowest band of A with B and `A//B` splits every band; `A^3` is
    `A/A/A` and `A^^3` is `A//A//A`; `A,2=B` splits channel 2.

    >>> load_bank("lp-8x16").analysis.shape
    (8, 16)
    >>> load_bank("lp-8x16/lp-4x8").bands
    11
    """
    if isinstance(spec, Bank | Tree):
        return spec
    tree = parse_tree(os.fspath(spec), named_bank)
    return tree if tree.depth > 1 else tree.bank


def named_bank(name: str) -> Bank:
    if name.startswith("pywt:"):
        return _wavelet_bank(name.removeprefix("pywt:"))
    if name not in catalogue():
        raise SubbandError(
            f"There is no bank or file named {name!r}; use pywt:NAME, a JSON or CSV file, "
            f"or one of {', '.join(catalogue())}."
        )
    return catalogue_bank(name)


@cache
def _wavelet_bank(name: str) -> Bank:
    import pywt

    if name not in pywt.wavelist(kind="discrete"):
        raise SubbandError(
            f"PyWavelets has no discrete wavelet named {name!r}; "
            "try haar, db4, sym8, coif3 or bior4.4."
        )
    filters = np.array(pywt.Wavelet(name).filter_bank)
    return Bank(filters[:2], filters[2:], f"pywt:{name}")
