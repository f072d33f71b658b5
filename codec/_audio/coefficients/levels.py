"""Quantizing, writing and reading the levels of a channel or a pair, row by row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._audio.coefficients.contexts import (
    FEATURES,
    PHASES,
    begin_row,
    end_row,
    gather_features,
    new_memory,
    predict,
    remember,
    resize,
)
from subband._audio.layout import Layout, new_planes, places_in_rows
from subband._entropy.coder import Coder, read_pass, write_pass
from subband._entropy.tokens import ESCAPE, TOKEN_BITS, TOTAL, token_of
from subband._kernels.jit import inline, kernel, routine
from subband._kernels.simd import LANES, peek, poke
from subband._kernels.types import Floats, Ints
from subband._quantize.costs import Workspace
from subband._quantize.quantizer import new_workspace, quantize_pass
from subband._quantize.tcq import state_machine


class Rows(NamedTuple):
    """A group's levels. In each row only the first `extents` cells have any that are not zero.

    `steps` are the indices of the cells' gains.
    """

    layout: Layout
    extents: Ints
    steps: Ints
    levels: Ints

    def used_cells(self) -> NDArray[np.bool_]:
        """Those within the extent of either channel."""
        counts = np.diff(self.layout.rows).astype(np.int64)
        return places_in_rows(counts) < np.repeat(self.extents.max(axis=0), counts)


class _Work(NamedTuple):
    networks: Floats
    machine: Ints
    memory: Floats
    features: Floats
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
    extents = np.zeros((channels, len(layout.rows) - 1), np.int32)
    steps = np.zeros((channels, len(layout.above)), np.int32)
    return Rows(layout, extents, steps, new_planes(channels, int(layout.edges[-1]), np.int32))


def new_odds(shape: tuple[int, ...], wanted: bool) -> Floats:
    return np.ones(shape if wanted else (shape[0], 0), np.float32)


@kernel
def find_extents(
    layout: Layout, planes: Floats, weights: Floats, least: float, extents: Ints
) -> None:
    """Each row ends with the last cell in which a weighted square passes `least`."""
    for channel in range(len(planes)):
        for row in range(extents.shape[1]):
            first, cell = layout.rows[row], np.int64(layout.rows[row + 1])
            while cell > first:
                limit, found = np.float32(least / weights[channel, cell - 1]), False
                for place in range(layout.edges[cell - 1], layout.edges[cell]):
                    found |= peek(planes, channel * planes.shape[1] + place) ** 2 > limit
                if found:
                    break
                cell -= 1
            extents[channel, row] = cell - first


def read_levels(coder: Coder, networks: Floats, states: int, rows: Rows) -> None:
    _read(coder, _new_work(networks, states, rows.layout), rows)


def _new_work(networks: Floats, states: int, layout: Layout) -> _Work:
    memory = new_memory(layout)
    contexts, sign_contexts, levels = np.zeros((3, memory.shape[3]), np.int32)
    features = np.zeros((FEATURES + 1, LANES), np.float32)
    values = np.zeros(len(levels), np.float32)
    return _Work(
        networks, state_machine(states), memory, features, contexts, sign_contexts, levels, values
    )


@routine
def open_row(memory: Floats, rows: Rows, row: int, channel: int) -> tuple[int, int, int, int]:
    """Where the row starts, its length, that of the row before, and how much of it is coded."""
    edges, first = rows.layout.edges, rows.layout.rows[row]
    start = np.int64(edges[first])
    length = edges[rows.layout.rows[row + 1]] - start
    old = start - edges[rows.layout.rows[row - 1]] if row else 0
    if row and not channel and length != old:
        for each in range(len(rows.levels)):
            resize(memory, each, old, length)
    cells = rows.extents[channel, row]
    begin_row(memory, channel, rows.layout, row, rows.steps[channel], cells)
    return start, length, old, edges[first + cells] - start  # type: ignore[return-value]


@routine
def _find_contexts(
    work: _Work, channel: int, phase: int, count: int, length: int, old: int
) -> None:
    for place in range(0, count, LANES):
        gather_features(work.memory, channel, phase, place, length, old, work.features)
        predict(work.networks[channel, phase], work.features, phase, work.contexts, place)


@inline
def _keep(work: _Work, rows: Rows, channel: int, start: int, phase: int, count: int) -> None:
    first = channel * rows.levels.shape[1] + start + phase
    for n in range(count):
        poke(rows.levels, first + 4 * n, peek(work.levels, n))
    remember(work.memory, channel, phase, work.levels, count, 0.5 if len(work.machine) > 1 else 1.0)


@routine
def _note_odds(coder: Coder, work: _Work, count: int, probabilities: Floats) -> None:
    """The probability of each level of a pass, by the tables as the pass finds them."""
    halved, state = int(len(work.machine) > 1), 0
    for n in range(count):
        magnitude = (abs(int(np.int64(peek(work.levels, n)))) + halved) >> halved
        table = 2 * peek(work.contexts, n) + (state & 1)
        shift = peek(coder.shifts, table)
        token = token_of(magnitude, shift)
        place = table * LANES + token
        width = peek(coder.tables, place + 1) - peek(coder.tables, place)
        plain = peek(TOKEN_BITS, token) + 5 * (token == ESCAPE) + shift + 1
        poke(
            probabilities,
            4 * n,
            np.float32(width) / np.float32(TOTAL << (plain * (token > 0) & 31)),
        )
        state = peek(work.machine, 2 * state + (magnitude & 1))


@kernel
def _write(
    coder: Coder, workspace: Workspace, work: _Work, rows: Rows, values: Floats, lambda_: float,
    probabilities: Floats,
) -> None:  # fmt: skip
    for row in range(len(rows.layout.rows) - 1):
        for channel in range(len(rows.levels)):
            start, length, old, coded = open_row(work.memory, rows, row, channel)
            for phase in PHASES:
                count = (coded + 3 - phase) >> 2
                if not count:
                    continue
                _find_contexts(work, channel, phase, count, length, old)
                levels, first = work.levels[:count], channel * values.shape[1] + start + phase
                if lambda_:
                    for n in range(count):
                        poke(work.values, n, peek(values, first + 4 * n))
                    quantize_pass(
                        coder,
                        workspace,
                        lambda_,
                        work.values,
                        work.contexts,
                        work.sign_contexts,
                        levels,
                    )
                else:
                    for n in range(count):
                        poke(levels, n, peek(rows.levels, first + 4 * n))
                if probabilities.size:
                    _note_odds(coder, work, count, probabilities[channel, start + phase :])
                write_pass(coder, work.machine, levels, work.contexts, work.sign_contexts)
                _keep(work, rows, channel, start, phase, count)
            end_row(work.memory, channel, length, row == 0)


@kernel
def _read(coder: Coder, work: _Work, rows: Rows) -> None:
    for row in range(len(rows.layout.rows) - 1):
        for channel in range(len(rows.levels)):
            start, length, old, coded = open_row(work.memory, rows, row, channel)
            for phase in PHASES:
                count = (coded + 3 - phase) >> 2
                _find_contexts(work, channel, phase, count, length, old)
                read_pass(
                    coder, work.machine, work.levels[:count], work.contexts, work.sign_contexts
                )
                _keep(work, rows, channel, start, phase, count)
            end_row(work.memory, channel, length, row == 0)
