"""`fit:METHOD`: a bank designed from the very signal that it will code."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, Tree
from subband.design._io.load import catalogue_bank
from subband.design._methods.registry import check_method, design_bank, design_for_rate
from subband.design._rate.coder import Medium
from subband.design._rate.patches import Data
from subband.design._theory.spectrum import Spectrum

# For each method, the settings for images and for sounds. A stream carries the bank's taps and an
# encoder waits for it, so banks are small and searches short. Flat areas of an image need a bank
# that leaks no DC. The spectrum of a sound falls much further, which takes longer filters.
_SHORT = {"channels": 4, "length": 16, "starts": 4, "dc_leakage": False}
_LONG = {"channels": 4, "length": 32, "starts": 4}
_WEIGHTED = {"weighted": True}
_SETTINGS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "linear-phase": (
        {"channels": 8, "length": 16, "starts": 8},
        {"channels": 8, "length": 32, "starts": 8},
    ),
    "mirror-image": (_SHORT | {"channels": 8, "starts": 8}, _LONG),
    "greedy": (_SHORT | _WEIGHTED, _LONG | _WEIGHTED | {"length": 48, "starts": 2}),
    "givens": (_SHORT | _WEIGHTED, _LONG | _WEIGHTED),
    "givens-minimax": (_SHORT, _LONG | _WEIGHTED),
    "compaction": (_SHORT | {"starts": 8}, _LONG | {"length": 40}),
    "klt": ({"channels": 8, "dc_leakage": False}, {"channels": 8}),
    "generalized-polyphase": (
        {"channels": 8, "max_offset": 23, "dc_leakage": False},
        {"channels": 8, "max_offset": 23},
    ),
    "tree": (
        {"channels": 4, "length": 16, "depth": 3, "starts": 8, "min_gain": 0.1},
        {"base": "lp-8x32", "depth": 3, "min_gain": 0.002},
    ),
    "mmse": ({"base": "lp-8x16", "length": 3}, {"base": "lp-16x32", "length": 3}),
    "cosine-modulated": ({"channels": 8, "length": 32}, {"channels": 8, "length": 64}),
}
# Tones need more bands than a stream could carry the taps of, so this shipped bank splits each.
_FINER = "lp-16x32"
# These descend on the signal's own bits, briefly and on few samples.
_FOR_RATE = {"linear-phase": {"biorthogonal": True}, "mirror-image": {}, "compaction": {}}
_RATE_STEPS, _RATE_SAMPLES = 30, 1 << 17
_ROWS = 256  # measured in each signal
# Whatever the target, the MMSE model needs a rate that it can allocate.
_RATES = (0.05, 16.0)


def fit(method: str, signals: Sequence[FloatArray], medium: Medium, *, rate: float) -> Bank | Tree:
    """A bank for signals that run along their last axis, coded at `rate` bits a sample."""
    check_method(method)
    tables = [signal.reshape(-1, signal.shape[-1]) for signal in signals if signal.size]
    source = Spectrum.from_signals(
        row for rows in tables for row in rows[:: -(-len(rows) // _ROWS)]
    )
    is_sound, rate = medium == "audio", float(np.clip(rate, *_RATES))
    settings = {**_SETTINGS[method][is_sound], "rate": rate}
    finer = Tree(catalogue_bank(_FINER)) if is_sound else None
    if method in _FOR_RATE:
        shaped = [rows.T for rows in tables] if is_sound else tables
        data = Data(shaped, medium, rate, _RATE_SAMPLES, finer)
        settings |= {"iterations": _RATE_STEPS, **_FOR_RATE[method]}
        bank = design_for_rate(method, source, data, settings)
    else:
        bank = design_bank(method, source, **settings)
    # A tree has chosen its own splits, and MMSE filters belong next to the quantizers.
    if finer and isinstance(bank, Bank) and method != "mmse":
        return Tree(bank, (finer,) * bank.channels, method)
    return bank
