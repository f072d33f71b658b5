"""A lossy chunk, written and read."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from subband._audio.analysis import Analysis
from subband._audio.coefficients.chunk_coder import (
    level_size,
    read_group,
    restore_planes,
    write_group,
)
from subband._audio.coefficients.contexts import GAINS, MAX_INDEX
from subband._audio.coefficients.dequantize import CLASSES, MAX_OFFSET, add_errors, centroids
from subband._audio.coefficients.levels import new_odds
from subband._audio.coefficients.lloyd_max import read_bands, write_bands
from subband._audio.coefficients.side_info import read_sizes, write_sizes
from subband._audio.flats import read_flats, write_flats
from subband._audio.header import BLOCKS, LLOYD_MAX, Header, Place, period_and_margin
from subband._audio.layout import groups
from subband._audio.model import Statistics, statistics_of
from subband._audio.report import Written, cell_bits, tally_cells
from subband._audio.transform.mdct import Blocks
from subband._audio.transform.overlap_add import Piece
from subband._audio.transform.tree import Branches
from subband._entropy.coder import Coder, new_reader, new_writer, written_bytes
from subband._kernels.types import Floats
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband.design._banks.bank import Tree

_OVERLAPS = (0, *BLOCKS)
# No coefficient is more steps than this, so that its level fits the coder.
_MOST_STEPS = 2.0**27


def write_chunk(
    analysis: Analysis, header: Header, statistics: Statistics, step: float, measure: bool
) -> Written:
    writer, bank, frames = FieldWriter(), analysis.bank, analysis.segment.place.frames
    write_flats(writer, analysis.flats)
    peak = float(max(analysis.planes.max(), -analysis.planes.min()))
    if not peak:
        return Written(bytes(writer.data), Piece(frames, analysis.flats))
    if isinstance(bank, Blocks):
        writer.choice(bank.before, _OVERLAPS)
        writer.choice(bank.after, _OVERLAPS)
    if header.states == LLOYD_MAX:
        return _write_classical(writer, analysis, header, step, measure)

    finest = peak / _MOST_STEPS
    if header.coding == "perceptual":
        heaviest = np.float32(min((step / finest) ** 2, 1e30))
        analysis = replace(analysis, weights=np.minimum(analysis.weights, heaviest))
    else:
        step = max(step, finest)
    layout, unit = bank.tiling.layout, level_size(step, header.states)
    coder = new_writer(statistics.priors, statistics.prior_count, 2 * analysis.planes.size)
    if isinstance(bank, Blocks):
        write_sizes(coder, bank.sizes, period_and_margin(header.bank)[0])
    coded, errors = [], np.zeros((CLASSES, 2))
    probabilities = new_odds(analysis.planes.shape, measure)
    for channels in groups(header.channels):
        group, values = write_group(
            coder, header, statistics, analysis, channels, step, probabilities[channels]
        )
        add_errors(values, group.rows.levels, errors)
        coded.append(group)
    offsets = centroids(errors)
    writer.real(unit)
    for offset in offsets.tolist():
        writer.sint(offset)
    data = bytes(writer.data) + written_bytes(coder)
    if not measure:
        return Written(data, coder=coder, coded=[group.rows for group in coded])
    steps = unit * GAINS[MAX_INDEX + np.concatenate([group.rows.steps for group in coded])]
    tally = tally_cells(bank.tiling, analysis.planes, cell_bits(layout, probabilities), steps)
    planes = restore_planes(coded, header, analysis.segment.place.number, unit, offsets)
    return Written(data, Piece(frames, analysis.flats, _synthesize(bank, planes, header)), tally)


def _write_classical(
    writer: FieldWriter, analysis: Analysis, header: Header, step: float, measure: bool
) -> Written:
    bits, steps = write_bands(writer, analysis, step)
    data, tiling = bytes(writer.data), analysis.bank.tiling
    if not measure:
        return Written(data)
    tally = tally_cells(tiling, analysis.planes, bits * np.diff(tiling.layout.edges), steps)
    return Written(data, read_chunk(data, header, analysis.segment.place), tally)


def read_chunk(data: bytes, header: Header, place: Place) -> Piece:
    reader = FieldReader(data)
    flats = read_flats(reader, place.frames * header.channels)
    if not reader.remaining:
        return Piece(place.frames, flats)
    overlaps = (0, 0)
    if not isinstance(header.bank, Tree):
        overlaps = reader.choice("overlap", _OVERLAPS), reader.choice("overlap", _OVERLAPS)
    if header.states == LLOYD_MAX:
        bank = _read_bank(None, header, place, *overlaps)
        planes = read_bands(reader, bank.tiling, header.channels)
    else:
        unit = reader.real("size of a level", low=0)
        offsets = [reader.sint("offset", -MAX_OFFSET, MAX_OFFSET) for _ in range(CLASSES)]
        statistics = statistics_of(header)
        coder = new_reader(statistics.priors, statistics.prior_count, data[reader.position :])
        bank = _read_bank(coder, header, place, *overlaps)
        coded = [
            read_group(coder, header, statistics, bank.tiling.layout, group.stop - group.start)
            for group in groups(header.channels)
        ]
        planes = restore_planes(coded, header, place.number, unit, np.array(offsets))
    return Piece(place.frames, flats, _synthesize(bank, planes, header))


def _read_bank(
    coder: Coder | None, header: Header, place: Place, before: int, after: int
) -> Blocks | Branches:
    """Without a coder, all blocks are of the largest size."""
    if isinstance(header.bank, Tree):
        return Branches(header.bank, place)
    count = -(-place.frames // header.bank)
    sizes = np.full(count, header.bank)
    if coder is not None:
        sizes = read_sizes(coder, count * header.bank, header.bank)
    if before > sizes[0] or after > sizes[-1]:
        raise malformed("a chunk's overlap is longer than its block")
    return Blocks(sizes, before, after)


def _synthesize(bank: Blocks | Branches, planes: Floats, header: Header) -> Floats:
    with np.errstate(all="ignore"):  # Forged numbers can overflow.
        return bank.synthesize(planes, period_and_margin(header.bank)[1])
