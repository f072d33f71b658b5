"""A file as parts of samples, and the places in it where each part lies."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from subband._media.places.gzipped import Wrapping
from subband._media.places.packing import Packing
from subband._media.places.scaling import Scaling
from subband._media.stored import boxes
from subband._values.signals import Picture, Samples, Signal, Sound

MAX_PLACES = 1 << 22
# The columns of a table of places. Only a stream's table has the third, the size of a residual.
OFFSET, SIZE, RESIDUAL = range(3)
_RUN_SAMPLES = 1 << 20


@dataclass(frozen=True)
class Storage:
    """How the samples of a part are cut into segments.

    With their axes in the order of `axes`, they are a `grid` of pages, planes, rows, columns and
    channels. A `segment` has that many rows and columns of one plane. Those at the edges are cut
    short, unless they are padded with zeros, as tiles are.
    """

    grid: tuple[int, int, int, int, int]
    segment: tuple[int, int]
    packing: Packing
    axes: tuple[int, ...] = ()
    is_padded: bool = False

    @property
    def pages(self) -> int:
        return self.grid[0]

    @property
    def segments_per_page(self) -> int:
        _, planes, rows, columns, _ = self.grid
        return planes * -(-rows // self.segment[0]) * -(-columns // self.segment[1])

    @property
    def samples_per_page(self) -> int:
        return math.prod(self.grid[1:])

    @property
    def strip_samples(self) -> int:
        """Those of one row of segments, which are in memory together."""
        (height, width), (*_, rows, columns, channels) = self.segment, self.grid
        if self.is_padded:
            return height * (columns + -columns % width) * channels
        return min(height, rows) * columns * channels

    @property
    def most_bytes(self) -> int:
        """That a place may have: twice those of the widest samples, for any compressor."""
        return 32 * self.strip_samples + 1024

    def segments(self, samples: Iterable[Samples], pages: int) -> Iterator[Samples]:
        """Those of that many pages, in order, from flat samples that come in pieces of any size."""
        _, planes, rows, columns, channels = self.grid
        (height, width), take = self.segment, Taker(samples)
        for _ in range(pages * planes):
            for top in range(0, rows, height):
                strip = take(min(height, rows - top) * columns * channels)
                strip = strip.reshape(-1, columns, channels)
                if self.is_padded:
                    strip = np.pad(strip, [(0, height - len(strip)), (0, -columns % width), (0, 0)])
                yield from (strip[:, left : left + width] for left in range(0, columns, width))


class Taker:
    """Gives the next so many of flat samples that come in pieces. `EOFError` says they are gone."""

    def __init__(self, pieces: Iterable[Samples]) -> None:
        self._pieces, self._held = iter(pieces), np.zeros(0)

    def __call__(self, count: int) -> Samples:
        first, *others = list(self.pieces(count)) or [self._held[:0]]
        return np.concatenate([first, *others]) if others else first

    def pieces(self, count: int) -> Iterator[Samples]:
        while count:
            while not len(self._held):
                if (following := next(self._pieces, None)) is None:
                    raise EOFError
                self._held = following
            piece, self._held = self._held[:count], self._held[count:]
            count -= len(piece)
            yield piece


@dataclass(frozen=True, eq=False)
class Part:
    """Samples of one shape and type. `places` has the offset and the size of each segment.

    `read` gives the samples as they are stored, before any `scaling`. A part `is_exact` if an error
    would ruin it, as with a palette's indices. If each page is a picture, that has `page_shape`.
    """

    storage: Storage
    places: NDArray[np.int64]
    read: Callable[[], Signal]
    scaling: Scaling | None = None
    is_exact: bool = False
    page_shape: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Layout:
    """The `parts` of a `file`, whose `format` is named by its usual suffix.

    It `shows_first` if its reader gives the samples of the first part, or those scaled. It
    `is_plural` if it holds several images, and `needs_keeping` if no writer could give it back.
    A recording `is_open_ended` if it states no length. `file` is the content of a source that has a
    `wrapping`.
    """

    file: BinaryIO
    format: str
    parts: Sequence[Part] = ()
    shows_first: bool = False
    is_plural: bool = False
    needs_keeping: bool = False
    is_open_ended: bool = False
    wrapping: Wrapping | None = None

    @property
    def is_repeatable(self) -> bool:
        """Whether its compressors, if it has any, may give the very same bytes again."""
        is_known = self.wrapping is None or bool(self.wrapping.level)
        return is_known and all(part.storage.packing.is_repeatable for part in self.parts)


def run_of(
    offset: int,
    count: int,
    sample_bytes: int,
    packing: Packing,
    *,
    pages: int = 1,
    channels: int = 1,
    axes: tuple[int, ...] = (),
) -> tuple[Storage, NDArray[np.int64]]:
    """The storage and the places of `count` samples that lie one after the other."""
    rows, height = count // pages // channels, max(_RUN_SAMPLES // channels, 1)
    firsts = (np.arange(pages)[:, None] * rows + np.arange(0, rows, height)).ravel()
    spans = np.column_stack([firsts, np.diff(firsts, append=pages * rows)])
    storage = Storage((pages, 1, rows, 1, channels), (min(height, rows), 1), packing, axes)
    return storage, spans * channels * sample_bytes + [offset, 0]


def flat_samples(signal: Signal, axes: tuple[int, ...] = ()) -> Iterator[Samples]:
    """In pieces, in native byte order, and with the axes in that order."""
    if isinstance(signal, Sound):
        return (block.ravel() for block in signal.blocks())
    samples: Any = signal.pixels if isinstance(signal, Picture) else signal.samples
    samples = samples.transpose(axes) if axes else samples
    native = samples.dtype.newbyteorder("=")
    return (np.asarray(samples[*box, ...], native).ravel() for box in boxes(samples.shape))


def placeable(parts: Sequence[Part], size: int) -> list[Part]:
    """Those whose bytes are within the limits, lie in a file of that size, and are theirs alone."""
    kept: list[Part] = []
    parts = [it for it in parts if it.places[:, SIZE].max() <= it.storage.most_bytes]
    for candidates in (parts, *([part] for part in parts)):
        places = np.vstack([np.zeros((0, 2), int), *(it.places for it in (*kept, *candidates))])
        if len(places) <= MAX_PLACES and are_apart(places, size):
            kept += candidates
        if len(kept) == len(parts):
            break
    return kept


def are_apart(places: NDArray[np.int64], size: int) -> bool:
    used = sorted(it for it in places[:, :RESIDUAL].tolist() if it[SIZE])
    spans = [(0, 0), *used, (size, 0)]
    return all(start + length <= after for (start, length), (after, _) in itertools.pairwise(spans))
