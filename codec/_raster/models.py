"""The shipped context models. `python -m subband.tools._training raster` makes their files."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._entropy.tokens import SCALES, TOKENS, counted_priors
from subband._kernels.dense import layer_of
from subband._kernels.types import Floats, Ints

DATA = Path(__file__).parent / "data"
FAMILIES = 6
TERMS = 8
# How many tokens the starting tables are worth.
PRIOR_COUNT = 255


@dataclass(frozen=True, eq=False)
class RasterModel:
    """`references` are earlier rows: a move along the slices, one along the rows, and a share.

    Without `layers`, the terms' weights are `fixed`: for a row without references, and with them.
    """

    references: Ints
    fixed: Floats
    layers: tuple[Ints, ...]
    priors: Ints


@functools.cache
def load_model(name: str, quantizer: str = "deadzone") -> RasterModel:
    with np.load(DATA / f"{name}.npz") as arrays:
        return build_model(arrays, quantizer)


def build_model(arrays: Mapping[str, NDArray[Any]], quantizer: str = "deadzone") -> RasterModel:
    counts = arrays.get(quantizer, np.zeros((FAMILIES, SCALES, 2, TOKENS)))
    layers = tuple(layer_of(arrays, name) for name in ("first", "second", "last"))
    fixed = arrays.get("fixed", np.zeros((2, TERMS), np.float32))
    return RasterModel(arrays["references"], fixed, layers, counted_priors(counts))
