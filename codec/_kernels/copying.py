"""Copies in vectors: of a run, and between interleaved channels and a row for each."""

from __future__ import annotations

from subband._kernels.jit import inline, routine
from subband._kernels.simd import (
    LANES,
    SQUARE,
    even_lanes,
    load,
    odd_lanes,
    peek,
    poke,
    store,
    transpose,
    zip_high,
    zip_low,
)
from subband._kernels.types import Reals


@inline
def copy_run(source: Reals, start: int, target: Reals, place: int, count: int) -> None:
    if count < LANES:
        for n in range(count):
            poke(target, place + n, peek(source, start + n))
    else:
        for n in range(0, count, LANES):
            at = min(n, count - LANES)
            store(target, place + at, load(source, start + at))


@inline
def _whole_blocks(channels: int, count: int) -> int:
    """How many of `count` interleaved blocks move in vectors without touching a later one."""
    if channels == 2:
        return count if count >= LANES else 0
    whole = count + channels % -SQUARE // channels
    return whole if whole >= SQUARE else 0


@routine
def deinterleave(
    source: Reals, start: int, channels: int, count: int, work: Reals, place: int
) -> None:
    """Deal `count` blocks out to the rows of `work`, which has SQUARE - 1 rows to spare."""
    whole, plane = _whole_blocks(channels, count), work.shape[1]
    if channels == 2:
        for n in range(0, whole, LANES):
            m = min(n, whole - LANES)
            a, b = load(source, start + 2 * m), load(source, start + 2 * m + LANES)
            store(work, place + m, even_lanes(a, b))
            store(work, place + plane + m, odd_lanes(a, b))
    else:
        for first in range(0, channels, SQUARE):
            for n in range(0, whole, SQUARE):
                m = min(n, whole - SQUARE)
                square = start + m * channels + first, channels
                transpose(source, square, work, (place + first * plane + m, plane))
    for m in range(whole, count):
        for stream in range(channels):
            poke(work, place + stream * plane + m, peek(source, start + m * channels + stream))


@routine
def interleave(
    out: Reals, channels: int, count: int, target: Reals, place: int, row: int, rows: int
) -> None:
    """The inverse of `deinterleave`, to a line of `rows` samples that starts at `place`.

    The first block goes to sample `row` of it. Samples outside the line are dropped.
    """
    start, plane = int(row < 0), out.shape[1]
    stop = start + _whole_blocks(channels, min(count, (rows - row) // channels) - start)
    place += row
    if channels == 2:
        for n in range(start, stop, LANES):
            m = min(n, stop - LANES)
            a, b = load(out, m), load(out, plane + m)
            store(target, place + 2 * m, zip_low(a, b))
            store(target, place + 2 * m + LANES, zip_high(a, b))
    else:
        # What a square writes past a block's end is overwritten by the squares that follow.
        for first in range((channels - 1) // SQUARE * SQUARE, -1, -SQUARE):
            for n in range(start, stop, SQUARE):
                m = min(n, stop - SQUARE)
                square = place + m * channels + first, channels
                transpose(out, (first * plane + m, plane), target, square)
    for rest in range(start + count - stop):
        m = rest + (stop - start if rest >= start else 0)
        for stream in range(max(-row - m * channels, 0), min(rows - row - m * channels, channels)):
            poke(target, place + m * channels + stream, peek(out, stream * plane + m))
