"""DPCM for speed. It has the predictor of scheme 0, but learns from one cell in seven.

    earlier samples → prediction → residual, folded with its sign into one index → entropy coder

An index's context comes from the indices around it alone. So a cell is predicted in one tight
loop, and coded in another.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import (
    Coder,
    code_index,
    fold_sign,
    keep_registers,
    new_reader,
    new_writer,
    registers_of,
    unfold_sign,
    written_bytes,
)
from subband._entropy.tokens import one_scale_of, plain_priors
from subband._kernels.jit import float32, inline, int64, kernel, routine
from subband._kernels.simd import LANES, load, peek, poke, splat, store
from subband._kernels.types import Floats, Ints, Longs, Mask
from subband._raster.least_squares import (
    Memory,
    Predictor,
    begin_slice,
    learn,
    new_predictor,
    solve,
)
from subband._raster.schemes import SCHEMES
from subband._raster.templates import (
    REACH,
    Taps,
    begin_taps,
    list_inputs,
    new_taps,
    predict_ahead,
    predict_in_row,
)

# The first byte of its data, where the other DPCM has its flags.
QUICK = b"\x04"

_SCHEME = SCHEMES[0]
_CELL = _SCHEME.cell
# The first cells of each slice all teach, and after them one in so many.
_FIRST_CELLS, _TEACHING_CELLS = 4, 7
_PRIOR_COUNT = 7
# Keeps a running mean from sinking among the denormal numbers.
_TINY = float32(2**-10)
_QUICK_RATE, _SLOW_RATE, _ROW_RATE = float32(1 / 4), float32(1 / 32), float32(1 / 4)
_RUN_SHARE = float32(5 / 16)
# The rows of `line`. Each starts at LANES.
_SIZES, _GUESSES = range(2)


class _Volume(NamedTuple):
    """`samples`, `skipped` and `known` are as in `dpcm`.

    `means` has the local mean size of the indices, for each row of one slice. `line` has this row's
    sizes, and what the rows before guess them to be. The rest is for one cell.
    """

    samples: Ints
    skipped: NDArray[np.uint8]
    known: Ints
    peak: int
    bound: int
    means: Floats
    line: Floats
    ahead: Floats
    indices: Longs
    precisions: Floats


class QuickDpcm:
    """Codes one volume of numbers from 0 to `peak`, as `Dpcm` does."""

    def __init__(
        self, shape: tuple[int, int, int], peak: int, bound: int = 0, skipped: Mask | None = None
    ) -> None:
        stride = shape[2] + -shape[2] % LANES + 2 * LANES
        memory = Memory(1 - _CELL / _SCHEME.memory, _SCHEME.carried / _SCHEME.memory, 0, 0, 0)
        self._predictor = new_predictor(_SCHEME.taps, _CELL, 0, memory)
        self._taps = new_taps(_SCHEME.taps, shape[0], shape[1] > 1)
        self._volume = _Volume(
            np.empty((0, 0, 0), np.int32),
            np.empty((0, 0, 0), np.uint8) if skipped is None else skipped.astype(np.uint8, "C"),
            np.zeros((shape[0], shape[1], shape[2] + 3 * REACH), np.int32),
            peak,
            bound,
            np.zeros((shape[1], stride), np.float32),
            np.zeros((2, stride), np.float32),
            np.zeros(_CELL, np.float32),
            np.zeros(_CELL, np.int64),
            np.zeros((2, _CELL), np.float32),
        )

    @property
    def decoded(self) -> Ints:
        return self._volume.known[..., REACH : -2 * REACH]

    def encode(self, samples: Ints) -> bytes:
        coder = new_writer(plain_priors(1), _PRIOR_COUNT, samples.size + 1)
        volume = self._volume._replace(samples=np.require(samples, np.int32, ["C", "W"]))
        _code_volume(coder, True, self._predictor, self._taps, volume)
        return QUICK + written_bytes(coder)

    def decode(self, data: bytes) -> Ints:
        coder = new_reader(plain_priors(1), _PRIOR_COUNT, data[1:])
        _code_volume(coder, False, self._predictor, self._taps, self._volume)
        return self.decoded


@kernel
def _code_volume(
    coder: Coder, writing: bool, predictor: Predictor, taps: Taps, volume: _Volume
) -> None:
    """Write or read `volume`. A writer predicts a cell before it codes it, and a reader after."""
    known, weights, run = volume.known, predictor.weights, (float32(0), float32(0))
    width = known.shape[2] - 3 * REACH
    for z in range(known.shape[0]):
        begin_slice(predictor)
        cells = 0
        for y in range(known.shape[1]):
            first, row = (
                begin_taps(taps, known, z, y, volume.peak // 2),
                (z * known.shape[1] + y) * width,
            )
            _guess_sizes(volume, z, y)
            for start in range(0, width, _CELL):
                count, place = min(_CELL, width - start), first + start
                above = predict_ahead(taps, known, weights, place, count, volume.ahead)
                if not writing:
                    run = _code_indices(coder, writing, volume, (row, start, count), y > 0, run)
                cell = row + start, place, count, known.shape[2] if y else 1
                _predict(writing, weights, taps, volume, cell, above)
                if writing:
                    run = _code_indices(coder, writing, volume, (row, start, count), y > 0, run)
                if cells < _FIRST_CELLS or cells % _TEACHING_CELLS == 0:
                    _weigh(volume, row, start, count, run[1])
                    list_inputs(taps, known, place, count, volume.precisions, predictor.inputs)
                    learn(predictor, count, 0)
                    solve(predictor, 0)
                cells += 1
            store(known, first + width, splat(peek(known, first + width - 1)))
            _keep_sizes(volume, y, width)


@routine
def _predict(
    writing: bool,
    weights: Floats,
    taps: Taps,
    volume: _Volume,
    cell: tuple[int, int, int, int],
    above_weight: float,
) -> None:
    """From samples to `indices`, or back. Odd ones lie where the prediction leans.

    `cell` has its start in the samples and in `known`, its length, and the way to the sample above.
    """
    (at, first, count, up), known, step = cell, volume.known, 2 * volume.bound + 1
    left = int64(peek(known, first - 1))
    for n in range(count):
        above = int64(peek(known, first + n - up))
        if len(volume.skipped) and peek(volume.skipped, at + n):
            left = (left + above) >> 1
            poke(known, first + n, left)
            continue
        change = predict_in_row(taps, known, weights, first + n, peek(volume.ahead, n))
        change += float32(above - left) * above_weight
        change = change if abs(change) < float32(2**30) else float32(0)
        rounded = np.rint(change)
        guess, side = left + int64(rounded), 1 - 2 * int64(change < rounded)
        guess = min(max(guess, 0), volume.peak)
        if writing:
            left = int64(peek(volume.samples, at + n))
            steps = left - guess
            if step > 1:
                size = int64(np.uint32(abs(steps) + volume.bound) // np.uint32(step))
                steps = -size if steps < 0 else size
                left = min(max(guess + steps * step, 0), volume.peak)
            poke(volume.indices, n, fold_sign(-side * steps))
        else:
            steps = -side * unfold_sign(min(peek(volume.indices, n), 2**31))
            left = min(max(guess + steps * step, 0), volume.peak)
        poke(known, first + n, left)


@routine
def _code_indices(
    coder: Coder,
    writing: bool,
    volume: _Volume,
    cell: tuple[int, int, int],
    has_above: bool,
    run: tuple[float, float],
) -> tuple[float, float]:
    """Write or read a cell's `indices`. `run` is a quick and a slow running mean of their sizes.

    `cell` has where its row starts in the samples, its first column and its length.
    """
    (row, start, count), (quick, slow), line = cell, run, volume.line
    registers, guesses = registers_of(coder), _GUESSES * line.shape[1] + LANES
    for x in range(start, start + count):
        guess = peek(line, guesses + x) if has_above else slow
        if len(volume.skipped) and peek(volume.skipped, row + x):
            poke(line, LANES + x, slow)
            continue
        table = 2 * one_scale_of(guess * (float32(1) - _RUN_SHARE) + quick * _RUN_SHARE)
        index = peek(volume.indices, x - start)
        registers, index = code_index(registers, coder, writing, table, index)
        poke(volume.indices, x - start, index)
        size = float32(index) + _TINY
        poke(line, LANES + x, size)
        quick = quick * (float32(1) - _QUICK_RATE) + size * _QUICK_RATE
        slow = slow * (float32(1) - _SLOW_RATE) + size * _SLOW_RATE
    keep_registers(coder, registers)
    return quick, slow


@inline
def _smoothed(values: Floats, at: int) -> Floats:
    return (load(values, at - 1) + load(values, at + 1)) * 0.25 + load(values, at) * 0.5  # type: ignore[no-any-return]


@inline
def _guess_sizes(volume: _Volume, z: int, y: int) -> None:
    """From the means of the row above, and of this row in the slice before."""
    means, stride = volume.means, volume.means.shape[1]
    for x in range(LANES, stride - LANES if y else 0, LANES):
        above = _smoothed(means, (y - 1) * stride + x)
        behind = load(means, y * stride + x) if z else above
        store(volume.line, _GUESSES * stride + x, above * 0.625 + behind * 0.375)


@inline
def _keep_sizes(volume: _Volume, y: int, width: int) -> None:
    """Fill this row's means. Beyond each end of a row stands that end's own value."""
    means, line, stride = volume.means, volume.line, volume.means.shape[1]
    poke(line, LANES - 1, peek(line, LANES))
    poke(line, LANES + width, peek(line, LANES + width - 1))
    for x in range(LANES, stride - LANES, LANES):
        near, guess = _smoothed(line, x), load(line, _GUESSES * stride + x)
        store(means, y * stride + x, guess + (near - guess) * _ROW_RATE if y else near)
    first = y * stride + LANES
    poke(means, first - 1, peek(means, first))
    store(means, first + width, splat(peek(means, first + width - 1)))


@inline
def _weigh(volume: _Volume, row: int, start: int, count: int, slow: float) -> None:
    """Fill `precisions`: a sample with a large error teaches little, and a skipped one nothing."""
    step = float32(2 * volume.bound + 1)
    for n in range(count):
        error = (slow + peek(volume.line, LANES + start + n) + float32(1)) * float32(0.25) * step
        is_skipped = len(volume.skipped) and peek(volume.skipped, row + start + n)
        poke(volume.precisions, n, float32(0) if is_skipped else float32(1) / error)
