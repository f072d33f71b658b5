"""The containers. Each is a package with an `encoder`, a `decoder` and a `header`.

They are imported when they are first used, so that a picture does not wait for the sound coder.
"""

from __future__ import annotations

import math
from importlib import import_module
from types import ModuleType
from typing import Any, Literal

from subband._stream.container import Stream

_PACKAGES = {
    "image": "subband._image",
    "audio": "subband._audio",
    "array": "subband._array",
    "jpeg": "subband._jpeg",
    "folded": "subband._image.folded",
    "file": "subband._kept",
}


def module_of(container: str, job: Literal["encoder", "decoder", "header"]) -> ModuleType:
    return import_module(f"{_PACKAGES[container]}.{job}")


def describe(stream: Stream) -> dict[str, Any]:
    """The header of the stream's coder, and the rate that its size comes to."""
    header = _own_header(stream)
    header.setdefault("tree", header["bank"])
    if header["medium"] == "file":
        return header
    if header["medium"] == "audio":
        seconds = header["frames"] / header["sample_rate"]
        kbps = 8 * stream.size / seconds / 1000 if seconds else None
        return header | {"duration": seconds, "kbps": kbps}
    is_image = header["medium"] == "image"
    sides = [header["height"], header["width"]] if is_image else header["shape"]
    header.setdefault("bpp", 8 * stream.size / math.prod(sides) if all(sides) else None)
    if stream.medium in ("jpeg", "file"):  # Either may be what a bound on the error comes to.
        shape = [*sides, header["channels"]] if is_image and header["channels"] > 1 else sides
        for name, value in {"shape": shape, "block": shape, "rmse": 0.0, "max_error": 0.0}.items():
            header.setdefault(name, value)
    return header


def _own_header(stream: Stream) -> dict[str, Any]:
    module = module_of(stream.medium, "header")
    if stream.medium != "file":
        return {"medium": stream.medium, **module.describe(stream)}
    header = module.read_header(stream)
    parts = (_own_header(header.streams(stream, n)[0]) for n in range(len(header.parts)))
    return dict(header.described(parts, stream.size))
