"""How large each index is expected to be, from those already coded around it.

The expectation is a weighted sum of TERMS: what earlier rows say, and what this row has said so
far. A network reads the earlier rows, a batch of places at a time, and sets the weights and the
family. Without it, the weights are fixed. All arithmetic is exact on every CPU.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._entropy.tokens import SCALES, one_scale_of, rough_log2
from subband._kernels.dense import ONE, Perceptron, evaluate, new_perceptron, pair, power_of_two
from subband._kernels.jit import float32, inline, int64, routine
from subband._kernels.simd import LANES, convert, flat, load, peek, poke, splat, store
from subband._kernels.types import Floats, Floats2D, Ints, Ints2D
from subband._raster.models import FAMILIES, TERMS, RasterModel
from subband._raster.neighbours import AFTER, BAND, BEFORE, SAME, TRAIT_PAIRS, TRAITS

BATCH = 256
# A magnitude's feature is log2(magnitude + _FEATURE_FLOOR), in these units.
OCTAVE = ONE // 4

_FEATURE_FLOOR = 1 / 32
# These keep a sum above zero, and a running mean from sinking among the denormal numbers.
_LEAST, _TINY = float32(1 / 256), float32(2**-20)
_QUICK_RATE, _SLOW_RATE = float32(1 / 4), float32(1 / 32)
_LONGEST_MEMORY = 8
# The rows of `line`: this row's magnitudes, a further magnitude of the caller's choice, and 1 where
# a place is linked to the one before. Each starts at LANES.
_MAGNITUDES, _FURTHER, _LINKS = range(3)


class Run(NamedTuple):
    """Along a row: the last magnitude, its two running means, and the slow one of the guesses."""

    last: float
    quick: float
    slow: float
    guess: float


class Terms(NamedTuple):
    """What earlier rows `guess`, that guess `rescaled` by how this row has compared so far, three
    terms of the coder's own, and the run's magnitudes."""

    guess: float
    rescaled: float
    first: float
    second: float
    third: float
    slow: float
    quick: float
    last: float


class Contexts(NamedTuple):
    """`slices` and `rows` are tables of `neighbours`. `references` and `fixed` are the model's.

    For each coded row, `means` has the magnitudes near each place, then over a wide area, and
    `features` has two rows of pairs. In both, the references' mean follows as one more row.
    `features` ends with the traits of the slice, the row and each column. `guesses` are what the
    references say of this row. `memories` says how many rows are in each wide mean. `offsets` lead
    to the network's inputs, and `weights` has what `begin_batch` made of its outputs.
    `trace` is for training.
    """

    slices: Ints2D
    rows: Ints2D
    references: Ints2D
    fixed: Floats2D
    network: Perceptron
    means: Floats2D
    features: Ints2D
    guesses: Floats
    memories: Ints
    offsets: Ints
    line: Floats2D
    weights: Floats2D
    trace: Floats2D


def new_contexts(model: RasterModel, axes: tuple[Ints, Ints, Ints]) -> Contexts:
    slices, rows, columns = axes
    count, width = slices.shape[1] * rows.shape[1], columns.shape[1]
    stride, has_network = width + LANES + -width % LANES, len(model.layers[0]) > 0
    features = np.zeros((2 * count + 2 + 3 * TRAIT_PAIRS if has_network else 0, stride), np.int32)
    if has_network:
        features[-TRAIT_PAIRS:, :width] = columns[TRAITS:]
    line, is_lone = np.zeros((3, stride + 2 * LANES), np.float32), columns[AFTER] < 0
    is_lone &= columns[BEFORE] < 0
    is_linked = (np.diff(columns[BAND]) == 0) | (is_lone[1:] & is_lone[:-1])
    line[_LINKS, LANES + 1 : LANES + width] = is_linked
    return Contexts(
        slices,
        rows,
        model.references,
        model.fixed,
        new_perceptron(model.layers, BATCH),
        np.zeros((2 * count + 2, stride), np.float32),
        features,
        np.zeros(stride, np.float32),
        np.zeros(count, np.int32),
        np.zeros(2 * len(model.references) + 1 + 3 * TRAIT_PAIRS, np.int32),
        line,
        np.zeros((BATCH, TERMS + 1), np.float32),
        np.zeros((0, 0), np.float32),
    )


@inline
def _feature(magnitudes: Any) -> Any:
    return convert(rough_log2(magnitudes + _FEATURE_FLOOR) * OCTAVE, np.int32)


@inline
def row_at(contexts: Contexts, z: int, y: int, slice_move: int, row_move: int) -> int:
    """The number of a row that is two moves away, or -1."""
    z, y = contexts.slices[slice_move, z], contexts.rows[row_move, y]
    return -1 if z < 0 or y < 0 else z * contexts.rows.shape[1] + y


@routine
def begin_row(contexts: Contexts, z: int, y: int) -> Run:
    """Average the references. That mean also stands in for each that this row lacks."""
    means, features, references = contexts.means, contexts.features, contexts.references
    stride, spare, shares = means.shape[1], len(contexts.memories), float32(0)
    base = 2 * spare * stride
    for x in range(0, 2 * stride, LANES):
        store(means, base + x, splat(float32(0)))
    for n in range(len(references)):
        slice_move, row_move, share = references[n, 0], references[n, 1], float32(references[n, 2])
        row = row_at(contexts, z, y, slice_move, row_move)
        for half in range(2):
            contexts.offsets[1 + 2 * n + half] = (2 * (spare if row < 0 else row) + half) * stride
        if row >= 0:
            shares += share
            for x in range(0, 2 * stride, LANES):
                reference = load(means, 2 * row * stride + x)
                store(means, base + x, load(means, base + x) + reference * share)
    for x in range(0, 2 * stride, LANES):
        store(means, base + x, load(means, base + x) * (float32(1) / max(shares, float32(1))))
    for x in range(0, stride, LANES):
        both = load(means, base + x) + load(means, base + stride + x)
        store(contexts.guesses, x, both * 0.5 + _LEAST)
    if len(features):
        contexts.offsets[0] = base + stride
        for x in range(0, stride, LANES):
            near, wide = _feature(load(means, base + x)), _feature(load(means, base + stride + x))
            store(features, base + x, pair(near, near))
            store(features, base + stride + x, pair(near, wide))
        for n in range(3 * TRAIT_PAIRS):
            start = contexts.offsets[1 + 2 * len(references) + n] = base + (2 + n) * stride
            if n < 2 * TRAIT_PAIRS:
                table, place = (contexts.slices, z) if n < TRAIT_PAIRS else (contexts.rows, y)
                for x in range(0, stride, LANES):
                    store(features, start + x, splat(table[TRAITS + n % TRAIT_PAIRS, place]))
    else:
        for term in range(TERMS):
            poke(contexts.weights, term, contexts.fixed[int64(shares > 0), term])
    first = peek(means, base)
    return Run(first, first, first, first)


@routine
def begin_batch(contexts: Contexts, start: int, count: int) -> None:
    """Fill `weights` for up to BATCH places: one for each term, then the family's first context."""
    network = contexts.network
    if len(contexts.features):
        source = flat(contexts.features)[start:]
        evaluate(network, source, network.places[2], count, contexts.offsets)
        for n in range(count):
            for term in range(TERMS):
                weight = power_of_two(peek(network.outputs, n * LANES + term))
                poke(contexts.weights, n * (TERMS + 1) + term, weight)
            family = (int64(peek(network.outputs, n * LANES + TERMS)) >> 7) + FAMILIES // 2
            family = min(max(family, 0), FAMILIES - 1)
            poke(contexts.weights, n * (TERMS + 1) + TERMS, family * SCALES)


