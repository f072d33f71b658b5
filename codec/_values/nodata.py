"""The value that marks gaps. A signal carries it as text, in its metadata entry `nodata`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._values.signals import Samples
from subband.design._errors import OptionError


def nodata_entry(value: float, dtype: np.dtype[Any]) -> dict[str, bytes]:
    entry = {"nodata": repr(value).removesuffix(".0").encode()}
    if nodata_of(entry, dtype) is None and not (dtype.kind == "f" and not math.isfinite(value)):
        raise OptionError(f"nodata is {value}, which no sample of type {dtype.name} can be.")
    return entry


def nodata_number(metadata: Mapping[str, bytes]) -> float | None:
    """None if the entry is absent or no number. Some programs write it with a decimal comma."""
    text = metadata.get("nodata", b"").replace(b",", b".")
    try:
        return int(text) if text.lstrip(b"-").isdigit() else float(text)
    except ValueError:
        return None


def nodata_of(metadata: Mapping[str, bytes], dtype: np.dtype[Any]) -> Any:
    """As a scalar of that type. None if the entry names no finite sample, or is absent."""
    if (value := nodata_number(metadata)) is None:
        return None
    try:
        with np.errstate(all="ignore"):
            sample = dtype.type(value)
    except (ValueError, OverflowError):
        return None
    is_held = (
        np.isfinite(sample) if dtype.kind == "f" else dtype.kind != "c" and sample.item() == value
    )
    return sample if is_held else None


def find_gaps(samples: Samples, nodata: Any) -> NDArray[np.bool_]:
    """NaN and infinity are always gaps."""
    gaps = ~np.isfinite(samples)
    return gaps if nodata is None else np.asarray(gaps | (samples == nodata))


def avoid_nodata(samples: Samples, nodata: Any) -> Samples:
    """Move each sample that would read as a gap to the next value toward zero, or up from it."""
    if nodata is None:
        return samples
    if samples.dtype.kind == "f":
        beside = np.nextafter(nodata, samples.dtype.type(nodata == 0))
    else:
        beside = samples.dtype.type(int(nodata) + (-1 if nodata > 0 else 1))
    return np.where(samples == nodata, beside, samples)


def bounding_box(flags: Samples) -> tuple[slice, ...]:
    """The least box that holds all set flags. There must be one."""
    others = (tuple(set(range(flags.ndim)) - {axis}) for axis in range(flags.ndim))
    places = (np.flatnonzero(flags.any(axis=axes)) for axes in others)
    return tuple(slice(int(it[0]), int(it[-1]) + 1) for it in places)
