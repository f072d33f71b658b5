"""The dead-zone and the trellis quantizer: levels of least squared error plus slope times bits.

Values come in units of one level. The dead-zone quantizer may give any level. The trellis has two
quantizers, and its state's lowest bit picks one: the even levels, or zero and the odd levels. The
index of a level is half its magnitude, rounded up, and the index's parity moves the state.
"""

from __future__ import annotations

import functools
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import MAX_LEAN, SIGN_CLASSES, Coder, Ints, sign_context
from subband._entropy.tokens import ESCAPE, TOKEN_BITS, TOTAL, rough_log2, token_of
from subband._jit import float32, inline, int64, routine
from subband._simd import (
    LANES,
    convert,
    fma,
    load,
    mask_bits,
    maximum,
    minimum,
    peek,
    poke,
    reinterpret,
    shuffle,
    store,
    total,
)

Floats: TypeAlias = NDArray[np.float32]

# Ungerboeck's parity-check polynomials for amplitude modulation, by number of states.
_CODES = {4: (0o5, 0o2), 8: (0o13, 0o4), 16: (0o23, 0o4), 32: (0o45, 0o10), 64: (0o103, 0o24)}
STATE_COUNTS = (1, *_CODES)

_MAX_VALUE = float32(2**30)
_NEVER = float32(1e30)
_PLAIN_BITS = np.append(TOKEN_BITS + 6 * (np.arange(len(TOKEN_BITS)) == ESCAPE), 0).astype("f4")
_SIGN_CONTEXTS = (MAX_LEAN + 1) * SIGN_CLASSES


@functools.cache
def state_machine(states: int) -> Ints:
    """The next state, by state and parity. One state is the dead-zone quantizer."""
    if states == 1:
        return np.zeros((1, 2), np.int32)
    feedback, forward = _CODES[states]
    state, parity = np.ogrid[:states, :2]
    return np.asarray((state ^ (state & 1) * feedback ^ parity * forward) >> 1, np.int32)


def _arrivals(machine: Ints) -> Ints:
    """For each state in turn, the two ways into it, as 2 * earlier state + parity."""
    return np.argsort(machine, axis=None, kind="stable").astype(np.int32)


_FIRST, _SECOND = _arrivals(state_machine(LANES)).reshape(-1, 2).T
_first_states = shuffle("first_states", (_FIRST >> 1).tolist(), "Whence the first arrivals come.")
_second_states = shuffle("second_states", (_SECOND >> 1).tolist(), "Whence the second come.")
_first_branches = shuffle("first_branches", (_FIRST & 3).tolist(), "How the first arrivals come.")
_second_branches = shuffle("second_branches", (_SECOND & 3).tolist(), "How the second come.")
_next_lanes = shuffle("next_lanes", [*range(1, LANES + 1)], "Each lane's neighbour above.")
_STARTING_COSTS = np.array([0] + [_NEVER] * (LANES - 1), np.float32)


class Search(NamedTuple):
    """Working memory. `priced` has each context's last run, then the runs' count."""

    token_bits: Floats
    sign_bits: Floats
    priced: NDArray[np.int64]
    branches: Floats
    costs: Floats
    arrivals: Ints
    candidates: Ints
    decisions: NDArray[np.int64]


