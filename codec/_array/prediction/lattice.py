"""Floats as whole multiples of a step, and how many of their last bits that misses them by."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._array.prediction.grid import HUGE, TINY
from subband._kernels.types import Longs
from subband._raster.codes import Codes, from_codes, to_codes
from subband._raster.schemes import MAX_PEAK
from subband._stream.fields import FieldReader, FieldWriter
from subband._values.signals import Samples

_FITTED_VALUES = 1 << 17
_SMALL_GAP_STEPS = 8


@dataclass(frozen=True)
class Lattice:
    """Level k stands for offset + (first + k) · step, or over the step if it `divides`."""

    first: int
    step: float
    offset: float = 0.0
    divides: bool = False

    @property
    def spacing(self) -> float:
        return 1 / self.step if self.divides else self.step

    def levels(self, samples: Samples) -> Longs:
        nearest = np.rint((samples.astype(np.float64) - self.offset) / self.spacing)
        return np.asarray(nearest, np.int64) - self.first

    def points(self, levels: NDArray[Any], dtype: np.dtype[Any]) -> Samples:
        multiples = levels.astype(np.float64) + self.first
        with np.errstate(all="ignore"):
            values = multiples / self.step if self.divides else multiples * self.step
            return np.asarray(values + self.offset, dtype)

    def widths(self, points: Samples, zeros: int) -> Longs:
        """How many bits tell apart the floats that are nearest to each point."""
        kind, exponents = np.finfo(points.dtype), np.frexp(points)[1].astype(np.int64)
        last_bits = np.where(points == 0, kind.minexp, exponents - 1) - kind.nmant + zeros
        return np.asarray(
            np.clip(math.frexp(self.spacing)[1] - 1 - last_bits, 0, kind.bits - zeros)
        )

    def write(self, writer: FieldWriter) -> None:
        writer.sint(self.first)
        writer.real(self.step, "d")
        writer.real(self.offset, "d")
        writer.uint(self.divides)

    @classmethod
    def read(cls, reader: FieldReader) -> Lattice:
        first = reader.sint("first level", -(2**62), 2**62)
        step = reader.real("step", "d", low=1e-300)
        return cls(
            first, step, reader.real("offset", "d"), bool(reader.uint("kind of step", high=1))
        )


def misses(samples: Samples, points: Samples, zeros: int) -> Codes:
    """In last bits, folded to 0, -1, 1, ... The lowest `zeros` bits of every sample are clear."""
    wanted, have = (to_codes(it) >> np.uint64(zeros) for it in (samples, points))
    signed = (wanted - have).view(np.int64)
    return np.asarray(signed << 1 ^ signed >> 63).view(np.uint64)


def corrected(points: Samples, folded: Codes, zeros: int) -> Samples:
    """The inverse of `misses`."""
    one = np.uint64(1)
    codes = (to_codes(points) >> np.uint64(zeros)) + (folded >> one ^ np.uint64(0) - (folded & one))
    return from_short_codes(codes, zeros, points.dtype)


def from_short_codes(codes: Codes, zeros: int, dtype: np.dtype[Any]) -> Samples:
    """From codes without the bits that are clear in every sample."""
    bits = from_codes(codes << np.uint64(zeros), dtype).view(f"u{dtype.itemsize}")
    return np.asarray(bits >> zeros << zeros).view(dtype)


def lattices(values: Samples, zeros: int) -> Iterator[Lattice]:
    """For sorted, distinct, finite floats: fixed point, and the one that they lie on, if any."""
    low, high = float(values[0]), float(values[-1])
    last_bit = math.ldexp(
        1, math.frexp(max(-low, high))[1] - 1 - np.finfo(values.dtype).nmant + zeros
    )
    if not (last_bit > TINY and 0 < high - low < 1e300):
        return
    step = max(last_bit, math.ldexp(2, math.frexp((high - low) / MAX_PEAK)[1]))
    yield Lattice(round(low / step), step)
    fitted = [it for it in _fits(values.astype(np.float64)) if it.spacing > 2 * step]
    if fitted:
        probes = values[:: 1 + len(values) // _FITTED_VALUES]
        yield max(
            fitted, key=lambda it: (it.points(it.levels(probes), values.dtype) == probes).sum()
        )


def _fits(values: Samples) -> Iterator[Lattice]:
    """Least squares over the commonest small gap, and the rounder forms that a program may use."""
    gaps = np.diff(values)
    step = float(np.quantile(gaps, 0.05, method="lower"))
    small = gaps[gaps < _SMALL_GAP_STEPS * step]
    if not step > 0 or (values[-1] - values[0]) / MAX_PEAK > step:
        return
    step = float(small.sum() / np.rint(small / step).sum())
    counts = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
    centred = counts - counts.mean()
    step = float(centred @ (values - values.mean()) / (centred @ centred))
    offset = float((values - counts * step).mean())
    if np.abs(values - offset - counts * step).mean() > step / 8:
        return
    forms = [Lattice(0, float(np.float32(step))), Lattice(0, step, offset)]
    if step < 1.5:
        forms.insert(0, Lattice(0, float(round(1 / step)), divides=True))
    for form in forms:
        if TINY < form.step < HUGE and abs(values[0] - form.offset) < 2**60 * form.spacing:
            yield replace(form, first=int(form.levels(values[:1])[0]))
