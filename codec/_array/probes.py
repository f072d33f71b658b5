"""A few samples that stand for a block, where a look at all of them would take too long."""

from __future__ import annotations

import numpy as np

from subband.design._banks.bank import FloatArray, IntArray

_PROBES = 1 << 12


def probe_places(count: int) -> IntArray:
    """Among that many samples: at random, but always the same."""
    return np.random.default_rng(0).integers(count, size=_PROBES)


def own_step(values: FloatArray) -> float:
    """About the step that samples were once rounded to, from two or more sorted, distinct ones."""
    return float(np.quantile(np.diff(values), 0.1))
