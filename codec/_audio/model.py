"""The trained numbers of audio streams. The training stage `audio` fits them."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from subband._audio.header import Header
from subband._entropy.tokens import SCALES
from subband._kernels.types import Floats, Ints
from subband.design._banks.bank import Tree

MODEL_PATH = Path(__file__).parent / "data" / "audio-1.npz"
SPEECH_MODEL_PATH = MODEL_PATH.with_name("audio-2.npz")

KINDS = ("perceptual", "psnr", "tree", "lossless")
# Families of contexts: the first pass over a row, its later passes, and the side information.
FIRST_PASS, LATER_PASSES, SCALEFACTORS, NOISE_LEVELS, STRUCTURE = range(5)
FAMILIES = 5
# Lossless streams have no scalefactors, and use that family for the low bits of wide samples.
LOW_BITS = SCALEFACTORS * SCALES
# How many tokens a starting table is worth.
PRIOR_COUNT = 255


@dataclass(frozen=True, eq=False)
class AudioModel:
    """`prototype` is the shape of the MDCT's window.

    For each kind of stream, `networks` predicts the size of a level from those around it, and
    `priors` holds the entropy coder's starting tables.
    """

    prototype: tuple[float, ...]
    networks: Floats
    priors: Ints


@dataclass(frozen=True, eq=False)
class EntropyModel:
    """The part of a model that one stream uses."""

    networks: Floats
    priors: Ints
    prior_count: int = PRIOR_COUNT


def kind_of(header: Header) -> int:
    return KINDS.index("tree" if isinstance(header.bank, Tree) else header.coding)


def entropy_model_of(header: Header) -> EntropyModel:
    if header.is_speech:
        return speech_model()
    model, kind = shipped_model(), kind_of(header)
    return EntropyModel(model.networks[kind], model.priors[kind])


@functools.cache
def shipped_model() -> AudioModel:
    with np.load(MODEL_PATH) as arrays:
        return AudioModel(tuple(arrays["prototype"].tolist()), arrays["networks"], arrays["priors"])


@functools.cache
def speech_model() -> EntropyModel:
    with np.load(SPEECH_MODEL_PATH) as arrays:
        return EntropyModel(arrays["networks"], arrays["priors"])
