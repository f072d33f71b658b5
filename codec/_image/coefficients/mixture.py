"""The context model whose network gives each level's probabilities, and learns while it codes.

The network's last layer, its *head*, gives the odds that a level is not zero, and for the others a
mixture of two bell curves (after Salimans et al., PixelCNN++, 2017). A level is a few binary
decisions with the shares of that density. The head takes a step of Adam now and then, in encoder
and decoder alike. Only + − × ÷ and √ are used, in a fixed order, so it is exact on every CPU.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import Coder, keep_registers, registers_of
from subband._entropy.range_coder import Registers, code_side
from subband._entropy.tokens import SCALES, SCALES_PER_OCTAVE, UNIT_SCALE
from subband._image.coefficients.network import BATCH, Network, NetworkMemory, evaluate, mark_scale
from subband._image.coefficients.planes import START, START_STRIDE, Planes, shape_of
from subband._image.shipped import NOTE_LEVEL, NOTE_MEAN, NOTE_ODDS, NOTE_QUANTIZER
from subband._kernels.dense import ONE, halves
from subband._kernels.jit import float32, inline, int64, routine
from subband._kernels.simd import LANES, load, peek, poke, splat, store
from subband._kernels.types import Doubles2D, Floats, Floats2D, Ints, Ints2D
from subband._quantize.costs import MAX_VALUE, Workspace

# The head's outputs. The first two pairs are by quantizer, and the next two by curve.
NONZERO, BEYOND_ONE, SCALE, MEAN, WEIGHT, OUTPUTS = 0, 2, 4, 6, 8, 9
# A level takes at most this many times the room that the range coder's own levels may.
ROOM = 8

_ODDS_UNITS, _MEAN_UNITS = 8, 32  # of a note
_LARGEST_OUTPUT, _LARGEST_INDEX = 40.0, 1 << 30
_PROBABILITY_BITS, _LEAST_PROBABILITY, _TINY = 20, 16, 2.0**-600
# By plain scale, the unit of the curves' scales and means: the expected index, and a half.
_QUARTERS = np.cumprod([1, *[np.sqrt(np.sqrt(2.0))] * (SCALES_PER_OCTAVE - 1)])
_UNITS = 0.5 + np.ldexp(
    _QUARTERS[np.arange(SCALES) % SCALES_PER_OCTAVE],
    (np.arange(SCALES) - UNIT_SCALE) // SCALES_PER_OCTAVE,
)
# A slope is a difference over this distance, and at most so steep.
_NUDGE, _STEEPEST = 1 / 64, 8.0
# Adam: the levels to a step, its size, and how much of the two moments it keeps.
# They are round numbers near the best for the held-out photos.
_BATCH_LEVELS, _RATE, _MOMENTUM, _MEMORY = 1024, 1 / 256, 1 / 2, 127 / 128
# What `Mixture.progress` holds: the levels since the last step, and the moments' weights.
_ACCRUED, _FIRST_WEIGHT, _SECOND_WEIGHT = range(3)

# The first curve's weight against the second's 1, then each one's mean and inverse scale.
Curves: TypeAlias = tuple[float, float, float, float, float]


class Mixture(NamedTuple):
    """`head` has a row of biases, then a row for each hidden unit; `slopes` and `moments` match it.

    `hidden` and `outputs` have a row for each level of the pass in hand. `notes` lie like the
    coefficients, and keep what was believed of each, for the post-filter.
    """

    head: Floats2D
    slopes: Floats2D
    moments: Doubles2D
    progress: NDArray[np.float64]
    hidden: Ints2D
    outputs: Floats2D
    level_slopes: Floats
    notes: Annotated[NDArray[np.int8], 2]


def new_mixture(head: Floats, longest_pass: int, coefficients: int) -> Mixture:
    return Mixture(
        head=head.copy(),
        slopes=np.zeros_like(head),
        moments=np.zeros((2, head.size)),
        progress=np.zeros(3),
        hidden=np.empty((longest_pass, len(head) // 2), np.int32),
        outputs=np.empty((longest_pass, LANES), np.float32),
        level_slopes=np.zeros(LANES, np.float32),
        notes=np.zeros((coefficients, 4), np.int8),
    )


@inline
def soft_exp(value: float) -> float:
    """exp(8 · asinh(value / 8)): near 0 like exp, and far from it a power, which forgives more."""
    eighth = abs(value) * 0.125
    power = eighth + math.sqrt(1 + eighth * eighth)
    power *= power
    power *= power
    power *= power
    return power if value >= 0 else 1 / power


@inline
def _output(mixture: Mixture, n: int, which: int) -> float:
    value = np.float64(peek(mixture.outputs, n * LANES + which))
    return float(min(max(value, -_LARGEST_OUTPUT), _LARGEST_OUTPUT))


@routine
def _curves(mixture: Mixture, n: int, unit: float) -> Curves:
    return (
        soft_exp(_output(mixture, n, WEIGHT)),
        _output(mixture, n, MEAN) * unit,
        soft_exp(-_output(mixture, n, SCALE)) / unit,
        _output(mixture, n, MEAN + 1) * unit,
        soft_exp(-_output(mixture, n, SCALE + 1)) / unit,
    )


@routine
def _tail(curves: Curves, sign: int, index: int, odd: int) -> float:
    """The mass, on one side, of the levels of a quantizer past that `index`."""
    weight, first_mean, first_gain, second_mean, second_gain = curves
    edge = 2.0 * index + 1 - odd if index else 1 - odd / 2
    first = weight / (1 + soft_exp((edge - sign * first_mean) * first_gain))
    return first + 1 / (1 + soft_exp((edge - sign * second_mean) * second_gain))


@inline
def _share(mass: float, rest: float) -> float:
    mass = max(mass, _TINY)
    return mass / (mass + max(rest, _TINY))


@routine
def _chance(mixture: Mixture, n: int, curves: Curves, sign: int, index: int, odd: int) -> float:
    """The probability of a level, given that it is not zero."""
    own, beyond = _tail(curves, sign, 0, odd), _tail(curves, sign, 1, odd)
    chance = _share(own, _tail(curves, -sign, 0, odd))
    more = beyond * soft_exp(_output(mixture, n, BEYOND_ONE + odd))
    if index == 1:
        return max(chance * _share(own - beyond, more), _TINY)
    cell = _tail(curves, sign, index - 1, odd) - _tail(curves, sign, index, odd)
    return max(chance * _share(more, own - beyond) * _share(cell, beyond - cell), _TINY)


@routine
def predict(
    mixture: Mixture,
    network: Network,
    work: NetworkMemory,
    planes: Planes,
    taps: int,
    span: tuple[int, int],
    mean_code: int,
) -> None:
    """Fill `hidden` and `outputs` for the levels in `span`."""
    pairs, count = mixture.hidden.shape[1], span[1] - span[0]
    for n in range(span[0], span[1]):
        mark_scale(planes, n, mean_code)
    for first in range(0, count, BATCH):
        batch = min(count - first, BATCH)
        for member in range(BATCH):
            poke(work.places, member, peek(planes.places, span[0] + first + min(member, batch - 1)))
        hidden = work.hidden[evaluate(network, work, planes.features, taps, batch)]
        for member in range(batch):
            evens = odds = splat(float32(0))
            for k in range(pairs):
                both = peek(hidden, member * pairs + k)
                poke(mixture.hidden, (first + member) * pairs + k, both)
                even, odd = halves(both)
                evens += load(mixture.head, (2 * k + 1) * LANES) * float32(even)
                odds += load(mixture.head, (2 * k + 2) * LANES) * float32(odd)
            outputs = (evens + odds) * (1 / ONE) + load(mixture.head, 0)
            store(mixture.outputs, (first + member) * LANES, outputs)


@routine
def price(
    mixture: Mixture, workspace: Workspace, lambda_: float, values: Floats, scales: Ints
) -> None:
    """Fill TCQ's branches: for each value, the best index and its cost by quantizer and parity."""
    weight = lambda_ / math.log(2)
    for n in range(len(scales)):
        curves, value = _curves(mixture, n, _UNITS[peek(scales, n)]), peek(values, n)
        size, sign = min(abs(value), MAX_VALUE), -1 if value < 0 else 1
        for odd in range(2):
            odds = soft_exp(_output(mixture, n, NONZERO + odd))
            zero = size * size + weight * math.log(1 + odds)
            below = max(int64((size + odd) * 0.5), 1)
            for index in range(below, below + 2):
                chance = _chance(mixture, n, curves, sign, index, odd) * odds / (1 + odds)
                error, branch = size - (2 * index - odd), 4 * n + 2 * odd + (index & 1)
                cost = error * error - weight * math.log(chance)
                is_zero = zero <= cost and index & 1 == 0
                poke(workspace.branches, branch, zero if is_zero else cost)
                poke(workspace.candidates, branch, 0 if is_zero else index)


