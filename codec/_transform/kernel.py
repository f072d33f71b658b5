"""The heart of the polyphase kernels: M streams times the polyphase matrix give M streams.

Analysis and synthesis are the same kernels with different tables. An array is seen as (outer, rows,
inner) and filtered along its rows: by `lines` where `inner` is 1, and by `columns` otherwise.
"""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

from subband._kernels.jit import inline, routine
from subband._kernels.simd import (
    LANES,
    absolute,
    fma,
    load,
    mask_bits,
    negate_by,
    peek,
    poke,
    prefetch,
    splat,
    store_first,
)
from subband._kernels.types import Longs, Longs2D, Reals, Reals2D

# The product is formed for this many outputs at a time, which fits the registers of AVX2.
GROUP = 4
# All groups work on so many values of each input, while those are in the first cache.
_RUN = 128
_ALL = 2**LANES - 1


class Streams(NamedTuple):
    """M streams in an array: sample m of stream p is in row first + p * apart + m * step."""

    first: int
    apart: int
    step: int
    rows: int


class Edges(NamedTuple):
    """Input samples m < start and m >= stop, in order: each is a row of the array times a sign.

    `rows` and `signs` are by (sample, stream).
    """

    start: int
    stop: int
    rows: Longs2D
    signs: Reals2D


class Matrix(NamedTuple):
    """The polyphase matrix, folded on its symmetry.

    Input number delay * M + stream is that stream so many samples on; one more input is zero.
    Term t reads the inputs a and b that `terms[t]` names, and negates b if row t of `signs` is
    -0.0, as only synthesis needs. `weights` are by (group, term, output). A group's first two
    outputs weigh a + b, and its last two a - b. With `butterfly`, the two pairs then give way to
    their sum and difference. `outputs` names each one's stream, or is M.

    Only analysis is `fused`. Synthesis rounds alike on every CPU, so decoded samples are equal;
    the order of its sums is part of the stream format.
    """

    terms: Longs2D
    signs: Reals2D
    weights: Annotated[Reals, 4]
    outputs: Longs2D
    butterfly: bool
    channels: int
    delays: int
    fused: bool = False


class Plan(NamedTuple):
    """One bank along one axis, which gives `blocks` samples of each output stream."""

    inputs: Streams
    edges: Edges
    matrix: Matrix
    outputs: Streams
    blocks: int


class Scratch(NamedTuple):
    """`work` has a row of zeros and then the inputs, and `out` a row for each output.

    `inputs` says where in `work` each input starts, and is 0 for a silent one. `live` lists the
    terms that are not silent: where the list ends, then for each where its weights and inputs are.
    `outputs` says where each output goes, and is negative for one that is dropped.
    """

    work: Reals2D
    out: Reals2D
    inputs: Longs
    live: Longs
    outputs: Longs


@inline
def edge_of(edges: Edges, sample: int) -> int:
    """Where that sample's first stream is in the edges' arrays."""
    number = sample - (edges.stop - edges.start if sample >= edges.start else 0)
    return int(number * edges.rows.shape[1])


@routine
def list_terms(matrix: Matrix, scratch: Scratch) -> None:
    """Fill `live` from `inputs`."""
    live, end = scratch.live, 1
    for term in range(len(matrix.signs)):
        a = peek(scratch.inputs, peek(matrix.terms, 2 * term))
        b = peek(scratch.inputs, peek(matrix.terms, 2 * term + 1))
        poke(live, end, GROUP * term)
        poke(live, end + 1, a)
        poke(live, end + 2, b)
        end += 3 * (a | b != 0)
    poke(live, 0, end)


@routine
def find_inputs(matrix: Matrix, scratch: Scratch, count: int, width: int) -> None:
    """Fill `inputs` and `live`, for a row of `work` to each stream and `width` values to a sample.

    A stream whose `count` values are all zero is silent, as many of a decoder's are.
    """
    work, inputs, changed = scratch.work, scratch.inputs, False
    for stream in range(matrix.channels):
        start, n = (stream + 1) * work.shape[1], 0
        while n < count and mask_bits(absolute(load(work, start + n)) <= 0) == _ALL:
            n += LANES
        start, apart = (start, width) if n < count else (0, 0)
        last = (matrix.delays - 1) * matrix.channels + stream
        if peek(inputs, last) != start + (matrix.delays - 1) * apart:
            changed = True
            for delay in range(matrix.delays):
                poke(inputs, delay * matrix.channels + stream, start + delay * apart)
    if changed:
        list_terms(matrix, scratch)


@routine
def multiply(
    matrix: Matrix, scratch: Scratch, count: int, target: Reals, source: Reals, ahead: int
) -> None:
    """Write `count` values of each output into `target`, and fetch `source` from `ahead` on."""
    streams, places = matrix.outputs, scratch.outputs
    for first in range(0, count, _RUN):
        for group in range(len(streams)):
            one, two = peek(places, streams[group, 0]), peek(places, streams[group, 1])
            three, four = peek(places, streams[group, 2]), peek(places, streams[group, 3])
            weights = matrix.weights[group]
            for n in range(first, min(first + _RUN, count), LANES):
                for _ in range(GROUP if matrix.channels > 2 else 2):
                    prefetch(source, ahead)
                    ahead += LANES
                p, q, r, s = _sums(matrix, weights, scratch.work, scratch.live, n)
                _put(target, one, n, p, count)
                _put(target, two, n, q, count)
                _put(target, three, n, r, count)
                _put(target, four, n, s, count)


@inline
def _sums(matrix: Matrix, weights: Reals, work: Reals, live: Longs, n: int) -> tuple[Any, ...]:
    """A vector of each output of one group."""
    p = q = r = s = splat(work.dtype.type(0))
    for entry in range(1, peek(live, 0), 3):
        at, a = peek(live, entry), load(work, n + peek(live, entry + 1))
        b = load(work, n + peek(live, entry + 2))
        if matrix.fused:
            both, gap = a + b, a - b
            p, q = fma(both, peek(weights, at), p), fma(both, peek(weights, at + 1), q)
            r, s = fma(gap, peek(weights, at + 2), r), fma(gap, peek(weights, at + 3), s)
        else:
            b = negate_by(b, peek(matrix.signs, at))
            both, gap = a + b, a - b
            p, q = p + both * peek(weights, at), q + both * peek(weights, at + 1)
            r, s = r + gap * peek(weights, at + 2), s + gap * peek(weights, at + 3)
    return (p + r, q + s, p - r, q - s) if matrix.butterfly else (p, q, r, s)


@inline
def _put(target: Reals, place: int, n: int, values: Reals, count: int) -> None:
    if place >= 0:
        store_first(target, place + n, values, count - n)
