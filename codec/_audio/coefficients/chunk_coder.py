"""A chunk's coefficients to bytes and back, through the dead-zone or the trellis quantizer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from subband._audio.analysis import Analysis
from subband._audio.coefficients.contexts import GAINS, MAX_INDEX
from subband._audio.coefficients.dequantize import (
    OFFSET_UNIT,
    find_missing,
    find_sparse,
    restore,
    scale_cells,
)
from subband._audio.coefficients.levels import (
    Rows,
    find_extents,
    new_rows,
    read_levels,
    write_levels,
)
from subband._audio.coefficients.side_info import (
    NO_NOISE,
    code_extents,
    code_mixes,
    code_noises,
    code_steps,
    new_scratch,
)
from subband._audio.header import Header
from subband._audio.layout import Layout, groups, new_planes
from subband._audio.model import Statistics
from subband._audio.transform.stereo import rotate
from subband._entropy.coder import Coder
from subband._kernels.types import Floats, Ints, Longs
from subband._quantize.quantizer import TUNINGS, Tuning

# A row ends after the last cell that holds a coefficient of this many steps.
_LEAST_PEAK = 0.9
# Noise that is this many quarter octaves below its cell's step is left out.
_FAINTEST_NOISE = 28


@dataclass(frozen=True, eq=False)
class Group:
    """All that is coded of a channel or a pair."""

    rows: Rows
    mixes: Ints
    noises: Ints


def _tuning(states: int) -> Tuning:
    return TUNINGS["audio", "trellis" if states > 1 else "deadzone"]


def level_size(step: float, states: int) -> float:
    return float(np.float32(step * _tuning(states).level_size))


def write_group(
    coder: Coder,
    header: Header,
    statistics: Statistics,
    analysis: Analysis,
    channels: slice,
    step: float,
    probabilities: Floats,
) -> tuple[Group, Floats]:
    """Also returns the coefficients in levels. `probabilities` are as `write_levels` has them."""
    layout, planes = analysis.bank.tiling.layout, analysis.planes[channels]
    weights = analysis.weights[channels]
    group = _new_group(layout, len(planes))
    rows = group.rows
    group.mixes[:] = analysis.mixes[channels.start // 2]
    find_extents(layout, planes, weights, (_LEAST_PEAK * step) ** 2, rows.extents)
    _code_cells(coder, True, header, group, -2 * np.log2(weights))
    gains = GAINS[MAX_INDEX - rows.steps] / np.float32(level_size(step, header.states))
    values = scale_cells(layout, planes, gains)
    lambda_ = _tuning(header.states).lambda_
    write_levels(coder, statistics.networks, header.states, rows, values, lambda_, probabilities)
    if header.coding == "perceptual":
        _code_noises(coder, True, group, _wanted_noises(rows, values, weights))
    return group, values


def read_group(
    coder: Coder, header: Header, statistics: Statistics, layout: Layout, channels: int
) -> Group:
    group = _new_group(layout, channels)
    unknown = np.zeros(group.noises.shape, np.float32)
    _code_cells(coder, False, header, group, unknown)
    read_levels(coder, statistics.networks, header.states, group.rows)
    if header.coding == "perceptual":
        _code_noises(coder, False, group, unknown)
    return group


def restore_planes(
    coded: list[Group], header: Header, number: int, unit: float, offsets: Longs
) -> Floats:
    """The coefficients of chunk `number`. `unit` is the size of a level at a gain of 1."""
    layout = coded[0].rows.layout
    planes = new_planes(header.channels, int(layout.edges[-1]))
    moves = (offsets * OFFSET_UNIT).astype(np.float32)
    for channels, group in zip(groups(header.channels), coded, strict=True):
        pair, rows = planes[channels], group.rows
        for n, plane in enumerate(pair):
            seed = (number * header.channels + channels.start + n) * header.chunk_frames % 2**32
            restore(
                layout, rows.levels[n], rows.steps[n], group.noises[n], unit, moves, seed, plane
            )
        if len(pair) == 2:
            rotate(pair, layout.edges, group.mixes, -1)
    return planes


def _new_group(layout: Layout, channels: int) -> Group:
    rows = new_rows(layout, channels)
    return Group(rows, np.zeros_like(layout.above), np.full_like(rows.steps, NO_NOISE))


def _code_cells(coder: Coder, writing: bool, header: Header, group: Group, wanted: Floats) -> None:
    """What comes before the levels: extents, mixes and steps."""
    rows, layout = group.rows, group.rows.layout
    perceptual = header.coding == "perceptual"
    code_extents(coder, writing, layout, rows.extents)
    if len(rows.levels) == 2:
        used = rows.used_cells() | perceptual
        code_mixes(coder, writing, layout, used, group.mixes, new_scratch(layout))
    if perceptual:
        code_steps(coder, writing, layout, rows.extents, wanted, rows.steps, new_scratch(layout))


def _code_noises(coder: Coder, writing: bool, group: Group, wanted: Floats) -> None:
    layout, steps = group.rows.layout, group.rows.steps
    sparse = np.empty_like(steps)
    for levels, kinds in zip(group.rows.levels, sparse, strict=True):
        find_sparse(layout, levels, kinds)
    code_noises(coder, writing, layout, sparse, steps, wanted, group.noises, new_scratch(layout))


def _wanted_noises(rows: Rows, values: Floats, weights: Floats) -> Floats:
    """The index of the noise that gives each cell its energy back."""
    missing = np.empty(rows.steps.shape, np.float32)
    for channel in range(len(values)):
        find_missing(rows.layout, values[channel], rows.levels[channel], missing[channel])
    wanted = 2 * np.log2(missing + np.float32(1e-36)) + rows.steps
    heard = wanted > -2 * np.log2(weights) - _FAINTEST_NOISE
    return np.where(heard, wanted, NO_NOISE).astype(np.float32)