@inline
def _guess(contexts: Contexts, x: int) -> float:
    return float32(peek(contexts.guesses, x))


@inline
def terms_of(contexts: Contexts, x: int, run: Run, own: tuple[float, float, float]) -> Terms:
    guess, (first, second, third) = _guess(contexts, x), own
    rescaled = guess * run.slow / (run.guess + _LEAST)
    return Terms(guess, rescaled, first, second, third, run.slow, run.quick, run.last)


@inline
def set_further(contexts: Contexts, x: int, magnitude: float) -> None:
    poke(contexts.line, _FURTHER * contexts.line.shape[1] + LANES + x, magnitude)


@inline
def magnitude_at(contexts: Contexts, x: int) -> float:
    """In this row. The place -1 holds zero."""
    return float32(peek(contexts.line, LANES + x))


@inline
def expect(contexts: Contexts, x: int, terms: Terms) -> tuple[float, int]:
    """The expected magnitude at a place of the present batch, and its context."""
    at, weights = (x & BATCH - 1) * (TERMS + 1) if len(contexts.features) else 0, contexts.weights
    early = _weighted(weights, at, terms.guess, terms.rescaled)
    early += _weighted(weights, at + 2, terms.first, terms.second)
    late = _weighted(weights, at + 4, terms.third, terms.slow)
    late += _weighted(weights, at + 6, terms.quick, terms.last)
    return early + late, int64(peek(weights, at + TERMS)) + one_scale_of(early + late)


