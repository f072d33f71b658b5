"""Finding where a pixel's surroundings occurred before: block copies that need no vectors.

This is template matching. Hash tables remember, for templates of several sizes, where each was last
seen and which colours followed it. Those places compete with the displacements of the
neighbouring pixels, and the two that match best are kept.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from subband._image.screen.canvas import FIRST_SHIFT, TOP, slot_of
from subband._kernels.jit import inline, int64
from subband._kernels.simd import LANES, absolute, load, minimum, peek, poke, splat, total
from subband._kernels.types import Ints, Ints2D, Longs

# A template lies in a window of ROWS rows, up from the pixel's own, and a vector's width.
ROWS = TOP
_LEFT = LANES // 2
# Each memory's template: how far it reaches left, up and right, and the bits that it looks at.
_TEMPLATES = ((8, 4, 7, -1), (4, 3, 4, -1), (2, 2, 2, -1), (1, 1, 1, -1), (1, 1, 0, -1),
              (3, 3, 3, 0x1C00000))  # fmt: skip
MEMORIES = len(_TEMPLATES)
# So many displacements of neighbours are tried before the memories' own.
_BORROWED = 4
# A slot: its key, the place of its last use, the likelier colour, the other, and their counts.
_KEY, _PLACE, FIRST, SECOND, COUNTS = range(5)
_SLOT = 8
_COUNT_BITS = 4
_MOST = (1 << _COUNT_BITS) - 1
NO_MATCH = 1 << 20


def _tables() -> tuple[Ints, Ints, Ints]:
    up, across = np.indices((ROWS, LANES)) - np.array([0, _LEFT])[:, None, None]
    is_known = (up > 0) | (across < 0)
    odd = np.array([pow(0x9E3779B1, n + 1, 1 << 32) for n in range(up.size)], np.uint32)
    factors = [
        odd.view(np.int32).reshape(up.shape) * is_known * (up <= top) * (-left <= across)
        * (across <= right)
        for left, top, right, _ in _TEMPLATES
    ]  # fmt: skip
    nearness = is_known * np.maximum(24 // (up**2 + across**2 + 1), 1)
    masks = [mask for *_, mask in _TEMPLATES]
    return np.array(factors, np.int32), np.array(masks, np.int32), nearness.astype(np.int32)


_FACTORS, _MASKS, _NEARNESS = _tables()


class Matcher(NamedTuple):
    """`slots` has each memory's hash table, of 2**`bits` slots.

    For the present pixel, `found` has where each memory's slot is, `tried` the displacements, and
    `distances` those of their templates. `displacements` has each column's last best one.
    """

    slots: Ints2D
    bits: int
    found: Longs
    tried: Longs
    distances: Longs
    displacements: Longs


def new_matcher(canvas: Ints) -> Matcher:
    bits = min(max(canvas.size.bit_length() - 3, 12), 17)
    slots = np.zeros((MEMORIES << bits, _SLOT), np.int32)
    found, tried, distances = np.zeros((3, _BORROWED + MEMORIES), np.int64)
    columns = np.full(canvas.shape[1], canvas.shape[1], np.int64)
    return Matcher(slots, bits, found, tried, distances, columns)


@inline
def recall(matcher: Matcher, canvas: Ints, at: int) -> None:
    """Find each memory's slot, and empty it if it holds another template.

    Between the two loops, `tried` holds the keys; `compare_matches` fills it afterward.
    """
    for memory in range(MEMORIES):
        sums = splat(np.int32(0))
        for up in range(ROWS):
            row = load(canvas, at - up * canvas.shape[1] - _LEFT) & peek(_MASKS, memory)
            sums += (row + (row >> 13)) * load(_FACTORS, (memory * ROWS + up) * LANES)
        key = total(sums)
        slot = ((memory << matcher.bits) + slot_of(key, matcher.bits)) * _SLOT
        poke(matcher.found, memory, slot)
        poke(matcher.tried, memory, key)
    for memory in range(MEMORIES):
        slot, key = peek(matcher.found, memory), peek(matcher.tried, memory)
        if peek(matcher.slots, slot + _KEY) != key:
            poke(matcher.slots, slot + _KEY, key)
            poke(matcher.slots, slot + COUNTS, 0)


@inline
def remembered(matcher: Matcher, memory: int, field: int) -> int:
    return int64(peek(matcher.slots, peek(matcher.found, memory) + field))


@inline
def counts_of(matcher: Matcher, memory: int) -> tuple[int, int]:
    """How often the memory's first and second colours came. Zero means that there is none."""
    counts = remembered(matcher, memory, COUNTS)
    return counts & _MOST, counts >> _COUNT_BITS


@inline
def _distance(canvas: Ints, at: int, displacement: int) -> int:
    sums = splat(np.int32(0))
    for up in range(ROWS):
        start = at - up * canvas.shape[1] - _LEFT
        gaps = absolute(load(canvas, start) - load(canvas, start - displacement))
        sizes = minimum(gaps, 1) + minimum(gaps >> FIRST_SHIFT + 2, 15)
        sums += sizes * load(_NEARNESS, up * LANES)
    return int64(total(sums))


@inline
def compare_matches(matcher: Matcher, canvas: Ints, at: int, column: int, last: int) -> int:
    """Fill `tried`, best first, and return their number. `last` is the pixel before's."""
    tried, distances, count = matcher.tried, matcher.distances, 0
    for source in range(_BORROWED + MEMORIES):
        if source == 0:
            displacement = last
        elif source < _BORROWED:
            displacement = peek(matcher.displacements, column + (0, 0, 1, 3)[source])
        elif remembered(matcher, source - _BORROWED, COUNTS):
            displacement = at - remembered(matcher, source - _BORROWED, _PLACE)
        else:
            continue
        is_new = True
        for earlier in range(count):
            is_new &= peek(tried, earlier) != displacement
        if is_new:
            distance, place = _distance(canvas, at, displacement), count
            while place and peek(distances, place - 1) > distance:
                poke(tried, place, peek(tried, place - 1))
                poke(distances, place, peek(distances, place - 1))
                place -= 1
            poke(tried, place, displacement)
            poke(distances, place, distance)
            count += 1
    return count


@inline
def best_in_hindsight(matcher: Matcher, canvas: Ints, at: int, count: int) -> int:
    """The displacement that matches best, now that the pixel itself is known."""
    best, least = 0, NO_MATCH
    for match in range(count):
        displacement = peek(matcher.tried, match)
        gap = abs(peek(canvas, at) - peek(canvas, at - displacement))
        distance = peek(matcher.distances, match)
        distance += 24 * (min(gap, 1) + min(gap >> FIRST_SHIFT + 2, 15))
        if distance < least:
            best, least = displacement, distance
    return best


@inline
def remember(matcher: Matcher, at: int, pixel: int) -> None:
    for memory in range(MEMORIES):
        first, second = remembered(matcher, memory, FIRST), remembered(matcher, memory, SECOND)
        firsts, seconds = counts_of(matcher, memory)
        if not firsts or pixel == first:
            first, firsts = pixel, firsts + 1
        else:
            second, seconds = pixel, seconds + 1 if pixel == second else 1
            if seconds >= firsts:
                first, second, firsts, seconds = second, first, seconds, firsts
        if firsts > _MOST:
            firsts, seconds = _MOST, max(seconds - 1, 0)
        slot = peek(matcher.found, memory)
        poke(matcher.slots, slot + _PLACE, at)
        poke(matcher.slots, slot + FIRST, first)
        poke(matcher.slots, slot + SECOND, second)
        poke(matcher.slots, slot + COUNTS, seconds << _COUNT_BITS | firsts)
