"""The polyphase kernel: gather M streams, multiply by the polyphase matrix, scatter M streams.

Analysis and synthesis are the same kernel with different tables. Arrays are seen as
(outer, rows, inner) and filtered along the rows. A tile's streams are laid flat, so that vectors
run along `inner` where it is long and along the rows where it is short.
"""

from __future__ import annotations

from typing import NamedTuple

from subband._kernels.jit import inline, kernel, routine
from subband._kernels.simd import (
    LANES,
    absolute,
    even_lanes,
    fma,
    load,
    mask_bits,
    odd_lanes,
    peek,
    poke,
    prefetch,
    splat,
    store,
    zip_high,
    zip_low,
)
from subband._kernels.types import Longs, Reals

# The product is formed for this many outputs at a time, which fits the registers of AVX2.
GROUP = 4
_ALL = 2**LANES - 1


class Streams(NamedTuple):
    """Where M streams lie in an array: stream p's sample m is in row first[p] + m * stride."""

    first: Longs
    stride: int
    rows: int


class Edges(NamedTuple):
    """Input samples m < start and m >= stop, in order: each is a row of the array times a sign."""

    start: int
    stop: int
    rows: Longs
    signs: Reals


class Matrix(NamedTuple):
    """The polyphase matrix, folded on its symmetry.

    Term t reads a = (stream, delay) at `terms[t, 0]` and b at `terms[t, 1]`. A group's first two
    outputs weigh a + signs[t] * b, and its last two a - signs[t] * b. With `butterfly`, the two
    pairs then give way to their sum and difference. `outputs` names each one's stream, or is M.

    Only analysis is `fused`. Synthesis rounds alike on every CPU, so decoded samples are equal.
    """

    terms: Longs
    signs: Reals
    weights: Reals
    outputs: Longs
    butterfly: bool
    delays: int
    fused: bool = False


class Tile(NamedTuple):
    outer: int
    block: int
    blocks: int
    column: int
    columns: int


class Ahead(NamedTuple):
    """Memory to fetch while the product is formed: the next tile's input, and this one's output.

    Each is M runs of a tile's length, from an offset and a stride apart.
    """

    source: Reals
    reading: int
    source_stride: int
    target: Reals
    writing: int
    target_stride: int


@inline
def _runs(streams: Streams, tile: Tile, block: int, inner: int) -> tuple[int, int]:
    """Where a tile of whole rows lies from `block` on, as an offset and a stride."""
    row = tile.outer * streams.rows + peek(streams.first, 0) + block * streams.stride
    apart = tile.blocks if streams.stride > 1 else peek(streams.first, 1) - peek(streams.first, 0)
    return row * inner, apart * inner


@inline
def copy_run(source: Reals, start: int, target: Reals, place: int, count: int) -> None:
    if count < LANES:
        for n in range(count):
            poke(target, place + n, peek(source, start + n))
        return
    for n in range(0, count, LANES):
        at = min(n, count - LANES)
        store(target, place + at, load(source, start + at))


@inline
def _is_interleaved(streams: Streams, inner: int) -> bool:
    """Whether the streams take turns sample by sample, and shuffles of vectors can part them."""
    return inner == 1 and streams.stride > 1 and streams.stride & (streams.stride - 1) == 0


