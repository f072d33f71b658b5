"""Logarithmic levels in groups of about equal width, for fields that pass through zero.

Near zero the logarithm is all cusps, which no predictor follows. So below a `top` level, only a
sample's group is predicted, with its sign: that is linear in the sample. Its place in the group is
sent as it is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from subband._array.rounding.grids import LogarithmicGrid
from subband._entropy.coder import (
    Coder,
    keep_registers,
    new_reader,
    new_writer,
    registers_of,
    written_bytes,
)
from subband._entropy.range_coder import put, slot, take
from subband._entropy.tokens import plain_priors
from subband._kernels.jit import kernel
from subband._kernels.simd import peek, poke
from subband._kernels.types import Longs
from subband._stream.fields import malformed

MOST_GROUPS = 1 << 13
# For each group, so many levels below the top reach down to group 0.
_DEPTH = 16


@dataclass(frozen=True, eq=False)
class Groups:
    """`starts` are the first levels of the groups from 1 to `count`, and last the one after `top`.

    Each level above the top is a group of its own. Group 0 has no lower end.
    """

    top: int
    count: int
    starts: Longs

    @classmethod
    def of(cls, grid: LogarithmicGrid, top: int, count: int) -> Groups:
        levels = np.arange(top - _DEPTH * count, top + 1)
        sizes = grid.sizes(levels)
        if not 0 < sizes[-1] < np.inf:
            raise malformed("its groups of levels have no width")
        below = np.maximum.accumulate(sizes / sizes[-1] * count + 0.5)
        starts = levels[0] + np.searchsorted(below, np.arange(1, count + 1))
        return cls(top, count, np.append(starts, top + 1))

    @classmethod
    def below(cls, grid: LogarithmicGrid, top: int) -> Groups | None:
        """As wide as the level `top`. None if they would be too many, or too few to help."""
        size, above = grid.sizes(np.array([top, top + 1]))
        count = size / (above - size)
        return cls.of(grid, top, int(count)) if 2 <= count <= MOST_GROUPS else None

    def numbers(self, levels: Longs) -> Longs:
        """Each level's group."""
        first = int(self.starts[0]) - 1
        table = np.searchsorted(self.starts, np.arange(first, self.top + 1), "right")
        return np.asarray(
            table.take(levels - first, mode="clip") + np.maximum(levels - self.top, 0)
        )

    def spans(self, numbers: Longs) -> tuple[Longs, Longs]:
        """Each group's first level and its number of levels. Group 0 stands as its last one."""
        firsts = np.append(self.starts[0] - 1, self.starts[:-1]).take(numbers, mode="clip")
        lengths = np.append(1, np.diff(self.starts)).take(numbers, mode="clip")
        is_above = numbers > self.count
        return (
            np.where(is_above, numbers + (self.top - self.count), firsts),
            np.where(is_above, 1, np.maximum(lengths, 1)),
        )


def encode_places(places: Longs, lengths: Longs) -> bytes:
    """Each is below its length, and all are equally likely."""
    coder = new_writer(plain_priors(1), 0, len(places))
    _code_places(coder, True, lengths, places)
    return written_bytes(coder)


def decode_places(data: bytes, lengths: Longs) -> Longs:
    places = np.zeros(len(lengths), np.int64)
    _code_places(new_reader(plain_priors(1), 0, data), False, lengths, places)
    return places


@kernel
def _code_places(coder: Coder, writing: bool, lengths: Longs, places: Longs) -> None:
    """Write `places`, or fill them. The `lengths` are from 1 to 2**18."""
    registers = registers_of(coder)
    for n in range(len(places)):
        length = peek(lengths, n)
        if length > 1:
            unit = registers[1] // length
            if writing:
                registers = put(registers, coder.words, unit * peek(places, n), unit)
            else:
                poke(places, n, slot(registers[0], unit, length))
                registers = take(registers, coder.words, unit * peek(places, n), unit)
    keep_registers(coder, registers)
