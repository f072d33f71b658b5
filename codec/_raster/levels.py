"""Quantizing and coding a transform's coefficients, row by row.

    a batch of values → RDOQ or TCQ → each index, under its context → its sign, under a regression

One kernel both writes and reads, so the two cannot drift apart.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import (
    MAX_SIGN_CONTEXT,
    Coder,
    code_index,
    code_sign,
    keep_registers,
    new_reader,
    new_writer,
    registers_of,
    written_bits,
    written_bytes,
)
from subband._kernels.jit import float32, inline, int64, kernel, routine
from subband._kernels.simd import flat, peek, poke
from subband._kernels.types import Floats, Floats2D, Floats3D, Ints, Ints2D, Ints3D, Longs2D
from subband._quantize.costs import Workspace
from subband._quantize.quantizer import new_workspace, quantize_pass
from subband._quantize.tcq import state_machine
from subband._raster.contexts import (
    BATCH,
    Contexts,
    Run,
    Terms,
    advance,
    begin_batch,
    begin_row,
    end_row,
    expect,
    magnitude_at,
    new_contexts,
    note,
    row_at,
    set_further,
    terms_of,
)
from subband._raster.models import PRIOR_COUNT, RasterModel
from subband._raster.neighbours import (
    BAND,
    BEFORE,
    HIGHER,
    LOWER,
    LOWER_AFTER,
    LOWER_BEFORE,
    SAME,
    TWO_BEFORE,
    TWO_LOWER,
)

# Along each axis, the levels whose signs tell of this one's.
_SIGN_MOVES = np.array([BEFORE, TWO_BEFORE, LOWER, LOWER_BEFORE, LOWER_AFTER, TWO_LOWER])
_SIGN_RATE = float32(1 / 128)
_LARGEST_INDEX = 2**29


class _Quantizing(NamedTuple):
    """The encoder's side. `guessed` has a batch's contexts, and `no_signs` zeros.

    `written` is empty, or gets the bits so far after each level.
    """

    values: Floats
    lambda_: float
    workspace: Workspace
    guessed: Ints
    no_signs: Ints
    written: NDArray[np.float64]


class _Signs(NamedTuple):
    """A logistic regression that learns as it goes, if it has `weights`: by axis, band and move.

    For the present sign, `offsets` lead to its neighbours, and `inputs` hold what they say.
    """

    weights: Floats3D
    offsets: Longs2D
    inputs: Floats2D


class LevelCoder:
    """Codes one volume, whose axes have those tables of neighbours. With one state, it is RDOQ."""

    def __init__(
        self,
        model: RasterModel,
        axes: tuple[Ints, Ints, Ints],
        states: int,
        *,
        measure: bool = False,
    ) -> None:
        self._model, self._columns, self._machine = model, axes[2], state_machine(states)
        self.contexts = new_contexts(model, axes)
        self.levels = np.zeros([table.shape[1] for table in axes], np.int32)
        self._written = np.zeros(self.levels.size * measure)
        bands = max(int(table[BAND].max()) for table in axes) + 1
        self._signs = _Signs(
            np.zeros((3 if len(model.layers[0]) else 0, bands, len(_SIGN_MOVES)), np.float32),
            np.zeros((3, len(_SIGN_MOVES)), np.int64),
            np.zeros((3, len(_SIGN_MOVES)), np.float32),
        )

    @property
    def spent_bits(self) -> NDArray[np.float64]:
        """On each level, if it was to `measure` them."""
        return np.diff(self._written, prepend=0).reshape(self.levels.shape)

    def encode(self, values: Floats, lambda_: float) -> bytes:
        """`values` are in levels. With one state and a λ of zero, whole numbers stay exact."""
        coder = new_writer(self._model.priors, PRIOR_COUNT, values.size)
        self._code(coder, True, np.require(values, np.float32, ["C", "W"]).reshape(-1), lambda_)
        return written_bytes(coder)

    def decode(self, data: bytes) -> Ints:
        self._code(new_reader(self._model.priors, PRIOR_COUNT, data), False, np.empty(0, "f4"), 0.0)
        return self.levels

    def _code(self, coder: Coder, writing: bool, values: Floats, lambda_: float) -> None:
        workspace = new_workspace(coder, self._machine, BATCH)
        guessed, no_signs = np.zeros((2, BATCH), np.int32)
        source = _Quantizing(values, lambda_, workspace, guessed, no_signs, self._written)
        models = self.contexts, self._columns, self._signs
        _code_levels(coder, writing, self._machine, *models, source, self.levels)


@kernel
def _code_levels(
    coder: Coder,
    writing: bool,
    machine: Ints2D,
    contexts: Contexts,
    columns: Ints2D,
    signs: _Signs,
    source: _Quantizing,
    levels: Ints3D,
) -> None:
    """Fill `levels`, by (slice, row, column): quantize and write `source`, or else read them.

    `columns` is the last axis's table of neighbours. `machine` has TCQ's next state for each state
    and parity, and starts anew in each batch.
    """
    registers, halved, width = registers_of(coder), int64(len(machine) > 1), levels.shape[2]
    unit = float32(0.5 if halved else 1)
    for z in range(levels.shape[0]):
        for y in range(levels.shape[1]):
            run, first = begin_row(contexts, z, y), (z * levels.shape[1] + y) * width
            _begin_signs(signs, contexts, z, y, width)
            for start in range(0, width, BATCH):
                stop, state = min(start + BATCH, width), 0
                begin_batch(contexts, start, stop - start)
                if writing:
                    _quantize(
                        coder, contexts, columns, source, levels, (first, start, stop), run, unit
                    )
                for x in range(start, stop):
                    terms, level = _terms(contexts, columns, x, run), int64(peek(levels, first + x))
                    expected, context = expect(contexts, x, terms)
                    table, index = 2 * context + (state & 1), (abs(level) + halved) >> halved
                    registers, index = code_index(registers, coder, writing, table, index)
                    note(contexts, first + x, x, terms, (table, index))
                    size = max((min(index, _LARGEST_INDEX) << halved) - (state & 1), 0)
                    if index:
                        bands = contexts.slices[BAND, z], contexts.rows[BAND, y], columns[BAND, x]
                        spread = expected / unit
                        logit = _sign_logit(signs, levels, columns, (first, x), bands, size, spread)
                        registers, negative = code_sign(
                            registers, coder, writing, _sign_context(logit, index), index, level < 0
                        )
                        _learn_sign(signs, bands, logit, negative)
                        poke(levels, first + x, -size if negative else size)
                    run = advance(contexts, x, run, float32(size) * unit)
                    state = int64(peek(machine, 2 * state + (index & 1)))
                    if len(source.written):
                        keep_registers(coder, registers)
                        poke(source.written, first + x, written_bits(coder))
            for x in range(width if len(contexts.features) else 0):
                lower, higher = columns[LOWER, x], columns[HIGHER, x]
                both = magnitude_at(contexts, x if lower < 0 else lower)
                both += magnitude_at(contexts, x if higher < 0 else higher)
                set_further(contexts, x, both * float32(0.5))
            end_row(contexts, z, y)
    keep_registers(coder, registers)


@inline
def _terms(contexts: Contexts, columns: Ints, x: int, run: Run) -> Terms:
    """Ours are this row's magnitudes in the two bands below."""
    lower = magnitude_at(contexts, columns[LOWER, x])
    beside = magnitude_at(contexts, columns[LOWER_BEFORE, x])
    beside += magnitude_at(contexts, columns[LOWER_AFTER, x])
    two_lower = magnitude_at(contexts, columns[TWO_LOWER, x])
    return terms_of(contexts, x, run, (lower, beside, two_lower))


