"""Quantizing, writing and reading the levels of a channel or a pair, row by row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._audio.coefficients import contexts
from subband._audio.layout import Layout, new_planes, places_in_rows
from subband._entropy.coder import Coder, read_pass, write_pass
from subband._entropy.tokens import ESCAPE, TOKEN_BITS, TOTAL, token_of
from subband._kernels.alignment import aligned_copy
from subband._kernels.jit import inline, kernel, routine
from subband._kernels.simd import LANES, peek, poke
from subband._kernels.types import Floats, Floats2D, Floats4D, Ints, Ints2D
from subband._quantize.costs import Workspace
from subband._quantize.quantizer import new_workspace, quantize_pass
from subband._quantize.tcq import state_machine


class Rows(NamedTuple):
    """A group's levels. In each row only the first `max_sfb` SFBs have any that are not zero.

    `scalefactors` are the indices of the SFBs' gains.
    """

    layout: Layout
    max_sfb: Ints2D
    scalefactors: Ints2D
    levels: Ints2D

    def used_sfbs(self) -> NDArray[np.bool_]:
        """Those up to the last significant SFB of either channel."""
        counts = np.diff(self.layout.rows).astype(np.int64)
        return places_in_rows(counts) < np.repeat(self.max_sfb.max(axis=0), counts)


class _Work(NamedTuple):
    networks: Floats4D
    machine: Ints2D
    memory: Floats4D
    features: Floats2D
    contexts: Ints
    sign_contexts: Ints
    levels: Ints
    values: Floats


def write_levels(
    coder: Coder, networks: Floats, states: int, rows: Rows, values: Floats, lambda_: float,
    probabilities: Floats,
) -> None:  # fmt: skip
    """Quantize `values`, which are in levels, into `rows.levels`, and write them.

    With a λ of 0 the levels are written as they are. Unless `probabilities` is empty, it gets the
    probability that the coder gave each level.
    """
    work = _new_work(networks, states, rows.layout)
    workspace = new_workspace(coder, work.machine, len(work.levels))
    _write(coder, workspace, work, rows, values, lambda_, probabilities)


def new_rows(layout: Layout, channels: int) -> Rows:
    max_sfb = np.zeros((channels, len(layout.rows) - 1), np.int32)
    scalefactors = np.zeros((channels, len(layout.above)), np.int32)
    return Rows(
        layout, max_sfb, scalefactors, new_planes(channels, int(layout.edges[-1]), np.int32)
    )


def read_levels(coder: Coder, networks: Floats, states: int, rows: Rows) -> None:
    _read(coder, _new_work(networks, states, rows.layout), rows)


def _new_work(networks: Floats, states: int, layout: Layout) -> _Work:
    memory = contexts.new_memory(layout)
    features = aligned_copy(np.zeros((contexts.FEATURES + 1, LANES), np.float32))
    for_sizes, for_signs, levels = np.zeros((3, memory.shape[3]), np.int32)
    machine, values = state_machine(states), np.zeros(len(levels), np.float32)
    return _Work(networks, machine, memory, features, for_sizes, for_signs, levels, values)


@routine
def open_row(memory: Floats, rows: Rows, row: int, channel: int) -> tuple[int, int, int, int]:
    """Where the row starts, its length, that of the row before, and how much of it is coded."""
    edges, first = rows.layout.edges, rows.layout.rows[row]
    start = np.int64(edges[first])
    length = edges[rows.layout.rows[row + 1]] - start
    old = start - edges[rows.layout.rows[row - 1]] if row else 0
    if row and not channel and length != old:
        for each in range(len(rows.levels)):
            contexts.resize(memory, each, old, length)
    sfbs = rows.max_sfb[channel, row]
    contexts.begin_row(memory, channel, rows.layout, row, rows.scalefactors[channel], sfbs)
    return start, length, old, edges[first + sfbs] - start  # type: ignore[return-value]


@routine
def _find_contexts(
    work: _Work, channel: int, phase: int, count: int, length: int, old: int
) -> None:
    for place in range(0, count, LANES):
        contexts.gather_features(work.memory, channel, phase, place, length, old, work.features)
        contexts.predict(work.networks[channel, phase], work.features, phase, work.contexts, place)


@inline
def _store_pass(work: _Work, rows: Rows, channel: int, start: int, phase: int, count: int) -> None:
    first = channel * rows.levels.shape[1] + start + phase
    for n in range(count):
        poke(rows.levels, first + 4 * n, peek(work.levels, n))
    level_in_steps = 0.5 if len(work.machine) > 1 else 1.0
    contexts.remember(work.memory, channel, phase, work.levels, count, level_in_steps)


@routine
def _record_probabilities(coder: Coder, work: _Work, count: int, probabilities: Floats) -> None:
    """The probability of each level of a pass, by the tables as the pass finds them."""
    halved, state = int(len(work.machine) > 1), 0
    for n in range(count):
        magnitude = (abs(int(np.int64(peek(work.levels, n)))) + halved) >> halved
        table = 2 * peek(work.contexts, n) + (state & 1)
        shift = peek(coder.shifts, table)
        token = token_of(magnitude, shift)
        place = table * LANES + token
        width = peek(coder.tables, place + 1) - peek(coder.tables, place)
        raw_bits = peek(TOKEN_BITS, token) + 5 * (token == ESCAPE) + shift + 1
        whole = TOTAL << (raw_bits * (token > 0) & 31)
        poke(probabilities, 4 * n, np.float32(width) / np.float32(whole))
        state = peek(work.machine, 2 * state + (magnitude & 1))


@kernel
def _write(
    coder: Coder, workspace: Workspace, work: _Work, rows: Rows, values: Floats2D, lambda_: float,
    probabilities: Floats2D,
) -> None:  # fmt: skip
    for row in range(len(rows.layout.rows) - 1):
        for channel in range(len(rows.levels)):
            start, length, old, coded = open_row(work.memory, rows, row, channel)
            for phase in contexts.PHASES:
                count = (coded + 3 - phase) >> 2
                if not count:
                    continue
                _find_contexts(work, channel, phase, count, length, old)
                levels, first = work.levels[:count], channel * values.shape[1] + start + phase
                if lambda_:
                    for n in range(count):
                        poke(work.values, n, peek(values, first + 4 * n))
                    quantize_pass(
                        coder, workspace, lambda_, work.values, work.contexts, work.sign_contexts,
                        levels,
                    )  # fmt: skip
                else:
                    for n in range(count):
                        poke(levels, n, peek(rows.levels, first + 4 * n))
                if probabilities.size:
                    _record_probabilities(
                        coder, work, count, probabilities[channel, start + phase :]
                    )
                write_pass(coder, work.machine, levels, work.contexts, work.sign_contexts)
                _store_pass(work, rows, channel, start, phase, count)
            contexts.end_row(work.memory, channel, length, row == 0)


@kernel
def _read(coder: Coder, work: _Work, rows: Rows) -> None:
    for row in range(len(rows.layout.rows) - 1):
        for channel in range(len(rows.levels)):
            start, length, old, coded = open_row(work.memory, rows, row, channel)
            for phase in contexts.PHASES:
                count = (coded + 3 - phase) >> 2
                _find_contexts(work, channel, phase, count, length, old)
                read_pass(
                    coder, work.machine, work.levels[:count], work.contexts, work.sign_contexts
                )
                _store_pass(work, rows, channel, start, phase, count)
            contexts.end_row(work.memory, channel, length, row == 0)
