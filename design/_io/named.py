"""The banks that have a name: the catalogue's, and those of PyWavelets."""

from functools import cache

import numpy as np

from subband.design._banks.bank import Bank
from subband.design._banks.catalogue import catalogue, catalogue_bank
from subband.design._errors import SubbandError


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