@routine
def _quantize(
    coder: Coder,
    contexts: Contexts,
    columns: Ints,
    source: _Quantizing,
    levels: Ints,
    span: tuple[int, int, int],
    run: Run,
    unit: float,
) -> None:
    """A batch's levels. Their contexts depend on each other, so the values stand in for them."""
    first, start, stop = span
    for x in range(start, stop):
        poke(source.guessed, x - start, expect(contexts, x, _terms(contexts, columns, x, run))[1])
        size = abs(peek(source.values, first + x)) * unit
        run = advance(contexts, x, run, size if size > 0.55 else float32(0))
    values = source.values[first + start :]
    chosen = flat(levels)[first + start : first + stop]
    guessed, no_signs = source.guessed, source.no_signs
    quantize_pass(coder, source.workspace, source.lambda_, values, guessed, no_signs, chosen)


@inline
def _begin_signs(signs: _Signs, contexts: Contexts, z: int, y: int, width: int) -> None:
    for n in range(len(_SIGN_MOVES) if len(signs.weights) else 0):
        signs.offsets[0, n] = row_at(contexts, z, y, _SIGN_MOVES[n], SAME) * width
        signs.offsets[1, n] = row_at(contexts, z, y, SAME, _SIGN_MOVES[n]) * width


@inline
def _sign_logit(
    signs: _Signs,
    levels: Ints,
    columns: Ints,
    place: tuple[int, int],
    bands: tuple[int, int, int],
    size: int,
    spread: float,
) -> float:
    """The log-odds that a level is positive."""
    (first, x), logit, moves = place, float32(0), len(_SIGN_MOVES)
    if len(signs.weights):
        gain = float32(1) / (spread + float32(0.75))
        gain *= min(float32(size) * gain, float32(2))
        for axis in range(3):
            at = (axis * signs.weights.shape[1] + bands[axis]) * moves
            for n in range(moves):
                offset = peek(signs.offsets, axis * moves + n)
                if axis == 2:
                    offset = int64(peek(columns, _SIGN_MOVES[n] * columns.shape[1] + x))
                level = peek(levels, offset + (first if axis == 2 else x)) if offset >= 0 else 0
                value = min(max(float32(level) * gain, float32(-3)), float32(3))
                poke(signs.inputs, axis * moves + n, value)
                logit += value * peek(signs.weights, at + n)
    return logit


@inline
def _sign_context(logit: float, index: int) -> int:
    bias = logit * float32(8) / float32(min(index, 3) + 1)
    limited = min(max(bias, -MAX_SIGN_CONTEXT), MAX_SIGN_CONTEXT)
    return int64(limited + (0.5 if limited > 0 else -0.5))


@inline
def _learn_sign(signs: _Signs, bands: tuple[int, int, int], logit: float, negative: bool) -> None:
    """A step of gradient descent, with x / (2 + 0.75 |x|) in place of tanh(x / 2)."""
    if len(signs.weights):
        mean_sign = logit / (float32(2) + abs(logit) * float32(0.75))
        error = (float32(-1 if negative else 1) - mean_sign) * _SIGN_RATE
        for axis in range(3):
            at = (axis * signs.weights.shape[1] + bands[axis]) * len(_SIGN_MOVES)
            for n in range(len(_SIGN_MOVES)):
                change = error * peek(signs.inputs, axis * len(_SIGN_MOVES) + n)
                poke(signs.weights, at + n, peek(signs.weights, at + n) + change)
