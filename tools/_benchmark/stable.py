"""What stable coding costs, a relative bound beside BitRound, and labels beside zstd."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import geometric_mean

import numpy as np
from imagecodecs import zstd_encode
from scipy.spatial import KDTree

import subband
from subband._values.signals import Samples
from subband.corpus._measure.signal import filled
from subband.tools._benchmark.arrays import prepared
from subband.tools._benchmark.suite import Row, Run

_SIMULATIONS = ("clim_", "sim_", "nan_")
_KEPT_BITS = 6


def stable(run: Run) -> Iterator[Row]:
    """The size of stable coding, of a relative_error of 1%, and of labels and repeats."""
    paths = run.files("arrays")
    for bound in (1e-2, 1e-3):
        fields = (it for path in paths if (it := prepared(path, "max_error", bound)) is not None)
        ratios = [
            len(subband.encode(it, max_error=bound, stable=True))
            / len(subband.encode(it, max_error=bound))
            for it in fields
        ]
        what = f"stable at max_error {bound:g}, over plain (worst {max(ratios):.2f})"
        yield Row(what, geometric_mean(ratios), "×")
    shares = {}
    for path in (it for it in paths if it.name.startswith(_SIMULATIONS)):
        field = filled(np.load(path)).astype(np.float32)
        size = len(subband.encode(field, relative_error=0.01))
        shares[path.stem] = size / _bit_rounded_size(field)
        yield Row(f"relative_error 0.01, {path.stem}, over BitRound", shares[path.stem], "×")
    if shares:
        yield Row(
            "relative_error 0.01, their mean", geometric_mean(shares.values()), "×", at_most=0.6
        )
    for name, samples in _recurring().items():
        ours = len(subband.encode(samples, medium="array"))
        yield Row(
            f"{name}, over zstd", ours / len(zstd_encode(samples.tobytes(), 9)), "×", at_most=1
        )


def _bit_rounded_size(field: Samples) -> int:
    """With numcodecs' BitRound, then Shuffle, then zstd at level 3."""
    from numcodecs import BitRound, Shuffle, Zstd

    rounded = BitRound(_KEPT_BITS).encode(field)
    return len(Zstd(3).encode(Shuffle(field.itemsize).encode(rounded)))


def _recurring() -> dict[str, Samples]:
    rng, shape, stretch = np.random.default_rng(0), (64, 128, 128), (0.1, 1, 1)
    centres = KDTree(rng.random((3000, 3)) * shape * stretch)
    nearest = centres.query(np.indices(shape).reshape(3, -1).T * stretch)[1]
    return {
        "3,000 long cells": rng.integers(2**32, size=3000, dtype="u4")[nearest].reshape(shape),
        "2,000 random numbers, 100 times": np.tile(rng.random(2000), 100),
        "2,000 random numbers, 2,000 times": np.tile(rng.random(2000), 2000),
    }
