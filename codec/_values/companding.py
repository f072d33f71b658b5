"""µ-law and A-law (ITU-T G.711): the 16-bit sample that each of a byte's 256 values stands for."""

from __future__ import annotations

from functools import cache
from typing import Literal, TypeAlias

import numpy as np

from subband._values.signals import Samples

Law: TypeAlias = Literal["ULAW", "ALAW"]
LAWS: tuple[Law, ...] = ("ULAW", "ALAW")


def expand(codes: Samples, law: str) -> Samples:
    return np.asarray(_levels(law)[codes])


def compress(samples: Samples, law: str) -> Samples:
    """The code of the level nearest to each int16 sample. Of µ-law's two zeros, the positive."""
    return np.asarray(_codes(law)[samples.view(np.uint16)])


@cache
def _levels(law: str) -> Samples:
    """A code is a sign, a segment of three bits and a step of four, with some bits inverted."""
    codes = np.arange(256)
    bits = codes ^ (0x7F if law == "ULAW" else 0x55)
    segment, step = bits >> 4 & 7, bits & 15
    if law == "ULAW":
        magnitudes = ((8 * step + 132) << segment) - 132
    else:
        magnitudes = np.where(segment, (8 * step + 132) << segment, 16 * step + 8)
    return np.asarray(np.where(codes & 0x80, magnitudes, -magnitudes), np.int16)


@cache
def _codes(law: str) -> Samples:
    levels, first = np.unique(_levels(law)[::-1].astype(np.int32), return_index=True)
    samples = np.arange(1 << 16, dtype=np.uint16).view(np.int16)
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, samples)
    return np.asarray(255 - first[nearest], np.uint8)