@routine
def _decide(
    registers: Registers, coder: Coder, writing: bool, mass: float, rest: float, is_set: bool
) -> tuple[Registers, bool]:
    """Write or read a decision that is set with `mass` against the `rest`."""
    whole = 1 << _PROBABILITY_BITS
    probability = int64(_share(mass, rest) * whole)
    probability = min(max(probability, _LEAST_PROBABILITY), whole - _LEAST_PROBABILITY)
    split = (registers[1] >> _PROBABILITY_BITS) * probability
    return code_side(registers, coder.words, writing, split, is_set)


@routine
def _code_nonzero(
    coder: Coder, writing: bool, curves: Curves, factor: float, level: int, odd: int
) -> tuple[int, int]:
    """The sign and the index. A bound doubles until it holds the index, which is then bisected."""
    registers, index = registers_of(coder), (abs(level) + 1) >> 1
    negative, positive = _tail(curves, -1, 0, odd), _tail(curves, 1, 0, odd)
    registers, is_negative = _decide(registers, coder, writing, negative, positive, level < 0)
    sign, low, high = -1 if is_negative else 1, 0, _LARGEST_INDEX
    past_low, past_high = negative if is_negative else positive, 0.0
    while high - low > 1:
        middle = max(2 * low, 1) if 2 * low < high == _LARGEST_INDEX else (low + high) >> 1
        past = _tail(curves, sign, middle, odd)
        above = (past - past_high) * (1.0 if low else factor)
        registers, is_above = _decide(
            registers, coder, writing, above, past_low - past, index > middle
        )
        if is_above:
            low, past_low = middle, past
        else:
            high, past_high = middle, past
    keep_registers(coder, registers)
    return sign, high


