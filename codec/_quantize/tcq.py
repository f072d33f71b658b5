"""Trellis-coded quantization (TCQ; Marcellin and Fischer, 1990), which users call `trellis`.

There are two quantizers, and the state's lowest bit picks one: the even levels, or zero and the odd
levels. The index of a level is half its magnitude, rounded up, and the index's parity moves the
state. The Viterbi algorithm finds the path of least cost.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from subband._entropy.coder import Coder, sign_model
from subband._kernels.jit import float32, inline, int64, routine
from subband._kernels.simd import (
    LANES,
    load,
    mask_bits,
    minimum,
    peek,
    poke,
    reinterpret,
    select,
    shuffle,
    splat,
    store,
    total,
    zip_high,
    zip_low,
)
from subband._kernels.types import Floats, Ints
from subband._quantize.costs import MAX_VALUE, SIGN_MODELS, Workspace, index_bits

# Ungerboeck's parity-check polynomials for amplitude modulation, by number of states.
_CODES = {4: (0o5, 0o2), 8: (0o13, 0o4), 16: (0o23, 0o4), 32: (0o45, 0o10), 64: (0o103, 0o24)}
STATE_COUNTS = (1, *_CODES)
_CODES |= {256: (0o515, 0o362), 4096: (0o17307, 0o6002)}
# Up to this many states, the path metrics stay in the CPU's registers.
FEW_STATES = 4 * LANES

_NEVER = float32(1e30)


@functools.cache
def state_machine(states: int) -> Ints:
    """The next state, by state and parity. One state is the dead-zone quantizer."""
    if states == 1:
        return np.zeros((1, 2), np.int32)
    feedback, forward = _CODES[states]
    state, parity = np.ogrid[:states, :2]
    return np.asarray((state ^ (state & 1) * feedback ^ parity * forward) >> 1, np.int32)


def arrivals_of(machine: Ints) -> Ints:
    """For each state in turn, the two ways into it, as 2 * earlier state + parity."""
    return np.argsort(machine, axis=None, kind="stable").astype(np.int32)


@functools.cache
def branch_labels(states: int) -> Ints:
    """The same code as a shift register, whose trellis is made of butterflies.

    States j and j + states / 2 both lead to 2j and 2j + 1. This gives 2 * quantizer + parity for
    the way from j to 2j. The parity flips with either end.
    """
    feedback, forward = _CODES[states]
    odd = [[(j & taps >> 1).bit_count() & 1 for j in range(states)] for taps in (forward, feedback)]
    return np.asarray(np.dot([2, 1], odd), np.int32)


def _add_compare_select(states: int, first: int) -> Callable[..., tuple[Any, int]]:
    """Make Viterbi's step for a vector of states from the `first` on.

    They come from two neighbouring vectors of states. The step gives their costs, and a bit for
    each that says which of its two arrivals won.
    """
    arrivals = arrivals_of(state_machine(states)).reshape(-1, 2)[first : first + LANES].T
    one_state, other_state = (shuffle(it.tolist()) for it in (arrivals >> 1) % (2 * LANES))
    one_branch, other_branch = (shuffle(it.tolist()) for it in arrivals & 3)

    def step(low: Any, high: Any, branches: Any) -> tuple[Any, int]:
        one = one_state(low, high) + one_branch(branches, branches)
        other = other_state(low, high) + other_branch(branches, branches)
        return minimum(other, one), mask_bits(other < one)

    return inline(step)


_step_of_16 = _add_compare_select(16, 0)
_early_step_of_64, _late_step_of_64 = (_add_compare_select(64, first) for first in (0, 32))

# A vector holds the first eight indices of each quantizer, which serve values below _NEAR_SIZE.
_NEAR_INDICES = np.arange(LANES, dtype=np.int32) % 8
_NEAR_LEVELS = np.float32(np.maximum(2 * _NEAR_INDICES - np.arange(LANES) // 8, 0))
_NEAR_SIZE = 12
_first_halves = shuffle([*range(8), *range(LANES, LANES + 8)])
# The price of each index's sign, by its model. An index of 0 has none.
_by_index = shuffle([LANES, 0, 1, 2, 2, 2, 2, 2] * 2)
# Two sets of four branches each.
_lower_pairs = shuffle([0, 1, 8, 9, 4, 5, 12, 13])
_upper_pairs = shuffle([2, 3, 10, 11, 6, 7, 14, 15])
_first_quarter, _second_quarter = shuffle([*range(4)]), shuffle([*range(4, 8)])
_STARTING_COSTS = np.array([0] + [_NEVER] * (LANES - 1), np.float32)


@inline
def _branch_costs(
    coder: Coder,
    workspace: Workspace,
    lambda_: float,
    values: Floats,
    contexts: Ints,
    sign_contexts: Ints,
    count: int,
) -> None:
    """For each value, the best index and its cost at 2 * quantizer + parity."""
    weight = float32(lambda_)
    for n in range(count):
        value, sign_context, first = peek(values, n), peek(sign_contexts, n), 2 * peek(contexts, n)
        size, against = min(abs(value), MAX_VALUE), (value < 0) != (sign_context < 0)
        if size < _NEAR_SIZE and peek(coder.shifts, first) == 0:
            signs = against * SIGN_MODELS + sign_model(sign_context, 1)
            _near_branches(workspace, 4 * n, weight, size, first, signs)
            continue
        for odd in range(2):
            table, below = first + odd, max(int64((size + float32(odd)) * float32(0.5)), 1)
            zero = size * size + weight * peek(workspace.token_bits, table * LANES)
            for index in range(below, below + 2):
                bits = index_bits(coder, workspace, table, index, sign_context, against)
                error, branch = size - float32(2 * index - odd), 4 * n + 2 * odd + (index & 1)
                cost = error * error + weight * bits
                is_zero = (zero <= cost) & (index & 1 == 0)
                poke(workspace.branches, branch, zero if is_zero else cost)
                poke(workspace.candidates, branch, index * (1 - is_zero))


@inline
def _near_branches(
    workspace: Workspace, branch: int, weight: float, size: float, table: int, signs: int
) -> None:
    """Price the first eight indices of both quantizers at once. Each is its own token here."""
    even, odd = (
        load(workspace.token_bits, table * LANES),
        load(workspace.token_bits, (table + 1) * LANES),
    )
    bits = _first_halves(even, odd) + _by_index(load(workspace.sign_bits, signs), splat(float32(0)))
    errors = load(_NEAR_LEVELS, 0) - size
    # A cost carries its index in its lowest bits, so that the least brings that along.
    marked = reinterpret(errors * errors + bits * weight, np.int32) & -8 | load(_NEAR_INDICES, 0)
    costs = reinterpret(marked, np.float32)
    costs = minimum(_lower_pairs(costs, costs), _upper_pairs(costs, costs))
    costs = minimum(costs, _second_quarter(costs, costs))
    costs = _first_quarter(costs, costs)
    store(workspace.branches, branch, costs)
    store(workspace.candidates, branch, reinterpret(costs, np.int32) & 7)


@inline
def _advance(workspace: Workspace, count: int) -> None:
    """Viterbi's recursion. It leaves the last `costs`, and each step's `decisions`."""
    a = load(_STARTING_COSTS, 0)
    b = c = d = splat(_NEVER)
    for n in range(count):
        branches = load(workspace.branches, 4 * n)
        if len(workspace.arrivals) == 2 * LANES:
            a, decisions = _step_of_16(a, a, branches)
        else:
            first, second = _early_step_of_64(a, b, branches), _early_step_of_64(c, d, branches)
            third, fourth = _late_step_of_64(a, b, branches), _late_step_of_64(c, d, branches)
            a, b, c, d = first[0], second[0], third[0], fourth[0]
            decisions = first[1] | second[1] << LANES | (third[1] | fourth[1] << LANES) << 2 * LANES
        poke(workspace.decisions, n, decisions)
        if n % 32 == 31:  # Keeps the costs small, and so precise.
            mean = total(a) * (1 / LANES)
            a, b, c, d = a - mean, b - mean, c - mean, d - mean
    for number, costs in enumerate((a, b, c, d)):
        store(workspace.costs, number * LANES, costs)


@routine
def tcq(
    coder: Coder,
    workspace: Workspace,
    lambda_: float,
    values: Floats,
    contexts: Ints,
    sign_contexts: Ints,
    levels: Ints,
) -> None:
    """The levels of the cheapest path from state 0."""
    _branch_costs(coder, workspace, lambda_, values, contexts, sign_contexts, len(levels))
    if len(workspace.arrivals) > 2 * FEW_STATES:
        search_butterflies(workspace, values, levels)
        return
    states, state = len(workspace.arrivals) // 2, 0
    _advance(workspace, len(levels))
    for other in range(states):
        if peek(workspace.costs, other) < peek(workspace.costs, state):
            state = other
    for n in range(len(levels) - 1, -1, -1):
        arrival = peek(workspace.arrivals, 2 * state + (peek(workspace.decisions, n) >> state & 1))
        state = arrival >> 1
        _take_branch(workspace, values, levels, n, arrival & 3)


@inline
def _take_branch(workspace: Workspace, values: Floats, levels: Ints, n: int, label: int) -> None:
    level = max(2 * int64(peek(workspace.candidates, 4 * n + label)) - (label >> 1), 0)
    poke(levels, n, -level if peek(values, n) < 0 else level)


@inline
def _butterflies(workspace: Workspace, states: int, old: int, first: int) -> int:
    """Viterbi's step for a vector of butterflies. Its bits say where the upper state won.

    Those of the even states come first. The metrics move from `old` to the other half of `costs`.
    """
    costs, label = workspace.costs, peek(workspace.arrivals, first)
    low, high = load(costs, old + first), load(costs, old + states // 2 + first)
    same = load(costs, 2 * states + label * LANES)
    flipped = load(costs, 2 * states + (label ^ 1) * LANES)
    even, odd = minimum(high + flipped, low + same), minimum(high + same, low + flipped)
    store(costs, states - old + 2 * first, zip_low(even, odd))
    store(costs, states - old + 2 * first + LANES, zip_high(even, odd))
    return mask_bits(high + flipped < low + same) | mask_bits(high + same < low + flipped) << LANES  # type: ignore[no-any-return]


@routine
def search_butterflies(workspace: Workspace, values: Floats, levels: Ints) -> None:
    """The levels of the cheapest path through the `branches`, among more than FEW_STATES."""
    costs, labels, states, old = workspace.costs, workspace.arrivals, len(workspace.arrivals), 0
    for state in range(states):
        poke(costs, state, _NEVER if state else 0)
    # Labels are linear in the state, so a vector's are those of the first one, xor a constant.
    is_odd, has_parity = load(labels, 0) > 1, load(labels, 0) & 1 > 0
    for n in range(len(levels)):
        base = peek(costs, old)  # Keeps the costs small, and so precise.
        for label in range(4):
            at = 4 * n + label
            even = select(
                has_parity, splat(peek(workspace.branches, at ^ 1)), peek(workspace.branches, at)
            )
            odd = select(
                has_parity,
                splat(peek(workspace.branches, at ^ 3)),
                peek(workspace.branches, at ^ 2),
            )
            store(costs, 2 * states + label * LANES, select(is_odd, odd, even) - base)
        for word in range(states >> 6):
            bits = _butterflies(workspace, states, old, 2 * LANES * word)
            bits |= _butterflies(workspace, states, old, 2 * LANES * word + LANES) << 2 * LANES
            poke(workspace.decisions, n * (states >> 6) + word, bits)
        old = states - old
    state = 0
    for other in range(states):
        if peek(costs, old + other) < peek(costs, old + state):
            state = other
    for n in range(len(levels) - 1, -1, -1):
        bit = (state & 32) + (state & 1) * LANES + (state >> 1 & 15)
        upper = peek(workspace.decisions, n * (states >> 6) + (state >> 6)) >> bit & 1
        _take_branch(workspace, values, levels, n, peek(labels, state >> 1) ^ state & 1 ^ upper)
        state = (state + upper * states) >> 1
