"""The mean to send with a transform, so that the decoded samples have no bias.

Clipping to the range and rounding to whole numbers both move the mean, most of all where many
samples lie at one end, as in rain or sparse counts.
"""

from __future__ import annotations

import numpy as np

from subband._array.prediction.grid import Range
from subband._array.transform.coder import around
from subband._kernels.types import Floats, Mask
from subband._rate.distortion import signed_errors
from subband._values.signals import Samples

_PROBES = 1 << 14
# As shares of the RMS error: the bias that is left alone, and how far the mean may move.
_HARMLESS, _REACH = 0.07, 4
_HALVINGS = 10


def unbiased_mean(
    samples: Samples, skipped: Mask | None, extent: Range, synthesis: Floats, mean: float
) -> float:
    """By bisection, on some of the samples."""
    places = np.arange(min(samples.size, _PROBES))
    if samples.size > _PROBES:
        places = np.random.default_rng(0).integers(samples.size, size=_PROBES)
    places = places if skipped is None else places[~skipped.ravel()[places]]
    wanted, found = samples.ravel()[places], synthesis.ravel()[places]

    def errors(mean: float) -> Samples:
        return signed_errors(wanted, extent.at_shares(around(found, mean))) / float(extent.width)

    if not len(first := errors(mean)):
        return mean
    rmse, bias = float(np.sqrt(np.square(first).mean())), float(first.mean())
    if abs(bias) <= _HARMLESS * rmse:
        return mean
    tried, stride = {mean: abs(bias)}, min(_REACH * rmse, 1)
    for _ in range(_HALVINGS):
        stride /= 2
        mean = float(np.float32(mean - stride if bias > 0 else mean + stride))
        tried[mean] = abs(bias := float(errors(mean).mean()))
    return min(tried, key=tried.__getitem__)