@routine
def code_levels(
    mixture: Mixture,
    coder: Coder,
    writing: bool,
    machine: Ints,
    planes: Planes,
    row: int,
    span: tuple[int, int],
) -> None:
    """Write or read the pass's levels, note them, and learn from them."""
    state, stride = 0, shape_of(planes.table, row).stride
    for n in range(span[1] - span[0]):
        level, odd = int64(peek(planes.pass_levels, span[0] + n)), state & 1
        unit, output = (
            _UNITS[peek(planes.contexts, span[0] + n)],
            _output(mixture, n, NONZERO + odd),
        )
        odds, curves, sign, index = soft_exp(output), _curves(mixture, n, unit), 0, 0
        registers, is_nonzero = _decide(registers_of(coder), coder, writing, odds, 1.0, level != 0)
        keep_registers(coder, registers)
        store(mixture.level_slopes, 0, splat(float32(0)))
        mixture.level_slopes[NONZERO + odd] = odds / (1 + odds) - is_nonzero
        if is_nonzero:
            factor = soft_exp(_output(mixture, n, BEYOND_ONE + odd))
            sign, index = _code_nonzero(coder, writing, curves, factor, level, odd)
            _find_slopes(mixture, n, unit, sign, index, odd)
        _add_slopes(mixture, n)
        level, state = sign * (2 * index - odd), int64(peek(machine, 2 * state + (index & 1)))
        poke(planes.pass_levels, span[0] + n, level)
        y, x = divmod(int64(peek(planes.places, span[0] + n)), stride)
        note = mixture.notes[planes.table[row, START] + y * planes.table[row, START_STRIDE] + x]
        mean = (curves[0] * curves[1] + curves[3]) / (curves[0] + 1)
        note[NOTE_LEVEL], note[NOTE_QUANTIZER] = _byte(level), 1 + odd
        note[NOTE_ODDS], note[NOTE_MEAN] = _byte(output * _ODDS_UNITS), _byte(mean * _MEAN_UNITS)
    mixture.progress[_ACCRUED] += span[1] - span[0]
    if mixture.progress[_ACCRUED] >= _BATCH_LEVELS:
        _step(mixture)


@inline
def _byte(value: float) -> int:
    return int64(min(max(value, -127), 127))


@routine
def _find_slopes(mixture: Mixture, n: int, unit: float, sign: int, index: int, odd: int) -> None:
    """Of the level's cost in nats, by the outputs that shape the density."""
    chance = _chance(mixture, n, _curves(mixture, n, unit), sign, index, odd)
    for which in range(BEYOND_ONE, OUTPUTS):
        if which != BEYOND_ONE + 1 - odd:
            output = mixture.outputs[n, which]
            mixture.outputs[n, which] = output + float32(_NUDGE)
            nudged = _chance(mixture, n, _curves(mixture, n, unit), sign, index, odd)
            mixture.outputs[n, which] = output
            slope = (1 - nudged / chance) / _NUDGE
            mixture.level_slopes[which] = min(max(slope, -_STEEPEST), _STEEPEST)


@inline
def _add_slopes(mixture: Mixture, n: int) -> None:
    slopes, pairs, own = mixture.slopes, mixture.hidden.shape[1], load(mixture.level_slopes, 0)
    store(slopes, 0, load(slopes, 0) + own)
    own = own * (1 / ONE)
    for k in range(pairs):
        at, (even, odd) = (2 * k + 1) * LANES, halves(peek(mixture.hidden, n * pairs + k))
        store(slopes, at, load(slopes, at) + own * float32(even))
        store(slopes, at + LANES, load(slopes, at + LANES) + own * float32(odd))


@routine
def _step(mixture: Mixture) -> None:
    """Adam (Kingma and Ba, 2015), on the mean slopes of the levels that have accrued."""
    progress, moments = mixture.progress, mixture.moments
    progress[_FIRST_WEIGHT] = progress[_FIRST_WEIGHT] * _MOMENTUM + 1
    progress[_SECOND_WEIGHT] = progress[_SECOND_WEIGHT] * _MEMORY + 1
    for at in range(mixture.head.size):
        slope = peek(mixture.slopes, at) / progress[_ACCRUED]
        moments[0, at] = moments[0, at] * _MOMENTUM + slope
        moments[1, at] = moments[1, at] * _MEMORY + slope * slope
        spread = math.sqrt(moments[1, at] / progress[_SECOND_WEIGHT]) + 2.0**-20
        change = moments[0, at] / progress[_FIRST_WEIGHT] / spread * _RATE
        poke(mixture.head, at, peek(mixture.head, at) - change)
        poke(mixture.slopes, at, 0)
    progress[_ACCRUED] = 0
