"""The coding gain of a tree on real samples."""

from __future__ import annotations

import numpy as np

from subband._kernels.types import Reals
from subband._transform.layout import layout
from subband._transform.tree import (
    FAST,
    NATURAL,
    analyze_tree,
    reconstructs_perfectly,
    synthesize_tree,
)
from subband.design._banks.bank import Tree
from subband.design._theory.allocation import coding_gain_db


def measured_gain_db(planes: Reals, tree: Tree, axes: tuple[int, ...]) -> float:
    """For a stack of channels, along `axes`. It is `Subbands.coding_gain_db` of the real bands."""
    others = tuple(range(1, planes.ndim))
    planes = (planes - planes.mean(axis=others, keepdims=True, dtype=np.float64)).astype(np.float32)
    mode, variance = FAST if len(axes) == 1 else NATURAL, _power(planes)
    arrays, bands, lost = analyze_tree(planes, tree, axes, 1, mode), layout(tree, len(axes)), 0.0
    if not reconstructs_perfectly(tree):
        lengths = tuple(planes.shape[axis] for axis in axes)
        lost = _power(planes - synthesize_tree(arrays, tree, axes, lengths, 1, mode))
    return coding_gain_db(
        [_power(channel) for array in arrays for channel in array],
        np.repeat([band.decimation * len(planes) for band in bands], len(planes)),
        np.repeat([band.weight / max(band.gain**2, 1e-100) for band in bands], len(planes)),
        source_variance=variance,
        lost=lost,
    )


def _power(values: Reals) -> float:
    return float(np.square(values).mean(dtype=np.float64))
