"""A lossy chunk and its parts, written and read."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from subband._audio.allocation.scalefactors import gains_of
from subband._audio.coefficients.dequantize import CLASSES, MAX_OFFSET, centroids, class_errors
from subband._audio.coefficients.side_info import read_sizes, write_sizes
from subband._audio.header import (
    BLOCKS,
    LLOYD_MAX,
    SMALLEST_BLOCK,
    Header,
    Place,
    period_and_margin,
)
from subband._audio.layout import groups
from subband._audio.lossy.analysis import ChunkAnalysis, PartAnalysis
from subband._audio.lossy.channel_group import (
    dequantize_planes,
    level_size,
    read_group,
    write_group,
)
from subband._audio.lossy.lloyd_max import read_bands, write_bands
from subband._audio.model import entropy_model_of
from subband._audio.parts import read_parts
from subband._audio.report import (
    CodedChunk,
    Loss,
    coding_errors,
    joined_parts,
    new_probabilities,
    sfb_bits,
    tally_sfbs,
)
from subband._audio.transform.constant_runs import read_constant_runs, write_constant_runs
from subband._audio.transform.mdct import Blocks
from subband._audio.transform.noise_shaping import NO_SHAPING, Shaping, read_shaping, write_shaping
from subband._audio.transform.overlap_add import ChunkSignal, side_by_side
from subband._audio.transform.tree import TreeBands
from subband._entropy.coder import Coder, new_reader, new_writer, written_bytes
from subband._kernels.types import Floats
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband.design._banks.bank import Tree

_OVERLAPS = (0, *BLOCKS)
# No coefficient is more steps than this, so that its level fits the coder.
_MOST_STEPS = 2.0**27


def write_chunk(analysis: ChunkAnalysis, step: float, measure: bool) -> CodedChunk:
    parts = [(it.settings.header, write_part(it, step, measure)) for it in analysis.parts]
    return joined_parts(parts)


def write_part(analysis: PartAnalysis, step: float, measure: bool) -> CodedChunk:
    header, model = analysis.settings.header, analysis.settings.model
    writer, bank, frames = FieldWriter(), analysis.bank, analysis.place.frames
    write_constant_runs(writer, analysis.runs)
    peak = float(max(analysis.planes.max(), -analysis.planes.min()))
    if not peak:
        return CodedChunk(bytes(writer.data), ChunkSignal(frames, analysis.runs))
    if isinstance(bank, Blocks):
        writer.choice(bank.before, _OVERLAPS)
        writer.choice(bank.after, _OVERLAPS)
    if header.states == LLOYD_MAX:
        return _write_lloyd_max(writer, analysis, header, step, measure)

    finest = peak / _MOST_STEPS
    if header.coding == "perceptual":
        heaviest = np.float32(min((step / finest) ** 2, 1e30))
        analysis = replace(analysis, weights=np.minimum(analysis.weights, heaviest))
    else:
        step = max(step, finest)
    layout, unit = bank.tiling.layout, level_size(step, header.states)
    coder = new_writer(model.priors, model.prior_count, 2 * analysis.planes.size)
    if isinstance(bank, Blocks):
        write_sizes(coder, bank.sizes, period_and_margin(header.bank)[0])
    coded, errors, lost = [], np.zeros((CLASSES, 2)), 0.0
    probabilities = new_probabilities(analysis.planes.shape, measure)
    for channels in groups(header.channels):
        group, values, dropped = write_group(
            coder, analysis, channels, step, probabilities[channels]
        )
        lost += dropped
        errors += class_errors(values, group.rows.levels)
        coded.append(group)
    offsets = centroids(errors)
    writer.real(unit)
    for offset in offsets.tolist():
        writer.sint(offset)
    if header.has_shaping:
        write_shaping(writer, analysis.shaping)
    data = bytes(writer.data) + written_bytes(coder)
    loss = Loss(lost, float(np.einsum("cn,cn->", analysis.planes, analysis.planes)))
    if not measure:
        return CodedChunk(data, loss=loss, coder=coder, coded=[group.rows for group in coded])
    steps = unit * gains_of(np.concatenate([group.rows.scalefactors for group in coded]))
    planes = dequantize_planes(coded, header, analysis.place, unit, offsets)
    missed = coding_errors(analysis.planes, planes, layout, analysis.angles)
    tally = tally_sfbs(bank.tiling, analysis.planes, sfb_bits(layout, probabilities), steps, missed)
    signal = _synthesize(bank, analysis.shaping, planes, header)
    return CodedChunk(data, ChunkSignal(frames, analysis.runs, signal), tally, loss)


def _write_lloyd_max(
    writer: FieldWriter, analysis: PartAnalysis, header: Header, step: float, measure: bool
) -> CodedChunk:
    start = len(writer.data)
    bits, steps = write_bands(writer, analysis, step)
    data, tiling = bytes(writer.data), analysis.bank.tiling
    if not measure:
        return CodedChunk(data)
    planes = read_bands(FieldReader(data[start:]), tiling, header.channels)
    missed = coding_errors(analysis.planes, planes, tiling.layout, analysis.angles)
    tally = tally_sfbs(tiling, analysis.planes, bits * np.diff(tiling.layout.edges), steps, missed)
    return CodedChunk(data, read_part(data, header, analysis.place), tally)


def read_chunk(data: bytes, header: Header, place: Place) -> ChunkSignal:
    parts = read_parts(data, header, place)
    return side_by_side([(own.channels, read_part(it, own, at)) for it, own, at in parts])


def read_part(data: bytes, header: Header, place: Place) -> ChunkSignal:
    reader = FieldReader(data)
    runs = read_constant_runs(reader, place.frames * header.channels)
    if not reader.remaining:
        return ChunkSignal(place.frames, runs)
    overlaps, shaping = (0, 0), NO_SHAPING
    if not isinstance(header.bank, Tree):
        overlaps = reader.choice("overlap", _OVERLAPS), reader.choice("overlap", _OVERLAPS)
    if header.states == LLOYD_MAX:
        bank = _read_bank(None, header, place, *overlaps)
        planes = read_bands(reader, bank.tiling, header.channels)
    else:
        unit = reader.real("size of a level", low=0)
        offsets = [reader.sint("offset", -MAX_OFFSET, MAX_OFFSET) for _ in range(CLASSES)]
        if header.has_shaping:
            shaping = read_shaping(reader, header.chunk_frames // SMALLEST_BLOCK)
        model = entropy_model_of(header)
        coder = new_reader(model.priors, model.prior_count, data[reader.position :])
        bank = _read_bank(coder, header, place, *overlaps)
        if isinstance(bank, Blocks) and (shaping.blocks >= len(bank.sizes)).any():
            raise malformed("a noise shaping filter lies past its chunk's last block")
        coded = [
            read_group(coder, header, model, bank.tiling.layout, group.stop - group.start)
            for group in groups(header.channels)
        ]
        planes = dequantize_planes(coded, header, place, unit, np.array(offsets))
    return ChunkSignal(place.frames, runs, _synthesize(bank, shaping, planes, header))


def _read_bank(
    coder: Coder | None, header: Header, place: Place, before: int, after: int
) -> Blocks | TreeBands:
    """Without a coder, all blocks are of the largest size."""
    if isinstance(header.bank, Tree):
        return TreeBands(header.bank, place)
    count = -(-place.frames // header.bank)
    sizes = np.full(count, header.bank)
    if coder is not None:
        sizes = read_sizes(coder, count * header.bank, header.bank)
    if before > sizes[0] or after > sizes[-1]:
        raise malformed("a chunk's overlap is longer than its block")
    return Blocks(sizes, before, after)


def _synthesize(
    bank: Blocks | TreeBands, shaping: Shaping, planes: Floats, header: Header
) -> Floats:
    if isinstance(bank, Blocks):
        shaping.apply(planes, bank, header.sample_rate, inverse=True)
    with np.errstate(all="ignore"):  # Forged numbers can overflow.
        return bank.synthesize(planes, period_and_margin(header.bank)[1])
