"""The shipped models, and their tables for one component's quantizer.

`python -m subband.tools._training jpeg` makes their files.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._entropy.tokens import SCALES, TOKENS, counted_priors
from subband._jpeg.coefficients.planes import NO_FEATURES, PHASES, ZIGZAG
from subband._jpeg.header import DATA
from subband._kernels.dense import ONE, layer_of
from subband._kernels.types import Floats, Floats2D, Ints, Ints2D, Ints3D

PRIOR_COUNT = 255
# The network's families, then those of the levels that do without it: by component and frequency.
NETWORK_FAMILIES, PLAIN_FAMILIES = 6, 4

# Lower frequencies in the same block, nearest first, and their shares in the plain expectation.
LOWER = ((-1, 0), (0, -1), (-1, -1), (-2, 0), (0, -2), (-1, 1), (1, -1), (-2, -1), (-1, -2),
         (-2, 1), (1, -2), (-3, 0), (0, -3), (-2, 2), (2, -2), (-2, -2), (-3, 1),
         (1, -3))  # fmt: skip
TWO_UP, TWO_LEFT = LOWER.index((-2, 0)), LOWER.index((0, -2))
SHARES = np.array([8, 8, 3, 3, 3, 4, 4], np.float64)
# A cosine's value at the block's edge, extrapolated from the two pixels next to it, in 1024ths.
_AT_EDGE = np.array([724, 1081, 1223, 1377, 1448, 1356, 1061, 584]) / 1024


@dataclass(frozen=True, eq=False)
class JpegModel:
    """The network reads the first `reach` of LOWER, at plain scales from `least_scale` up.

    `biases` are by coefficient, in the first component and then in a later one, and then by pass.
    `step_weights` add to them for the quantizer's steps.
    """

    reach: int
    least_scale: int
    layers: tuple[Ints, ...]
    biases: NDArray[np.int64]
    step_weights: NDArray[np.int64]
    priors: Ints


class Bands(NamedTuple):
    """A row for each coefficient.

    `lower` has the planes at LOWER, or that of no features, and `shares` their weights. `edges` has
    its two frequencies' planes among the EDGES, and `gains` what a level of 1 adds there. `biases`
    are the first layer's by pass, and `families` are for levels that the network does not see.
    """

    lower: Ints2D
    shares: Floats2D
    steps: Floats
    edges: Ints2D
    gains: Floats2D
    biases: Ints3D
    families: Ints
    reach: int
    least_scale: int


@functools.cache
def load_model(name: str) -> JpegModel:
    with np.load(DATA / f"{name}.npz") as arrays:
        return build_model(arrays)


def build_model(arrays: Mapping[str, NDArray[Any]]) -> JpegModel:
    counts = arrays.get("counts", np.zeros((NETWORK_FAMILIES + PLAIN_FAMILIES, SCALES, 2, TOKENS)))
    return JpegModel(
        int(arrays["reach"]),
        int(arrays["least_scale"]),
        tuple(layer_of(arrays, name) for name in ("first", "second", "last")),
        arrays["biases"].astype(np.int64) * ONE,
        arrays["step_weights"].astype(np.int64),
        counted_priors(counts),
    )


@functools.cache
def _lower() -> Ints:
    numbers = {(int(u), int(v)): k for k, (u, v) in enumerate(ZIGZAG)}
    found = np.array(
        [[numbers.get((u + du, v + dv), NO_FEATURES) for du, dv in LOWER] for u, v in ZIGZAG]
    )
    is_earlier_ac = (found > 0) & (found < np.arange(64)[:, None])
    return np.where(is_earlier_ac, found, NO_FEATURES).astype(np.int32)


def step_features(steps: tuple[int, ...]) -> NDArray[np.int64]:
    """By coefficient: log2 of its step, of the mean step, and of its neighbours' over its own."""
    fractions, exponents = np.frexp(np.array([*steps, sum(steps) / 64]))
    octaves = ((exponents + 2 * fractions - 2) * (ONE // 2)).astype(np.int64)
    near = _lower()[:, : len(SHARES)]
    ratios = np.where(near == NO_FEATURES, 0, octaves[near] - octaves[:64, None])
    return np.column_stack(
        [octaves[:64] - 3 * ONE // 2, np.full(64, octaves[64] - 2 * ONE), 2 * ratios]
    )


@functools.lru_cache(maxsize=16)
def bands_of(model: JpegModel, steps: tuple[int, ...], is_later: bool) -> Bands:
    sizes, near = np.array([*steps, 0], np.float64), _lower()[:, : len(SHARES)]
    shares = SHARES * (near != NO_FEATURES)
    shares = (
        shares / np.maximum(shares.sum(axis=1, keepdims=True), 1) * sizes[near] / sizes[:64, None]
    )
    biases = model.biases[64 * is_later :][:64] + step_features(steps) @ model.step_weights
    biases = biases[:, None] + model.biases[-len(PHASES) :]
    down, across = ZIGZAG.T
    along, upright = _AT_EDGE[across], _AT_EDGE[down]
    gains = np.column_stack([along, along * (-1) ** across, upright, upright * (-1) ** down])
    return Bands(
        _lower(),
        shares.astype(np.float32),
        sizes.astype(np.float32),
        np.column_stack([down, down + 8, across + 16, across + 24]).astype(np.int32),
        (gains * sizes[:64, None]).astype(np.float32),
        biases.astype(np.int32),
        np.asarray(NETWORK_FAMILIES + 2 * is_later + (down + across > 6), np.int32),
        model.reach,
        model.least_scale,
    )
