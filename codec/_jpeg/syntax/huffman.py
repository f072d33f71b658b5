"""A scan's Huffman codes to levels, and back, in baseline and in progressive files.

The bits here have no stuffing and no restart markers. Levels are by block, in zigzag order. The
kernels check every bound, and return -1 where the data or the levels do not suit the scan.
"""

from __future__ import annotations

import functools
from typing import Annotated, Any, NamedTuple

import numpy as np

from subband._jpeg.syntax.frame import (
    COMPONENT,
    FIRST_BLOCK,
    STEP_ACROSS,
    STEP_DOWN,
    Levels,
    Scan,
    UnusualError,
)
from subband._kernels.jit import inline, int64, kernel, routine
from subband._kernels.simd import peek, poke
from subband._kernels.types import Bytes, Ints, Ints2D, Longs, Longs2D

# No block takes more bytes, nor does the end of a run of empty ones without its correction bits.
BLOCK_BYTES = 512
LONGEST_RUN = (1 << 15) - 1
_LONGEST_CODE = 16


class Walk(NamedTuple):
    """The fields of a `Scan`. `tables` are for reading or for writing.

    `breaks` flags each block that starts a run of empty ones although the run before could have
    gone on. For each restart interval, `ends` has where its bits end, and `paddings` the bits that
    fill its last byte, inverted. `previous` has room for each component's last DC level.
    """

    units: int
    across: int
    layout: Longs2D
    tables: Ints2D
    start: int
    stop: int
    refines: bool
    shift: int
    interval: int
    has_runs: bool
    breaks: Bytes
    ends: Longs
    paddings: Bytes
    previous: Longs


def new_walk(scan: Scan, *, writing: bool) -> Walk:
    units, tables = scan.units[0] * scan.units[1], map(_codes if writing else _lookup, scan.tables)
    return Walk(
        units, scan.units[1], scan.layout, np.stack(list(tables)), *scan.band, scan.bits[0] > 0,
        scan.bits[1], scan.interval, scan.is_progressive,
        np.zeros(units * len(scan.layout), np.uint8), np.zeros(scan.intervals, np.int64),
        np.zeros(scan.intervals, np.uint8), np.zeros(len(scan.tables), np.int64),
    )  # fmt: skip


def _lengths(table: bytes) -> tuple[Longs, Longs]:
    """Of each code; and how many values of 16 bits start with it."""
    lengths = np.repeat(np.arange(1, _LONGEST_CODE + 1), list(table[:_LONGEST_CODE]))
    widths = 1 << _LONGEST_CODE - lengths
    if widths.sum() > 1 << _LONGEST_CODE:
        raise UnusualError("a Huffman table has too many codes")
    return lengths, widths


@functools.lru_cache(maxsize=16)
def _lookup(table: bytes) -> Ints:
    """For the next 16 bits, the code's length times 256 plus its symbol, or 0."""
    lengths, widths = _lengths(table)
    entries = np.repeat(lengths << 8 | np.frombuffer(table[_LONGEST_CODE:], np.uint8), widths)
    return np.pad(entries.astype(np.int32), (0, (1 << _LONGEST_CODE) - len(entries)))


