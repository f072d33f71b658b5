"""Companding of linear light, so that errors are about even in the picture as it is displayed.

The curve is asinh(sample / knee). Up to white it is near a display's gamma, and above that it is a
logarithm, as the PQ and HLG curves are.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from subband._kernels.types import Floats
from subband._values.signals import Samples
from subband.design._banks.bank import FloatArray

KNEES_TO_WHITE = 20
COMPANDED_WHITE = math.asinh(KNEES_TO_WHITE)

# Light is linear where its brightest parts are this many times its median.
_LINEAR_CONTRAST = 16
# Colours above this are no overshoot of a picture for display, whose white is 1.
_ABOVE_WHITE = 1.25
# White is this many times the median, but within this ratio of the brightest parts.
_MEDIANS_TO_WHITE, _MOST_HEADROOM = 8, 1024


def knee_for(bulk: FloatArray, brightest: float, is_colour: bool) -> float:
    """The knee for floats that look like linear light of a high dynamic range, and else 0."""
    lit = bulk[bulk > 0]
    if not len(lit) or (lit == np.rint(lit)).all():
        return 0.0
    median, top = np.quantile(lit, (0.5, 0.995), method="lower").tolist()
    is_signed = np.quantile(bulk, 0.01, method="lower") < -median / 4
    passes_white = is_colour and median < 1 and brightest > _ABOVE_WHITE
    if is_signed or not (passes_white or top > _LINEAR_CONTRAST * median):
        return 0.0
    white = min(top, max(_MEDIANS_TO_WHITE * median, top / _MOST_HEADROOM))
    return float(min(white, 1) if passes_white else white) / KNEES_TO_WHITE


def compress(samples: Samples, knee: float) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(np.arcsinh(samples / np.float64(knee)), np.float32)


def expand(companded: Floats, knee: float, dtype: np.dtype[Any]) -> Samples:
    largest = float(np.finfo(dtype).max)
    with np.errstate(over="ignore"):
        samples = knee * np.sinh(companded, dtype=np.float64)
    return np.asarray(np.clip(samples, -largest, largest), dtype)
