"""GeoTIFF's tags, which place an image on the Earth. The entry `geotiff` holds them as JSON."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from subband._stream.fields import malformed

_SCALE, _TIE_POINTS, _MATRIX, _KEYS, _POLYNOMIALS = 33550, 33922, 34264, 34735, 50844
# TIFF's type for each: doubles, shorts or text. The last is GDAL's notes on the bands.
TAG_TYPES = {
    _SCALE: "d", _TIE_POINTS: "d", _MATRIX: "d", _POLYNOMIALS: "d", _KEYS: "H", 34736: "d",
    34737: "s", 42112: "s",
}  # fmt: skip
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2
# Where the rational polynomials have the offsets of the row and the column, and their scales.
_OFFSETS, _SCALES = slice(2, 4), slice(7, 9)


def geotiff_entry(tags: Mapping[int, Any]) -> dict[str, bytes]:
    plain = {
        code: it if isinstance(it, str) else np.ravel(it).tolist() for code, it in tags.items()
    }
    return {"geotiff": json.dumps(plain, separators=(",", ":")).encode()} if tags else {}


def geotiff_tags(metadata: Mapping[str, bytes]) -> dict[int, Any]:
    try:
        tags = {int(code): it for code, it in json.loads(metadata.get("geotiff", b"{}")).items()}
        return {
            code: it.encode().decode()
            if TAG_TYPES[code] == "s"
            else np.array(it, TAG_TYPES[code]).ravel()
            for code, it in tags.items()
        }
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise malformed("its georeferencing is not a set of TIFF tags") from None


def moved(metadata: Mapping[str, bytes], left: int, top: int, factor: int) -> dict[str, bytes]:
    """The entry for the part from that pixel on, whose pixels are `factor` times as wide."""
    tags = geotiff_tags(metadata)
    keys = tags.get(_KEYS, np.empty(0))
    is_point = [_RASTER_TYPE, 0, 1, _PIXEL_IS_POINT] in _rows(keys, 4).tolist()
    centre = np.array([left, top]) + (factor - 1) / 2
    origin = centre if is_point else np.array([left, top])
    if _SCALE in tags:
        tags[_SCALE][:2] *= factor
    points = _rows(tags.get(_TIE_POINTS, np.empty(0)), 6)
    points[:, :2] = (points[:, :2] - origin) / factor
    if len(points) == 1 and len(tags.get(_SCALE, ())) > 1:  # Many programs expect it at the corner.
        points[0, 3:5] -= points[0, :2] * tags[_SCALE][:2] * (1, -1)
        points[0, :2] = 0
    matrix = _rows(tags.get(_MATRIX, np.empty(0)), 4)
    matrix[:, 3] += matrix[:, :2] @ origin
    matrix[:, :2] *= factor
    if len(terms := tags.get(_POLYNOMIALS, np.empty(0))) >= _SCALES.stop:
        terms[_OFFSETS] = (terms[_OFFSETS] - centre[::-1]) / factor
        terms[_SCALES] /= factor
    return geotiff_entry(tags)


def _rows(values: Any, width: int) -> Any:
    return values[: len(values) - len(values) % width].reshape(-1, width)
