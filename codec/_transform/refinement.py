"""Iterative refinement, for banks without perfect reconstruction."""

from __future__ import annotations

import numpy as np

from subband._kernels.types import Floats
from subband._transform.tree import analyze_tree, synthesize_tree
from subband.design._banks.bank import Tree

_MAX_ROUNDS = 24
# A round that leaves more of the error than this mostly inflates the coefficients, so it is taken
# only toward a stated tolerance.
_LEAST_PROGRESS = 0.7


def precompensate(
    signal: Floats,
    tree: Tree,
    axes: tuple[int, ...],
    *,
    tolerance: float = 0.0,
    threads: int | None = 1,
) -> Floats:
    """What to analyze, so that synthesis returns `signal` as nearly as the tree allows.

    Each round adds what the last one missed, until the mean squared error is within `tolerance`.
    """
    lengths = tuple(signal.shape[axis] for axis in axes)
    given, best, least = signal, signal, np.inf
    for _ in range(_MAX_ROUNDS):
        bands = analyze_tree(given, tree, axes, threads)
        missed = signal - synthesize_tree(bands, tree, axes, lengths, threads)
        error = np.square(missed).mean(dtype=np.float64)
        if not error < least * (1 if tolerance else _LEAST_PROGRESS):
            break
        given, best, least = np.asarray(given + missed, np.float32), given, error
        if error <= tolerance:
            break
    return best
