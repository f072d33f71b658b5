"""How many bytes a chunk will take at any step, judged from its analysis without coding it."""

from __future__ import annotations

import numpy as np

from subband._audio.layout import Layout
from subband._audio.lossy.analysis import ChunkAnalysis
from subband._kernels.jit import kernel
from subband._kernels.simd import LANE_NUMBERS, LANES, load, peek, poke, reinterpret, select, store
from subband._kernels.types import Floats, Ints, Ints2D
from subband.design._banks.bank import FloatArray

# A forecast has a size for each of these, which are log2 of a step. They are as far apart as the
# exponents of the coefficients' squares.
OCTAVES = (np.arange(256) - 127) / 2

# A coefficient whose weighted square is r squared steps takes this factor times
# r / (r + _DEAD_ZONE) * log2(1 + _GAIN * r) bits, and an SFB so many more. Only the shape matters,
# since the chunks that are coded correct the scale.
_FACTOR, _DEAD_ZONE, _GAIN, _SFB_BITS = 0.6, 0.3, 30.0, 4.0
_RATIOS = 2.0 ** np.arange(-254.5, 256)
_BITS = _FACTOR * _RATIOS / (_RATIOS + _DEAD_ZONE) * np.log2(1 + _GAIN * _RATIOS)


def forecast(analysis: ChunkAnalysis) -> FloatArray:
    counts, sfbs = np.zeros((LANES, len(OCTAVES)), np.int32), 0
    for part in analysis.parts:
        for plane, weights in zip(part.planes, part.weights, strict=True):
            lanes = np.empty(LANES, np.int32)
            _count_exponents(part.bank.tiling.layout, plane, weights, lanes, counts)
        sfbs += part.weights.size * (part.settings.header.coding == "perceptual")
    bits = np.correlate(_BITS, counts.sum(axis=0, dtype=np.float64))[::-1]
    return np.asarray((bits + _SFB_BITS * sfbs) / 8 + 1)


@kernel
def _count_exponents(
    layout: Layout, plane: Floats, weights: Floats, lanes: Ints, counts: Ints2D
) -> None:
    """Those of the weighted squares. Each lane has its own row of `counts`."""
    for sfb in range(len(weights)):
        stop = layout.edges[sfb + 1]
        for place in range(layout.edges[sfb], stop, LANES):
            values = load(plane, place)
            squares = values * values * weights[sfb]
            squares = select(load(LANE_NUMBERS, 0) < stop - place, squares, 0)
            exponents = reinterpret(squares, np.int32) >> 23 & 255
            store(lanes, 0, exponents + load(LANE_NUMBERS, 0) * 256)
            for lane in range(LANES):
                poke(counts, peek(lanes, lane), peek(counts, peek(lanes, lane)) + 1)
