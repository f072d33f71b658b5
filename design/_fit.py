"""`fit:METHOD`: a bank designed from the very signal that it will code."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from subband.design._bank import Bank, FloatArray, Tree
from subband.design._methods import check_method, design_bank
from subband.design._spectrum import Spectrum

# A stream carries the bank's taps and an encoder waits for it, so banks are small and searches
# short.
_SETTINGS: dict[str, dict[str, Any]] = {
    "linear-phase": {"channels": 8, "length": 16, "starts": 8},
    "mirror-image": {"channels": 4, "length": 16, "starts": 8},
    "greedy": {"channels": 4, "length": 16, "starts": 4, "weighted": True},
    "givens": {"channels": 4, "length": 16, "starts": 4, "weighted": True},
    "givens-minimax": {"channels": 4, "length": 16, "starts": 4, "weighted": True},
    "compaction": {"channels": 4, "length": 16, "starts": 8},
    "klt": {"channels": 8},
    "generalized-polyphase": {"channels": 8, "max_offset": 23},
    "tree": {"channels": 2, "length": 8, "depth": 4, "starts": 2, "min_gain": 0.02},
    "mmse": {"base": "lp-8x16", "length": 3},
    "cosine-modulated": {"channels": 8, "length": 32},
}
_ROWS = 256  # measured in each signal
# Whatever the target, the MMSE model needs a rate that it can allocate.
_RATES = (0.05, 16.0)


def fit(method: str, signals: Sequence[FloatArray], *, rate: float) -> Bank | Tree:
    """A bank for signals that run along their last axis, coded at `rate` bits a sample."""
    check_method(method)
    source = Spectrum.from_signals(_rows(signals))
    return design_bank(method, source, rate=float(np.clip(rate, *_RATES)), **_SETTINGS[method])


def _rows(signals: Sequence[FloatArray]) -> Iterator[FloatArray]:
    for signal in filter(np.size, signals):
        rows = np.reshape(signal, (-1, signal.shape[-1]))
        yield from rows[:: -(-len(rows) // _ROWS)]
