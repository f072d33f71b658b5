"""The polyphase kernels along the last axis of an array, and along its last two at once."""

from __future__ import annotations

from subband._kernels.copying import copy_run, deinterleave, interleave
from subband._kernels.jit import kernel, routine
from subband._kernels.simd import LANES, load, peek, poke, store
from subband._kernels.types import Reals, Reals2D
from subband._transform.kernel import Plan, Scratch, edge_of, find_inputs, list_terms, multiply


@routine
def _filter_line(
    plan: Plan,
    scratch: Scratch,
    source: Reals,
    origin: int,
    block: int,
    count: int,
    target: Reals,
    place: int,
    ahead: int,
) -> bool:
    """`count` blocks of the line at `origin` to that at `place`. Return whether any is not zero."""
    inputs, edges, matrix, outputs, _ = plan
    work, plane, channels = scratch.work, scratch.work.shape[1], matrix.channels
    end = block + count + matrix.delays - 1
    start = min(max(block, edges.start), end)
    stop = max(min(end, edges.stop), start)
    first, at = origin + inputs.first + start * inputs.step, plane + start - block
    if inputs.step > 1:
        deinterleave(source, first, channels, stop - start, work, at)
    else:
        for stream in range(channels):
            copy_run(source, first + stream * inputs.apart, work, at + stream * plane, stop - start)
    for missing in range(block, end - (stop - start)):
        m = missing + (stop - start if missing >= start else 0)
        edge = edge_of(edges, m)
        for stream in range(channels):
            value = peek(source, origin + peek(edges.rows, edge + stream))
            poke(work, (stream + 1) * plane + m - block, value * peek(edges.signs, edge + stream))
    find_inputs(matrix, scratch, end - block, 1)
    is_interleaved, row = outputs.step > 1, outputs.first + block * outputs.step
    for stream in range(channels):
        poke(
            scratch.outputs,
            stream,
            stream * plane if is_interleaved else place + row + stream * outputs.apart,
        )
    multiply(matrix, scratch, count, scratch.out if is_interleaved else target, source, ahead)
    if is_interleaved:
        interleave(scratch.out, channels, count, target, place, row, outputs.rows)
    return bool(peek(scratch.live, 0) > 1)


@kernel
def filter_lines(
    plan: Plan, scratch: Scratch, source: Reals, target: Reals2D, size: int, tiles: tuple[int, int]
) -> None:
    """Filter a range of `tiles`, each of which is up to `size` blocks of one line."""
    along = -(-plan.blocks // size)
    for number in range(tiles[0], tiles[1]):
        line, block = number // along, number % along * size
        origin, count = line * plan.inputs.rows, min(size, plan.blocks - block)
        ahead = origin + (block + count) * plan.matrix.channels
        _filter_line(
            plan, scratch, source, origin, block, count, target, line * plan.outputs.rows, ahead
        )


@kernel
def filter_planes(
    across: Plan,
    line: Scratch,
    down: Plan,
    ring: Scratch,
    source: Reals,
    target: Reals2D,
    blocks: tuple[int, int],
) -> None:
    """Filter along both axes, for a range of the `blocks` of rows of all planes in turn.

    Each row is filtered `across` into `ring`, which holds just the rows that one block of the
    filter `down` reads. So the rows between the two passes never leave the cache.
    """
    inputs, edges, matrix, outputs, _ = down
    channels, delays, rows = matrix.channels, matrix.delays, ring.work
    length, width, held = across.inputs.rows, across.outputs.rows, channels * (delays - 1)
    for number in range(blocks[0], blocks[1]):
        outer, block = number // down.blocks, number % down.blocks
        newest = block + delays - 1
        for m in range(newest if block and number > blocks[0] else block, newest + 1):
            for n in range(held):
                poke(ring.inputs, n, peek(ring.inputs, n + channels))
            for stream in range(channels):
                row, sign = inputs.first + stream * inputs.apart + m * inputs.step, 1.0
                if not edges.start <= m < edges.stop:
                    edge = edge_of(edges, m) + stream
                    row, sign = peek(edges.rows, edge), peek(edges.signs, edge)
                origin = (outer * inputs.rows + row) * length
                place = (1 + m % delays * channels + stream) * rows.shape[1]
                ahead = origin + inputs.apart * length
                sounds = _filter_line(
                    across, line, source, origin, 0, across.blocks, rows, place, ahead
                )
                poke(ring.inputs, held + stream, place * sounds)
                for n in range(place, place + width * (sign < 0), LANES):
                    store(rows, n, load(rows, n) * -1)
        list_terms(matrix, ring)
        for stream in range(channels):
            row = outputs.first + stream * outputs.apart + block * outputs.step
            is_inside = 0 <= row < outputs.rows
            poke(ring.outputs, stream, (outer * outputs.rows + row) * width if is_inside else -1)
        multiply(matrix, ring, width, target, source, -1)
