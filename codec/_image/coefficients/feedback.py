"""Noise feedback: with a bank that is not orthogonal, later levels make up for earlier errors.

The pixels' squared error is eᵀGe, for the coefficients' errors e and the Gram matrix G of the
synthesis filters. Before each coding pass, its coefficients are aimed at the values that make this
least, given all the others: one sweep of Gauss-Seidel. One that is not coded yet is taken to become
0 if it is small, and else to stay exact. Only the encoder does any of this.

G is a product of the two axes' own, so `spread` keeps the errors with the horizontal one applied.
Each node of the tree is taken by itself, and everything is in units of one level.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from subband._image.coefficients.contexts import PASSES
from subband._image.coefficients.planes import (
    BLOCK_ROWS,
    ORIGIN,
    START,
    START_STRIDE,
    Planes,
    shape_of,
)
from subband._image.geometry import Pair, Window, flat_size, nodes_of
from subband._image.transform.band_order import band_order
from subband._kernels.jit import float32, inline, routine
from subband._kernels.memo import memoized
from subband._kernels.simd import (
    LANE_FLOATS,
    LANES,
    absolute,
    fma,
    load,
    mask_bits,
    peek,
    select,
    store,
    store_first,
)
from subband._kernels.types import Floats, Longs, Longs2D
from subband._transform.polyphase import merge_planes
from subband.design._banks.bank import Bank, FloatArray, Tree
from subband.design._io.load import catalogue_bank

# Filters count as orthogonal if they are more blocks apart than this, or correlate by less.
_REACH, _LEAST_CORRELATION = 3, 0.02
# In levels: the best on the held-out photos, on a flat top from 0.6 to 0.9.
_SMALL = 0.75
# The columns of `Feedback.terms`, and where `Feedback.spans` has each axis's first term.
_OFFSET, _WEIGHTS = range(2)
_DOWN, _ACROSS = 0, 2
_ODD_LANES = LANE_FLOATS % 2
WHOLE_BAND = -1


class Feedback(NamedTuple):
    """It is off if it has no `terms`.

    A term is an offset to another coefficient, and where its `weights` start, one for each place
    along the axis. `spans` has each plane's range of terms, down and then across. `targets` and
    `spread` lie like the coefficients, the latter after a margin of LANES.
    """

    spans: Longs2D
    terms: Longs2D
    weights: Floats
    spread: Floats
    targets: Floats


NO_FEEDBACK = Feedback(
    np.empty((0, 0), np.int64), np.empty((0, 0), np.int64), *np.empty((3, 0), np.float32)
)


def new_feedback(tree: Tree, shape: Pair, window: Window, components: int) -> Feedback:
    """For the tile at `window` of a picture of `shape`."""
    banks = (node.trees[0].bank for node in nodes_of(tree))
    if all(np.allclose(bank.analysis[:, ::-1], bank.synthesis) for bank in banks):
        return NO_FEEDBACK
    spans, terms, weights = _tables(tree, shape, window)
    size = flat_size(tree, window.shape, components)
    spread, targets = np.zeros(size + 2 * LANES, np.float32), np.zeros(size, np.float32)
    return Feedback(np.repeat(spans, components, axis=0), terms, weights, spread, targets)


@memoized
def _tables(tree: Tree, shape: Pair, window: Window) -> tuple[Longs, Longs, Floats]:
    terms: list[tuple[int, int]] = []
    spans, weights, size = {}, [], 0
    for node in nodes_of(tree):
        _, _, height, across, width = node.shape(window.shape, 1)
        strides = (height * across * width, across * width), (width, 1)
        for axis, places in enumerate(window.divided(node.decimation)):
            bank = node.trees[axis].bank
            length = -(-shape[axis] * bank.channels // node.decimation[axis])
            gram = _gram(bank, length, places, by_source=axis == 1)
            # By lag first: terms in turn then touch different rows, and no load waits for a store.
            gram = gram.swapaxes(1, 2)
            counts = np.square(gram).sum(axis=3) >= _LEAST_CORRELATION**2 * len(places)
            for channel in range(bank.channels):
                first = len(terms)
                for lag, other in np.argwhere(counts[channel]).tolist():
                    offset = np.dot(strides[axis], (other - channel, lag - _REACH))
                    terms.append((offset, size))
                    size += gram.shape[3]
                spans[node.paths, axis, channel] = first, len(terms)
            weights.append(gram[counts].ravel())
    rows = []
    for ordered in band_order(tree):
        (*above, i), (*left, j) = (branch.path for branch in ordered.band.branches)
        paths = tuple(above), tuple(left)
        rows.append(spans[paths, 0, i] + spans[paths, 1, j])
    return np.array(rows), np.array(terms), np.concatenate(weights, dtype=np.float32)


def _gram(bank: Bank, length: int, places: range, *, by_source: bool) -> FloatArray:
    """How far a coefficient should move for another's error: by channel, other channel, lag, place.

    The first channel and the place are those of the one that moves, or else `by_source` of the
    other. Coefficients outside `places` count for nothing, and LANES more places follow.
    """
    blocks, edge = -(-length // bank.channels), -(-bank.length // bank.channels) + _REACH
    # Away from the ends all places are alike, so a short signal stands for a long one.
    surplus = max(blocks - 2 * edge - 1, 0)
    own = np.array(places)
    gram = _short_gram(bank, length - surplus * bank.channels, by_source)
    gram = gram[..., own - np.clip(own - edge, 0, surplus)]
    others = own + np.arange(-_REACH, _REACH + 1)[:, None]
    gram *= (others >= places.start) & (others < places.stop)
    return np.pad(gram, [(0, 0)] * 3 + [(0, LANES)])


@memoized
def _short_gram(bank: Bank, length: int, by_source: bool) -> FloatArray:
    channels, blocks = bank.channels, -(-length // bank.channels)
    units = np.zeros((channels * blocks, 2, 1, channels, blocks), np.float32)
    units[:, 0, 0] = np.eye(channels * blocks).reshape(-1, channels, blocks)
    # Haar's filters down two rows only halve the energy, and spare a kernel for one axis.
    shapes = merge_planes(units, catalogue_bank("dct-2"), bank, (2, length))[:, 0]
    norms = np.sqrt(np.square(bank.synthesis).sum(axis=1) / 2 + 1e-30)
    shapes = (shapes.reshape(channels, blocks, -1) / norms[:, None, None]).swapaxes(0, 1)
    padded = np.pad(shapes, ((_REACH, _REACH), (0, 0), (0, 0)))
    # A filter that is mostly outside the picture must not be given a large target.
    energies = np.maximum(np.square(padded).sum(axis=2), 1)
    gram = np.empty((channels, channels, 2 * _REACH + 1, blocks))
    for lag in range(2 * _REACH + 1):
        others = slice(lag, lag + blocks)
        energy = energies[others, None] if by_source else energies[_REACH:-_REACH, :, None]
        gram[:, :, lag] = np.moveaxis(shapes @ padded[others].swapaxes(1, 2) / energy, 0, 2)
    gram[range(channels), range(channels), _REACH] = 1
    return gram


@inline
def _assumed(values: Any) -> Any:
    """What values are taken to become, until they are coded."""
    return select(absolute(values) >= _SMALL, values, 0)


@inline
def _add_errors(feedback: Feedback, row: int, at: int, x: int, errors: Any) -> None:
    """Those of a vector of a plane's coefficients, from column `x` on."""
    for term in range(feedback.spans[row, _ACROSS], feedback.spans[row, _ACROSS + 1]):
        place = LANES + at + peek(feedback.terms, 2 * term + _OFFSET)
        weights = load(feedback.weights, peek(feedback.terms, 2 * term + _WEIGHTS) + x)
        store(feedback.spread, place, fma(weights, errors, load(feedback.spread, place)))


