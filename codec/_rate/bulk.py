"""Where the bulk of the samples lie, and whether a result has lost it.

A hot pixel, a lamp or a mark for missing data must not decide how finely the rest is coded.
"""

from __future__ import annotations

import math

import numpy as np

from subband._values.options import EncodeOptions
from subband.design._banks.bank import FloatArray
from subband.design._errors import warn

# The share of the samples that may be cut from each end, and how many times narrower the range
# must then be. What is cut is costly to keep, so a larger share needs a better reason.
_CUTS = ((0.005, 1), (0.02, 4), (0.05, 32))
# A cluster that holds at most this share stands apart if it is this many widths from the rest.
_CLUSTER_SHARE, _CLUSTER_DISTANCE = 0.25, 16
_LEAST_PROBES = 32
# An RMS error of this share of the standard deviation leaves little: the SNR is 6 dB.
RUINED_SHARE = 0.5


def bulk_fence(probes: FloatArray) -> tuple[float, float]:
    """The values beyond which a sample is an outlier, judged from some finite ones.

    These are Tukey's fences: they stand off from two quantiles by the distance between them.
    """
    fence = -math.inf, math.inf
    if len(probes) < _LEAST_PROBES:
        return fence
    # In quarters, so that no difference overflows.
    values = _without_far_clusters(np.sort(probes) / 4)
    width = math.inf
    for share, narrowing in _CUTS:
        cut = math.ceil(share * len(values))
        low, high = float(values[cut]), float(values[-1 - cut])
        low, high = low - (high - low), high + (high - low)
        inside = float(np.ptp(values[(values >= low) & (values <= high)]))
        if low < high and narrowing * inside < width:
            fence, width = (4 * low, 4 * high), inside
        elif width == math.inf:
            break
    return fence


def _without_far_clusters(values: FloatArray) -> FloatArray:
    """Sorted values, less those that an empty stretch parts from the rest, such as -9999."""
    while True:
        split = int(np.diff(values).argmax()) + 1
        distance, sides = float(values[split] - values[split - 1]), (values[:split], values[split:])
        for rest, cluster in (sides, sides[::-1]):
            width, is_few = float(rest[-1] - rest[0]), len(cluster) <= _CLUSTER_SHARE * len(values)
            is_mark = cluster[0] == cluster[-1] and distance > width
            is_far = is_few and distance > _CLUSTER_DISTANCE * width
            if width and len(rest) >= _LEAST_PROBES and (is_mark or is_far):
                values = rest
                break
        else:
            return values


def deviation_of(probes: FloatArray) -> float:
    """The standard deviation, also of values whose squares no float holds."""
    scale = float(np.abs(probes).max(initial=0))
    return scale and scale * float((probes / scale).std())


def warn_if_ruined(rmse: float, deviation: float, options: EncodeOptions, peak: float) -> None:
    """`deviation` is that of the bulk of the samples, and `peak` is the PSNR's."""
    if not rmse > RUINED_SHARE * deviation > 0:
        return
    way_out = "ask for a higher quality or a larger size, or use --lossless"
    if options.psnr is not None:
        way_out = (
            f"a PSNR is measured against a peak of {peak:g}, so ask for a higher one, "
            f"or for an error in the samples' own units, such as --rmse {deviation / 50:.1g}"
        )
    warn(
        f"Little of the signal is left: the error is {rmse / deviation:.2g} times the standard "
        f"deviation of the bulk of its samples; {way_out}."
    )
