"""The grids of stable coding: uniform for an absolute bound, and logarithmic for a relative one.

Their points take only operations that IEEE 754 rounds exactly, so every CPU finds the same ones.
Any level has a point, and any sample a level: the encoder checks which of them keep the bound.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from subband._array.prediction.grid import HUGE, TINY
from subband._kernels.types import Longs
from subband._stream.fields import FieldReader, FieldWriter
from subband._values.signals import PictureRole, Samples, SoundRole
from subband.design._banks.bank import FloatArray

MOST_PARTS = 27
# The significant bits of a step. With so few, the type holds the points of large samples too.
_STEP_BITS = 7
_LARGEST_WHOLE_STEP, _LARGEST_LEVEL = 2**56, 2.0**56
# The share of the step at which level 0 of a logarithmic grid lies.
_LEAST_SHARE = 2.0**-12
_LN_2, _SERIES_TERMS, _MOST_OCTAVES = 0.6931471805599453, 18, 2200


@dataclass(frozen=True)
class SampleType:
    """Integers go up to `top`, and leave their lowest `shift` bits clear, as 24-bit sound does."""

    dtype: np.dtype[Any]
    top: int = 0
    shift: int = 0

    @classmethod
    def of(cls, samples: Samples, role: PictureRole | SoundRole | None) -> SampleType:
        """A picture or a sound keeps the depth that it declares, if its samples do."""
        dtype = samples.dtype
        if dtype.kind == "f":
            return cls(dtype)
        top, spare = int(np.iinfo(dtype).max), 8 * dtype.itemsize - role.depth if role else 0
        if isinstance(role, PictureRole) and int(samples.max()) < 2**role.depth:
            return cls(dtype, min(2**role.depth - 1, top))
        if isinstance(role, SoundRole) and not (samples & (1 << spare) - 1).any():
            return cls(dtype, top >> spare, spare)
        return cls(dtype, top)

    @classmethod
    def read(cls, reader: FieldReader, dtype: np.dtype[Any]) -> SampleType:
        if dtype.kind == "f":
            return cls(dtype)
        shift = reader.uint("unused bits", high=8 * dtype.itemsize - 1)
        most = np.iinfo(dtype).max >> shift
        return cls(dtype, most - reader.uint("headroom", high=most), shift)

    def write(self, writer: FieldWriter) -> None:
        if not self.is_float:
            writer.uint(self.shift)
            writer.uint((np.iinfo(self.dtype).max >> self.shift) - self.top)

    @property
    def is_float(self) -> bool:
        return self.dtype.kind == "f"

    def step(self, bound: float) -> Any:
        """The largest that keeps the bound. That of integers is odd, and counts their used bits."""
        if not self.is_float:
            return 2 * (int(min(bound, _LARGEST_WHOLE_STEP // 2 - 1)) >> self.shift) + 1
        fraction, exponent = math.frexp(2 * min(bound, HUGE))
        return math.ldexp(math.floor(math.ldexp(fraction, _STEP_BITS)), exponent - _STEP_BITS)

    def numbers(self, samples: Samples) -> Samples:
        """In 64 bits."""
        wide = samples.astype("u8" if self.dtype == "u8" else "f8" if self.is_float else "i8")
        return wide >> self.shift if self.shift else wide

    def samples(self, numbers: Samples) -> Samples:
        if self.is_float:
            return numbers.astype(self.dtype)
        numbers = numbers.view(np.uint64) if self.dtype == "u8" else numbers
        clipped = np.clip(numbers, np.iinfo(self.dtype).min >> self.shift, self.top)
        return np.asarray(clipped << self.shift, self.dtype)


@dataclass(frozen=True)
class UniformGrid:
    """Level k stands for k · `step` / `parts`.

    `parts` is a power of 3, so each cell lies within one cell of every coarser grid. However often
    a sample is rounded, and to whichever of them, it never leaves its cell of the coarsest.
    """

    type: SampleType
    step: Any
    parts: int = 1

    @classmethod
    def read(cls, reader: FieldReader, dtype: np.dtype[Any]) -> UniformGrid:
        kind = SampleType.read(reader, dtype)
        if kind.is_float:
            step: Any = reader.real("step", "d", low=0)
        else:
            step = reader.uint("step", 1, _LARGEST_WHOLE_STEP)
        return cls(kind, step, reader.uint("parts of a step", 1, MOST_PARTS))

    def write(self, writer: FieldWriter) -> None:
        self.type.write(writer)
        if self.type.is_float:
            writer.real(self.step, "d")
        else:
            writer.uint(self.step)
        writer.uint(self.parts)

    def levels(self, samples: Samples) -> Longs:
        numbers = self.type.numbers(samples)
        if self.type.is_float:
            numbers /= self.step
            whole = _nearest_levels(numbers)
        else:
            whole = ((numbers // self.step) + (numbers % self.step > self.step // 2)).astype("i8")
        if self.parts == 1:
            return whole
        if self.type.is_float:
            rest = numbers - whole
        else:
            rest = (numbers.view(np.int64) - whole * self.step) / self.step
        reach = self.parts // 2
        return whole * self.parts + np.clip(_nearest_levels(rest * self.parts), -reach, reach)

    def points(self, levels: Longs) -> Samples:
        if self.type.is_float:
            return self.type.samples(
                (levels / self.parts if self.parts > 1 else levels) * self.step
            )
        whole, rest = np.divmod(levels, self.parts)
        return self.type.samples(
            whole * self.step + (2 * self.step * rest + self.parts) // (2 * self.parts)
        )


@dataclass(frozen=True)
class LogarithmicGrid:
    """Of magnitudes. Levels go by `step` up to the level `knee`, and by `octaves` from there on.

    The octaves are those of the magnitude less `offset`, which makes room for rounding to a whole
    number. With a knee of 0 there is no uniform part, and level 0 stands for `step`.
    """

    type: SampleType
    step: float
    knee: int
    offset: float
    octaves: float

    @classmethod
    def within(cls, relative: float, absolute: float, kind: SampleType) -> LogarithmicGrid | None:
        """For the larger of the two bounds. None if the type's own precision is about as coarse."""
        rounding = float(np.finfo(kind.dtype).eps) / 2 if kind.is_float else 0
        share = (relative - rounding * (1 + relative)) * (1 - 2.0**-20) - 2.0**-40
        if share < max(rounding, 2.0**-40):
            return None
        octaves = math.log2((1 + share) / (1 - share))
        octaves = float(np.float32(octaves * (1 - 2.0**-22)))
        if kind.is_float and absolute < TINY:
            return cls(kind, 1.0, 0, 0.0, octaves)
        step, offset = float(kind.step(absolute)), 0.0 if kind.is_float else 0.5 / share
        return cls(kind, step, math.ceil(offset / step + 0.5 / share), offset, octaves)

    @classmethod
    def read(cls, reader: FieldReader, dtype: np.dtype[Any]) -> LogarithmicGrid:
        kind, step = SampleType.read(reader, dtype), reader.real("step", "d", low=0)
        knee, offset = reader.uint("knee", high=2**53), reader.real("offset", "d", low=0)
        return cls(kind, step, knee, offset, reader.real("ratio", low=0))

    def write(self, writer: FieldWriter) -> None:
        self.type.write(writer)
        writer.real(self.step, "d")
        writer.uint(self.knee)
        writer.real(self.offset, "d")
        writer.real(self.octaves)

    def levels(self, samples: Samples) -> Longs:
        sizes = np.abs(self.type.numbers(samples).astype(np.float64, copy=False))
        # A cell reaches as far above its point as below, each as a share of that end.
        lift = math.log2(2 / (1 + 2**-self.octaves)) - self.octaves / 2
        places = (np.log2(sizes - self.offset) + (lift - math.log2(self._anchor))) / self.octaves
        if self.knee:
            places = np.where(sizes > self.knee * self.step, places + self.knee, sizes / self.step)
        return _nearest_levels(places)

    def points(self, levels: Longs, negative: Samples) -> Samples:
        least, most = int(levels.min()), int(levels.max())
        if most - least < levels.size:
            sizes = self.sizes(least + np.arange(most - least + 1))[levels - least]
        else:
            sizes = self.sizes(levels)
        if self.type.is_float:
            sizes = np.maximum(sizes, float(np.finfo(self.type.dtype).smallest_subnormal))
        else:
            wide, limit = (
                ("u8", 2.0**64 - 2048) if self.type.dtype == "u8" else ("i8", 2.0**63 - 1024)
            )
            sizes = np.fmin(np.fmax(np.rint(sizes), 1), limit).astype(wide)
        return self.type.samples(np.where(negative, -sizes, sizes))

    @property
    def _anchor(self) -> float:
        return max(self.knee, 1) * self.step - self.offset

    def sizes(self, levels: Longs) -> FloatArray:
        """The magnitudes, before they are rounded to the type."""
        places = levels.astype(np.float64)
        octaves = np.clip((places - self.knee) * self.octaves, -_MOST_OCTAVES, _MOST_OCTAVES)
        whole = np.floor(octaves)
        rest, power = (octaves - whole) * _LN_2, np.ones(levels.shape)
        for n in range(_SERIES_TERMS, 0, -1):
            power = 1 + rest / n * power
        sizes = np.ldexp(self._anchor * power, whole.astype(np.int32)) + self.offset
        if self.knee:
            return np.where(places > self.knee, sizes, np.maximum(places, _LEAST_SHARE) * self.step)
        return np.asarray(sizes)


def _nearest_levels(places: Samples) -> Longs:
    """0 for a place that is out of reach, or no number."""
    levels = np.rint(places)
    if not np.abs(levels).max() < _LARGEST_LEVEL:
        levels[~(np.abs(levels) < _LARGEST_LEVEL)] = 0
    return np.asarray(levels, np.int64)