def _codes(table: bytes) -> Ints:
    """For each symbol, its code times 256 plus its length, or 0."""
    (lengths, widths), codes = _lengths(table), np.zeros(256, np.int32)
    codes[list(table[_LONGEST_CODE:])] = (np.cumsum(widths) // widths - 1) << 8 | lengths
    return codes


@inline
def _block_at(walk: Walk, unit: int, member: int) -> int:
    layout, row = walk.layout, int64(np.uint32(unit) // np.uint32(walk.across))
    first = layout[member, FIRST_BLOCK] + row * layout[member, STEP_DOWN]
    return 64 * int64(first + (unit - row * walk.across) * layout[member, STEP_ACROSS])


@inline
def _bits(data: Bytes, at: int, count: int) -> int:
    """Up to 16 of them, from bit `at` on."""
    word = (
        int64(peek(data, at >> 3)) << 16
        | int64(peek(data, (at >> 3) + 1)) << 8
        | int64(peek(data, (at >> 3) + 2))
    )
    return word >> 24 - (at & 7) - count & (1 << count) - 1


@inline
def _signed(bits: int, size: int) -> int:
    return bits if bits >> max(size - 1, 0) else bits + 1 - (1 << size)


@kernel
def read_scan(walk: Walk, data: Bytes, limits: Longs, levels: Annotated[Levels, 2]) -> int:
    """Add the scan in `data` to `levels`, and fill the walk's `breaks`, `ends` and `paddings`.

    `limits` has the byte at which each interval ends. `data` goes on for BLOCK_BYTES after that.
    """
    number = 0
    for interval in range(len(limits)):
        at, run, is_open = 8 * limits[interval - 1] if interval else 0, 0, False
        for component in range(len(walk.previous)):
            walk.previous[component] = 0
        first = interval * walk.interval
        for unit in range(first, min(first + walk.interval, walk.units)):
            for member in range(len(walk.layout)):
                block, component = _block_at(walk, unit, member), walk.layout[member, COMPONENT]
                if walk.start == 0:
                    at = _read_dc(walk, data, at, levels, block, component)
                if walk.stop and at >= 0:
                    at, run, first_empty = _read_ac(walk, data, at, levels, block, component, run)
                    walk.breaks[number] = (
                        walk.has_runs and is_open and first_empty == max(walk.start, 1)
                    )
                    is_open = first_empty <= walk.stop
                if not 0 <= at <= 8 * limits[interval]:
                    return -1
                number += 1
        walk.ends[interval] = at
        walk.paddings[interval] = _bits(data, at, -at & 7) ^ (1 << (-at & 7)) - 1
    return 0


@inline
def _read_dc(walk: Walk, data: Bytes, at: int, levels: Levels, block: int, component: int) -> int:
    if walk.refines:
        poke(levels, block, peek(levels, block) | _bits(data, at, 1) << walk.shift)
        return at + 1
    entry = int64(peek(walk.tables, (2 * component << 16) + _bits(data, at, 16)))
    at, size = at + (entry >> 8), entry & 255
    if not entry or size > 15:
        return -1
    walk.previous[component] += _signed(_bits(data, at, size), size)
    poke(levels, block, walk.previous[component] << walk.shift)
    return at + size


@inline
def _read_ac(
    walk: Walk, data: Bytes, at: int, levels: Levels, block: int, component: int, run: int
) -> tuple[int, int, int]:
    """Returns the next bit, the empty blocks to come, and where this block's end of band began.

    That is 0 if it lies in an earlier block's run, and past the band if it has none.
    """
    k, first_empty = max(walk.start, 1), 0 if run else walk.stop + 1
    while k <= walk.stop and not run:
        entry = int64(peek(walk.tables, (2 * component + 1 << 16) + _bits(data, at, 16)))
        at, zeros, size = at + (entry >> 8), entry >> 4 & 15, entry & 15
        if not entry or (walk.refines and size > 1):
            return -1, 0, 0
        if size == 0 and zeros < 15:
            run, first_empty = (1 << zeros) + _bits(data, at, zeros), k
            at += zeros
            break
        level = _signed(_bits(data, at, size), size) << walk.shift
        at += size
        if walk.refines:
            at, k = _correct(walk, data, at, levels, block, k, zeros)
        else:
            k += zeros
        if k > walk.stop:
            return -1, 0, 0
        poke(levels, block + k, level)
        k += 1
    if run and walk.refines:
        at = _correct(walk, data, at, levels, block, k, 64)[0]
    return at, max(run - 1, 0), first_empty


@inline
def _correct(
    walk: Walk, data: Bytes, at: int, levels: Levels, block: int, k: int, zeros: int
) -> tuple[int, int]:
    """Pass that many zeros and stop at the next. Each level on the way gets one more bit."""
    while k <= walk.stop:
        level = int64(peek(levels, block + k))
        if level:
            correction = _bits(data, at, 1) << walk.shift
            poke(levels, block + k, level + correction * (1 if level > 0 else -1))
            at += 1
        elif zeros == 0:
            break
        else:
            zeros -= 1
        k += 1
    return at, k


@inline
def _put(data: Bytes, at: int, bits: int, count: int) -> int:
    """Add up to 16 bits to `data`, which is zero from bit `at` on."""
    word, byte = (bits & (1 << count) - 1) << 24 - (at & 7) - count, at >> 3
    poke(data, byte, peek(data, byte) | word >> 16)
    poke(data, byte + 1, word >> 8)
    poke(data, byte + 2, word)
    return at + count


@inline
def _put_coded(walk: Walk, table: int, data: Bytes, at: int, zeros: int, value: int) -> int:
    """The symbol for a run of zeros and a value's size, then the value.

    A symbol that has no code writes nothing, which the digest of the file then shows.
    """
    # The bit length, from a float's exponent.
    size: Any = min(max((np.float32(abs(value)).view(np.int32) >> 23) - 126, 0), 15)
    code = int64(peek(walk.tables, 256 * table + 16 * zeros + size))
    return _put(data, _put(data, at, code >> 8, code & 255), value - (value < 0), size)


@routine
def _put_run(
    walk: Walk, table: int, data: Bytes, at: int, run: int, held: Bytes, count: int
) -> int:
    """The end of a run of empty blocks, if there is one, and that many bits that were `held`."""
    if run:
        size = 0
        while run >> size > 1:
            size += 1
        at = _put(data, _put_coded(walk, table, data, at, size, 0), run, size)
    for n in range(count):
        at = _put(data, at, int64(peek(held, n)), 1)
    return at


@kernel
def write_scan(walk: Walk, levels: Annotated[Levels, 2], held: Bytes, data: Bytes) -> int:
    """Fill `data`, which is zeros, and `ends`. `held` has room for a run's correction bits."""
    at = number = 0
    for interval in range(len(walk.ends)):
        run = count = table = 0
        for component in range(len(walk.previous)):
            walk.previous[component] = 0
        first = interval * walk.interval
        for unit in range(first, min(first + walk.interval, walk.units)):
            for member in range(len(walk.layout)):
                if (
                    (at + count >> 3) + 2 * BLOCK_BYTES > len(data)
                    or count + 64 > len(held)
                    or run > LONGEST_RUN
                ):
                    return -1
                block, component = _block_at(walk, unit, member), walk.layout[member, COMPONENT]
                if walk.start == 0:
                    level = int64(peek(levels, block)) >> walk.shift
                    if walk.refines:
                        at = _put(data, at, level, 1)
                    else:
                        difference = level - walk.previous[component]
                        at = _put_coded(walk, 2 * component, data, at, 0, difference)
                    walk.previous[component] = level
                if walk.stop:
                    table, ends_run = 2 * component + 1, walk.breaks[number] > 0
                    at, run, count = _write_ac(
                        walk, table, levels, block, data, at, (run, count), ends_run, held
                    )
                    if not walk.has_runs:
                        at, run = _put_coded(walk, table, data, at, 0, 0) if run else at, 0
                number += 1
        if run > LONGEST_RUN:
            return -1
        at = _put_run(walk, table, data, at, run, held, count)
        walk.ends[interval] = at
        at = _put(data, at, ~int64(walk.paddings[interval]), -at & 7)
    return 0


@inline
def _write_ac(
    walk: Walk,
    table: int,
    levels: Levels,
    block: int,
    data: Bytes,
    at: int,
    waiting: tuple[int, int],
    ends_run: bool,
    held: Bytes,
) -> tuple[int, int, int]:
    """`waiting` are the blocks of the open run and the bits held for it. Returns the new ones."""
    (run, count), first, last, zeros = waiting, max(walk.start, 1), walk.stop, 0
    while last >= first:
        size = abs(int64(peek(levels, block + last))) >> walk.shift
        if size == 1 or (size and not walk.refines):
            break
        last -= 1
    if run and (ends_run or last >= first):
        at, run, count = _put_run(walk, table, data, at, run, held, count), 0, 0
    for k in range(first, (walk.stop if walk.refines else last) + 1):
        level = int64(peek(levels, block + k))
        size = abs(level) >> walk.shift
        if size == 0:
            zeros += 1
            continue
        while zeros > 15 and k <= last:
            at = _put_coded(walk, table, data, at, 15, 0)
            at = _put_run(walk, table, data, at, 0, held, count)
            zeros, count = zeros - 16, 0
        if walk.refines and size > 1:
            poke(held, count, size & 1)
            count += 1
        else:
            at, zeros = _put_coded(walk, table, data, at, zeros, size if level > 0 else -size), 0
            if count:
                at, count = _put_run(walk, table, data, at, 0, held, count), 0
    return at, run + (last < walk.stop), count
