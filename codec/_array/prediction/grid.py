"""A block's range, and the grid of whole numbers on which an error bound is kept."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._kernels.types import Floats
from subband._raster.codes import from_codes, to_codes
from subband._raster.schemes import MAX_PEAK
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.signals import Samples

# Steps and widths stay between these, so that float64 holds their products.
TINY, HUGE = 1e-290, 1e290
# The grid is up to this many times finer than the quantizer, whose steps start at the prediction.
_OVERSAMPLING = 63
_LAST_UINT64_FLOAT = 2.0**64 - 2048


@dataclass(frozen=True, eq=False)
class Range:
    """`ends` are the least and the largest sample. Nothing decodes to a value outside them."""

    ends: Samples

    @classmethod
    def of(cls, samples: Samples) -> Range:
        return cls(np.array([samples.min(), samples.max()]))

    @classmethod
    def read(cls, reader: FieldReader, dtype: np.dtype[Any]) -> Range:
        ends = np.frombuffer(reader.raw("range", 2 * dtype.itemsize), dtype.newbyteorder("<"))
        found = cls(ends.astype(dtype))
        if dtype.kind == "b" or not 0 < found.width < math.inf:
            raise malformed("a block's range is empty or endless")
        return found

    def write(self, writer: FieldWriter) -> None:
        writer.raw(self.ends.astype(self.ends.dtype.newbyteorder("<")).tobytes())

    @property
    def is_float(self) -> bool:
        return self.ends.dtype.kind == "f"

    @property
    def width(self) -> Any:
        """An exact `int` for integers."""
        return self.ends[1].item() - self.ends[0].item()

    @property
    def last_bit(self) -> float:
        """The gap between neighbouring values of the type, at the larger end."""
        if not self.is_float:
            return 1.0
        exponent = math.frexp(float(np.abs(self.ends).max()))[1]
        kind = np.finfo(self.ends.dtype)
        return math.ldexp(1, max(exponent - 1, kind.minexp) - kind.nmant)

    def heights(self, samples: Samples) -> Samples:
        """Above the least, as float64 or as uint64."""
        if self.is_float:
            return np.asarray(np.subtract(samples, self.ends[0], dtype=np.float64))
        return np.asarray(to_codes(samples) - to_codes(self.ends)[0])

    def at_heights(self, heights: Samples) -> Samples:
        """For integers they may be floats, from 0 to the width."""
        if self.is_float:
            with np.errstate(over="ignore"):
                return np.asarray(
                    np.minimum(heights + float(self.ends[0]), float(self.ends[1])), self.ends.dtype
                )
        if heights.dtype.kind == "f":
            heights = np.minimum(np.rint(heights), _LAST_UINT64_FLOAT).astype(np.uint64)
        codes = np.minimum(heights, np.uint64(self.width)) + to_codes(self.ends)[0]
        return from_codes(codes, self.ends.dtype)

    def shares(self, samples: Samples) -> Floats:
        return np.asarray(self.heights(samples) / float(self.width), np.float32)

    def at_shares(self, shares: Floats) -> Samples:
        return self.at_heights(np.multiply(shares, float(self.width), dtype=np.float64))


@dataclass(frozen=True, eq=False)
class Grid:
    """Level k lies k · `unit` above the least sample. A level may be off by `bound` levels."""

    range: Range
    unit: Any
    bound: int

    @classmethod
    def within(cls, error: float, samples: Samples, extent: Range) -> Grid | None:
        """The coarsest that keeps the error, also in the samples' type. None if that is exact."""
        if not extent.is_float:
            return cls._of_integers(math.floor(min(error, extent.width)), samples, extent)
        if error < extent.last_bit or not (error > TINY and extent.width < HUGE):
            return None
        rounding = extent.last_bit * (0.5 if samples.itemsize < 8 else 4)
        step = 2 * min(max(error - rounding, error / 4) * (1 - 2**-20), extent.width)
        bound = int(min(max(MAX_PEAK / 4 * step / extent.width, 0), _OVERSAMPLING // 2))
        return cls(extent, step / (2 * bound + 1), bound)

    @classmethod
    def _of_integers(cls, error: int, samples: Samples, extent: Range) -> Grid | None:
        """Bits that no sample uses stay unused, as in 24-bit sound."""
        union = int(np.bitwise_or.reduce(extent.heights(samples), axis=None))
        spacing = union & -union
        error, width = error // spacing, extent.width // spacing
        if not error:
            return None
        unit = 1
        if width > MAX_PEAK // 2:
            unit = (2 * error + 1) // _OVERSAMPLING | 1
            unit = unit if width // unit < MAX_PEAK // 2 else min(2 * error + 1, width)
        return cls(extent, unit * spacing, (error - unit // 2) // unit)

    @classmethod
    def read(cls, reader: FieldReader, extent: Range) -> Grid:
        if extent.is_float:
            unit: Any = reader.real("grid", "d", low=extent.width * 2.0**-62)
        else:
            unit = reader.uint("grid", 1, 2**64 - 1)
        if not unit:
            raise malformed("its grid has no step")
        return cls(extent, unit, reader.uint("bound", high=MAX_PEAK))

    def write(self, writer: FieldWriter) -> None:
        if self.range.is_float:
            writer.real(self.unit, "d")
        else:
            writer.uint(self.unit)
        writer.uint(self.bound)

    def levels(self, samples: Samples) -> NDArray[np.integer]:
        heights = self.range.heights(samples)
        if self.range.is_float:
            heights /= self.unit
            return np.asarray(np.rint(heights, out=heights), np.int64)
        levels, rest = np.divmod(heights, np.uint64(self.unit))
        return np.asarray(levels + (rest > np.uint64(self.unit // 2)))

    def samples(self, levels: NDArray[np.integer]) -> Samples:
        if self.range.is_float:
            with np.errstate(over="ignore"):
                return self.range.at_heights(np.multiply(levels, self.unit, dtype=np.float64))
        whole, width = levels.astype(np.uint64), np.uint64(self.range.width)
        fits = whole <= width // np.uint64(self.unit)
        return self.range.at_heights(np.where(fits, whole * np.uint64(self.unit), width))
