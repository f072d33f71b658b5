"""What the encoder reports: the error of the decoded samples, and each band's variance and bits."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from subband._audio.coefficients.levels import Rows
from subband._audio.header import LLOYD_MAX, Header
from subband._audio.layout import Layout, Tiling, groups
from subband._audio.parts import pack_parts
from subband._audio.samples import full_scale
from subband._audio.transform import mdct, tree
from subband._audio.transform.overlap_add import ChunkSignal, side_by_side
from subband._audio.transform.stereo import rotate
from subband._entropy.coder import Coder
from subband._kernels.jit import kernel
from subband._kernels.simd import LANE_NUMBERS, LANES, fma, load, select, splat, total
from subband._kernels.types import Doubles2D, Floats, Floats2D, Ints, Longs
from subband._rate.band_report import BandTable
from subband._transform.gain import measured_gain_db
from subband._transform.tree import reconstructs_perfectly
from subband._values.report import BandReport
from subband._values.signals import Samples
from subband.design._banks.bank import FloatArray, Tree
from subband.design._theory.allocation import coding_gain_db

# Beyond this and its inverse, a variance would not fit a float.
_TINY_UNIT = 1e-130
_FLOAT_ROUNDING = 2.0**-48


@dataclass(frozen=True, eq=False)
class BandSums:
    """For each channel and each of the `bands`: sums of 1, squares, bits, steps and errors."""

    bands: Longs
    sums: FloatArray

    def __add__(self, other: BandSums) -> BandSums:
        bands = np.union1d(self.bands, other.bands)
        sums = np.zeros((*self.sums.shape[:2], len(bands)))
        for part in (self, other):
            sums[:, :, np.searchsorted(bands, part.bands)] += part.sums
        return BandSums(bands, sums)

    def scaled(self, unit: float) -> BandSums:
        """For coefficients that are `unit` times as large."""
        unit = min(max(unit, _TINY_UNIT), 1 / _TINY_UNIT)
        return BandSums(
            self.bands, self.sums * np.array([1, unit * unit, 1, unit, 1])[:, None, None]
        )


@dataclass(frozen=True)
class Loss:
    """The energy of the coefficients that became `zero`, and that of `all`."""

    zero: float = 0.0
    all: float = 0.0

    def __add__(self, other: Loss) -> Loss:
        return Loss(self.zero + other.zero, self.all + other.all)


@dataclass(frozen=True, eq=False)
class CodedChunk:
    """`piece` and `tally` are there if the chunk was measured; `coder` and `coded` train models."""

    data: bytes
    piece: ChunkSignal | None = None
    tally: BandSums | None = None
    loss: Loss = field(default_factory=Loss)
    coder: Coder | None = None
    coded: Sequence[Rows] = ()


def joined_parts(parts: Sequence[tuple[Header, CodedChunk]]) -> CodedChunk:
    channels, first, tally = sum(header.channels for header, _ in parts), 0, None
    for header, part in parts:
        if part.tally:
            around = (0, 0), (first, channels - first - header.channels), (0, 0)
            own = BandSums(part.tally.bands, np.pad(part.tally.sums, around))
            tally = tally + own if tally else own
        first += header.channels
    pieces = [(header.channels, part.piece) for header, part in parts if part.piece]
    return CodedChunk(
        pack_parts([(header, part.data) for header, part in parts]),
        side_by_side(pieces) if len(pieces) == len(parts) else None,
        tally,
        sum((part.loss for _, part in parts), Loss()),
    )


def new_probabilities(shape: tuple[int, ...], wanted: bool) -> Floats:
    return np.ones(shape if wanted else (shape[0], 0), np.float32)


def sfb_bits(layout: Layout, probabilities: Floats) -> Floats:
    """From the probability that the coder gave each level. This overwrites them."""
    nats = np.log(probabilities, out=probabilities)  # NumPy's log2 is not vectorized with AVX2.
    return np.add.reduceat(nats, layout.edges[:-1], axis=1) * np.float32(-1 / math.log(2))


def coding_errors(planes: Floats, decoded: Floats, layout: Layout, angles: Ints) -> Floats:
    """`decoded` less `planes`, whose pairs of channels are still rotated by `angles`."""
    errors = decoded.copy()
    for group, turns in zip(groups(len(planes)), angles[: len(planes) // 2], strict=False):
        rotate(errors[group], layout.edges, turns, 1)
    return np.subtract(errors, planes, out=errors)


def tally_sfbs(
    tiling: Tiling, planes: Floats, bits: Floats, steps: Floats, errors: Floats | None = None
) -> BandSums:
    """`bits` are those of whole SFBs, and `errors` those of the coefficients."""
    widths = np.broadcast_to(np.diff(tiling.layout.edges), bits.shape)
    squares, missed = np.zeros((2, *bits.shape))
    _sum_squares(tiling.layout, planes, squares)
    if errors is not None:
        _sum_squares(tiling.layout, errors, missed)
    bands, band_of = np.unique(tiling.bands, return_inverse=True)
    figures = widths, squares, bits, steps * widths, missed
    return BandSums(bands, np.array([[np.bincount(band_of, row) for row in f] for f in figures]))


@kernel
def _sum_squares(layout: Layout, planes: Floats2D, sums: Doubles2D) -> None:
    """By channel and SFB."""
    for channel in range(len(planes)):
        for sfb in range(sums.shape[1]):
            stop, squares = layout.edges[sfb + 1], splat(np.float32(0))
            for place in range(layout.edges[sfb], stop, LANES):
                values = load(planes, channel * planes.shape[1] + place)
                values = select(load(LANE_NUMBERS, 0) < stop - place, values, 0)
                squares = fma(values, values, squares)
            sums[channel, sfb] = total(squares)


class Meter:
    """Adds up a pass over the sound. Squares are in units of 2**exponent times full scale."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._tally: BandSums | None = None
        self._samples = 0
        self._error = 0.0
        # An inexact bank's gain counts what it loses, which only its samples tell.
        self._kept: FloatArray | None = None
        self.loss = Loss()

    def add_chunk(self, chunk: CodedChunk) -> None:
        self.loss += chunk.loss
        if tally := chunk.tally:
            self._tally = self._tally + tally if self._tally else tally

    def add_samples(self, original: Samples, decoded: Samples) -> None:
        self._samples += original.size
        if isinstance(bank := self._header.bank, Tree) and not reconstructs_perfectly(bank):
            planes = original.reshape(len(original), -1).T.astype(np.float64)
            if (
                self._kept is None
                or planes.var() * planes.size > self._kept.var() * self._kept.size
            ):
                self._kept = planes
        kind = np.float32 if original.itemsize <= 2 and not self._header.exponent else np.float64
        unit = 2.0**-self._header.exponent / full_scale(original.dtype)
        error = np.subtract(original, decoded, dtype=kind).ravel()
        error *= unit
        self._error += float(np.square(error, out=error).sum(dtype=np.float64))

    @property
    def psnr_db(self) -> float:
        if not self._error:
            return math.inf
        unit_db = 20 * math.log10(2) * self._header.exponent
        return 10 * math.log10(self._samples / self._error) - unit_db

    def bands(self) -> tuple[float, tuple[BandReport, ...]]:
        """The coding gain, in which no band lies below the samples' rounding; and the bands."""
        if not (tally := self._tally):
            return 0.0, ()
        header = self._header
        figures = tally.scaled(2.0**header.exponent).sums.reshape(5, -1)
        is_used = figures[0] > 0  # Channels that are coded apart have different blocks.
        counts, *sums = figures[:, is_used]
        variances, spent, steps, errors = sums / counts
        decimation = counts.sum() / counts
        rounding = 4.0 ** (1 - header.depth) / 12
        if header.dtype.kind == "f":
            rounding = variances @ (1 / decimation) * _FLOAT_ROUNDING
        gain = coding_gain_db(np.maximum(variances, rounding), decimation)
        if isinstance(header.bank, Tree) and self._kept is not None:
            gain = measured_gain_db(self._kept, header.bank, (1,))
        names = itertools.compress(self._names(tally), is_used)
        weights, emphasis = np.ones(len(counts)), np.where(steps > 0, steps, 1) ** -2
        table = BandTable(
            names, counts.astype(int), variances, decimation, weights, errors, emphasis
        )
        return gain, table.reports(steps, spent, fixed_rate=header.states == LLOYD_MAX)

    def _names(self, tally: BandSums) -> Iterator[str]:
        bank, channels = self._header.bank, self._header.channels
        for channel in range(channels):
            for band in tally.bands.tolist():
                if isinstance(bank, Tree):
                    name = tree.band_name(bank, band)
                else:
                    name = mdct.band_name(band, self._header.sample_rate)
                yield f"{channel + 1}/{name}" if channels > 1 else name