def new_search(coder: Coder, machine: Ints, longest_run: int) -> Search:
    return Search(
        token_bits=np.empty(coder.tables.shape, np.float32),
        sign_bits=np.empty((2, _SIGN_CONTEXTS), np.float32),
        priced=np.zeros(len(coder.tables) // 2 + 1, np.int64),
        branches=np.zeros(4 * longest_run + LANES, np.float32),
        costs=np.empty(2 * len(machine), np.float32),
        arrivals=_arrivals(machine),
        candidates=np.empty((longest_run, 4), np.int32),
        decisions=np.empty(longest_run, np.int64),
    )


@inline
def _bits_of(frequencies: Ints) -> Floats:
    """-log2(frequencies / TOTAL) of a vector, to 0.008 bit, and closer near certainty."""
    share = convert(maximum(frequencies, 1), np.float32) * (1 / TOTAL)
    fraction = convert(reinterpret(share, np.int32) & 0x7FFFFF, np.float32) * 2.0**-23
    bow = fraction * (fraction - 1) * fma(fraction, -0.16, 0.43)
    return bow - rough_log2(share)  # type: ignore[no-any-return]


@routine
def _price(coder: Coder, search: Search, contexts: Ints, count: int) -> None:
    """Turn the coder's present frequencies into bits, for the contexts that a run uses."""
    run = search.priced[-1] = search.priced[-1] + 1
    for n in range(count):
        context = peek(contexts, n)
        if peek(search.priced, context) != run:
            poke(search.priced, context, run)
            for row in range(2 * context * LANES, (2 * context + 2) * LANES, LANES):
                starts = load(coder.tables, row)
                bits = _bits_of(_next_lanes(starts, starts) - starts)
                store(search.token_bits, row, bits + load(_PLAIN_BITS, 0))
    for first in range(0, _SIGN_CONTEXTS, LANES):
        odds = load(coder.odds, first)
        store(search.sign_bits, first, _bits_of(odds))
        store(search.sign_bits, _SIGN_CONTEXTS + first, _bits_of(odds * -1 + TOTAL))


@inline
def _bits(coder: Coder, search: Search, table: int, index: int, lean: int, against: bool) -> float:
    """The cost of a nonzero index and its sign."""
    shift = int64(peek(coder.shifts, table))
    sign = peek(search.sign_bits, against * _SIGN_CONTEXTS + sign_context(lean, index))
    token = peek(search.token_bits, table * LANES + token_of(index, shift))
    return token + sign + float32(shift)  # type: ignore[no-any-return]


@routine
def round_run(
    coder: Coder,
    search: Search,
    slope: float,
    values: Floats,
    contexts: Ints,
    leans: Ints,
    levels: Ints,
) -> None:
    """The dead-zone quantizer: the cheapest of the nearest level, the one below it and zero."""
    _price(coder, search, contexts, len(levels))
    weight = float32(slope)
    # Listing the values that can be anything but zero spares the CPU a branch that it cannot guess.
    count = 0
    for n in range(len(levels)):
        poke(levels, n, 0)
        poke(search.decisions, count, n)
        count += abs(peek(values, n)) > 0.5
    for entry in range(count):
        n = peek(search.decisions, entry)
        value, table, lean = peek(values, n), 2 * peek(contexts, n), peek(leans, n)
        size, against = min(abs(value), _MAX_VALUE), (value < 0) != (lean < 0)
        least, best = size * size + weight * peek(search.token_bits, table * LANES), 0
        nearest = int64(np.float64(size) + 0.5)
        for index in (max(nearest - 1, 1), nearest):
            bits = _bits(coder, search, table, index, lean, against)
            cost = (size - float32(index)) ** 2 + weight * bits
            least, best = min(cost, least), best + (index - best) * (cost < least)
        poke(levels, n, -best if value < 0 else best)


@routine
def _branch_costs(
    coder: Coder,
    search: Search,
    slope: float,
    values: Floats,
    contexts: Ints,
    leans: Ints,
    count: int,
) -> None:
    """For each value, the best index and its cost at 2 * quantizer + parity."""
    weight = float32(slope)
    for n in range(count):
        value, lean, first = peek(values, n), peek(leans, n), 2 * peek(contexts, n)
        size, against = min(abs(value), _MAX_VALUE), (value < 0) != (lean < 0)
        for odd in range(2):
            table, branch = first + odd, 4 * n + 2 * odd
            zero = size * size + weight * peek(search.token_bits, table * LANES)
            if size < 1:  # Then no even index but 0 is worth pricing.
                error = size - float32(2 - odd)
                cost = error * error + weight * _bits(coder, search, table, 1, lean, against)
                _offer(search, branch, 0, zero)
                _offer(search, branch, 1, cost)
                continue
            below = max(int64((size + float32(odd)) * float32(0.5)), 1)
            for index in range(below, below + 2):
                error = size - float32(2 * index - odd)
                cost = error * error + weight * _bits(coder, search, table, index, lean, against)
                is_zero = (zero <= cost) & (index & 1 == 0)
                _offer(search, branch, index * (1 - is_zero), zero if is_zero else cost)


@inline
def _offer(search: Search, branch: int, index: int, cost: float) -> None:
    poke(search.branches, branch + (index & 1), cost)
    poke(search.candidates, branch + (index & 1), index)


@inline
def _advance(search: Search, count: int) -> None:
    """Viterbi's recursion. It leaves the last costs first in `costs`, and a bit for each state
    in `decisions` that says which of its two arrivals won."""
    states, costs, arrivals = len(search.arrivals) // 2, search.costs, search.arrivals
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
                search.branches, 4 * n + (first & 3)
            )
            by_second = peek(costs, before + (second >> 1)) + peek(
                search.branches, 4 * n + (second & 3)
            )
            decisions |= int64(by_second < by_first) << state
            cost = (by_second if by_second < by_first else by_first) - floor
            poke(costs, after + state, cost)
            least = cost if cost < least else least
        poke(search.decisions, n, decisions)
        before, after = after, before


@inline
def _advance_in_lanes(search: Search, count: int) -> None:
    """`_advance` for as many states as a vector has lanes."""
    costs = load(_STARTING_COSTS, 0)
    for n in range(count):
        branches = load(search.branches, 4 * n)
        by_first = _first_states(costs, costs) + _first_branches(branches, branches)
        by_second = _second_states(costs, costs) + _second_branches(branches, branches)
        poke(search.decisions, n, mask_bits(by_second < by_first))
        costs = minimum(by_second, by_first)
        if n % 32 == 31:  # Keeps the costs small, and so precise.
            costs -= total(costs) * (1 / LANES)
    store(search.costs, 0, costs)


@routine
def trellis_run(
    coder: Coder,
    search: Search,
    slope: float,
    values: Floats,
    contexts: Ints,
    leans: Ints,
    levels: Ints,
) -> None:
    """The trellis quantizer: the cheapest path from state 0."""
    _price(coder, search, contexts, len(levels))
    _branch_costs(coder, search, slope, values, contexts, leans, len(levels))
    states, state = len(search.arrivals) // 2, 0
    if states == LANES:
        _advance_in_lanes(search, len(levels))
    else:
        _advance(search, len(levels))
    for other in range(states):
        if peek(search.costs, other) < peek(search.costs, state):
            state = other
    for n in range(len(levels) - 1, -1, -1):
        arrival = peek(search.arrivals, 2 * state + (peek(search.decisions, n) >> state & 1))
        state = arrival >> 1
        level = max(2 * int64(peek(search.candidates, 4 * n + (arrival & 3))) - (state & 1), 0)
        poke(levels, n, -level if peek(values, n) < 0 else level)


@inline
def quantize_run(
    coder: Coder,
    search: Search,
    slope: float,
    values: Floats,
    contexts: Ints,
    leans: Ints,
    levels: Ints,
) -> None:
    """Fill `levels`, for `write_run`. A bit is worth `slope` squared levels of error."""
    if len(search.arrivals) > 2:
        trellis_run(coder, search, slope, values, contexts, leans, levels)
    else:
        round_run(coder, search, slope, values, contexts, leans, levels)