@inline
def _weighted(weights: Floats, at: int, first: float, second: float) -> float:
    return float32(peek(weights, at) * first + peek(weights, at + 1) * second)


@inline
def advance(contexts: Contexts, x: int, run: Run, magnitude: float) -> Run:
    poke(contexts.line, LANES + x, magnitude)
    magnitude += _TINY
    quick = run.quick + (magnitude - run.quick) * _QUICK_RATE
    slow = run.slow + (magnitude - run.slow) * _SLOW_RATE
    return Run(magnitude, quick, slow, run.guess + (_guess(contexts, x) - run.guess) * _SLOW_RATE)


@inline
def _beside(values: Floats, at: int, links: Floats, link: int) -> Any:
    """The mean of each value's two neighbours. It stands in itself for one that is not linked."""
    middle = load(values, at)
    left = (load(values, at - 1) - middle) * load(links, link)
    return middle + (left + (load(values, at + 1) - middle) * load(links, link + 1)) * 0.5


@routine
def end_row(contexts: Contexts, z: int, y: int) -> None:
    """Keep what later rows read of this one."""
    means, line, stride = contexts.means, contexts.line, contexts.means.shape[1]
    row, spare = z * contexts.rows.shape[1] + y, len(contexts.memories)
    above, behind = row_at(contexts, z, y, SAME, BEFORE), row_at(contexts, z, y, BEFORE, SAME)
    above, behind = above if above >= 0 else behind, behind if behind >= 0 else above
    if above >= 0:
        memory = min(max(contexts.memories[above], contexts.memories[behind]) + 1, _LONGEST_MEMORY)
    else:
        above, behind, memory = spare, spare, 2 if row else 1
    contexts.memories[row], rate, at = memory, float32(1) / float32(memory), 2 * row * stride
    for x in range(0, stride - LANES, LANES):
        link, sizes = _LINKS * line.shape[1] + LANES + x, load(line, LANES + x)
        beside = _beside(line, LANES + x, line, link)
        near = sizes * 0.5 + beside * 0.5
        wide = _beside(means, (2 * above + 1) * stride + x, line, link)
        wide = (wide + load(means, (2 * behind + 1) * stride + x)) * 0.5
        wide += (near + _TINY - wide) * rate
        store(means, at + x, near)
        store(means, at + stride + x, wide)
        if len(contexts.features):
            other = _feature(load(line, _FURTHER * line.shape[1] + LANES + x))
            store(contexts.features, at + x, pair(_feature(sizes), _feature(beside)))
            store(contexts.features, at + stride + x, pair(other, _feature(wide)))


@inline
def note(contexts: Contexts, place: int, x: int, terms: Terms, outcome: tuple[int, int]) -> None:
    """Fill the next row of `trace`, once the place that it names is reached.

    Row 0 counts the rows that are filled. The others get the table, the index, the terms and the
    network's inputs.
    """
    trace = contexts.trace
    if len(trace) and 0 <= trace[int64(trace[0, 0]) + 1, 0] <= place:
        trace[0, 0] += 1
        _fill(trace[int64(trace[0, 0])], contexts.features, contexts.offsets, x, terms, outcome)


@routine
def _fill(
    row: NDArray[Any], features: Ints, offsets: Ints, x: int, terms: Terms, outcome: tuple[int, int]
) -> None:
    """One `row` of the trace. Each pair in `features` becomes two numbers."""
    row[0], row[1] = outcome
    for term in range(TERMS):
        row[2 + term] = terms[term]
    for n in range(len(offsets) if len(features) else 0):
        both = peek(features, offsets[n] + x)
        row[2 + TERMS + 2 * n], row[3 + TERMS + 2 * n] = np.int16(both), both >> 16
