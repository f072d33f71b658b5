"""What the context networks share: their layers, an index's cost, and their training."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn import functional

from subband._entropy.tokens import SCALES, TOKENS, thresholds
from subband._kernels.dense import ONE, WEIGHT_BITS
from subband._kernels.simd import LANES
from subband.tools._training.optimizer import descend
from subband.tools._training.run import Arrays

_FAMILY_RANGE = 1.5
# Muon's and Adam's, with a network and without one.
_RATES, _PLAIN_RATES = (0.01, 0.006), (0, 0.03)


def dense_layers(sizes: Sequence[int]) -> Any:
    """Linear layers between those sizes. The last starts small, and so near a plain estimate."""
    layers = torch.nn.ModuleList(torch.nn.Linear(*it) for it in itertools.pairwise(sizes))
    for last in layers[-1:]:
        last.weight.data *= 0.1
    return layers


def minimize_bits(
    network: Any, matrices: list[Any], batch_bits: Callable[[], Any], steps: int, pace: float = 1.0
) -> None:
    """`batch_bits` gives the costs of a new batch: of its indices, then of its signs, if any."""

    def batch_cost() -> tuple[Any, Any]:
        bits = batch_bits()
        return bits.sum(), bits[:2].sum()[None]

    muon, adam = _RATES if matrices else _PLAIN_RATES
    descend(network, matrices, batch_cost, steps, (muon * pace, adam * pace), "{:.4f} bits a level")


def index_nats(index: Any, odd: Any, octaves: Any, family: Any, fit: Any) -> Any:
    """`octaves` is log2 of the expected index, and `odd` is TCQ's quantizer.

    `fit` has offsets of the first threshold and of the later ones, by quantizer.
    """
    above = [_log_survival(index + n, odd, octaves, family, fit) for n in range(2)]
    return -above[0] - torch.log(1e-7 - torch.expm1(above[1] - above[0]))


def sign_nats(index: Any, sign: Any, logit: Any) -> Any:
    agreement = logit.clamp(-3.75, 3.75) * sign * (index.clamp(max=3) + 1) / 2
    return functional.softplus(-agreement) * (index > 0)


def _log_survival(index: Any, odd: Any, octaves: Any, family: Any, fit: Any) -> Any:
    """Of a Burr distribution, whose tail is the lighter the higher the family."""
    edge = (
        torch.where(index > 1, index - 0.5 - odd / 2, 0.55 - 0.05 * odd)
        + fit[odd + 2 * (index > 1)] / 4
    )
    family = family.clamp(-_FAMILY_RANGE, _FAMILY_RANGE)
    power, tail = 1.15 + 0.08 * family, torch.exp(1.6 + 0.9 * family)
    # The scale is a mean magnitude, which for sparse levels is far below their spread.
    spread = torch.log(2**octaves + 0.42 * 2 ** (octaves * 0.3) / (1 + 2**octaves))
    exponent = power * (edge.clamp(min=0.05).log() - spread) - tail.log()
    return -tail * functional.softplus(exponent) * (index > 0)


def whole(values: Any, scale: float, dtype: str) -> NDArray[Any]:
    limits = np.iinfo(dtype)
    return np.asarray(
        np.clip(np.rint(values.detach().numpy() * scale), -limits.max, limits.max), dtype
    )


def layer_arrays(names: Sequence[str], layers: Any) -> Arrays:
    """Linear layers, as `layer_of` reads them."""
    arrays, unit = {}, 2**WEIGHT_BITS
    for name, layer in zip(names, layers, strict=True):
        spare = (0, -layer.out_features % LANES)
        arrays[name] = np.pad(whole(layer.weight.T, unit, "i2"), ((0, 0), spare))
        arrays[f"{name}_bias"] = np.pad(whole(layer.bias, ONE * unit, "i4") + unit // 2, spare)
    return arrays


def count_tokens(counts: NDArray[np.float64], tables: NDArray[Any], indices: NDArray[Any]) -> None:
    """Add to counts by (family, scale, quantizer, token)."""
    tokens = (indices[:, None] >= thresholds()[tables // 2 % SCALES]).sum(axis=1)
    counts += np.bincount(tables * TOKENS + tokens, minlength=counts.size).reshape(counts.shape)


def short_counts(counts: NDArray[np.float64], most: int = 60000) -> NDArray[np.uint16]:
    """Scaled down where a table has too many."""
    excess = np.maximum(counts.max(axis=3, keepdims=True) / most, 1)
    return np.asarray(np.rint(counts / excess), np.uint16)
