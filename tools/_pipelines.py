"""Whether a Zarr array has a filter before our codec, which would void a target.

Zarr tells a codec nothing of its neighbours, and a filter's output can look like any samples. So
they are looked for among the variables of the calls that are making the array's metadata.
"""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from subband.design._errors import warn

# How many calls lie between Zarr's metadata and its codec, at most.
_DEPTH = 6
_HARMLESS = ("transpose",)


def follows_filter() -> bool:
    """It warns if so. The caller then codes without loss."""
    frame = inspect.currentframe()
    for _ in range(_DEPTH):
        if (frame := frame and frame.f_back) is None:
            break
        if not frame.f_globals.get("__name__", "").startswith("zarr."):
            continue
        known = {**getattr(frame.f_locals.get("self"), "__dict__", {}), **frame.f_locals}
        names = _names(known.get("codecs"))
        names = names or _names(known.get("filters")) + _names([known.get("compressor")])
        if "subband" in names:
            filters = [it for it in names[: names.index("subband")] if it not in _HARMLESS]
            if filters:
                warn(
                    f"The filter {filters[0]} before subband would void its target, so the chunks "
                    "are coded without loss; leave out the filter."
                )
            return bool(filters)
    return False


def _names(codecs: Any) -> list[str]:
    return [_name(it) for it in codecs if it] if isinstance(codecs, list | tuple) else []


def _name(codec: Any) -> str:
    """Of a codec of Zarr 2 or 3, or of its configuration."""
    described = codec.to_dict() if hasattr(codec, "to_dict") else codec
    if isinstance(described, Mapping):
        return str(described.get("name", described.get("id")))
    return str(getattr(codec, "codec_id", codec))
