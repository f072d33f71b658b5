"""The blocks that an array is cut into, those that a region touches, and the order of axes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from subband._values.signals import Samples

Shape: TypeAlias = tuple[int, ...]
Window: TypeAlias = tuple[slice, ...]

MAX_BLOCK_SAMPLES = 3 << 19
_BLOCK_SAMPLES = 1 << 20
# A last axis of up to this length holds channels. In a signal, of two axes, it may be longer.
_CHANNELS, _SIGNAL_CHANNELS = 15, 64
_ROUND_SIDE = 32


@dataclass(frozen=True)
class Blocks:
    """An array of `shape` cut into blocks of `block`, which are numbered in C order."""

    shape: Shape
    block: Shape

    @classmethod
    def of(cls, shape: Shape, largest: Shape | None = None) -> Blocks:
        """Blocks about as long as they are wide, within `largest`."""
        block = [max(side, 1) for side in largest or shape]
        if math.prod(block) > MAX_BLOCK_SAMPLES:
            while math.prod(block) > _BLOCK_SAMPLES:
                axis = block.index(max(block))
                half = -(-block[axis] // 2)
                block[axis] = half + -half % _ROUND_SIDE if half > 4 * _ROUND_SIDE else half
        return cls(shape, tuple(block))

    @property
    def counts(self) -> Shape:
        return tuple(
            -(-length // side) for length, side in zip(self.shape, self.block, strict=True)
        )

    @property
    def count(self) -> int:
        return math.prod(self.counts)

    def window(self, number: int) -> Window:
        places = np.unravel_index(number, self.counts) if self.shape else ()
        return tuple(
            slice(int(n) * side, min((int(n) + 1) * side, length))
            for n, side, length in zip(places, self.block, self.shape, strict=True)
        )

    def touching(self, spans: tuple[range, ...]) -> Iterator[tuple[int, Window, Window]]:
        """Each block's number, what the spans take of it, and where that lies among them."""
        for parts in itertools.product(*map(_parts, spans, self.block)):
            number = 0
            for (place, _, _), count in zip(parts, self.counts, strict=True):
                number = number * count + place
            yield number, tuple(part[1] for part in parts), tuple(part[2] for part in parts)


def _parts(span: range, side: int) -> Iterator[tuple[int, slice, slice]]:
    done = 0
    while done < len(span):
        place, start = divmod(span[done], side)
        count = len(range(start, side if span.step > 0 else -1, span.step)[: len(span) - done])
        stop = start + count * span.step
        yield place, slice(start, stop if stop >= 0 else None, span.step), slice(done, done + count)
        done += count


def shape_of(window: Window) -> Shape:
    return tuple(span.stop - span.start for span in window)


@dataclass(frozen=True)
class Arrangement:
    """A block as a volume: slices along one axis or more, then rows and columns.

    Channels go first, and the channels of a signal are slices of one row. The two parts of a
    complex sample are channels.
    """

    block: Shape
    dtype: np.dtype[Any]

    @property
    def part_type(self) -> np.dtype[Any]:
        return np.zeros(0, self.dtype).real.dtype

    @property
    def shape(self) -> Shape:
        lengths = [self._lengths[axis] for axis in self._order]
        if len(lengths) == 2 and lengths[0] <= min(_SIGNAL_CHANNELS, lengths[1] // 4):
            return lengths[0], 1, lengths[1]
        return (*[1] * (3 - len(lengths)), *lengths)

    def volume(self, block: Samples) -> Samples:
        """Of the samples, or of flags for them."""
        if self.dtype.kind == "c":
            block = np.stack([block.real, block.imag if block.dtype.kind == "c" else block], -1)
        return np.ascontiguousarray(block.reshape(self._lengths).transpose(self._order)).reshape(
            self.shape
        )

    def restored(self, volume: Samples) -> Samples:
        block = volume.reshape([self._lengths[axis] for axis in self._order]).transpose(
            np.argsort(self._order)
        )
        if self.dtype.kind == "c":
            block = (
                block[..., 0]
                if volume.dtype.kind == "b"
                else np.ascontiguousarray(block).view(self.dtype)
            )
        return block.reshape(self.block)

    @property
    def _lengths(self) -> list[int]:
        return [n for n in (*self.block, 1 + (self.dtype.kind == "c")) if n > 1] or [1]

    @property
    def _order(self) -> list[int]:
        lengths, kept = self._lengths, len(self._lengths)
        while kept > 1:
            most = _SIGNAL_CHANNELS if kept == 2 else _CHANNELS
            if lengths[kept - 1] > min(most, max(lengths[: kept - 1]) // 4):
                break
            kept -= 1
        return [*range(kept, len(lengths)), *range(kept)]
