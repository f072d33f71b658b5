"""A lossless chunk, written and read. It shares nothing with its neighbours."""

from __future__ import annotations

import numpy as np

from subband._audio.coefficients.levels import (
    Rows,
    find_extents,
    new_odds,
    new_rows,
    read_levels,
    write_levels,
)
from subband._audio.coefficients.side_info import (
    code_extents,
    code_mixes,
    new_scratch,
    read_sizes,
    write_sizes,
)
from subband._audio.header import Header, Place, period_and_margin
from subband._audio.layout import Layout, groups, new_planes
from subband._audio.lossless.intmdct import analyze_integers, synthesize_integers
from subband._audio.lossless.sample_split import (
    MAX_SHIFT,
    Words,
    code_rests,
    common_zeros,
    join_words,
    split_words,
)
from subband._audio.model import Statistics, statistics_of
from subband._audio.recipe import Recipe
from subband._audio.report import Written, cell_bits, tally_cells
from subband._audio.samples import full_scale
from subband._audio.transform.block_switching import choose_sizes
from subband._audio.transform.mdct import Blocks
from subband._audio.transform.stereo import choose_mixes, predicted
from subband._entropy.coder import Coder, new_reader, new_writer, written_bytes
from subband._kernels.types import Floats, Ints, Longs
from subband._stream.fields import FieldReader, FieldWriter
from subband._values.signals import Samples

_FORMS = ("stored", "constant", "transformed")


def write_chunk(samples: Samples, recipe: Recipe, measure: bool) -> Written:
    """In whichever form is smallest."""
    stored = samples.astype(samples.dtype.newbyteorder("<"), order="C")
    frames = stored.view(f"u{stored.itemsize}")
    if (frames[-1] == frames[0]).all() and (frames == frames[0]).all():
        return Written(bytes([_FORMS.index("constant")]) + stored[0].tobytes())
    written = _write_transformed(split_words(samples), recipe, measure)
    if len(written.data) <= stored.nbytes:
        return written
    return Written(bytes([_FORMS.index("stored")]) + stored.tobytes(), tally=written.tally)


def read_chunk(data: bytes, header: Header, place: Place) -> Samples:
    reader, dtype, shape = FieldReader(data), header.dtype, (place.frames, header.channels)
    form = reader.choice("form of chunk", _FORMS)
    if form != "transformed":
        frames = place.frames if form == "stored" else 1
        stored = reader.raw("samples", frames * header.channels * dtype.itemsize)
        reader.finish()
        samples = np.frombuffer(stored, dtype.newbyteorder("<")).reshape(frames, -1)
        return np.broadcast_to(samples, shape).astype(dtype, order="C")
    lowest, highest = (-MAX_SHIFT, MAX_SHIFT) if dtype.kind == "f" else (0, 8 * dtype.itemsize)
    shift = reader.sint("shift", lowest, highest)
    zeros = reader.uint("zero bits", high=8 * dtype.itemsize) - 1
    statistics = statistics_of(header)
    coder = new_reader(statistics.priors, statistics.prior_count, data[reader.position :])
    integers = _read_integers(coder, header, statistics, place.frames)
    words = Words(integers, shift, np.zeros_like(integers))
    if zeros >= 0:
        code_rests(coder, False, words, dtype, zeros)
    return join_words(words, dtype)


def _write_transformed(words: Words, recipe: Recipe, measure: bool) -> Written:
    header, statistics = recipe.header, recipe.statistics
    blocks, planes = _analyze(words.integers, recipe)
    layout, probabilities = blocks.tiling.layout, new_odds(planes.shape, measure)
    coder = new_writer(statistics.priors, statistics.prior_count, 3 * planes.size)
    write_sizes(coder, blocks.sizes[::2], recipe.period)
    coded = [
        _write_group(coder, statistics, layout, planes[group], probabilities[group])
        for group in groups(header.channels)
    ]
    zeros = common_zeros(words.rests) if words.rests.any() else -1
    if zeros >= 0:
        code_rests(coder, True, words, header.dtype, zeros)
    writer = FieldWriter()
    writer.choice("transformed", _FORMS)
    writer.sint(words.shift)
    writer.uint(zeros + 1)
    data = bytes(writer.data) + written_bytes(coder)
    if not measure:
        return Written(data, coder=coder, coded=coded)
    bits, unit = cell_bits(layout, probabilities), 2.0**words.shift / full_scale(header.dtype)
    tally = tally_cells(blocks.tiling, planes, bits, np.ones_like(bits))
    return Written(data, tally=tally.scaled(unit))


def _analyze(integers: Longs, recipe: Recipe) -> tuple[Blocks, Ints]:
    (channels, frames), margin = integers.shape, recipe.period
    length = frames + -frames % (2 * recipe.period)
    signal = np.zeros((channels, length + 2 * margin), np.float32)
    signal[:, margin : margin + frames] = integers
    sizes = choose_sizes(signal, margin, None, 1.0, recipe.choices, together=2)
    planes = new_planes(channels, length, np.int32)
    for channel, plane in zip(signal, planes, strict=True):
        values = channel[margin:-margin].astype(np.float64)
        analyze_integers(values, sizes)
        plane[:length] = values
    return Blocks(sizes), planes


def _write_group(
    coder: Coder, statistics: Statistics, layout: Layout, levels: Ints, probabilities: Floats
) -> Rows:
    """This shears `levels` in place."""
    rows = new_rows(layout, len(levels))._replace(levels=levels)
    values, weights = levels.astype(np.float32), np.ones(rows.steps.shape, np.float32)
    if len(levels) == 2:
        mixes = np.zeros(len(layout.above), np.int32)
        choose_mixes(values, weights, layout, True, False, mixes)
        code_mixes(coder, True, layout, np.ones(len(mixes), bool), mixes, new_scratch(layout))
        levels[1, : layout.edges[-1]] -= predicted(levels[0], layout.edges, mixes)
        values[1] = levels[1]
    find_extents(layout, values, weights, 0.0, rows.extents)
    code_extents(coder, True, layout, rows.extents)
    write_levels(coder, statistics.networks, 1, rows, values, 0.0, probabilities)
    return rows


def _read_group(coder: Coder, statistics: Statistics, layout: Layout, channels: int) -> Ints:
    rows, mixes = new_rows(layout, channels), np.zeros(len(layout.above), np.int32)
    if channels == 2:
        code_mixes(coder, False, layout, np.ones(len(mixes), bool), mixes, new_scratch(layout))
    code_extents(coder, False, layout, rows.extents)
    read_levels(coder, statistics.networks, 1, rows)
    if channels == 2:
        rows.levels[1, : layout.edges[-1]] += predicted(rows.levels[0], layout.edges, mixes)
    return rows.levels


def _read_integers(coder: Coder, header: Header, statistics: Statistics, frames: int) -> Longs:
    largest = period_and_margin(header.bank)[0]
    length = frames + -frames % (2 * largest)
    blocks = Blocks(np.repeat(read_sizes(coder, length // 2, largest), 2))
    integers = np.empty((header.channels, frames), np.int64)
    for group in groups(header.channels):
        planes = _read_group(coder, statistics, blocks.tiling.layout, len(integers[group]))
        for plane, channel in zip(planes, integers[group], strict=True):
            values = plane.astype(np.float64)
            synthesize_integers(values, blocks.sizes)
            channel[:] = values[:frames]
    return integers
