"""A chunk's coefficients to bytes and back, through the dead-zone or TCQ quantizer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from subband._audio.allocation.scalefactors import gains_of, ideal_scalefactors, scale_sfbs
from subband._audio.coefficients import noise_fill, side_info
from subband._audio.coefficients.dequantize import OFFSET_UNIT, dequantize
from subband._audio.coefficients.levels import Rows, new_rows, read_levels, write_levels
from subband._audio.header import Header, Place
from subband._audio.layout import Layout, groups, new_planes
from subband._audio.lossy.analysis import PartAnalysis
from subband._audio.model import EntropyModel
from subband._audio.transform.stereo import rotate
from subband._entropy.coder import Coder
from subband._kernels.types import Floats, Ints, Longs
from subband._quantize.quantizer import TUNINGS, Tuning

# A row ends after the last SFB that holds a coefficient of this many steps.
_LEAST_PEAK = 0.9


@dataclass(frozen=True, eq=False)
class Group:
    """All that is coded of a channel or a pair."""

    rows: Rows
    angles: Ints
    noise_levels: Ints


def _tuning(states: int) -> Tuning:
    return TUNINGS["audio", "trellis" if states > 1 else "deadzone"]


def level_size(step: float, states: int) -> float:
    return float(np.float32(step * _tuning(states).level_size))


def write_group(
    coder: Coder, part: PartAnalysis, channels: slice, step: float, probabilities: Floats
) -> tuple[Group, Floats, float]:
    """Also returns the coefficients in levels, and the energy of those that became zero.

    `probabilities` are as `write_levels` has them.
    """
    layout, planes, weights = part.bank.tiling.layout, part.planes[channels], part.weights[channels]
    header, networks = part.settings.header, part.settings.model.networks
    group = _new_group(layout, len(planes))
    rows, unit = group.rows, level_size(step, header.states)
    group.angles[:] = part.angles[channels.start // 2]
    side_info.find_max_sfb(layout, planes, weights, (_LEAST_PEAK * step) ** 2, rows.max_sfb)
    tolerance = part.profile.scalefactor_tolerance
    _code_side_info(coder, True, header, group, ideal_scalefactors(weights), tolerance)
    gains = gains_of(-rows.scalefactors) / np.float32(unit)
    values = scale_sfbs(layout, planes, gains)
    lambda_ = _tuning(header.states).lambda_
    write_levels(coder, networks, header.states, rows, values, lambda_, probabilities)
    missing, dropped = noise_fill.lost_energies(rows, values)
    if header.coding == "perceptual":
        sparse = noise_fill.sparseness(rows)
        among_levels = np.float32(10 ** (part.profile.noise_among_levels_db / 10))
        missing *= np.where(sparse == noise_fill.EMPTY, 1, among_levels) * part.noise_shares
        wanted = noise_fill.wanted_noise_levels(rows, missing, weights)
        _code_noise_levels(coder, True, group, sparse, wanted, part.profile.noise_tolerance)
    return group, values, float((dropped / np.square(gains, dtype=np.float64)).sum())


def read_group(
    coder: Coder, header: Header, model: EntropyModel, layout: Layout, channels: int
) -> Group:
    group = _new_group(layout, channels)
    unknown = np.zeros(group.noise_levels.shape, np.float32)
    _code_side_info(coder, False, header, group, unknown, 0.0)
    read_levels(coder, model.networks, header.states, group.rows)
    if header.coding == "perceptual":
        _code_noise_levels(coder, False, group, noise_fill.sparseness(group.rows), unknown, 0.0)
    return group


def dequantize_planes(
    coded: list[Group], header: Header, place: Place, unit: float, offsets: Longs
) -> Floats:
    """The coefficients of a part. `unit` is the size of a level at a gain of 1."""
    layout = coded[0].rows.layout
    planes = new_planes(header.channels, int(layout.edges[-1]))
    moves = (offsets * OFFSET_UNIT).astype(np.float32)
    for channels, group in zip(groups(header.channels), coded, strict=True):
        pair, rows = planes[channels], group.rows
        for n, plane in enumerate(pair):
            seed = (place.channel + channels.start + n) * header.chunk_frames % 2**32
            levels, noise = rows.levels[n], group.noise_levels[n]
            dequantize(layout, levels, rows.scalefactors[n], noise, unit, moves, seed, plane)
        if len(pair) == 2:
            rotate(pair, layout.edges, group.angles, -1)
    return planes


def _new_group(layout: Layout, channels: int) -> Group:
    rows = new_rows(layout, channels)
    return Group(
        rows, np.zeros_like(layout.above), np.full_like(rows.scalefactors, noise_fill.NO_NOISE)
    )


def _code_side_info(
    coder: Coder, writing: bool, header: Header, group: Group, wanted: Floats, tolerance: float
) -> None:
    """What comes before the levels: last significant SFBs, stereo angles and scalefactors."""
    rows, layout = group.rows, group.rows.layout
    perceptual = header.coding == "perceptual"
    side_info.code_max_sfb(coder, writing, layout, rows.max_sfb)
    if len(rows.levels) == 2:
        used = rows.used_sfbs() | perceptual
        modes = np.zeros_like(group.angles)
        side_info.code_angles(coder, writing, layout, used, group.angles, modes)
    if perceptual:
        scratch = side_info.new_scratch(layout)
        side_info.code_scalefactors(
            coder, writing, layout, rows.max_sfb, wanted, tolerance, rows.scalefactors, scratch
        )


def _code_noise_levels(
    coder: Coder, writing: bool, group: Group, sparse: Ints, wanted: Floats, tolerance: float
) -> None:
    layout, scalefactors = group.rows.layout, group.rows.scalefactors
    scratch = side_info.new_scratch(layout)
    side_info.code_noise_levels(
        coder, writing, layout, sparse, scalefactors, wanted, tolerance, group.noise_levels, scratch
    )
