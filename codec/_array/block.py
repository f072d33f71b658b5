"""One block as a chunk, and back.

marks ─ the rest ┬ lossless
                 ├ rounded to a fixed grid → lossless
                 ├ a grid → DPCM ─────────────────────────────────────┬ patches
                 └ gaps filled → transforms → levels → corrections ───┘

Marks are the gaps and the spikes. Patches are the few samples that would still break the bound,
or read as gaps. Both come back exactly.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from subband._array.blocks import Arrangement, Shape
from subband._array.efforts import Tools
from subband._array.header import Header
from subband._array.marks import decode_mask, encode_mask, find_spikes, read_marks, write_marks
from subband._array.prediction.copies import LOSSY_SHARE, copied_share
from subband._array.prediction.grid import HUGE, TINY, Grid, Range
from subband._array.prediction.integers import Layout, read_integers, write_integers
from subband._array.prediction.labels import has_labels
from subband._array.prediction.lossless import read_lossless, write_lossless
from subband._array.rounding.coder import read_rounded, write_rounded
from subband._array.rounding.grids import SampleType
from subband._array.rounding.rounder import Rounder
from subband._array.transform.axis import Axis, along_each
from subband._array.transform.centring import unbiased_mean
from subband._array.transform.choice import choose_axes
from subband._array.transform.coder import (
    BlockAnalysis,
    decode_transformed,
    encode_transformed,
    write_axes,
)
from subband._array.transform.corrections import read_corrections, write_corrections
from subband._kernels.types import Floats, Mask
from subband._rate.distortion import Distortion, absolute_errors, signed_errors
from subband._stream.fields import FieldReader, FieldWriter
from subband._transform.gaps import fill_gaps
from subband._values.nodata import avoid_nodata, find_gaps
from subband._values.signals import PictureRole, Samples, SoundRole
from subband.design._banks.bank import FloatArray

_METHODS = ("lossless", "predicted", "transformed", "corrected", "rounded", "logarithmic")
# Just under 1 / √2: the share of a complex sample's bound that each of its parts gets.
_PART_SHARE = 0.7071
# With fewer samples, the quick DPCM would save little time.
_LEAST_QUICK = 1 << 15


@dataclass(frozen=True, eq=False)
class Body:
    """A method and its fields, and the volume that they decode to. None stands for the original.

    A transform has a `step`, and the bits that each level took if those were measured.
    """

    data: bytes
    decoded: Samples | None = None
    step: float = 0.0
    spent_bits: FloatArray | None = None
    takes_patches: bool = True


@dataclass(frozen=True)
class Chunk:
    """The `error` is that of the very samples that it decodes to, without the gaps.

    `bias` is the mean of those less the originals.
    """

    data: bytes
    error: Distortion
    bias: complex = 0


class Block:
    """The encoder's side. Each method gives a `Body`, of which `finish` makes the chunk."""

    def __init__(
        self, samples: Samples, nodata: Any, tools: Tools, *, is_lossless: bool, is_stable: bool
    ) -> None:
        self._arrangement, self._nodata = Arrangement(samples.shape, samples.dtype), nodata
        self.tools, self._volume = tools, self._arrangement.volume(np.ma.getdata(samples))
        writer, gaps = FieldWriter(), find_gaps(np.ma.getdata(samples), nodata)
        self._gaps = self._arrangement.volume(gaps)
        if np.ma.isMaskedArray(samples):
            hidden = self._arrangement.volume(np.ma.getmaskarray(samples))
            writer.blob(encode_mask(hidden))
            if not is_lossless:
                self._volume = np.where(hidden, self._volume.ravel()[hidden.argmax()], self._volume)
                self._gaps = self._gaps | hidden
        marked, is_whole = self._gaps, self._volume.dtype.kind != "f"
        # What is a spike depends on the other samples, and so may change after rounding.
        is_plain = is_whole if is_lossless else is_stable
        spikes = None if is_plain else find_spikes(self._volume, marked)
        if spikes is not None:
            marked = marked | spikes
        self.skipped: Mask | None = marked if marked.any() and not marked.all() else None
        self.is_empty = bool(marked.all()) or self._volume.dtype.kind == "b"
        write_marks(writer, self._volume, self.skipped)
        self._head, self.samples = bytes(writer.data), self._volume
        if self.skipped is not None:
            self.samples = np.where(marked, self._volume.ravel()[marked.argmin()], self._volume)
        is_quick = tools.is_quick and self.samples.size >= _LEAST_QUICK
        self._layout = Layout(self.samples.shape, self.skipped, tools.scheme, is_quick)

    @functools.cached_property
    def range(self) -> Range | None:
        """None if there is nothing that loss could save on, or no float can hold the width."""
        extent = None if self.is_empty else Range.of(self.samples)
        return extent if extent and TINY < extent.width < HUGE else None

    @functools.cached_property
    def recurs(self) -> bool:
        """Whether so many samples are labels or copies that loss may save nothing."""
        bits = self.samples.view(f"u{self.samples.itemsize}")
        return has_labels(bits) or copied_share(self._layout.coded(bits)) > LOSSY_SHARE

    def grid(self, bound: float) -> Grid | None:
        return (
            Grid.within(self._part_bound(bound), self.samples, self.range) if self.range else None
        )

    def _part_bound(self, bound: float) -> float:
        return bound * _PART_SHARE if self._arrangement.dtype.kind == "c" else bound

    def lossless(self) -> Body:
        writer = self._writer("lossless")
        write_lossless(writer, self.samples, self._layout)
        return Body(bytes(writer.data))

    def predicted(self, grid: Grid) -> Body:
        writer = self._writer("predicted", grid.range)
        grid.write(writer)
        levels = write_integers(writer, grid.levels(self.samples), self._layout, grid.bound)
        return Body(bytes(writer.data), grid.samples(levels))

    def rounded(
        self, absolute: float, relative: float, role: PictureRole | SoundRole | None
    ) -> Body | None:
        """Within the larger bound, and the role's depth. None if no grid suits."""
        if self.is_empty:
            return None
        gaps = self._gaps if self.skipped is None else self.skipped
        rounder = Rounder(SampleType.of(self.samples, role), self._nodata, gaps, self._mean)
        if relative:
            share = self._part_bound(relative) if absolute else relative
            rounding = rounder.within_share(self.samples, share, self._part_bound(absolute))
        else:
            rounding = rounder.within(self.samples, self._part_bound(absolute))
        if rounding is None:
            return None
        writer = self._writer("logarithmic" if relative else "rounded")
        write_rounded(writer, rounding, self._layout)
        is_exact = rounding.result.tobytes() == self.samples.tobytes()
        return Body(bytes(writer.data), None if is_exact else rounding.result, takes_patches=False)

    def shares(self, extent: Range) -> tuple[Floats, float]:
        """What the transforms get, and the mean that was taken from it."""
        shares = extent.shares(self.samples)
        shares = shares if self.skipped is None else fill_gaps(shares, self.skipped)
        mean = np.float32(shares.mean(dtype=np.float64))
        return shares - mean, float(mean)

    def analysis(
        self, extent: Range, noise: float, rounds: int, axes: list[Axis] | None = None
    ) -> BlockAnalysis:
        """Through those `axes`, or else through those that suit a `noise` in the samples' units."""
        shares, mean = self.shares(extent)
        if axes is None:
            noise = min(max(noise / extent.width, 2.0**-20), 1)
            axes, coefficients = choose_axes(shares, noise, self.tools, rounds)
        else:
            coefficients = along_each(shares, axes)
        return BlockAnalysis(axes, write_axes(axes, self.tools), mean, coefficients)

    def transformed(
        self, analysis: BlockAnalysis, extent: Range, step: float, grid: Grid | None, measure: bool
    ) -> Body:
        """With a `grid`, corrections keep its bound."""
        writer = self._writer("corrected" if grid else "transformed", extent)
        mean_for = functools.partial(unbiased_mean, self.samples, self.skipped, extent)
        coded = encode_transformed(analysis, step / extent.width, self.tools, measure, mean_for)
        writer.raw(coded.data)
        if grid:
            levels = grid.levels(self.samples)
            decoded = write_corrections(
                writer, levels, coded.shares, grid, self.skipped, self.tools
            )
        else:
            decoded = extent.at_shares(coded.shares)
        return Body(bytes(writer.data), decoded, step, coded.spent_bits)

    def finish(self, body: Body, bound: float | None = None) -> Chunk:
        """With a `bound`, the samples that break it are patched."""
        if body.decoded is None:
            return Chunk(self._head + body.data, Distortion(self._count))
        writer, decoded = FieldWriter(), avoid_nodata(body.decoded, self._nodata)
        if self.skipped is not None:
            np.copyto(decoded, self._volume, where=self.skipped)
        (error, bias), patches = self._errors(decoded), None
        if body.takes_patches and bound is not None and error.max_error > bound:
            patches = absolute_errors(self._volume, decoded) > self._part_bound(bound)
            np.copyto(decoded, self._volume, where=patches)
            error, bias = self._errors(decoded)
        if body.takes_patches:
            write_marks(writer, self._volume, patches)
        return Chunk(self._head + body.data + bytes(writer.data), error, bias)

    @functools.cached_property
    def _count(self) -> int:
        """Of the samples that are no gaps."""
        parts = 2 if self._arrangement.dtype.kind == "c" else 1
        return (self._gaps.size - int(np.count_nonzero(self._gaps))) // parts

    def _errors(self, decoded: Samples) -> tuple[Distortion, complex]:
        errors = signed_errors(self._volume, decoded)
        if self._gaps.any():
            errors[self._gaps] = 0
        return Distortion.of(self._joined(errors), self._count), self._mean(errors)

    def _joined(self, errors: Samples) -> Samples:
        """A volume of float64, with the parts of complex samples together again."""
        if self._arrangement.dtype.kind != "c":
            return errors
        return Arrangement(self._arrangement.block, np.dtype(complex)).restored(errors)

    @np.errstate(all="ignore")
    def _mean(self, errors: Samples) -> complex:
        """Over the samples that are no gaps, of a volume of float64 that is 0 at the gaps."""
        return complex(self._joined(errors).sum() / max(self._count, 1))

    @staticmethod
    def _writer(method: str, extent: Range | None = None) -> FieldWriter:
        writer = FieldWriter()
        writer.choice(method, _METHODS)
        if extent:
            extent.write(writer)
        return writer


