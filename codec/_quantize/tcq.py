"""Trellis-coded quantization (TCQ; Marcellin and Fischer, 1990), which users call `trellis`.

There are two quantizers, and the state's lowest bit picks one: the even levels, or zero and the odd
levels. The index of a level is half its magnitude, rounded up, and the index's parity moves the
state. The Viterbi algorithm finds the path of least cost.
"""

from __future__ import annotations

import functools

import numpy as np

from subband._entropy.coder import Coder
from subband._kernels.jit import float32, inline, int64, pasted, routine
from subband._kernels.simd import LANES, load, mask_bits, minimum, peek, poke, shuffle, store, total
from subband._kernels.types import Floats, Ints
from subband._quantize.costs import MAX_VALUE, Workspace, index_bits

# Ungerboeck's parity-check polynomials for amplitude modulation, by number of states.
_CODES = {4: (0o5, 0o2), 8: (0o13, 0o4), 16: (0o23, 0o4), 32: (0o45, 0o10), 64: (0o103, 0o24)}
STATE_COUNTS = (1, *_CODES)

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


_FIRST, _SECOND = arrivals_of(state_machine(LANES)).reshape(-1, 2).T
_first_states = shuffle("first_states", (_FIRST >> 1).tolist(), "Whence the first arrivals come.")
_second_states = shuffle("second_states", (_SECOND >> 1).tolist(), "Whence the second come.")
_first_branches = shuffle("first_branches", (_FIRST & 3).tolist(), "How the first arrivals come.")
_second_branches = shuffle("second_branches", (_SECOND & 3).tolist(), "How the second come.")
_STARTING_COSTS = np.array([0] + [_NEVER] * (LANES - 1), np.float32)


@pasted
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
        for odd in range(2):
            table, branch = first + odd, 4 * n + 2 * odd
            zero = size * size + weight * peek(workspace.token_bits, table * LANES)
            if size < 1:  # Then no even index but 0 is worth pricing.
                error = size - float32(2 - odd)
                cost = error * error + weight * index_bits(
                    coder, workspace, table, 1, sign_context, against
                )
                _offer(workspace, branch, 0, zero)
                _offer(workspace, branch, 1, cost)
                continue
            below = max(int64((size + float32(odd)) * float32(0.5)), 1)
            for index in range(below, below + 2):
                error = size - float32(2 * index - odd)
                cost = error * error + weight * index_bits(
                    coder, workspace, table, index, sign_context, against
                )
                is_zero = (zero <= cost) & (index & 1 == 0)
                _offer(workspace, branch, index * (1 - is_zero), zero if is_zero else cost)


@inline
def _offer(workspace: Workspace, branch: int, index: int, cost: float) -> None:
    poke(workspace.branches, branch + (index & 1), cost)
    poke(workspace.candidates, branch + (index & 1), index)


@inline
def _advance(workspace: Workspace, count: int) -> None:
    """Viterbi's recursion. It leaves the last costs first in `costs`, and a bit for each state
    in `decisions` that says which of its two arrivals won."""
    states, costs, arrivals = len(workspace.arrivals) // 2, workspace.costs, workspace.arrivals
    before, after = count % 2 * states, (1 - count % 2) * states
    for state in range(states):
        poke(costs, before + state, _NEVER if state else 0)
    least = float32(0)
    for n in range(count):
        floor, least, decisions = least, _NEVER, 0
        for state in range(states):
            # An arrival is 2 * earlier state + parity, so its low two bits name its branch.
            first, second = peek(arrivals, 2 * state), peek(arrivals, 2 * state + 1)
            by_first = peek(costs, before + (first >> 1)) + peek(
                workspace.branches, 4 * n + (first & 3)
            )
            by_second = peek(costs, before + (second >> 1)) + peek(
                workspace.branches, 4 * n + (second & 3)
            )
            decisions |= int64(by_second < by_first) << state
            cost = (by_second if by_second < by_first else by_first) - floor
            poke(costs, after + state, cost)
            least = cost if cost < least else least
        poke(workspace.decisions, n, decisions)
        before, after = after, before


@inline
def _advance_in_lanes(workspace: Workspace, count: int) -> None:
    """`_advance` for as many states as a vector has lanes."""
    costs = load(_STARTING_COSTS, 0)
    for n in range(count):
        branches = load(workspace.branches, 4 * n)
        by_first = _first_states(costs, costs) + _first_branches(branches, branches)
        by_second = _second_states(costs, costs) + _second_branches(branches, branches)
        poke(workspace.decisions, n, mask_bits(by_second < by_first))
        costs = minimum(by_second, by_first)
        if n % 32 == 31:  # Keeps the costs small, and so precise.
            costs -= total(costs) * (1 / LANES)
    store(workspace.costs, 0, costs)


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
    states, state = len(workspace.arrivals) // 2, 0
    if states == LANES:
        _advance_in_lanes(workspace, len(levels))
    else:
        _advance(workspace, len(levels))
    for other in range(states):
        if peek(workspace.costs, other) < peek(workspace.costs, state):
            state = other
    for n in range(len(levels) - 1, -1, -1):
        arrival = peek(workspace.arrivals, 2 * state + (peek(workspace.decisions, n) >> state & 1))
        state = arrival >> 1
        level = max(2 * int64(peek(workspace.candidates, 4 * n + (arrival & 3))) - (state & 1), 0)
        poke(levels, n, -level if peek(values, n) < 0 else level)
