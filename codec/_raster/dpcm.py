"""Predictive coding of whole numbers, with the quantizer inside the loop (DPCM).

    earlier samples → least-squares prediction → residual → step of 2 · bound + 1 → entropy coder

No sample comes back further off than `bound`, and a bound of 0 is lossless. One kernel both writes
and reads, so the two cannot drift apart.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from subband._entropy.coder import (
    MAX_SIGN_CONTEXT,
    Coder,
    code_index,
    code_sign,
    keep_registers,
    new_reader,
    new_writer,
    registers_of,
    written_bytes,
)
from subband._kernels.jit import float32, int64, kernel, routine
from subband._kernels.simd import LANES, peek, poke, prefetch, splat, store
from subband._kernels.types import Bytes3D, Floats, Floats2D, Ints, Ints3D, Mask
from subband._raster.contexts import (
    BATCH,
    Contexts,
    Run,
    advance,
    begin_batch,
    begin_row,
    end_row,
    expect,
    new_contexts,
    note,
    set_further,
    terms_of,
)
from subband._raster.least_squares import (
    Memory,
    Predictor,
    begin_slice,
    learn,
    new_predictor,
    solve,
)
from subband._raster.models import PRIOR_COUNT, RasterModel, load_model
from subband._raster.neighbours import neighbours
from subband._raster.palette import (
    Palette,
    code_used_colour,
    count_use,
    has_sparse_colours,
    new_palette,
    suits_palette,
)
from subband._raster.repeats import Repeats, code_repeat, has_repeats, new_repeats, pattern_of
from subband._raster.schemes import MAX_PEAK, Scheme
from subband._raster.templates import (
    REACH,
    Taps,
    begin_taps,
    list_inputs,
    new_taps,
    predict_ahead,
    predict_in_row,
)
from subband._stream.fields import malformed, unsupported

Shape = tuple[int, int, int]

_MOST_COLUMNS = 1024
# Samples, with two vectors more in each row. Offsets into twice as many still fit int32.
_MOST_PADDED = 1 << 29
# After so many rows, a scheme with no local covariance learns from every other one.
_FIRST_ROWS = 8
# The flags in the first byte.
_REPEATS, _PALETTE = 1, 2
_MAX_SIGN_BIAS = float32(MAX_SIGN_CONTEXT)


class _Volume(NamedTuple):
    """`known` gets the samples as they are decoded, with REACH columns before and twice that after.

    Only a writer has `samples`, and `skipped` may be empty. For each place of a cell, `ahead` has
    the prediction from earlier rows, and `precisions` has 1 over the expected error. Without
    `learns_all`, the predictor learns from every other row.
    """

    samples: Ints3D
    skipped: Bytes3D
    known: Ints3D
    peak: int
    bound: int
    ahead: Floats
    precisions: Floats2D
    learns_all: bool


class _Cell(NamedTuple):
    """Its row starts at `row` in the samples, and at `first` in `known`. `up` leads to the sample
    above, or in a first row to the one before, and `above` is the weight of that sample."""

    row: int
    first: int
    start: int
    length: int
    up: int
    above: float


class Dpcm:
    """Codes one volume of numbers from 0 to `peak`. Those that are `skipped` come back as any."""

    def __init__(
        self,
        scheme: Scheme,
        shape: Shape,
        peak: int,
        bound: int = 0,
        skipped: Mask | None = None,
        model: RasterModel | None = None,
    ) -> None:
        if shape[0] * shape[1] * (shape[2] + 2 * LANES) > _MOST_PADDED:
            raise malformed("size of a predicted volume")
        self._model = model or load_model(scheme.model)
        slices, rows, columns = (neighbours((length,)) for length in shape)
        self.contexts = new_contexts(self._model, (slices, rows, columns))
        cells = -(-shape[2] // scheme.cell)
        is_local = scheme.prior and shape[1] > 1 and cells <= _MOST_COLUMNS
        shares = scheme.carried / scheme.memory, scheme.row, scheme.prior / scheme.memory
        memory = Memory(1 - scheme.cell / scheme.memory, *shares, scheme.beside)
        self._predictor = new_predictor(scheme.taps, scheme.cell, cells if is_local else 0, memory)
        self._volume = _Volume(
            np.empty((0, 0, 0), np.int32),
            np.empty((0, 0, 0), np.uint8) if skipped is None else skipped.astype(np.uint8, "C"),
            np.zeros((shape[0], shape[1], shape[2] + 3 * REACH), np.int32),
            peak,
            bound,
            np.zeros(scheme.cell, np.float32),
            np.zeros((2, max(scheme.cell, LANES)), np.float32),
            scheme.prior > 0 or shape[1] == 1,
        )
        self._suits_palette = scheme.prior > 0 and suits_palette(shape[0], peak, bound)
        self._taps = new_taps(scheme.taps, shape[0], shape[1] > 1)

    @property
    def decoded(self) -> Ints:
        return self._volume.known[..., REACH : -2 * REACH]

    def encode(self, samples: Ints) -> bytes:
        coder = new_writer(self._model.priors, PRIOR_COUNT, samples.size + 1)
        self._volume = self._volume._replace(samples=np.require(samples, np.int32, ["C", "W"]))
        flags = _REPEATS * has_repeats(self._volume.samples, self._volume.bound)
        flags += _PALETTE * (self._suits_palette and has_sparse_colours(self._volume.samples))
        self._code(coder, True, flags)
        return bytes([flags]) + written_bytes(coder)

    def decode(self, data: bytes) -> Ints:
        if (flags := sum(data[:1])) & ~(_REPEATS | _PALETTE):
            raise unsupported(f"the predictor's flags {flags}")
        self._code(new_reader(self._model.priors, PRIOR_COUNT, data[1:]), False, flags)
        return self.decoded

    def _code(self, coder: Coder, writing: bool, flags: int) -> None:
        repeats = new_repeats(bool(flags & _REPEATS))
        palette = new_palette(bool(flags & _PALETTE) and self._suits_palette)
        models = self.contexts, self._predictor, self._taps, repeats, palette
        _code_samples(coder, writing, *models, self._volume)


@kernel
def _code_samples(
    coder: Coder,
    writing: bool,
    contexts: Contexts,
    predictor: Predictor,
    taps: Taps,
    repeats: Repeats,
    palette: Palette,
    volume: _Volume,
) -> None:
    """Write or read `volume`, cell by cell. The predictor is solved anew after it has learnt."""
    known, ahead, precisions = volume.known, volume.ahead, volume.precisions
    width, cell, is_stale = known.shape[2] - 3 * REACH, len(ahead), False
    for z in range(known.shape[0]):
        begin_slice(predictor)
        for y in range(known.shape[1]):
            run, first = begin_row(contexts, z, y), begin_taps(taps, known, z, y, volume.peak // 2)
            row, up = (z * known.shape[1] + y) * width, known.shape[2] if y else 1
            is_learning = volume.learns_all or (z + y) % 2 == 0 or (z == 0 and y < _FIRST_ROWS)
            for start in range(0, width, cell):
                count, column = min(cell, width - start), start // cell
                if start % BATCH == 0:
                    begin_batch(contexts, start, min(BATCH, width - start))
                if is_stale:
                    solve(predictor, column)
                above = predict_ahead(taps, known, predictor.weights, first + start, count, ahead)
                where, weights = _Cell(row, first, start, count, up, above), predictor.weights
                run, is_stale = _code_cell(
                    coder, writing, contexts, weights, taps, repeats, palette, volume, where, run
                )
                is_stale &= is_learning
                if is_stale:
                    list_inputs(taps, known, first + start, count, precisions, predictor.inputs)
                    learn(predictor, count, column)
            store(known, first + width, splat(peek(known, first + width - 1)))
            end_row(contexts, z, y)


@routine
def _code_cell(
    coder: Coder,
    writing: bool,
    contexts: Contexts,
    weights: Floats,
    taps: Taps,
    repeats: Repeats,
    palette: Palette,
    volume: _Volume,
    cell: _Cell,
    run: Run,
) -> tuple[Run, bool]:
    """Write or read one cell, whose taps have those `weights`, and fill the volume's `precisions`.

    Returns the new run, and whether any prediction missed, and so left something to learn.
    """
    registers, known, step = registers_of(coder), volume.known, 2 * volume.bound + 1
    has_missed = False
    gain, area = float32(1) / float32(step), known.shape[1] * known.shape[2]
    has_palette = len(palette.uses) > 0 and cell.first >= 2 * area
    for n in range(cell.length):
        x, place = cell.start + n, cell.first + cell.start + n
        left, above = int64(peek(known, place - 1)), int64(peek(known, place - cell.up))
        ahead = peek(volume.ahead, n) + float32(above - left) * cell.above
        change = predict_in_row(taps, known, weights, place, ahead)
        change = (
            min(change, float32(volume.peak - left)) if change > float32(-left) else float32(-left)
        )
        rounded = np.rint(change)
        guess, fraction = left + int64(rounded), (change - rounded) * gain
        activity = (abs(float32(above - left)) + abs(change)) * gain
        terms = terms_of(contexts, x, run, (float32(1), activity, fraction * fraction))
        expected, context = expect(contexts, x, terms)
        set_further(contexts, x, activity)
        if len(volume.skipped) and peek(volume.skipped, cell.row + x):
            poke(known, place, (left + above) >> 1)
            poke(volume.precisions, n, 0)
            run = advance(contexts, x, run, run.slow)
            continue

        wanted, sample = int64(peek(volume.samples, cell.row + x)) if writing else 0, -1
        pattern = pattern_of(known, place, cell.up) if len(repeats.seen) else 0
        if pattern:
            nearer, other = (
                (left, above) if abs(left - guess) <= abs(above - guess) else (above, left)
            )
            planar = min(max(left + above - peek(known, place - cell.up - 1), 0), volume.peak)
            keep_registers(coder, registers)
            allowed = wanted - volume.bound, wanted + volume.bound
            candidates, prediction = (nearer, other, planar), (guess, expected, gain)
            sample = code_repeat(coder, writing, repeats, candidates, pattern, prediction, allowed)
            registers = registers_of(coder)
        colour = -1
        if has_palette:
            colour = peek(known, place - 2 * area) << 16 | peek(known, place - area) << 8
            later = peek(known, place - 2 * area + 4) << 16 | peek(known, place - area + 4) << 8
            prefetch(palette.uses, later + left)
            if sample < 0:
                keep_registers(coder, registers)
                mean = float32(left) + change
                sample = code_used_colour(coder, writing, palette, colour, (mean, expected), wanted)
                registers = registers_of(coder)
        if sample < 0:
            index = abs(wanted - guess)
            if writing and step > 1:
                index = int64(np.uint32(index + volume.bound) // np.uint32(step))
            registers, index = code_index(registers, coder, writing, 2 * context, index)
            note(contexts, cell.row + x, x, terms, (2 * context, index))
            if index:
                bias = fraction * float32(8) / (expected + float32(0.125))
                sign_context = int64(min(max(bias, -_MAX_SIGN_BIAS), _MAX_SIGN_BIAS))
                registers, negative = code_sign(
                    registers, coder, writing, sign_context, index, wanted < guess
                )
                guess += min(index, MAX_PEAK) * step * (1 - 2 * negative)
            sample = min(max(guess, 0), volume.peak)
        if has_palette:
            count_use(palette, colour + sample)
        poke(known, place, sample)

        error = abs(float32(sample - left) - change) * gain
        poke(volume.precisions, n, gain / (expected + (error + float32(1)) * float32(0.25)))
        run, has_missed = advance(contexts, x, run, error), has_missed | (error > 0)
    keep_registers(coder, registers)
    return run, has_missed
