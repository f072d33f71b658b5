"""One bank along one axis of an array: the tables that steer the polyphase kernel."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from subband._kernels.simd import LANES
from subband._kernels.threads import in_parallel, thread_count
from subband._kernels.types import Longs, Reals
from subband._transform.boundary import boundary_of
from subband._transform.kernel import Edges, Matrix, Streams, filter_tiles
from subband.design._banks.bank import Bank, FloatArray

_TILE_SAMPLES = 16384  # few enough to stay in the cache, where the filters overlap little
_TILE_COLUMNS = 2048
_SAMPLES_PER_THREAD = 1 << 18


class _Plan(NamedTuple):
    inputs: Streams
    edges: Edges
    matrix: Matrix
    outputs: Streams
    blocks: int


def split(
    signal: Reals, bank: Bank, axis: int, threads: int | None = 1, out: Reals | None = None
) -> Reals:
    """Analysis. The axis becomes two: the channel, then ceil(length / M) coefficients."""
    plan = _analysis_plan(bank, signal.shape[axis], signal.dtype)
    before, after = signal.shape[:axis], signal.shape[axis + 1 :]
    shape = (*before, bank.channels, plan.blocks, *after)
    bands = np.empty(shape, signal.dtype) if out is None else out.reshape(shape)
    _run(plan, signal, bands, math.prod(before), math.prod(after), threads)
    return bands


def merge(bands: Reals, bank: Bank, axis: int, length: int, threads: int | None = 1) -> Reals:
    """Synthesis, the inverse of `split`."""
    before, after = bands.shape[:axis], bands.shape[axis + 2 :]
    if bands.shape[axis : axis + 2] != (bank.channels, -(-length // bank.channels)):
        raise ValueError(f"bands of shape {bands.shape} do not hold {length} samples")
    signal = np.empty((*before, length, *after), bands.dtype)
    plan = _synthesis_plan(bank, length, bands.dtype)
    _run(plan, bands, signal, math.prod(before), math.prod(after), threads)
    return signal


def _run(
    plan: _Plan, source: Reals, target: Reals, outer: int, inner: int, threads: int | None
) -> None:
    if not target.size:
        return
    source = np.ascontiguousarray(source).reshape(-1)
    source.flags.writeable = False  # so that read-only input needs no kernel of its own
    channels, delays = len(plan.inputs.first), plan.matrix.delays
    columns = min(inner, _TILE_COLUMNS, max(4 * _TILE_SAMPLES // (channels * delays), 1))
    blocks = max(_TILE_SAMPLES // (channels * columns), 4 * delays, LANES // columns)
    blocks = min(blocks, plan.blocks)
    tiles = outer * -(-plan.blocks // blocks) * -(-inner // columns)
    workers = min(thread_count(threads), -(-target.size // _SAMPLES_PER_THREAD))
    # An odd number of cache lines, so that the streams do not compete for the same cache sets.
    plane = ((blocks + delays) * columns // LANES + 2 | 1) * LANES

    def work(share: int) -> None:
        filter_tiles(
            source,
            target.reshape(-1),
            *plan[:4],
            (plan.blocks, inner),
            (blocks, columns),
            (tiles * share // workers, tiles * (share + 1) // workers),
            np.empty(3 * len(plan.matrix.signs), np.int64),
            _aligned((channels, plane), target.dtype),
            _aligned((channels + 1, plane), target.dtype),
            _aligned((2, channels * plane if inner == 1 else 0), target.dtype),
        )

    list(in_parallel(work, range(workers), workers))


def _aligned(shape: tuple[int, int], dtype: np.dtype[Any]) -> Reals:
    """Zeros that start on a cache line."""
    room = np.zeros(math.prod(shape) + LANES, dtype)
    start = -room.ctypes.data % 64 // dtype.itemsize
    return room[start : start + math.prod(shape)].reshape(shape)


@functools.lru_cache(maxsize=128)
def _analysis_plan(bank: Bank, length: int, dtype: np.dtype[Any]) -> _Plan:
    channels, blocks = bank.channels, -(-length // bank.channels)
    matrix, lead = _analysis_matrix(bank, dtype), _padded(bank, bank.analysis)[1]
    first = np.arange(channels) - lead
    start = -(-lead // channels)
    stop = max((length + lead) // channels, start)
    outside = np.r_[:start, stop : blocks + matrix.delays]
    rows = boundary_of(bank).samples(first[:, None] + channels * outside, length)
    edges = Edges(start, stop, rows, np.ones(rows.shape, dtype))
    bands = Streams(np.arange(channels) * blocks, 1, channels * blocks)
    return _Plan(
        Streams(first, channels, length), edges, matrix._replace(fused=True), bands, blocks
    )


@functools.lru_cache(maxsize=128)
def _synthesis_plan(bank: Bank, length: int, dtype: np.dtype[Any]) -> _Plan:
    channels, blocks = bank.channels, -(-length // bank.channels)
    matrix, lead = _synthesis_matrix(bank, dtype), _padded(bank, bank.synthesis)[1]
    skipped, lead = divmod(lead, channels)
    count = -(-(length + lead) // channels)
    start = matrix.delays - 1 - skipped
    outside = np.r_[:start, start + blocks : count + matrix.delays]
    places, signs = boundary_of(bank).coefficients(outside - start, blocks)
    first = np.arange(channels) * blocks
    rows = np.ascontiguousarray(first[:, None] + places)
    edges = Edges(start, start + blocks, rows, np.ascontiguousarray(signs, dtype))
    samples = Streams(np.arange(channels) - lead, channels, length)
    return _Plan(Streams(first - start, 1, channels * blocks), edges, matrix, samples, count)


def _padded(bank: Bank, filters: FloatArray) -> tuple[FloatArray, int]:
    """Filters of a whole number of blocks, still symmetric where they were, and their lead."""
    boundary, missing = boundary_of(bank), -bank.length % bank.channels
    if boundary.kind == "half":
        before = (missing + missing % 2 * bank.channels) // 2
        return np.pad(filters, ((0, 0), (before, before))), boundary.lead + before
    return np.pad(filters, ((0, 0), (0, missing))), boundary.lead


@functools.lru_cache(maxsize=64)
def _analysis_matrix(bank: Bank, dtype: np.dtype[Any]) -> Matrix:
    """A tap and its mirror image share a term: symmetric channels weigh their sum."""
    windows, boundary = _padded(bank, bank.analysis[:, ::-1])[0], boundary_of(bank)
    taps = np.arange(windows.shape[1])
    terms = np.stack([taps % bank.channels, taps // bank.channels], axis=1)
    if boundary.kind != "half":
        return _plain_matrix(windows, terms, dtype)
    half = (len(taps) + 1) // 2
    weights = (windows / (1 + (taps == taps[::-1])))[:, :half]
    pairs = np.stack([terms, terms[::-1]], axis=1)[:half]
    sides = [np.flatnonzero(boundary.signs == sign) for sign in (1, -1)]
    return _grouped(pairs, np.ones(half), [(side, weights[side]) for side in sides], False, dtype)


@functools.lru_cache(maxsize=64)
def _synthesis_matrix(bank: Bank, dtype: np.dtype[Any]) -> Matrix:
    """Phases p and M - 1 - p weigh the same coefficients, so their sum and difference fold."""
    filters, boundary = _padded(bank, bank.synthesis)[0], boundary_of(bank)
    channels, delays = bank.channels, filters.shape[1] // bank.channels
    by_phase = filters.reshape(channels, delays, channels)[:, ::-1].T.reshape(channels, -1)
    delay, channel = np.divmod(np.arange(delays * channels), channels)
    terms = np.stack([channel, delay], axis=1)
    if boundary.kind != "half":
        return _plain_matrix(by_phase, terms, dtype)
    kept, phases = 2 * delay < delays, np.arange((channels + 1) // 2)
    pairs = np.stack([terms, np.stack([channel, delays - 1 - delay], axis=1)], axis=1)[kept]
    weights = (by_phase / np.where(2 * delay == delays - 1, 4, 2))[:, kept]
    early, late = weights[phases], weights[-1 - phases]
    sides = [(phases, early + late), (channels - 1 - phases, early - late)]
    return _grouped(pairs, boundary.signs[channel[kept]], sides, True, dtype)


def _plain_matrix(weights: FloatArray, terms: Longs, dtype: np.dtype[Any]) -> Matrix:
    if len(weights) == 2:
        # Two outputs would leave half a group idle, so each weighs sums and differences of taps.
        early, late = weights[:, ::2] / 2, weights[:, 1::2] / 2
        sides = [(np.arange(2), early + late), (np.arange(2), early - late)]
        matrix = _grouped(terms.reshape(-1, 2, 2), np.ones(len(terms) // 2), sides, True, dtype)
        matrix.outputs[:, 1] = 2
        return matrix
    sides = [(np.arange(len(weights))[side::2], weights[side::2]) for side in range(2)]
    return _grouped(np.stack([terms, terms], axis=1), np.zeros(len(terms)), sides, False, dtype)


def _grouped(
    terms: Longs,
    signs: FloatArray,
    sides: list[tuple[Longs, FloatArray]],
    butterfly: bool,
    dtype: np.dtype[Any],
) -> Matrix:
    """`sides` are the outputs that weigh the sums and the differences, each with its weights."""
    groups = -(-len(sides[0][0]) // 2)
    outputs = np.full((groups, 2, 2), max(int(streams.max(initial=0)) for streams, _ in sides) + 1)
    weights = np.zeros((groups, len(terms), 2, 2), dtype)
    for side, (streams, rows) in enumerate(sides):
        group, member = np.divmod(np.arange(len(streams)), 2)
        outputs[group, side, member] = streams
        weights[group, :, side, member] = rows
    delays = int(terms[..., 1].max()) + 1
    return Matrix(
        np.ascontiguousarray(terms), signs.astype(dtype), weights, outputs, butterfly, delays
    )
