"""A bank along one axis of an array, or two along the last two: the tables of the kernels."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from subband._kernels.alignment import aligned_empty
from subband._kernels.memo import memoized
from subband._kernels.simd import LANES, SQUARE
from subband._kernels.threads import in_parallel, thread_count
from subband._kernels.types import Longs, Reals
from subband._transform.boundary import boundary_of
from subband._transform.columns import filter_columns
from subband._transform.edges import add_edges, analyze_edges, edges_of, without_edges
from subband._transform.kernel import GROUP, Edges, Matrix, Plan, Scratch, Streams
from subband._transform.lines import filter_lines, filter_planes
from subband.design._banks.bank import Bank, FloatArray

_TILE_SAMPLES = 16384  # few enough to stay in the cache, where the filters overlap little
_LINE_SAMPLES = 2048
_TILE_COLUMNS = 2048
_SAMPLES_PER_THREAD = 1 << 18
_FEW_DELAYS = 8
_ZERO = -1  # stands for the input that is always zero


def split(signal: Reals, bank: Bank, axis: int, threads: int | None = 1) -> Reals:
    """Analysis. The axis becomes two: the channel, then ceil(length / M) coefficients."""
    plan = _analysis_plan(bank, signal.shape[axis], signal.dtype)
    before, after = signal.shape[:axis], signal.shape[axis + 1 :]
    bands = np.empty((*before, bank.channels, plan.blocks, *after), signal.dtype)
    _run(plan, signal, bands, math.prod(before), math.prod(after), threads)
    if edges := edges_of(bank, signal.shape[axis]):
        analyze_edges(edges, signal, bands, axis)
    return bands


def merge(bands: Reals, bank: Bank, axis: int, length: int, threads: int | None = 1) -> Reals:
    """Synthesis, the inverse of `split`."""
    before, after = bands.shape[:axis], bands.shape[axis + 2 :]
    plan = _checked_synthesis_plan(bands, axis, bank, length)
    signal = np.empty((*before, length, *after), bands.dtype)
    edges = edges_of(bank, length)
    inner = without_edges(edges, bands, axis) if edges else bands
    _run(plan, inner, signal, math.prod(before), math.prod(after), threads)
    if edges:
        add_edges(edges, bands, signal, axis)
    return signal


def split_planes(
    planes: Reals, down: Bank, across: Bank, threads: int | None = 1, out: Reals | None = None
) -> Reals:
    """`split` along each of the last two axes, in one pass over the memory."""
    *before, height, width = planes.shape
    rows = _analysis_plan(down, height, planes.dtype)
    columns = _analysis_plan(across, width, planes.dtype)
    shape = (*before, down.channels, rows.blocks, across.channels, columns.blocks)
    bands = np.empty(shape, planes.dtype) if out is None else out.reshape(shape)
    if edges_of(down, height) or edges_of(across, width):
        between = split(planes, across, len(before) + 1, threads)
        bands[...] = split(between, down, len(before), threads)
    else:
        _run_planes(rows, columns, planes, bands, threads)
    return bands


def merge_planes(
    bands: Reals, down: Bank, across: Bank, shape: tuple[int, int], threads: int | None = 1
) -> Reals:
    """The inverse of `split_planes`. It gives just what `merge` does across and then down."""
    if edges_of(down, shape[0]) or edges_of(across, shape[1]):
        between = merge(bands, across, bands.ndim - 2, shape[1], threads)
        return merge(between, down, bands.ndim - 4, shape[0], threads)
    rows = _checked_synthesis_plan(bands, bands.ndim - 4, down, shape[0])
    columns = _checked_synthesis_plan(bands, bands.ndim - 2, across, shape[1])
    planes = np.empty((*bands.shape[:-4], *shape), bands.dtype)
    _run_planes(rows, columns, bands, planes, threads)
    return planes


def _checked_synthesis_plan(bands: Reals, axis: int, bank: Bank, length: int) -> Plan:
    if bands.shape[axis : axis + 2] != (bank.channels, -(-length // bank.channels)):
        raise ValueError(f"bands of shape {bands.shape} do not hold {length} samples")
    return _synthesis_plan(bank, length, bands.dtype)


def _run(
    plan: Plan, source: Reals, target: Reals, outer: int, inner: int, threads: int | None
) -> None:
    matrix, source, target = plan.matrix, np.ravel(source), target.reshape(1, -1)
    channels, delays = matrix.channels, matrix.delays
    columns = max(min(inner, _TILE_COLUMNS, 4 * _TILE_SAMPLES // (channels * delays)), 1)
    samples = _LINE_SAMPLES if inner == 1 else _TILE_SAMPLES
    blocks = min(max(samples // (channels * columns), 4 * delays, LANES // columns), plan.blocks)

    def work(tiles: tuple[int, int]) -> None:
        scratch = _scratch(matrix, channels, (blocks + delays) * columns)
        if inner == 1:
            filter_lines(plan, scratch, source, target, blocks, tiles)
        else:
            filter_columns(plan, scratch, source, target, inner, (blocks, columns), tiles)

    if target.size:
        _share(work, outer * -(-plan.blocks // blocks) * -(-inner // columns), target.size, threads)


def _run_planes(
    down: Plan, across: Plan, source: Reals, target: Reals, threads: int | None
) -> None:
    height, width = down.outputs.rows, across.outputs.rows
    outer = target.size // max(height * width, 1)
    if down.matrix.delays > max(down.blocks, _FEW_DELAYS):
        # The ring would be mostly the rows past the edges, each filtered anew.
        between = np.empty((outer * down.inputs.rows, width), target.dtype)
        _run(across, source, between, len(between), 1, threads)
        _run(down, between, target, outer, width, threads)
        return
    source, target = np.ravel(source), target.reshape(1, -1)

    def work(blocks: tuple[int, int]) -> None:
        line = _scratch(across.matrix, across.matrix.channels, across.blocks + across.matrix.delays)
        ring = _scratch(down.matrix, down.matrix.channels * down.matrix.delays, width)
        filter_planes(across, line, down, ring, source, target, blocks)

    if target.size:
        _share(work, outer * down.blocks, target.size, threads)


def _share(
    work: Callable[[tuple[int, int]], None], count: int, samples: int, threads: int | None
) -> None:
    """Call `work` for ranges that make up `count`, one to a thread."""
    workers = min(thread_count(threads), -(-samples // _SAMPLES_PER_THREAD))
    ranges = [(count * n // workers, count * (n + 1) // workers) for n in range(workers)]
    list(in_parallel(work, ranges, workers))


def _scratch(matrix: Matrix, rows: int, length: int) -> Scratch:
    """With that many rows of inputs, which start on cache lines."""
    # An odd number of cache lines, so that the rows do not compete for the same cache sets.
    plane, dtype = (length // LANES + 2 | 1) * LANES, matrix.weights.dtype
    both = aligned_empty((rows + matrix.channels + 2 * SQUARE, plane), dtype)
    both.fill(0)
    return Scratch(
        work=both[: rows + SQUARE],
        out=both[rows + SQUARE :],
        inputs=np.zeros(matrix.channels * matrix.delays + 1, np.int64),
        live=np.zeros(3 * len(matrix.signs) + 1, np.int64),
        outputs=np.full(matrix.channels + 1, -1, np.int64),
    )


@memoized
def _analysis_plan(bank: Bank, length: int, dtype: np.dtype[Any]) -> Plan:
    channels, blocks = bank.channels, -(-length // bank.channels)
    matrix, lead = _analysis_matrix(bank, dtype), _padded(bank, bank.analysis)[1]
    start = -(-lead // channels)
    stop = max((length + lead) // channels, start)
    outside = np.r_[:start, stop : blocks + matrix.delays]
    places = channels * outside[:, None] + np.arange(channels) - lead
    edges = Edges(
        start, stop, boundary_of(bank).samples(places, length), np.ones(places.shape, dtype)
    )
    samples, bands = Streams(-lead, 1, channels, length), Streams(0, blocks, 1, channels * blocks)
    return Plan(samples, edges, matrix._replace(fused=True), bands, blocks)


@memoized
def _synthesis_plan(bank: Bank, length: int, dtype: np.dtype[Any]) -> Plan:
    channels, blocks = bank.channels, -(-length // bank.channels)
    matrix, lead = _synthesis_matrix(bank, dtype), _padded(bank, bank.synthesis)[1]
    skipped, lead = divmod(lead, channels)
    count = -(-(length + lead) // channels)
    start = matrix.delays - 1 - skipped
    outside = np.r_[:start, start + blocks : count + matrix.delays]
    places, signs = boundary_of(bank).coefficients(outside - start, blocks)
    rows = np.ascontiguousarray(places.T + np.arange(channels) * blocks)
    edges = Edges(start, start + blocks, rows, np.ascontiguousarray(signs.T, dtype))
    bands, samples = (
        Streams(-start, blocks, 1, channels * blocks),
        Streams(-lead, 1, channels, length),
    )
    return Plan(bands, edges, matrix, samples, count)


def _padded(bank: Bank, filters: FloatArray) -> tuple[FloatArray, int]:
    """Filters of a whole number of blocks, still symmetric where they were, and their lead."""
    boundary, missing = boundary_of(bank), -bank.length % bank.channels
    if boundary.kind == "half":
        before = (missing + missing % 2 * bank.channels) // 2
        return np.pad(filters, ((0, 0), (before, before))), boundary.lead + before
    return np.pad(filters, ((0, 0), (0, missing))), boundary.lead


@memoized
def _analysis_matrix(bank: Bank, dtype: np.dtype[Any]) -> Matrix:
    """A tap and its mirror image share a term: symmetric channels weigh their sum."""
    windows, boundary = _padded(bank, bank.analysis[:, ::-1])[0], boundary_of(bank)
    taps = np.arange(windows.shape[1])
    if boundary.kind != "half":
        return _plain_matrix(windows, dtype)
    half = (len(taps) + 1) // 2
    weights = (windows / (1 + (taps == taps[::-1])))[:, :half]
    pairs = np.stack([taps, taps[::-1]], axis=1)[:half]
    sides = [np.flatnonzero(boundary.signs == sign) for sign in (1, -1)]
    return _grouped(pairs, np.ones(half), [(side, weights[side]) for side in sides], False, dtype)


@memoized
def _synthesis_matrix(bank: Bank, dtype: np.dtype[Any]) -> Matrix:
    """Phases p and M - 1 - p weigh the same coefficients, so their sum and difference fold."""
    filters, boundary = _padded(bank, bank.synthesis)[0], boundary_of(bank)
    channels, delays = bank.channels, filters.shape[1] // bank.channels
    by_phase = filters.reshape(channels, delays, channels)[:, ::-1].T.reshape(channels, -1)
    if boundary.kind != "half":
        return _plain_matrix(by_phase, dtype)
    inputs = np.arange(delays * channels)
    delay, channel = np.divmod(inputs, channels)
    kept, phases = 2 * delay < delays, np.arange((channels + 1) // 2)
    pairs = np.stack([inputs, (delays - 1 - delay) * channels + channel], axis=1)[kept]
    weights = (by_phase / np.where(2 * delay == delays - 1, 4, 2))[:, kept]
    early, late = weights[phases], weights[-1 - phases]
    sides = [(phases, early + late), (channels - 1 - phases, early - late)]
    return _grouped(pairs, boundary.signs[channel[kept]], sides, True, dtype)


def _plain_matrix(weights: FloatArray, dtype: np.dtype[Any]) -> Matrix:
    """`weights` are by output and input."""
    inputs = np.arange(weights.shape[1])
    if len(weights) == 2:
        # Two outputs would leave half a group idle, so each weighs sums and differences of taps.
        early, late = weights[:, ::2] / 2, weights[:, 1::2] / 2
        sides = [(np.arange(2), early + late), (np.arange(2), early - late)]
        matrix = _grouped(inputs.reshape(-1, 2), np.ones(len(inputs) // 2), sides, True, dtype)
        matrix.outputs[:, 2:] = 2
        return matrix
    sides = [(np.arange(len(weights))[side::2], weights[side::2]) for side in range(2)]
    pairs = np.stack([inputs, np.full_like(inputs, _ZERO)], axis=1)
    return _grouped(pairs, np.ones(len(inputs)), sides, False, dtype)


def _grouped(
    terms: Longs,
    signs: FloatArray,
    sides: list[tuple[Longs, FloatArray]],
    butterfly: bool,
    dtype: np.dtype[Any],
) -> Matrix:
    """`sides` are the outputs that weigh the sums and the differences, each with its weights."""
    groups = -(-len(sides[0][0]) // 2)
    channels = max(int(streams.max(initial=0)) for streams, _ in sides) + 1
    outputs = np.full((groups, 2, 2), channels)
    weights = np.zeros((groups, len(terms), 2, 2), dtype)
    for side, (streams, rows) in enumerate(sides):
        group, member = np.divmod(np.arange(len(streams)), 2)
        outputs[group, side, member] = streams
        weights[group, :, side, member] = rows
    delays = int(terms.max()) // channels + 1
    terms = np.where(terms == _ZERO, channels * delays, terms)
    by_group = outputs.reshape(groups, GROUP)
    zeros = np.outer(signs, np.zeros(GROUP)).astype(dtype)
    return Matrix(terms, zeros, weights, by_group, butterfly, channels, delays)
