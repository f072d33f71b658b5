"""The values in a store's chunk that stand for missing samples, and so must come back exactly."""

from __future__ import annotations

from typing import Any

import numpy as np

from subband._values.signals import Samples
from subband.design._errors import warn

# A sentinel is at least this large, and lies this share of the other samples' range outside it.
_LEAST_SENTINEL, _SENTINEL_DISTANCE = 99, 0.25
# Within their range, it is -1 or all nines, and this many times as common as those next to it.
_NINES, _SPIKE = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999), 4
# Zero may be a value like any other if one lies within this share of their range from it.
_NEAR_SHARE = 0.125
# In a picture, the fill value is a colour like any other if this share as many lie next to it.
_ORDINARY_SHARE = 0.05


def equals(samples: Samples, value: Any) -> Samples:
    """Bit for bit, so that NaN equals itself and minus zero is no zero."""
    bits = f"V{samples.itemsize}" if samples.itemsize > 8 else f"u{samples.itemsize}"
    return np.asarray(samples.view(bits) == np.asarray(value, samples.dtype).view(bits))


def sentinel(samples: Samples, known: list[Any]) -> Any:
    """A value such as -9999, that stands out among all but those `known`. None if there is none.

    xarray and netCDF name such a value in an attribute, which no codec is shown.
    """
    if samples.dtype.kind not in "iuf" or samples.itemsize < 2:
        return None
    values = samples[np.isfinite(samples) & ~np.isin(samples, known)]
    for end in (values.min(), values.max()) if len(values) else ():
        if abs(end.item()) >= _LEAST_SENTINEL:
            rest = values[values != end]
            low, high = (rest.min().item(), rest.max().item()) if len(rest) else (0, 0)
            if max(low - end.item(), end.item() - high) > _SENTINEL_DISTANCE * (high - low):
                return end.item()
    return _sentinel_within(values)


def _sentinel_within(values: Samples) -> Any:
    """It warns of one, since a chunk that lacks it may round other samples to it."""
    with np.errstate(over="ignore"):
        nines = np.array(_NINES, values.dtype if values.dtype.kind == "f" else float)
    if not np.isin(values, usual := [-1, *nines, *-nines]).any():
        return None
    distinct, counts = np.unique(values, return_counts=True)
    is_spike = counts[1:-1] > _SPIKE * np.maximum(counts[:-2], counts[2:])
    spikes = distinct[1:-1][is_spike]
    for found in spikes[np.isin(spikes, usual)][:1]:
        warn(
            f"{found!s} seems to mark gaps, but lies among the other samples, which may be rounded "
            "to it; name it as nodata, or use subband.xarray_encoding."
        )
        return found.item()
    return None


def has_values_near_zero(samples: Samples) -> bool:
    """As rain and counts have, where zero is no gap."""
    others = samples[np.isfinite(samples) & (samples != 0)].astype(np.float64)
    if not len(others):
        return False
    nearest = float(np.abs(others).min())
    return nearest <= max(
        _NEAR_SHARE * others.max() - _NEAR_SHARE * others.min(), samples.dtype.kind != "f"
    )


def is_ordinary_colour(samples: Samples, fill: Any) -> bool:
    """Of whole numbers."""
    # NumPy 2.0.0 can crash when a strided array is compared with a number outside its type.
    limits = np.iinfo(samples.dtype)
    neighbours = (it for it in (int(fill) - 1, int(fill) + 1) if limits.min <= it <= limits.max)
    beside = sum(np.count_nonzero(samples == it) for it in neighbours)
    return bool(beside >= _ORDINARY_SHARE * np.count_nonzero(samples == fill))
