"""DPCM for speed. It has the predictor of scheme 0, but learns from one cell in eleven.

    earlier samples → prediction → residual, folded with its sign into one index → static rANS

An index's context comes from the indices around it alone. So a cell is predicted in one tight
loop, and coded in another.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from subband._kernels.jit import float32, inline, int64, kernel, routine
from subband._kernels.simd import LANES, load, maximum, minimum, peek, poke, splat, store
from subband._kernels.types import Bytes3D, Floats, Floats2D, Ints, Ints3D, Longs, Mask
from subband._raster.ans import (
    TOKEN_START,
    Ans,
    list_number,
    new_ans_reader,
    new_ans_writer,
    take_number,
    take_token,
    written_ans,
)
from subband._raster.least_squares import (
    Memory,
    Predictor,
    begin_slice,
    learn,
    new_predictor,
    solve,
)
from subband._raster.schemes import SCHEMES
from subband._raster.templates import REACH, Taps, begin_taps, list_inputs, new_taps, predict_ahead

# The first byte of its data, where the other DPCM has its flags.
QUICK = b"\x04"

_SCHEME = SCHEMES[0]
_CELL = _SCHEME.cell
# The first cells of each slice all teach, and after them one in so many.
_FIRST_CELLS, _TEACHING_CELLS = 4, 11
# Within a row, prediction is in whole numbers with so many bits of fraction.
_FRACTION = 20
_LARGEST_WEIGHT, _LARGEST_CHANGE = float32(127), float32(2**30)
# The size that each token counts as. Every mean of them lies among the contexts, which are
# half octaves from 2**-7 on.
_SIZES_OF = np.asarray(TOKEN_START + 2.0**-6, np.float32)
_FIRST_CONTEXT = 2 * (127 - 7)
_QUICK_RATE, _SLOW_RATE, _ROW_RATE = float32(1 / 4), float32(1 / 32), float32(1 / 4)
# What the size before counts for in a context, then the quick mean before that, and the guess.
_LAST_SHARE, _QUICK_SHARE, _GUESS_SHARE = float32(6 / 64), float32(15 / 64), float32(43 / 64)
# The rows of `line`. Each starts at LANES.
_SIZES, _GUESSES = range(2)


class _Volume(NamedTuple):
    """`samples`, `skipped` and `known` are as in `dpcm`.

    `means` has the local mean size of the indices, for each row of one slice. `line` has this row's
    sizes, and what the rows before guess them to be. The rest is for one cell: `factors` are the
    whole weights of the sample above, the one to the left, and the further ones in the row.
    """

    samples: Ints3D
    skipped: Bytes3D
    known: Ints3D
    peak: int
    bound: int
    means: Floats2D
    line: Floats2D
    ahead: Floats
    factors: Longs
    indices: Longs
    precisions: Floats2D


class _Cell(NamedTuple):
    """Its row starts at `row` in the samples, and at `first` in `known`. `up` leads to the sample
    above, or in a first row to the one before."""

    row: int
    first: int
    start: int
    length: int
    up: int


class _Run(NamedTuple):
    """The last size, and two running means of those before."""

    last: float
    quick: float
    slow: float


class QuickDpcm:
    """Codes one volume of numbers from 0 to `peak`, as `Dpcm` does."""

    def __init__(
        self, shape: tuple[int, int, int], peak: int, bound: int = 0, skipped: Mask | None = None
    ) -> None:
        stride = shape[2] + -shape[2] % LANES + 2 * LANES
        kept = 1 - _CELL / _SCHEME.memory, _SCHEME.carried / _SCHEME.memory
        memory = Memory(*kept, row=0, overall=0, beside=0)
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
            np.zeros(_SCHEME.taps + 1, np.int64),
            np.zeros(_CELL, np.int64),
            np.zeros((2, _CELL), np.float32),
        )

    @property
    def decoded(self) -> Ints:
        return self._volume.known[..., REACH : -2 * REACH]

    def encode(self, samples: Ints) -> bytes:
        coder = new_ans_writer(samples.size)
        volume = self._volume._replace(samples=np.require(samples, np.int32, ["C", "W"]))
        _code_volume(coder, True, self._predictor, self._taps, volume)
        return QUICK + written_ans(coder)

    def decode(self, data: bytes) -> Ints:
        coder = new_ans_reader(data[1:])
        _code_volume(coder, False, self._predictor, self._taps, self._volume)
        return self.decoded


@kernel
def _code_volume(
    coder: Ans, writing: bool, predictor: Predictor, taps: Taps, volume: _Volume
) -> None:
    """Write or read `volume`. A writer predicts a cell before it codes it, and a reader after."""
    known, weights = volume.known, predictor.weights
    run = _Run(_SIZES_OF[0], _SIZES_OF[0], _SIZES_OF[0])
    width = known.shape[2] - 3 * REACH
    for z in range(known.shape[0]):
        begin_slice(predictor)
        cells = 0
        for y in range(known.shape[1]):
            first = begin_taps(taps, known, z, y, volume.peak // 2)
            row = (z * known.shape[1] + y) * width
            _guess_sizes(volume, z, y)
            for start in range(0, width, _CELL):
                count, place = min(_CELL, width - start), first + start
                above = predict_ahead(taps, known, weights, place, count, volume.ahead)
                _make_whole(volume, taps, weights, above, count)
                cell = _Cell(row, first, start, count, known.shape[2] if y else 1)
                if not writing:
                    run = _code_indices(coder, writing, volume, cell, run)
                _predict(writing, taps.in_row, volume, cell)
                if writing:
                    run = _code_indices(coder, writing, volume, cell, run)
                if cells < _FIRST_CELLS or cells % _TEACHING_CELLS == 0:
                    _weigh(volume, cell, run.slow)
                    list_inputs(taps, known, place, count, volume.precisions, predictor.inputs)
                    learn(predictor, count, 0)
                    solve(predictor, 0)
                cells += 1
            store(known, first + width, splat(peek(known, first + width - 1)))
            _keep_sizes(volume, y, width)


@inline
def _whole(weight: float) -> int:
    """0 if rounding has ruined it."""
    return int64(weight * float32(1 << _FRACTION)) if abs(weight) < _LARGEST_WEIGHT else 0


@inline
def _make_whole(volume: _Volume, taps: Taps, weights: Floats, above: float, count: int) -> None:
    """Fill `factors`, which add up to one, and scale `ahead` to their unit."""
    factors, ahead = volume.factors, volume.ahead
    poke(factors, 0, _whole(above))
    rest = (1 << _FRACTION) - _whole(above)
    for tap in range(taps.in_row):
        poke(factors, 2 + tap, _whole(peek(weights, tap)))
        rest -= peek(factors, 2 + tap)
    poke(factors, 1, rest)
    for n in range(0, count, LANES):
        changes = minimum(maximum(load(ahead, n), -_LARGEST_CHANGE), _LARGEST_CHANGE)
        store(ahead, n, changes * float32(1 << _FRACTION))


@routine
def _predict(writing: bool, in_row: int, volume: _Volume, cell: _Cell) -> None:
    """From samples to `indices`, or back. Odd ones lie where the prediction leans."""
    known, factors, peak = volume.known, volume.factors, volume.peak
    at, first = cell.row + cell.start, cell.first + cell.start
    step, left = 2 * volume.bound + 1, int64(peek(known, first - 1))
    # So many steps keep a residual above zero, where division rounds down.
    lift = peak // step + 1
    above_factor, left_factor = peek(factors, 0), peek(factors, 1)
    for n in range(cell.length):
        above = int64(peek(known, first + n - cell.up))
        if len(volume.skipped) and peek(volume.skipped, at + n):
            left = (left + above) >> 1
            poke(known, first + n, left)
            continue
        total = int64(peek(volume.ahead, n)) + (1 << _FRACTION - 1) + above * above_factor
        tap = in_row
        while tap:
            total += peek(known, first + n - 1 - tap) * peek(factors, 1 + tap)
            tap -= 1
        total += left * left_factor
        guess, flip = min(max(total >> _FRACTION, 0), peak), -(total >> _FRACTION - 1 & 1)
        if writing:
            left = int64(peek(volume.samples, at + n))
            steps = left - guess
            if step > 1:
                lifted = np.uint64(left + volume.bound + lift * step - guess)
                steps = int64(lifted // np.uint64(step)) - lift
                left = min(max(guess + steps * step, 0), peak)
            turned = (steps ^ flip) - flip
            poke(volume.indices, n, turned << 1 ^ turned >> 63)
        else:
            index = min(peek(volume.indices, n), 2**31)
            move = (index >> 1 ^ -(index & 1)) * step
            left = min(max(guess + (move ^ flip) - flip, 0), peak)
        poke(known, first + n, left)


@routine
def _code_indices(coder: Ans, writing: bool, volume: _Volume, cell: _Cell, run: _Run) -> _Run:
    """Write or read a cell's `indices`."""
    (last, quick, slow), line, start = run, volume.line, cell.start
    state, place, bit = coder.registers[0], coder.registers[1], coder.registers[2]
    guesses = _GUESSES * line.shape[1] + LANES
    for x in range(start, start + cell.length):
        if len(volume.skipped) and peek(volume.skipped, cell.row + x):
            poke(line, LANES + x, slow)
            continue
        guess = peek(line, guesses + x) if cell.up > 1 else slow
        expected = guess * _GUESS_SHARE + quick * _QUICK_SHARE + last * _LAST_SHARE
        context = (int64(np.float32(expected).view(np.int32)) >> 22) - _FIRST_CONTEXT
        quick = quick * (float32(1) - _QUICK_RATE) + last * _QUICK_RATE
        slow = slow * (float32(1) - _SLOW_RATE) + last * _SLOW_RATE
        if writing:
            token = list_number(coder, place, context, peek(volume.indices, x - start))
            place += 1
        else:
            state, place, token = take_token(coder, state, place, context)
            bit, index = take_number(coder, bit, token)
            poke(volume.indices, x - start, index)
        last = peek(_SIZES_OF, token)
        poke(line, LANES + x, last)
    coder.registers[0], coder.registers[1], coder.registers[2] = state, place, bit
    return _Run(last, quick, slow)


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
def _weigh(volume: _Volume, cell: _Cell, slow: float) -> None:
    """Fill `precisions`: a sample with a large error teaches little, and a skipped one nothing."""
    step = float32(2 * volume.bound + 1)
    for n in range(cell.length):
        x = cell.start + n
        error = (slow + peek(volume.line, LANES + x) + float32(1)) * float32(0.25) * step
        is_skipped = len(volume.skipped) and peek(volume.skipped, cell.row + x)
        poke(volume.precisions, n, float32(0) if is_skipped else float32(1) / error)
