"""A whole array as copies, without loss, for what repeats from one block to another.

Its blocks are *slabs*, each a stretch of the array in C order. A slab may copy from the fresh
samples of earlier ones, its *sources*. Those need no source themselves, so there are no chains.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from subband._array.block import Block, decode_block
from subband._array.blocks import Blocks, shape_of
from subband._array.efforts import Tools
from subband._array.header import Header
from subband._array.prediction.copies import (
    LEAST_SHARE,
    LOSSY_SHARE,
    copied,
    copied_share,
    copy_starts,
    find_copies,
    fresh_places,
)
from subband._array.prediction.lossless import read_copies, write_copies
from subband._kernels.threads import in_parallel
from subband._kernels.types import Longs
from subband._stream.container import ChunkSpool, Stream
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.signals import Samples

# The format's limits: on a slab, and on its sources and their fresh samples together.
_SLAB_BYTES, _MOST_SOURCES, _SOURCE_BYTES = 4 << 20, 16, 8 << 20
_SLAB_SAMPLES = 1 << 20
# A glance takes in a slab and this many bytes before it. An array gets one for so many slabs.
_GLANCE_BYTES, _SLABS_A_GLANCE, _MOST_GLANCES = 4 << 20, 32, 4


class _Slab(NamedTuple):
    """`sources` say how many slabs back each lies."""

    sources: list[int]
    copies: Longs
    fresh: Samples


def slabs_of(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Blocks:
    room, sides = min(_SLAB_SAMPLES, _SLAB_BYTES // dtype.itemsize), list[int]()
    for length in reversed(shape):
        sides.insert(0, min(length, room))
        room //= sides[0]
    return Blocks(shape, tuple(sides))


def has_copies(slab: Callable[[int], Samples], count: int, *, is_lossy: bool) -> bool:
    """Whether glances at that many slabs find enough to rival a draft that is lossy, or is not."""
    glances = min(-(-count // _SLABS_A_GLANCE), _MOST_GLANCES)
    for last in range(count - 1, -1, -count // glances):
        rows = [_bits(slab(last))]
        while len(rows) <= last and sum(row.nbytes for row in rows[:-1]) < _GLANCE_BYTES:
            rows.insert(0, _bits(slab(last - len(rows))))
        if copied_share(np.concatenate(rows)) > (LOSSY_SHARE if is_lossy else LEAST_SHARE):
            return True
    return False


def encode_slabs(
    slabs: Iterator[Samples], tools: Tools, room: float, threads: int | None
) -> ChunkSpool | None:
    """None once they take more than `room` bytes."""

    def chunk(slab: _Slab) -> bytes:
        writer, (sources, copies, fresh) = FieldWriter(), slab
        for field in (len(sources), *sources):
            writer.uint(field)
        write_copies(writer, copies)
        if len(fresh):
            block = Block(fresh, None, tools, is_lossless=True, is_stable=False)
            writer.raw(block.finish(block.lossless()).data)
        return bytes(writer.data)

    chunks = ChunkSpool()
    for data in in_parallel(chunk, _matched(slabs), threads):
        if (room := room - len(data)) < 0:
            return None
        chunks.append(data)
    return chunks


def _matched(slabs: Iterator[Samples]) -> Iterator[_Slab]:
    """The `pool` has the fresh samples of the slabs that were last made or used, in that order."""
    pool: dict[int, Samples] = {}
    for number, slab in enumerate(slabs):
        numbers, bits = sorted(pool), _bits(slab)
        lengths = np.array([len(pool[it]) for it in numbers], np.int64)
        row = np.concatenate([*(pool[it] for it in numbers), bits])
        copies = find_copies(row, len(row) - len(bits))
        sources = [numbers[n] for n in _drop_unused(copies, lengths)]
        fresh = bits[fresh_places(copies, len(bits))]
        yield _Slab([number - it for it in sources], copies, fresh.view(slab.real.dtype))
        for source in sources:
            pool[source] = pool.pop(source)
        if len(fresh):
            pool[number] = fresh
        while len(pool) > _MOST_SOURCES or sum(it.nbytes for it in pool.values()) > _SOURCE_BYTES:
            del pool[next(iter(pool))]


def _drop_unused(copies: Longs, lengths: Longs) -> list[int]:
    """Which known rows of those `lengths` are copied from. The distances then skip the others."""
    ends = np.cumsum(lengths)
    firsts = lengths.sum() + copy_starts(copies) - copies[:, 2]
    lasts, used = firsts + copies[:, 1], []
    for row, (end, length) in enumerate(zip(ends, lengths, strict=True)):
        if ((firsts < end) & (lasts > end - length)).any():
            used.append(row)
        else:
            copies[firsts < end, 2] -= length
    return used


def slab_reader(stream: Stream, header: Header) -> Callable[[int], Samples]:
    """What gives the slab of a number. Threads may share it."""
    blocks, part = header.blocks, np.zeros(0, header.dtype).real.dtype
    if header.is_masked or math.prod(blocks.block) * header.dtype.itemsize > _SLAB_BYTES:
        raise malformed("its slabs are masked, or over the limit")

    def head(reader: FieldReader, number: int) -> tuple[list[int], Longs, int]:
        """The sources, the copies, and the count of fresh samples."""
        count = reader.uint("number of sources", high=_MOST_SOURCES)
        sources = [number - reader.uint("source", 1, number) for _ in range(count)]
        size = math.prod(shape_of(blocks.window(number))) * header.dtype.itemsize
        return sources, *read_copies(reader, size // part.itemsize)

    @functools.lru_cache(_MOST_SOURCES + 1)
    def fresh(number: int) -> Samples:
        reader = FieldReader(stream.chunk(number))
        if count := head(reader, number)[-1]:
            rest = reader.raw("samples", reader.remaining)
            return decode_block(rest, (count,), replace(header, dtype=part), None)
        reader.finish()
        return np.empty(0, part)

    def slab(number: int) -> Samples:
        (sources, copies, _), known = head(FieldReader(stream.chunk(number)), number), []
        for source in sources:
            known.append(fresh(source))
            if sum(row.nbytes for row in known) > _SOURCE_BYTES:
                raise malformed("the sources of its copies are over the limit")
        row = copied(fresh(number), copies, known)
        return row.view(header.dtype).reshape(shape_of(blocks.window(number)))

    return slab


def _bits(slab: Samples) -> Samples:
    """In a row. A complex sample is its two parts."""
    return np.ascontiguousarray(slab).ravel().view(f"u{slab.real.itemsize}")
