"""Unsigned numbers of up to 64 bits through DPCM. Bits beyond its reach are taken for noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import new_reader, new_writer, written_bytes
from subband._entropy.low_bits import code_low_bits
from subband._entropy.tokens import SCALES, UNIT_SCALE, plain_priors
from subband._kernels.types import Longs
from subband._raster.codes import Codes
from subband._raster.dpcm import Dpcm
from subband._raster.quick_dpcm import QUICK, QuickDpcm
from subband._raster.repeats import has_repeats
from subband._raster.schemes import SCHEMES, excess_bits
from subband._stream.fields import FieldReader, FieldWriter

_WIDTH_CLASSES = 12
# How many tokens the starting tables are worth.
_PRIOR_COUNT = 3
# The quick DPCM has no flags for repeats, and gives way where this share of large steps have one.
_QUICK_REPEATS = 0.125


@dataclass(frozen=True, eq=False)
class Layout:
    """A block's `shape`, of three axes or more, what is `skipped` of it, and DPCM's scheme.

    If it `is_quick`, the encoder takes the quick DPCM wherever that suits.
    """

    shape: tuple[int, ...]
    skipped: NDArray[np.bool_] | None
    scheme: int
    is_quick: bool = False

    @classmethod
    def of_row(cls, length: int) -> Layout:
        """For a list of values, with the quickest scheme."""
        return cls((1, 1, length), None, 0)

    def part(self, box: tuple[slice, ...]) -> Layout:
        """For a trial, with the quickest scheme."""
        skipped = None if self.skipped is None else self.skipped[box]
        return Layout(tuple(it.stop - it.start for it in box), skipped, 0, self.is_quick)

    def coded(self, values: NDArray[Any]) -> NDArray[Any]:
        """Those that are not skipped, in a row."""
        return values.ravel() if self.skipped is None else values[~self.skipped]

    def scattered(self, values: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `coded`."""
        if self.skipped is None:
            return values.reshape(self.shape)
        whole = np.zeros(self.shape, values.dtype)
        whole[~self.skipped] = values
        return whole

    def dpcm(self, peak: int, bound: int, is_quick: bool) -> Dpcm | QuickDpcm:
        shape = math.prod(self.shape[:-2]), self.shape[-2], self.shape[-1]
        skipped = None if self.skipped is None else self.skipped.reshape(shape)
        if is_quick:
            return QuickDpcm(shape, peak, bound, skipped)
        return Dpcm(SCHEMES[self.scheme], shape, peak, bound, skipped)


def write_integers(
    writer: FieldWriter, levels: NDArray[np.integer], layout: Layout, bound: int = 0
) -> NDArray[np.integer]:
    """Returns them as they decode. With a `bound`, they must be within MAX_PEAK."""
    peak = int(levels.max())
    writer.uint(peak)
    shift = excess_bits(peak)
    top: Any = np.asarray(levels >> levels.dtype.type(shift) if shift else levels, np.int32)
    is_quick = layout.is_quick and not has_repeats(top, bound, _QUICK_REPEATS)
    dpcm = layout.dpcm(peak >> shift, bound, is_quick)
    writer.blob(dpcm.encode(top.reshape(dpcm.decoded.shape)))
    if not shift:
        return dpcm.decoded.reshape(layout.shape)
    low = np.asarray(layout.coded(levels), np.uint64) & np.uint64((1 << shift) - 1)
    write_noise(writer, low, np.full(len(low), shift))
    return levels


def read_integers(reader: FieldReader, layout: Layout, bound: int = 0) -> NDArray[np.integer]:
    peak = reader.uint("range", high=2**64 - 1)
    shift, data = excess_bits(peak), reader.blob("samples")
    dpcm = layout.dpcm(peak >> shift, bound, is_quick=data.startswith(QUICK))
    top = dpcm.decode(data).reshape(layout.shape)
    if not shift:
        return top
    low = read_noise(reader, np.full(len(layout.coded(top)), shift))
    return np.asarray(top.astype(np.uint64) << np.uint64(shift) | layout.scattered(low))


def write_noise(writer: FieldWriter, numbers: Codes, widths: Longs) -> None:
    """Each is expected to be zero, or to have about as many bits as its width."""
    coder = new_writer(
        plain_priors(_WIDTH_CLASSES), _PRIOR_COUNT, 2 * len(numbers) if numbers.any() else 0
    )
    if numbers.any():
        code_low_bits(coder, True, widths, _contexts(widths), numbers)
    writer.blob(written_bytes(coder))


def read_noise(reader: FieldReader, widths: Longs) -> Codes:
    numbers = np.zeros(len(widths), np.uint64)
    if data := reader.blob("low bits"):
        coder = new_reader(plain_priors(_WIDTH_CLASSES), _PRIOR_COUNT, data)
        code_low_bits(coder, False, widths, _contexts(widths), numbers)
    return numbers


def _contexts(widths: Longs) -> Longs:
    return np.asarray(
        np.minimum(widths, _WIDTH_CLASSES - 1) * SCALES + UNIT_SCALE + 4 - (widths > 24)
    )
