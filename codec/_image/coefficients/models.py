"""The shipped context models. `python -m subband.tools._training` makes their files."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._entropy.tokens import SCALES, TOKENS, counted_priors
from subband._entropy.unary import unary_counts
from subband._image.coefficients.band_coder import FAMILIES
from subband._image.coefficients.network import Network
from subband._image.coefficients.significance import SIDE_FAMILY
from subband._image.shipped import DATA, LOSSLESS_MODEL, QUICK_MODEL, RETIRED, TRELLIS_STATES
from subband._image.transform.band_order import FAR_ABOVE, GRANDPARENT, PARENT, band_order
from subband._image.transform.bank_choice import PHOTO_BANKS
from subband._kernels.dense import layer_of
from subband._kernels.types import Floats, Ints
from subband.design._banks.bank import Tree

# How many tokens the starting tables are worth.
PRIOR_COUNT = 127

# The networks know each band of the photo tree, in the first component and in a later one. The
# bands of any other tree are all of one further kind.
_PHOTO_CHANNELS = (8, 4, 4)
KINDS = 2 * (sum(channels**2 for channels in _PHOTO_CHANNELS) + 1)
# These take half the time of summing the references, and save 0.1% of a photo's bits.
_FAR_REFERENCES = (*range(FAR_ABOVE + 1, PARENT), GRANDPARENT)


@dataclass(frozen=True, eq=False)
class BandModel:
    """Starting tables, TCQ's number of states, and a network unless its `taps` are none.

    `kinds` gives each band's kind in the first component. In a later one it is one more. With a
    `head`, the network gives probabilities, and the tables serve only the side information. So
    they do where there are `unary` counts, which start the unary code of the levels. `ignored`
    numbers the references that it does without.
    """

    priors: Ints
    states: int
    network: Network
    kinds: Callable[[Tree], Ints]
    head: Floats | None
    unary: Ints
    ignored: tuple[int, ...]


@functools.cache
def load_model(name: str, quantizer: str) -> BandModel:
    """`name` is one of the header's CONTEXT_MODELS, or LOSSLESS_MODEL."""
    with np.load(DATA / f"contexts-{name.removeprefix(RETIRED)}.npz") as arrays:
        return build_model(name, quantizer, arrays)


def build_model(name: str, quantizer: str, arrays: Mapping[str, NDArray[Any]]) -> BandModel:
    states = TRELLIS_STATES[name] if quantizer == "trellis" else 1
    counts = arrays.get(quantizer, np.zeros((FAMILIES, SCALES, 2, TOKENS)))
    priors, is_unary = counted_priors(counts), name == QUICK_MODEL and states == 1
    return BandModel(
        priors=priors[: SIDE_FAMILY + 1] if is_unary else priors,
        states=states,
        network=_network(arrays),
        kinds=_lifted_kinds if name == LOSSLESS_MODEL else _photo_kinds,
        head=arrays.get("head"),
        unary=unary_counts(priors if is_unary else priors[:0], PRIOR_COUNT),
        ignored=_FAR_REFERENCES if name == QUICK_MODEL else (),
    )


@functools.lru_cache(maxsize=32)
def _lifted_kinds(tree: Tree) -> Ints:
    paths = ([branch.path for branch in ordered.band.branches] for ordered in band_order(tree))
    kinds = [4 * min(len(down) - 1, 2) + 2 * down[-1] + across[-1] for down, across in paths]
    return np.array(kinds, np.int32) * 2


@functools.lru_cache(maxsize=32)
def _photo_kinds(tree: Tree) -> Ints:
    known, node = 0, tree
    for name in PHOTO_BANKS:
        if node.bank.name != name or any(node.children[1:]):
            break
        known += 1
        if node.children[0] is None:
            break
        node = node.children[0]
    kinds = []
    for ordered in band_order(tree):
        (*above, i), (*_, j) = (branch.path for branch in ordered.band.branches)
        depth, kind = len(above), KINDS // 2 - 1
        if depth < known:
            kind = sum(m * m for m in _PHOTO_CHANNELS[:depth]) + i * _PHOTO_CHANNELS[depth] + j
        kinds.append(2 * kind)
    return np.array(kinds, np.int32)


def _network(arrays: Mapping[str, NDArray[Any]]) -> Network:
    empty = np.zeros((0, 0), np.int32)
    if "taps" not in arrays:
        first, gains = np.zeros((2, 0, 2, 0), np.float32)
        return Network(empty, first, gains, empty, empty, empty, empty, 0)
    second, third, last = (layer_of(arrays, name) for name in ("second", "third", "last"))
    first, gains = (arrays[name].astype(np.float32, "C") for name in ("first", "gains"))
    return Network(
        arrays["taps"], first, gains, arrays["biases"], second, third, last, int(arrays["busy"])
    )
