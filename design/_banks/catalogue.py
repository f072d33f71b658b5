"""The shipped banks. `python -m subband.tools._build_catalogue` designs them."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from subband.design._banks.bank import Bank, paraunitary_bank

# The first half of each analysis filter; the filters are symmetric and antisymmetric in turn.
CATALOGUE_FILE = Path(__file__).parents[1] / "data" / "catalogue.json"
# The same for the biorthogonal banks that `python -m subband.tools._training banks` trains on
# photos: their analysis filters, then their synthesis filters.
PHOTO_BANKS_FILE = CATALOGUE_FILE.with_name("photo-banks.json")


@cache
def _halves() -> dict[str, list[list[float]]]:
    return dict(json.loads(CATALOGUE_FILE.read_bytes()) | json.loads(PHOTO_BANKS_FILE.read_bytes()))


def catalogue() -> tuple[str, ...]:
    """The names of the shipped banks.

    >>> "lp-8x16" in catalogue()
    True
    """
    return tuple(_halves())


@cache
def catalogue_bank(name: str) -> Bank:
    half = np.array(_halves()[name])
    parity = (-1.0) ** np.arange(len(half))
    filters = np.hstack([half, parity[:, None] * half[:, ::-1]])
    if name.startswith("photo-"):
        return Bank(filters[: len(half) // 2], filters[len(half) // 2 :], name)
    return paraunitary_bank(filters, name)
