"""A linear predictor that the decoder fits for itself, by weighted least squares.

Samples come in *cells*, a few dozen of one row. After each, their covariance joins that of the
whole slice and that of their column of cells, and both slowly forget. The weights for a cell are
solved from the two, so they follow the local texture where there is one (Meyer and Tischer's
GLICBAWLS, 2001). All arithmetic is float32 in a fixed order, and so exact on every CPU.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from subband._kernels.jit import float32, inline, routine
from subband._kernels.simd import LANES, load, peek, poke, splat, store, total
from subband._kernels.types import Float32, Floats, Floats2D, Floats3D

# What is added to the diagonal: in units of one sample's squared error, and as a share.
_RIDGE, _RIDGE_SHARE = float32(2), float32(2**-20)
# Keeps what is forgotten from sinking among the denormal numbers.
_TINY = float32(2**-40)
# The matrices of `covariances`. The columns' lie between two of zeros, if there are any.
_SYSTEM, _SLICE, _FIRST_COLUMN = 0, 1, 3


class Memory(NamedTuple):
    """The shares that are kept: of the slice's covariance after each cell and at a new slice, and
    of a column's after each row. Then how much the slice's and the next columns' count."""

    cell: Float32
    slice: Float32
    row: Float32
    overall: Float32
    beside: Float32


class Predictor(NamedTuple):
    """A row of `inputs` holds a sample's taps and then itself, over its expected error.

    Of the `covariances`, only the vectors that reach the diagonal, or lie above it, are in use.
    """

    inputs: Floats2D
    weights: Floats
    covariances: Floats3D
    memory: Memory


def new_predictor(taps: int, cell: int, columns: int, memory: Memory) -> Predictor:
    """`taps` counts the sample itself, and is a multiple of LANES."""
    covariances = np.zeros((columns + 4 if columns else 2, taps, taps), np.float32)
    inputs, weights = np.zeros((cell, taps), np.float32), np.zeros(taps, np.float32)
    return Predictor(inputs, weights, covariances, Memory(*map(float32, memory)))


@routine
def begin_slice(predictor: Predictor) -> None:
    """Keep a share of the slice's covariance, and clear those of the columns."""
    covariances, area = predictor.covariances, predictor.covariances[0].size
    for at in range(area, covariances.size, LANES):
        kept = load(covariances, at) * (predictor.memory.slice if at < 2 * area else float32(0))
        store(covariances, at, kept)


@routine
def learn(predictor: Predictor, count: int, column: int) -> None:
    """Take in the first `count` rows of `inputs`."""
    inputs, covariances, taps = predictor.inputs, predictor.covariances, len(predictor.weights)
    for row in range(0, taps, 4):
        for lane in range(row - row % LANES, taps, LANES):
            p = q = r = s = splat(_TINY)
            for at in range(0, count * taps, taps):
                values = load(inputs, at + lane)
                p, q = p + values * peek(inputs, at + row), q + values * peek(inputs, at + row + 1)
                r += values * peek(inputs, at + row + 2)
                s += values * peek(inputs, at + row + 3)
            for side in range(2 if len(covariances) > 2 else 1):
                at = ((_FIRST_COLUMN + column if side else _SLICE) * taps + row) * taps + lane
                kept = predictor.memory.row if side else predictor.memory.cell
                for sums in (p, q, r, s):
                    store(covariances, at, load(covariances, at) * kept + sums)
                    at += taps


@inline
def _gather_system(predictor: Predictor, column: int) -> None:
    system, memory, taps = predictor.covariances, predictor.memory, len(predictor.weights)
    area = taps * taps
    for row in range(taps):
        for at in range(row * taps + row - row % LANES, (row + 1) * taps, LANES):
            sums, own = load(system, _SLICE * area + at), (_FIRST_COLUMN + column) * area + at
            if len(system) > 2:
                beside = (load(system, own - area) + load(system, own + area)) * memory.beside
                sums = sums * memory.overall + load(system, own) + beside
            store(system, at, sums)
    for at in range(0, area, taps + 1):
        poke(system, at, peek(system, at) + (peek(system, at) * _RIDGE_SHARE + _RIDGE))


@routine
def solve(predictor: Predictor, column: int) -> None:
    """Fill `weights` by Gaussian elimination. A pivot that rounding has ruined drops its tap."""
    _gather_system(predictor, column)
    system, weights, taps = predictor.covariances, predictor.weights, len(predictor.weights)
    for row in range(taps - 1):
        pivot = peek(system, row * taps + row)
        inverse = float32(1) / pivot if pivot > _RIDGE / 2 else float32(0)
        for lane in range(row - row % LANES, taps, LANES):
            scaled = load(system, row * taps + lane) * inverse
            for later in range(row + 1, min(lane + LANES, taps - 1)):
                at = later * taps + lane
                store(system, at, load(system, at) - scaled * peek(system, row * taps + later))
        poke(system, row * taps + row, inverse)
    for lane in range(0, taps, LANES):
        store(weights, lane, splat(float32(0)))
    poke(weights, taps - 1, -1)
    for row in range(taps - 2, -1, -1):
        sums = splat(float32(0))
        for lane in range(row - row % LANES, taps, LANES):
            sums += load(system, row * taps + lane) * load(weights, lane)
        poke(weights, row, -total(sums) * peek(system, row * taps + row))