@routine
def start_feedback(feedback: Feedback, planes: Planes, coefficients: Floats, steps: Floats) -> None:
    """Count the errors of all the small coefficients."""
    for row in range(len(planes.table)):
        shape, gain = shape_of(planes.table, row), float32(1) / steps[row]
        for x in range(0, shape.width, LANES):
            for y in range(shape.height):
                at = planes.table[row, START] + y * planes.table[row, START_STRIDE] + x
                values = load(coefficients, at) * gain
                _add_errors(feedback, row, at, x, values - _assumed(values))


@routine
def aim(
    feedback: Feedback, planes: Planes, row: int, number: int, coefficients: Floats, step: float
) -> None:
    """Fill `targets` for the significant blocks of pass `number`."""
    shape = shape_of(planes.table, row)
    across, gain = -(-shape.width // LANES), float32(1) / float32(step)
    for y in range(PASSES[number][0], shape.height, 2):
        for block in range(across):
            if peek(planes.significant, y // BLOCK_ROWS * across + block):
                at = planes.table[row, START] + y * planes.table[row, START_STRIDE] + block * LANES
                target = _assumed(load(coefficients, at) * gain)
                for term in range(feedback.spans[row, _DOWN], feedback.spans[row, _DOWN + 1]):
                    weight = peek(feedback.weights, peek(feedback.terms, 2 * term + _WEIGHTS) + y)
                    if weight:
                        place = LANES + at + peek(feedback.terms, 2 * term + _OFFSET)
                        target = fma(load(feedback.spread, place), weight, target)
                store_first(feedback.targets, at, target * step, shape.width - block * LANES)


@routine
def settle(
    feedback: Feedback, planes: Planes, row: int, number: int, coefficients: Floats, step: float
) -> None:
    """Count the true errors of pass `number`, or of a WHOLE_BAND that is left zero."""
    shape, is_whole = shape_of(planes.table, row), number == WHOLE_BAND
    first_row, first_column = PASSES[max(number, 0)]
    in_pass = absolute(load(_ODD_LANES, 0) - first_column) < (2 if is_whole else 1)
    for x in range(0, shape.width, LANES):
        inside = load(LANE_FLOATS, 0) < shape.width - x
        for y in range(first_row, shape.height, 1 if is_whole else 2):
            at = planes.table[row, START] + y * planes.table[row, START_STRIDE] + x
            errors = _assumed(load(coefficients, at) * (float32(1) / float32(step)))
            if not is_whole:
                errors -= load(planes.levels, planes.table[row, ORIGIN] + y * shape.stride + x)
            errors = select(inside, select(in_pass, errors, 0), 0)
            if mask_bits(absolute(errors) > 0):
                _add_errors(feedback, row, at, x, errors)
