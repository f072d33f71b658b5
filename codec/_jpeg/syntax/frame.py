"""What a JPEG's segments say of its components and scans."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from subband._jpeg.syntax.markers import (
    DHT,
    DQT,
    DRI,
    FRAMES,
    SOF0,
    SOF1,
    SOF2,
    SOS,
    Segment,
    segments,
)
from subband._kernels.types import Longs

Levels: TypeAlias = NDArray[np.int16]

MAX_SCANS = 100
MAX_COMPONENTS = 4
_MAX_SEGMENTS = 1 << 16
_LAST = 63
# The columns of a scan's `layout`: the block's first place among the frame's blocks, the steps to
# the next MCU down and across, and its component's place in the scan.
FIRST_BLOCK, STEP_DOWN, STEP_ACROSS, COMPONENT = range(4)


class UnusualError(Exception):
    """The file cannot be taken apart. The message says why, as in "it is cut"."""


@dataclass(frozen=True, eq=False)
class Component:
    """`factors` and `blocks` are down and across. Its blocks start at `first` among the frame's."""

    factors: tuple[int, int]
    blocks: tuple[int, int]
    first: int
    steps: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Scan:
    """`span` is that of its coded data in the file. `units` are its MCUs down and across.

    `layout` has a row for each block of an MCU. `tables` are each component's DC and AC table, as
    DHT gives them. `band` is the first and the last coefficient, and `bits` are the lowest bit that
    was sent before and the lowest that is sent now.
    """

    span: slice
    units: tuple[int, int]
    layout: Longs
    tables: tuple[bytes, ...]
    band: tuple[int, int]
    bits: tuple[int, int]
    interval: int
    is_progressive: bool

    @property
    def intervals(self) -> int:
        return -(-math.prod(self.units) // self.interval)


@dataclass(frozen=True, eq=False)
class Frame:
    """It has `rows` of MCUs."""

    rows: int
    components: tuple[Component, ...]
    scans: tuple[Scan, ...]

    @property
    def blocks(self) -> int:
        return sum(math.prod(component.blocks) for component in self.components)

    def strip(self, levels: Levels, rows: range) -> list[Levels]:
        """Each component's blocks in those rows of MCUs, as (row, column, coefficient)."""
        parts = []
        for it in self.components:
            blocks = levels[it.first :][: math.prod(it.blocks)].reshape(*it.blocks, 64)
            parts.append(blocks[rows.start * it.factors[0] : rows.stop * it.factors[0]])
        return parts


def parse_frame(data: bytes, implied: bytes = b"") -> Frame:
    """Of a file, with or without its coded data. It starts with the Huffman tables of `implied`."""
    try:
        return _Parser(implied).parse(data)
    except (struct.error, IndexError, KeyError, ValueError):
        raise UnusualError("its header is damaged") from None


class _Parser:
    def __init__(self, implied: bytes) -> None:
        self._steps: dict[int, tuple[int, ...]] = {}
        self._tables: dict[int, bytes] = {}
        self._interval = 0
        for body in (it.body for it in segments(implied) if it.marker == DHT):
            self._tables |= _huffman_tables(body)

    def parse(self, data: bytes) -> Frame:
        frame = None
        scans: list[Scan] = []
        for number, segment in enumerate(segments(data)):
            if number > _MAX_SEGMENTS or len(scans) > MAX_SCANS:
                raise UnusualError(f"it has over {MAX_SCANS} scans or {_MAX_SEGMENTS} segments")
            if segment.marker in FRAMES:
                if frame:
                    raise UnusualError("it has several frames")
                frame = self._read_frame(segment)
            elif segment.marker == DQT:
                self._steps |= _quantization_tables(segment.body)
            elif segment.marker == DHT:
                self._tables |= _huffman_tables(segment.body)
            elif segment.marker == DRI:
                self._interval = int.from_bytes(segment.body[:2])
            elif segment.marker == SOS and frame:
                scans.append(self._scan(segment, frame.marker == SOF2))
        if not scans:
            raise UnusualError("it has no scan")
        components = (
            Component(factors, blocks, first, self._steps.get(table, (1,) * 64))
            for factors, blocks, first, table in self._components.values()
        )
        return Frame(self._units[0], tuple(components), tuple(scans))

    def _read_frame(self, segment: Segment) -> Segment:
        _, *self._size, count = struct.unpack_from(">BHHB", segment.body)
        if segment.marker not in (SOF0, SOF1, SOF2):
            is_arithmetic = segment.marker > SOF0 + 8
            raise UnusualError("it uses arithmetic coding" if is_arithmetic else "it has no DCT")
        fields = list(struct.iter_unpack("3B", segment.body[6 : 6 + 3 * count]))
        factors = [divmod(sampling, 16)[::-1] if count > 1 else (1, 1) for _, sampling, _ in fields]
        is_sampled = all(1 <= factor <= 4 for pair in factors for factor in pair)
        is_named = 1 <= len({it[0] for it in fields}) == count <= MAX_COMPONENTS
        if not (all(self._size) and is_sampled and is_named):
            raise UnusualError("its frame is of a rare kind")
        self._most = [max(axis) for axis in zip(*factors, strict=True)]
        down, across = (
            -(-side // (8 * most)) for side, most in zip(self._size, self._most, strict=True)
        )
        self._units, self._components, first = (down, across), {}, 0
        for (name, _, table), (high, wide) in zip(fields, factors, strict=True):
            self._components[name] = (high, wide), (down * high, across * wide), first, table
            first += down * high * across * wide
        return segment

    def _scan(self, segment: Segment, is_progressive: bool) -> Scan:
        body, units, rows, tables = segment.body, self._units, [], []
        members = list(struct.iter_unpack("2B", body[1 : 1 + 2 * body[0]]))
        start, stop, bits = struct.unpack_from("3B", body, 1 + 2 * len(members))
        if not is_progressive:
            start, stop, bits = 0, _LAST, 0
        for number, (name, selectors) in enumerate(members):
            (high, wide), (_, stride), first, _ = self._components[name]
            if len(members) == 1:
                sides = zip(self._size, (high, wide), self._most, strict=True)
                down, across = (-(-side * factor // (8 * most)) for side, factor, most in sides)
                units, high, wide = (down, across), 1, 1
            rows += [
                (first + y * stride + x, high * stride, wide, number)
                for y, x in np.ndindex(high, wide)
            ]
            tables += [
                self._tables.get(key, bytes(16)) for key in (selectors >> 4, 16 + selectors % 16)
            ]
        if not (1 <= len(members) <= MAX_COMPONENTS and start <= stop <= _LAST and bits % 16 < 14):
            raise UnusualError("a scan's header is damaged")
        span = slice(segment.stop, segment.stop + segment.gap)
        interval = self._interval or math.prod(units)
        return Scan(
            span,
            units,
            np.array(rows, np.int64),
            tuple(tables),
            (start, stop),
            divmod(bits, 16),
            interval,
            is_progressive,
        )


def _quantization_tables(body: bytes) -> Iterator[tuple[int, tuple[int, ...]]]:
    while body:
        form = ">64H" if body[0] >> 4 else "64B"
        yield body[0] % 16, tuple(max(step, 1) for step in struct.unpack_from(form, body, 1))
        body = body[1 + struct.calcsize(form) :]


def _huffman_tables(body: bytes) -> Iterator[tuple[int, bytes]]:
    while body:
        size = 17 + sum(body[1:17])
        if size > len(body):
            raise UnusualError("a Huffman table is cut")
        yield body[0], body[1:size]
        body = body[size:]
