"""The polyphase kernel along any axis but the last.

A tile's streams are laid flat, so that vectors run along `inner` where it is long, and along the
rows too where it is short.
"""

from __future__ import annotations

from typing import NamedTuple

from subband._kernels.copying import copy_run
from subband._kernels.jit import kernel, routine
from subband._kernels.simd import peek, poke
from subband._kernels.types import Reals, Reals2D
from subband._transform.kernel import Plan, Scratch, edge_of, find_inputs, multiply


class Tile(NamedTuple):
    outer: int
    block: int
    blocks: int
    column: int
    columns: int


@routine
def _copy_rows(
    source: Reals,
    start: int,
    step: int,
    target: Reals,
    place: int,
    stride: int,
    shape: tuple[int, int],
) -> None:
    """Copy `shape` of (rows, values), from rows `step` apart to rows `stride` apart."""
    rows, width = shape
    if step == stride == width:
        rows, width = 1, rows * width
    for m in range(rows):
        copy_run(source, start + m * step, target, place + m * stride, width)


@routine
def _gather(plan: Plan, source: Reals, inner: int, tile: Tile, work: Reals) -> None:
    inputs, edges, matrix, _, _ = plan
    width, step = tile.columns, inputs.step * inner
    origin = tile.outer * inputs.rows * inner + tile.column
    end = tile.block + tile.blocks + matrix.delays - 1
    start = min(max(tile.block, edges.start), end)
    stop = max(min(end, edges.stop), start)
    for stream in range(matrix.channels):
        place = (stream + 1) * work.shape[1] - tile.block * width
        first = origin + (inputs.first + stream * inputs.apart) * inner + start * step
        _copy_rows(source, first, step, work, place + start * width, width, (stop - start, width))
        for missing in range(tile.block, end - (stop - start)):
            m = missing + (stop - start if missing >= start else 0)
            edge = edge_of(edges, m) + stream
            row, sign = origin + peek(edges.rows, edge) * inner, peek(edges.signs, edge)
            for n in range(width):
                poke(work, place + m * width + n, sign * peek(source, row + n))


@routine
def _scatter(plan: Plan, out: Reals, tile: Tile, inner: int, target: Reals) -> None:
    """Samples that fall outside the array are dropped."""
    outputs, width = plan.outputs, tile.columns
    for stream in range(plan.matrix.channels):
        row = outputs.first + stream * outputs.apart + tile.block * outputs.step
        start = max(-(row // outputs.step), 0)
        stop = max(min(-((row - outputs.rows) // outputs.step), tile.blocks), start)
        first = (tile.outer * outputs.rows + row + start * outputs.step) * inner + tile.column
        place, shape = stream * out.shape[1] + start * width, (stop - start, width)
        _copy_rows(out, place, width, target, first, outputs.step * inner, shape)


@kernel
def filter_columns(
    plan: Plan,
    scratch: Scratch,
    source: Reals,
    target: Reals2D,
    inner: int,
    size: tuple[int, int],
    tiles: tuple[int, int],
) -> None:
    """Filter a range of `tiles`, each of up to `size` as (blocks, columns)."""
    matrix, down, across = plan.matrix, -(-plan.blocks // size[0]), -(-inner // size[1])
    for stream in range(matrix.channels):
        poke(scratch.outputs, stream, stream * scratch.out.shape[1])
    for number in range(tiles[0], tiles[1]):
        block, column = number // across % down * size[0], number % across * size[1]
        height, width = min(size[0], plan.blocks - block), min(size[1], inner - column)
        tile = Tile(number // (across * down), block, height, column, width)
        _gather(plan, source, inner, tile, scratch.work)
        find_inputs(matrix, scratch, (height + matrix.delays - 1) * width, width)
        ahead = (tile.outer * plan.inputs.rows + (block + height) * plan.inputs.step) * inner
        multiply(matrix, scratch, height * width, scratch.out, source, ahead)
        _scatter(plan, scratch.out, tile, inner, target)
