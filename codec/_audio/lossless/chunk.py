"""A lossless chunk, written and read. It shares nothing with its neighbours."""

from __future__ import annotations

import numpy as np

from subband._audio.coefficients import side_info
from subband._audio.coefficients.levels import Rows, new_rows, read_levels, write_levels
from subband._audio.header import Header, Place, period_and_margin
from subband._audio.layout import Layout, groups, new_planes
from subband._audio.lossless import sample_split
from subband._audio.lossless.intmdct import analyze_integers, synthesize_integers
from subband._audio.model import EntropyModel, entropy_model_of
from subband._audio.report import CodedChunk, new_probabilities, sfb_bits, tally_sfbs
from subband._audio.samples import full_scale
from subband._audio.settings import Settings
from subband._audio.transform.block_switching import choose_sizes
from subband._audio.transform.mdct import Blocks
from subband._audio.transform.stereo import choose_angles, predicted
from subband._entropy.coder import Coder, new_reader, new_writer, written_bytes
from subband._kernels.types import Floats, Ints, Longs
from subband._stream.fields import FieldReader, FieldWriter
from subband._values.signals import Samples

_FORMS = ("stored", "constant", "transformed")


def write_chunk(samples: Samples, settings: Settings, measure: bool) -> CodedChunk:
    """In whichever form is smallest."""
    stored = samples.astype(samples.dtype.newbyteorder("<"), order="C")
    frames = stored.view(f"u{stored.itemsize}")
    if (frames[-1] == frames[0]).all() and (frames == frames[0]).all():
        return CodedChunk(bytes([_FORMS.index("constant")]) + stored[0].tobytes())
    written = _write_transformed(sample_split.split_samples(samples), settings, measure)
    if len(written.data) <= stored.nbytes:
        return written
    return CodedChunk(bytes([_FORMS.index("stored")]) + stored.tobytes(), tally=written.tally)


def read_chunk(data: bytes, header: Header, place: Place) -> Samples:
    reader, dtype, shape = FieldReader(data), header.dtype, (place.frames, header.channels)
    form = reader.choice("form of chunk", _FORMS)
    if form != "transformed":
        frames = place.frames if form == "stored" else 1
        stored = reader.raw("samples", frames * header.channels * dtype.itemsize)
        reader.finish()
        samples = np.frombuffer(stored, dtype.newbyteorder("<")).reshape(frames, -1)
        return np.broadcast_to(samples, shape).astype(dtype, order="C")
    limit = sample_split.MAX_SHIFT
    lowest, highest = (-limit, limit) if dtype.kind == "f" else (0, 8 * dtype.itemsize)
    shift = reader.sint("shift", lowest, highest)
    zeros = reader.uint("zero bits", high=8 * dtype.itemsize) - 1
    model = entropy_model_of(header)
    coder = new_reader(model.priors, model.prior_count, data[reader.position :])
    integers = _read_integers(coder, header, model, place.frames)
    words = sample_split.SplitSamples(integers, shift, np.zeros_like(integers))
    if zeros >= 0:
        sample_split.code_low_bits(coder, False, words, dtype, zeros)
    return sample_split.join_samples(words, dtype)


def _write_transformed(
    words: sample_split.SplitSamples, settings: Settings, measure: bool
) -> CodedChunk:
    header, model = settings.header, settings.model
    blocks, planes = _analyze(words.integers, settings)
    layout, probabilities = blocks.tiling.layout, new_probabilities(planes.shape, measure)
    coder = new_writer(model.priors, model.prior_count, 3 * planes.size)
    side_info.write_sizes(coder, blocks.sizes[::2], settings.period)
    coded = [
        _write_group(coder, model, layout, planes[group], probabilities[group])
        for group in groups(header.channels)
    ]
    zeros = sample_split.common_zeros(words.low_bits) if words.low_bits.any() else -1
    if zeros >= 0:
        sample_split.code_low_bits(coder, True, words, header.dtype, zeros)
    writer = FieldWriter()
    writer.choice("transformed", _FORMS)
    writer.sint(words.shift)
    writer.uint(zeros + 1)
    data = bytes(writer.data) + written_bytes(coder)
    if not measure:
        return CodedChunk(data, coder=coder, coded=coded)
    bits, unit = sfb_bits(layout, probabilities), 2.0**words.shift / full_scale(header.dtype)
    tally = tally_sfbs(blocks.tiling, planes.astype(np.float32), bits, np.ones_like(bits))
    return CodedChunk(data, tally=tally.scaled(unit))


def _analyze(integers: Longs, settings: Settings) -> tuple[Blocks, Ints]:
    (channels, frames), margin = integers.shape, settings.period
    length = frames + -frames % (2 * settings.period)
    signal = np.zeros((channels, length + 2 * margin), np.float32)
    signal[:, margin : margin + frames] = integers
    sizes = choose_sizes(signal, margin, None, 1.0, settings.choices, together=2)
    planes = new_planes(channels, length, np.int32)
    for channel, plane in zip(signal, planes, strict=True):
        values = channel[margin:-margin].astype(np.float64)
        analyze_integers(values, sizes)
        plane[:length] = values
    return Blocks(sizes), planes


def _write_group(
    coder: Coder, model: EntropyModel, layout: Layout, levels: Ints, probabilities: Floats
) -> Rows:
    """This shears `levels` in place."""
    rows = new_rows(layout, len(levels))._replace(levels=levels)
    values, weights = levels.astype(np.float32), np.ones(rows.scalefactors.shape, np.float32)
    if len(levels) == 2:
        angles = np.zeros(len(layout.above), np.int32)
        choose_angles(values, weights, layout, True, False, angles)
        every, modes = np.ones(len(angles), bool), np.zeros_like(angles)
        side_info.code_angles(coder, True, layout, every, angles, modes)
        levels[1, : layout.edges[-1]] -= predicted(levels[0], layout.edges, angles)
        values[1] = levels[1]
    side_info.find_max_sfb(layout, values, weights, 0.0, rows.max_sfb)
    side_info.code_max_sfb(coder, True, layout, rows.max_sfb)
    write_levels(coder, model.networks, 1, rows, values, 0.0, probabilities)
    return rows


def _read_group(coder: Coder, model: EntropyModel, layout: Layout, channels: int) -> Ints:
    rows, angles = new_rows(layout, channels), np.zeros(len(layout.above), np.int32)
    if channels == 2:
        every, modes = np.ones(len(angles), bool), np.zeros_like(angles)
        side_info.code_angles(coder, False, layout, every, angles, modes)
    side_info.code_max_sfb(coder, False, layout, rows.max_sfb)
    read_levels(coder, model.networks, 1, rows)
    if channels == 2:
        rows.levels[1, : layout.edges[-1]] += predicted(rows.levels[0], layout.edges, angles)
    return rows.levels


def _read_integers(coder: Coder, header: Header, model: EntropyModel, frames: int) -> Longs:
    largest = period_and_margin(header.bank)[0]
    length = frames + -frames % (2 * largest)
    blocks = Blocks(np.repeat(side_info.read_sizes(coder, length // 2, largest), 2))
    integers = np.empty((header.channels, frames), np.int64)
    for group in groups(header.channels):
        planes = _read_group(coder, model, blocks.tiling.layout, len(integers[group]))
        for plane, channel in zip(planes, integers[group], strict=True):
            values = plane.astype(np.float64)
            synthesize_integers(values, blocks.sizes)
            channel[:] = values[:frames]
    return integers
