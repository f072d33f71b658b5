"""An array's blocks as they are read, and a whole stream that is ready to write."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from subband._array.block import Block
from subband._array.efforts import Effort
from subband._array.header import Header
from subband._array.methods import Outcome
from subband._array.report import Spectrum, spectrum_of
from subband._kernels.threads import in_parallel
from subband._rate.distortion import Distortion
from subband._stream.container import ChunkSpool, stream_size, write_stream
from subband._values.nodata import find_gaps, nodata_of
from subband._values.options import EncodeOptions
from subband._values.signals import Array, PictureRole, Samples


@dataclass(frozen=True, eq=False)
class Draft:
    """`spectrum` is that of the middle block, if that was transformed and measured."""

    header: Header
    metadata: Mapping[str, bytes]
    chunks: ChunkSpool
    error: Distortion
    step: float
    spectrum: Spectrum | None

    @property
    def size(self) -> int:
        return stream_size(self.header.pack(), self.metadata, self.chunks.sizes)

    @property
    def psnr_db(self) -> float:
        """Against a peak of 1."""
        return self.error.psnr_db(1)

    def write(self, sink: BinaryIO) -> int:
        return write_stream(sink, "array", self.header.pack(), self.metadata, self.chunks)


@dataclass(frozen=True, eq=False)
class BlockSource:
    """No more than a few blocks are ever in memory."""

    array: Array
    header: Header
    options: EncodeOptions
    effort: Effort
    measure: bool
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

    def code(
        self,
        method: Callable[[int, Block, bool], Outcome],
        numbers: Sequence[int],
        *,
        step: float = 0.0,
    ) -> Draft:
        """The blocks of those `numbers`. A picture's opacity has its own, and is kept exactly."""
        role, counts = self.array.role, self.header.blocks.counts

        def work(number: int) -> tuple[bytes, Distortion, Spectrum | None, bool]:
            block = self.block(number)
            measure = self.measure and number == numbers[len(numbers) // 2]
            if isinstance(role, PictureRole) and role.alpha and (number + 1) % counts[2] == 0:
                return block.finish(block.lossless())[0], Distortion(), None, True
            outcome = method(number, block, measure)
            spectrum = spectrum_of(block, outcome) if measure else None
            chunk, error = block.finish(outcome.body, self.options.max_error)
            return chunk, error, spectrum, outcome.body.decoded is None

        chunks, total, found = ChunkSpool(), Distortion(), None
        is_exact = not self.header.is_masked or self.is_lossless
        for chunk, error, spectrum, kept in in_parallel(work, numbers, self.options.threads):
            chunks.append(chunk)
            total, found, is_exact = total + error, found or spectrum, is_exact and kept
            if self.options.progress:
                self.options.progress(len(chunks.sizes), len(numbers))
        header = replace(self.header, errors=None if is_exact else (total.rmse, total.max_error))
        return Draft(header, self.array.metadata, chunks, total, step, found)

    def lossless(self) -> Draft:
        header = replace(self.header, tools=replace(self.header.tools, tree=None))
        source = replace(self, header=header, is_lossless=True)
        return source.code(
            lambda _, block, __: Outcome(block.lossless()), range(header.blocks.count)
        )

    @functools.cached_property
    def _only_block(self) -> Block:
        return self._block(0)

    def _block(self, number: int) -> Block:
        nodata = nodata_of(self.array.metadata, self.header.dtype)
        return Block(self.samples(number), nodata, self.header.tools, is_lossless=self.is_lossless)