@routine
def _unzip(
    source: Reals, start: int, channels: int, count: int, spare: Reals, work: Reals, place: int
) -> None:
    """Deal `count` blocks out to the rows of `work`: evens from odds, once for each halving."""
    whole = count - count % LANES
    half, side, start_before = channels * whole // 2, 0, start
    for n in range(whole * channels, count * channels):
        poke(work, n % channels * work.shape[1] + place + n // channels, peek(source, start + n))
    while channels >> side > 1:
        is_last, after = channels >> side == 2, side % 2 * spare.shape[1]
        for stream in range(channels // 2):
            even = stream * work.shape[1] + place if is_last else after + stream * whole
            odd = even + (channels // 2 * work.shape[1] if is_last else half)
            at, out = start_before + 2 * stream * whole, work if is_last else spare
            for n in range(0, whole, LANES):
                a = load(spare, at + 2 * n) if side else load(source, at + 2 * n)
                b = load(spare, at + 2 * n + LANES) if side else load(source, at + 2 * n + LANES)
                store(out, even + n, even_lanes(a, b))
                store(out, odd + n, odd_lanes(a, b))
        side, start_before = side + 1, after


@routine
def _zip(
    out: Reals, channels: int, tile: Tile, streams: Streams, spare: Reals, target: Reals
) -> None:
    """The inverse of `_unzip`. Samples that fall outside the array are dropped."""
    count, side = tile.blocks + -tile.blocks % LANES, 0
    half = channels * count // 2
    for stream in range(channels):
        copy_run(out, stream * out.shape[1], spare, stream * count, count)
    while channels >> side > 1:
        before, after = side % 2 * spare.shape[1], (side + 1) % 2 * spare.shape[1]
        for n in range(0, half, LANES):
            a, b = load(spare, before + n), load(spare, before + half + n)
            store(spare, after + 2 * n, zip_low(a, b))
            store(spare, after + 2 * n + LANES, zip_high(a, b))
        side += 1
    row = peek(streams.first, 0) + tile.block * channels
    start, stop = max(row, 0), min(row + tile.blocks * channels, streams.rows)
    place = side % 2 * spare.shape[1] + start - row
    copy_run(spare, place, target, tile.outer * streams.rows + start, max(stop - start, 0))


@routine
def _gather(
    source: Reals,
    inner: int,
    streams: Streams,
    edges: Edges,
    tile: Tile,
    delays: int,
    spare: Reals,
    work: Reals,
) -> None:
    width, plane = tile.columns, work.shape[1]
    origin = tile.outer * streams.rows * inner + tile.column
    end = tile.block + tile.blocks + delays - 1
    start = min(max(tile.block, edges.start), end)
    stop = max(min(end, edges.stop), start)
    step = streams.stride * inner
    unzipped = _is_interleaved(streams, inner)
    if unzipped:
        first = origin + peek(streams.first, 0) + start * step
        _unzip(source, first, step, stop - start, spare, work, start - tile.block)
    for stream in range(len(streams.first)):
        place = stream * plane - tile.block * width
        first = origin + peek(streams.first, stream) * inner
        if step == width:
            copy_run(
                source, first + start * step, work, place + start * width, (stop - start) * width
            )
        elif not unzipped:
            for m in range(start, stop):
                copy_run(source, first + m * step, work, place + m * width, width)
        for missing in range(start - tile.block + end - stop):
            m = tile.block + missing
            m += stop - start if m >= start else 0
            edge = stream * edges.rows.shape[1] + m
            edge -= edges.stop - edges.start if m >= edges.start else 0
            row, sign = origin + peek(edges.rows, edge) * inner, peek(edges.signs, edge)
            for n in range(width):
                poke(work, place + m * width + n, sign * peek(source, row + n))


@routine
def _list_terms(matrix: Matrix, silent: int, width: int, plane: int, offsets: Longs) -> int:
    """List each term that reads a stream outside `silent`, and its two offsets. Return how many."""
    live = 0
    for term in range(len(matrix.signs)):
        poke(offsets, 3 * live, term)
        is_silent = 1
        for side in range(2):
            stream, delay = matrix.terms[term, side, 0], matrix.terms[term, side, 1]
            poke(offsets, 3 * live + 1 + side, stream * plane + delay * width)
            is_silent &= silent >> min(stream, 63)
        live += 1 - is_silent
    return live


@inline
def _silent_streams(work: Reals, count: int) -> int:
    """As bits, those of the first 63 streams that are all zero, as many of a decoder's are."""
    silent = 0
    for stream in range(min(len(work), 63)):
        n = 0
        while (
            n < count and mask_bits(absolute(load(work, stream * work.shape[1] + n)) <= 0) == _ALL
        ):
            n += LANES
        silent |= (n >= count) << stream
    return silent


@routine
def _multiply(
    matrix: Matrix,
    offsets: Longs,
    live: int,
    group: int,
    count: int,
    work: Reals,
    out: Reals,
    ahead: Ahead,
) -> None:
    weights, terms, plane = matrix.weights, len(matrix.signs), out.shape[1]
    rows = matrix.outputs[group]
    for n in range(0, count, LANES):
        for member in range(GROUP):
            prefetch(
                ahead.source, ahead.reading + ahead.source_stride * (group * GROUP + member) + n
            )
            prefetch(ahead.target, ahead.writing + ahead.target_stride * peek(rows, member) + n)
        p = q = r = s = splat(work.dtype.type(0))
        for entry in range(0, 3 * live, 3):
            term, a = peek(offsets, entry), load(work, n + peek(offsets, entry + 1))
            b, sign = load(work, n + peek(offsets, entry + 2)), splat(peek(matrix.signs, term))
            both, gap, at = fma(b, sign, a), fma(b, sign * -1, a), (group * terms + term) * GROUP
            if matrix.fused:
                p, q = fma(both, peek(weights, at), p), fma(both, peek(weights, at + 1), q)
                r, s = fma(gap, peek(weights, at + 2), r), fma(gap, peek(weights, at + 3), s)
            else:
                p, q = p + both * peek(weights, at), q + both * peek(weights, at + 1)
                r, s = r + gap * peek(weights, at + 2), s + gap * peek(weights, at + 3)
        if matrix.butterfly:
            p, q, r, s = p + r, q + s, p - r, q - s
        store(out, peek(rows, 0) * plane + n, p)
        store(out, peek(rows, 1) * plane + n, q)
        store(out, peek(rows, 2) * plane + n, r)
        store(out, peek(rows, 3) * plane + n, s)


@routine
def _scatter(
    out: Reals, place: int, tile: Tile, streams: Streams, stream: int, inner: int, target: Reals
) -> None:
    """Samples that fall outside the array are dropped."""
    row = peek(streams.first, stream) + tile.block * streams.stride
    start, stop = 0, tile.blocks
    if streams.stride > 1:
        start = max(-(row // streams.stride), 0)
        stop = max(min(-((row - streams.rows) // streams.stride), stop), start)
    first = (tile.outer * streams.rows + row) * inner + tile.column
    step, width = streams.stride * inner, tile.columns
    if step == width:
        copy_run(out, place + start * width, target, first + start * step, (stop - start) * width)
    else:
        for m in range(start, stop):
            copy_run(out, place + m * width, target, first + m * step, width)


@kernel
def filter_tiles(
    source: Reals,
    target: Reals,
    inputs: Streams,
    edges: Edges,
    matrix: Matrix,
    outputs: Streams,
    extent: tuple[int, int],
    size: tuple[int, int],
    tiles: tuple[int, int],
    offsets: Longs,
    work: Reals,
    out: Reals,
    spare: Reals,
) -> None:
    """Filter a range of `tiles`, each of `size` out of `extent`, both as (blocks, columns)."""
    blocks, inner = extent
    down, across = -(-blocks // size[0]), -(-inner // size[1])
    channels, listed, live = len(outputs.first), (0, 0), 0
    for number in range(tiles[0], tiles[1]):
        block, column = number // across % down * size[0], number % across * size[1]
        height, width = min(size[0], blocks - block), min(size[1], inner - column)
        tile = Tile(number // (across * down), block, height, column, width)
        _gather(source, inner, inputs, edges, tile, matrix.delays, spare, work)
        silent = _silent_streams(work, (height + matrix.delays - 1) * width)
        if silent != listed[0] or width != listed[1]:
            listed, live = (
                (silent, width),
                _list_terms(matrix, silent, width, work.shape[1], offsets),
            )
        reading = _runs(inputs, tile, block + height + matrix.delays - 1, inner)
        writing = _runs(outputs, tile, block, inner)
        ahead = Ahead(source, reading[0], reading[1], target, writing[0], writing[1])
        for group in range(len(matrix.outputs)):
            _multiply(matrix, offsets, live, group, height * width, work, out, ahead)
        if _is_interleaved(outputs, inner):
            _zip(out, channels, tile, outputs, spare, target)
        else:
            for stream in range(channels):
                _scatter(out, stream * out.shape[1], tile, outputs, stream, inner, target)
