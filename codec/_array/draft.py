"""An array's blocks as they are read, and a whole stream that is ready to write."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subband._array.block import Block, Chunk
from subband._array.efforts import Effort
from subband._array.header import Header
from subband._array.methods import Exact, Method
from subband._array.report import Spectrum, spectrum_of
from subband._array.slabs import encode_slabs, has_copies, slabs_of
from subband._kernels.threads import in_parallel
from subband._rate.distortion import Distortion
from subband._rate.draft import Draft, Exactness
from subband._stream.container import MAX_CHUNKS, ChunkSpool
from subband._values.nodata import find_gaps, nodata_of
from subband._values.options import EncodeOptions
from subband._values.report import Report
from subband._values.signals import Array, PictureRole, Samples, SoundRole


@dataclass(frozen=True, eq=False)
class ArrayDraft(Draft):
    """`spectrum` is that of the middle block, if that was transformed and measured.

    `bias` is the mean of the decoded samples less the originals.
    """

    header: Header
    loss: Distortion
    spectrum: Spectrum | None = None
    bias: complex = 0

    @property
    def exactness(self) -> Exactness:
        return Exactness.LOSSY if self.header.errors else Exactness.EXACT

    @property
    def error(self) -> Distortion:
        return self.loss

    def report(self) -> Report:
        header, spectrum, bits = self.header, self.spectrum, 8 * self.size
        report, shape = replace(self._plain_report(), **header.promises), header.blocks.shape
        if isinstance(header.role, SoundRole):
            report = replace(report, kbps=bits * header.role.sample_rate / max(shape[0], 1) / 1000)
        else:
            report = replace(
                report, bpp=bits / max(math.prod(shape[:2] if header.role else shape), 1)
            )
        if spectrum is None:
            return replace(
                report, bank="prediction", quantizer="uniform" if self.loss.rmse else "none"
            )
        return replace(
            report,
            coding_gain_db=spectrum.coding_gain_db,
            bank=spectrum.bank,
            tree=spectrum.tree,
            quantizer=header.tools.quantizer,
            bands=spectrum.bands,
        )


@dataclass(frozen=True, eq=False)
class BlockSource:
    """No more than a few blocks are ever in memory."""

    array: Array
    header: Header
    options: EncodeOptions
    effort: Effort
    is_lossless: bool = False

    def samples(self, number: int) -> Samples:
        samples: Samples = np.asanyarray(
            self.array.samples[*self.header.blocks.window(number), ...]
        )
        return samples.astype(self.header.dtype, copy=False)

    def block(self, number: int) -> Block:
        return self._only_block if self.header.blocks.count == 1 else self._block(number)

    def valid_samples(self) -> Iterator[Samples]:
        nodata = nodata_of(self.array.metadata, self.header.dtype)
        for samples in map(self.samples, range(self.header.blocks.count)):
            samples = np.ma.compressed(samples)
            yield samples[~gaps] if (gaps := find_gaps(samples, nodata)).any() else samples

    @functools.cached_property
    def width(self) -> float:
        """That of the range of the valid samples, or of their parts if they are complex."""
        low, high = math.inf, -math.inf
        for samples in filter(len, self.valid_samples()):
            for part in (samples.real, samples.imag)[: 1 + (samples.dtype.kind == "c")]:
                low, high = min(low, part.min().item()), max(high, part.max().item())
        return float(min(max(high - low, 0), np.finfo(float).max))

    @property
    def peak(self) -> float:
        """What PSNR is measured against: that of a picture or a sound, or else the range."""
        role, dtype = self.array.role, self.header.dtype
        if isinstance(role, PictureRole):
            return max(self.width, 1) if dtype.kind == "f" else 2.0**role.depth - 1
        if role:
            return 1.0 if dtype.kind == "f" else 2.0 ** (8 * dtype.itemsize - 1)
        return self.width

    def code(self, method: Method, numbers: Sequence[int] | None = None) -> ArrayDraft:
        """All blocks, or those `numbers`. A picture's opacity has its own, and is kept exactly."""
        role, counts = self.array.role, self.header.blocks.counts
        numbers = range(self.header.blocks.count) if numbers is None else numbers

        def work(number: int) -> tuple[Chunk, Spectrum | None, bool]:
            block = self.block(number)
            measure = self.options.wants_report and number == numbers[len(numbers) // 2]
            if isinstance(role, PictureRole) and role.alpha and (number + 1) % counts[2] == 0:
                return Chunk(block.finish(block.lossless()).data, Distortion()), None, True
            outcome = method.code(number, block, measure)
            spectrum = spectrum_of(block, outcome) if measure else None
            return outcome.chunk, spectrum, outcome.body.decoded is None

        chunks, total, found, errors_sum = ChunkSpool(), Distortion(), None, 0j
        is_exact = not self.header.is_masked or self.is_lossless
        for chunk, spectrum, kept in in_parallel(work, numbers, self.options.threads):
            chunks.append(chunk.data)
            errors_sum += chunk.bias * chunk.error.count
            total, found, is_exact = total + chunk.error, found or spectrum, is_exact and kept
            if self.options.progress:
                self.options.progress(len(chunks.sizes), len(numbers))
        header = replace(self.header, errors=None if is_exact else (total.rmse, total.max_error))
        # Finding the range takes a pass over the samples.
        is_judged = total.rmse and (self.options.wants_report or not self.options.has_bound)
        peak = self.peak if is_judged else 1.0
        bias = errors_sum / max(total.count, 1)
        return ArrayDraft(header, self.array.metadata, chunks, peak, total, found, bias)

    def lossless(self) -> ArrayDraft:
        header = replace(self.header, tools=replace(self.header.tools, tree=None))
        return replace(self, header=header, is_lossless=True).code(Exact())

    def as_copies(self, room: float) -> ArrayDraft | None:
        """Without loss. None if it has too few, or they take more than `room` bytes."""
        if self.header.is_masked or not self.array.size:
            return None
        blocks = slabs_of(self.header.blocks.shape, self.header.dtype)
        tools = replace(self.header.tools, tree=None)
        header = replace(self.header, blocks=blocks, tools=tools, has_slabs=True)
        slab, is_lossy = replace(self, header=header).samples, self.options.is_lossy
        if blocks.count > MAX_CHUNKS or not has_copies(slab, blocks.count, is_lossy=is_lossy):
            return None
        chunks = encode_slabs(map(slab, range(blocks.count)), tools, room, self.options.threads)
        if chunks is None:
            return None
        return ArrayDraft(header, self.array.metadata, chunks, 1.0, Distortion(self.array.size))

    @functools.cached_property
    def _only_block(self) -> Block:
        return self._block(0)

    def _block(self, number: int) -> Block:
        nodata = nodata_of(self.array.metadata, self.header.dtype)
        samples, tools, is_stable = self.samples(number), self.header.tools, self.header.is_stable
        return Block(samples, nodata, tools, is_lossless=self.is_lossless, is_stable=is_stable)