def decode_block(chunk: bytes, shape: Shape, header: Header, nodata: Any) -> Samples:
    arrangement, reader, tools = Arrangement(shape, header.dtype), FieldReader(chunk), header.tools
    shape, dtype = arrangement.shape, arrangement.part_type
    hidden = decode_mask(reader.blob("mask"), shape) if header.is_masked else None
    marks = read_marks(reader, shape, dtype)
    layout = Layout(shape, marks.where if marks else None, tools.scheme)
    method, patches = reader.choice("method", _METHODS), None
    if method == "lossless":
        volume = read_lossless(reader, dtype, layout)
    elif method in ("rounded", "logarithmic"):
        volume = read_rounded(reader, dtype, nodata, layout, is_logarithmic=method != "rounded")
    else:
        extent = Range.read(reader, dtype)
        if method == "predicted":
            grid = Grid.read(reader, extent)
            volume = grid.samples(read_integers(reader, layout, grid.bound))
        elif method == "transformed":
            volume = extent.at_shares(decode_transformed(reader, shape, tools))
        else:
            shares = decode_transformed(reader, shape, tools)
            volume = read_corrections(reader, shares, Grid.read(reader, extent), tools)
        volume, patches = avoid_nodata(volume, nodata), read_marks(reader, shape, dtype)
    reader.finish()
    for exact in filter(None, (marks, patches)):
        exact.put_in(volume)
    samples = arrangement.restored(volume)
    return samples if hidden is None else np.ma.array(samples, mask=arrangement.restored(hidden))
