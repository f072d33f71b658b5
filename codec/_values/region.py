"""The `region` option: a rectangle of an image, or an index into an array."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from numbers import Integral
from types import EllipsisType
from typing import Any, TypeAlias

from subband.design._errors import OptionError

Index: TypeAlias = int | slice | EllipsisType | None
Region: TypeAlias = tuple[Index, ...]


@dataclass(frozen=True)
class Selection:
    """The places taken along each axis, and the `axes` that NumPy would keep. None is a new one."""

    spans: tuple[range, ...]
    axes: tuple[int | None, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else len(self.spans[axis]) for axis in self.axes)


def parse_region(region: Any) -> Region:
    """From text such as `3:9,5,...`, from what `numpy.s_` gives, or from a row of numbers."""
    if isinstance(region, str):
        region = region.split(",")
    try:
        return tuple(map(_index, region if hasattr(region, "__iter__") else [region]))
    except (TypeError, ValueError):
        raise OptionError(
            "region must be four whole numbers, X,Y,WIDTH,HEIGHT, or for an array an index such "
            f"as 3:9,5,10:30; not {region!r}."
        ) from None


def rectangle(region: Region) -> tuple[int, int, int, int]:
    """X, Y, width and height."""
    numbers = [part for part in region if isinstance(part, int)]
    if not len(numbers) == len(region) == 4:
        raise OptionError("An image's region must be four whole numbers, X,Y,WIDTH,HEIGHT.")
    x, y, width, height = numbers
    if min(x, y) < 0 or min(width, height) < 1:
        raise OptionError(
            f"region {x},{y},{width},{height} needs X and Y of 0 or more, "
            "and a width and height of 1 or more."
        )
    return x, y, width, height


def select(region: Region | None, shape: tuple[int, ...]) -> Selection:
    parts = list(region or ())
    spare = len(shape) - sum(isinstance(part, int | slice) for part in parts)
    if spare < 0 or parts.count(...) > 1:
        raise OptionError(f"region has too many parts for an array of shape {shape}.")
    at = parts.index(...) if ... in parts else len(parts)
    parts[at : at + 1] = [slice(None)] * spare
    spans: list[range] = []
    axes: list[int | None] = []
    for part in parts:
        if isinstance(part, int):
            length = shape[len(spans)]
            if not -length <= part < length:
                raise OptionError(f"region's index {part} lies outside an axis of {length}.")
            spans.append(range(part % length, part % length + 1))
        elif isinstance(part, slice):
            axes.append(len(spans))
            spans.append(range(shape[len(spans)])[part])
        else:
            axes.append(None)
    return Selection(tuple(spans), tuple(axes))


def whole_number(value: object) -> int:
    if isinstance(value, str | Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    raise ValueError(value)


def _index(part: Any) -> Index:
    if isinstance(part, str) and ":" in part:
        part = slice(*(int(it) if it.strip() else None for it in part.split(":")))
    if isinstance(part, slice):
        if part.step is not None and not part.step:
            raise ValueError(part)
        return slice(*(it and operator.index(it) for it in (part.start, part.stop, part.step)))
    if isinstance(part, str) and part.strip() == "...":
        return ...
    return part if part is ... or part is None else whole_number(part)
