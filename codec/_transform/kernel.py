"""The polyphase kernel: gather M streams, multiply by the polyphase matrix, scatter M streams.

Analysis and synthesis are the same kernel with different tables. Arrays are seen as
(outer, rows, inner) and filtered along the rows. A tile's streams are laid flat, so that vectors
run along `inner` where it is long and along the rows where it is short.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from subband._jit import inline, kernel, routine
from subband._simd import LANES, load, peek, poke, splat, store

Reals: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.int64]

# The product is formed for this many outputs at a time, which fits the registers of AVX2.
GROUP = 4


class Streams(NamedTuple):
    """Where M streams lie in an array: stream p's sample m is in row first[p] + m * stride."""

    first: Indices
    stride: int
    rows: int


class Edges(NamedTuple):
    """Input samples m < start and m >= stop, in order: each is a row of the array times a sign."""

    start: int
    stop: int
    rows: Indices
    signs: Reals


class Matrix(NamedTuple):
    """The polyphase matrix, folded on its symmetry.

    Term t reads a = (stream, delay) at `terms[t, 0]` and b at `terms[t, 1]`. A group's first two
    outputs weigh a + signs[t] * b, and its last two a - signs[t] * b. With `butterfly`, the two
    pairs then give way to their sum and difference. `outputs` names each one's stream, or is -1.
    """

    terms: Indices
    signs: Reals
    weights: Reals
    outputs: Indices
    butterfly: bool
    delays: int


class Tile(NamedTuple):
    outer: int
    block: int
    blocks: int
    column: int
    columns: int


@inline
def _copy(source: Reals, start: int, target: Reals, place: int, count: int) -> None:
    whole = count - count % LANES
    for n in range(0, whole, LANES):
        store(target, place + n, load(source, start + n))
    for n in range(whole, count):
        poke(target, place + n, peek(source, start + n))


@routine
def _gather(
    source: Reals, inner: int, streams: Streams, edges: Edges, tile: Tile, delays: int, work: Reals
) -> None:
    width, plane = tile.columns, work.shape[1]
    origin = tile.outer * streams.rows * inner + tile.column
    end = tile.block + tile.blocks + delays - 1
    start = min(max(tile.block, edges.start), end)
    stop = max(min(end, edges.stop), start)
    step = streams.stride * inner
    for stream in range(len(streams.first)):
        place = stream * plane - tile.block * width
        first = origin + peek(streams.first, stream) * inner
        if width == 1:
            for m in range(start, stop):
                poke(work, place + m, peek(source, first + m * step))
        else:
            for m in range(start, stop):
                _copy(source, first + m * step, work, place + m * width, width)
        for missing in range(start - tile.block + end - stop):
            m = tile.block + missing
            m += stop - start if m >= start else 0
            edge = stream * edges.rows.shape[1] + m
            edge -= edges.stop - edges.start if m >= edges.start else 0
            row, sign = origin + peek(edges.rows, edge) * inner, peek(edges.signs, edge)
            for n in range(width):
                poke(work, place + m * width + n, sign * peek(source, row + n))


@routine
def _multiply(
    matrix: Matrix, offsets: Indices, group: int, count: int, work: Reals, out: Reals
) -> None:
    weights, terms, plane = matrix.weights, len(matrix.signs), out.shape[1]
    for n in range(0, count, LANES):
        p = q = r = s = splat(work.dtype.type(0))
        for term in range(terms):
            a = load(work, n + peek(offsets, 2 * term))
            b = load(work, n + peek(offsets, 2 * term + 1)) * peek(matrix.signs, term)
            both, gap, at = a + b, a - b, (group * terms + term) * GROUP
            # Not fused, so that every CPU rounds alike and decodes the very same samples.
            p, q = p + both * peek(weights, at), q + both * peek(weights, at + 1)
            r, s = r + gap * peek(weights, at + 2), s + gap * peek(weights, at + 3)
        if matrix.butterfly:
            p, q, r, s = p + r, q + s, p - r, q - s
        store(out, n, p)
        store(out, plane + n, q)
        store(out, 2 * plane + n, r)
        store(out, 3 * plane + n, s)


@routine
def _scatter(
    out: Reals, place: int, tile: Tile, streams: Streams, stream: int, inner: int, target: Reals
) -> None:
    """Samples that fall outside the array are dropped."""
    row = peek(streams.first, stream) + tile.block * streams.stride
    start = max(-(row // streams.stride), 0)
    stop = min(-((row - streams.rows) // streams.stride), tile.blocks)
    first = (tile.outer * streams.rows + row) * inner + tile.column
    step, width = streams.stride * inner, tile.columns
    if step == width:
        _copy(out, place + start * width, target, first + start * step, (stop - start) * width)
    elif width == 1:
        for m in range(start, stop):
            poke(target, first + m * step, peek(out, place + m))
    else:
        for m in range(start, stop):
            _copy(out, place + m * width, target, first + m * step, width)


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
    offsets: Indices,
    work: Reals,
    out: Reals,
) -> None:
    """Filter a range of `tiles`, each of `size` out of `extent`, both as (blocks, columns)."""
    blocks, inner = extent
    down, across = -(-blocks // size[0]), -(-inner // size[1])
    for number in range(tiles[0], tiles[1]):
        block, column = number // across % down * size[0], number % across * size[1]
        height, width = min(size[0], blocks - block), min(size[1], inner - column)
        tile = Tile(number // (across * down), block, height, column, width)
        for n in range(len(offsets)):
            stream, delay = peek(matrix.terms, 2 * n), peek(matrix.terms, 2 * n + 1)
            poke(offsets, n, stream * work.shape[1] + delay * width)
        _gather(source, inner, inputs, edges, tile, matrix.delays, work)
        for group in range(len(matrix.outputs)):
            _multiply(matrix, offsets, group, height * width, work, out)
            for member in range(GROUP):
                stream = peek(matrix.outputs, group * GROUP + member)
                if stream >= 0:
                    _scatter(out, member * out.shape[1], tile, outputs, stream, inner, target)
