"""A few samples that stand for a block, where a look at all of them would take too long."""

from __future__ import annotations

import functools
import math

import numpy as np

from subband._values.signals import Samples
from subband.design._banks.bank import FloatArray, IntArray

_PROBES, _LEAST_CHANGES = 1 << 12, 256
_TRIAL_BOXES = 4


@functools.lru_cache(maxsize=16)
def probe_places(count: int) -> IntArray:
    """Among that many samples: at random, but always the same."""
    return np.random.default_rng(0).integers(count, size=_PROBES)


def change_places(row: Samples) -> IntArray:
    """Some at which a sample differs from the one before, at random."""
    places = probe_places(len(row))
    if len(places := places[row[places] != row[places - 1]]) >= _LEAST_CHANGES:
        return np.asarray(places)
    changes: IntArray = np.flatnonzero(row[1:] != row[:-1]) + 1
    return changes.take(probe_places(len(changes))) if len(changes) else changes


def trial_boxes(shape: tuple[int, ...], most: int) -> list[tuple[slice, ...]]:
    """A few of at most that many samples, along a block's diagonal; or all of a small block."""
    box, count = list(shape), _TRIAL_BOXES if math.prod(shape) > _TRIAL_BOXES * most else 1
    while count > 1 and math.prod(box) > most:
        box[int(np.argmax(box))] = -(-max(box) // 2)

    def span(number: int, length: int, side: int) -> slice:
        start = (length - side) * (2 * number + 1) // (2 * count)
        return slice(start, start + side)

    return [tuple(map(functools.partial(span, number), shape, box)) for number in range(count)]


def own_step(values: FloatArray) -> float:
    """About the step that samples were once rounded to, from two or more sorted, distinct ones."""
    return float(np.quantile(np.diff(values), 0.1))
