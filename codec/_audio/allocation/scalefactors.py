"""Scalefactors: the step of each scalefactor band (SFB), in quarters of an octave."""

from __future__ import annotations

import numpy as np

from subband._audio.layout import Layout
from subband._kernels.jit import kernel
from subband._kernels.simd import LANES, load, store
from subband._kernels.types import Floats, Floats2D, Ints

# GAINS[MAX_SCALEFACTOR + s] is 2**(s / 4), built from square roots so that every CPU agrees.
MAX_SCALEFACTOR = 160
_ROOT = np.sqrt(np.sqrt(2.0))
_INDICES = np.arange(-MAX_SCALEFACTOR, MAX_SCALEFACTOR + 1)
GAINS = np.ldexp(np.array([1, _ROOT, _ROOT**2, _ROOT**3])[_INDICES % 4], _INDICES // 4).astype("f4")


def ideal_scalefactors(weights: Floats) -> Floats:
    """Those at which every SFB has the same weighted error; not yet rounded."""
    return np.asarray(-2 * np.log2(weights))


def gains_of(scalefactors: Ints) -> Floats:
    return np.asarray(GAINS[MAX_SCALEFACTOR + scalefactors])


def scale_sfbs(layout: Layout, planes: Floats, gains: Floats) -> Floats:
    scaled = np.empty_like(planes)
    scaled[:, layout.edges[-1] :] = 0
    _scale_sfbs(layout, planes, gains, scaled)
    return scaled


@kernel
def _scale_sfbs(layout: Layout, planes: Floats2D, gains: Floats2D, scaled: Floats2D) -> None:
    for channel in range(len(planes)):
        row = channel * planes.shape[1]
        for sfb in range(gains.shape[1]):
            # Whole vectors run on into the next SFB, which then overwrites them.
            for place in range(row + layout.edges[sfb], row + layout.edges[sfb + 1], LANES):
                store(scaled, place, load(planes, place) * gains[channel, sfb])
