"""The order in which a tree's bands are coded, and which earlier bands are their context."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from fractions import Fraction

from subband._transform.layout import Band, layout
from subband.design._banks.bank import Tree

# A band's neighbours in frequency, in widths of the band: (down, across).
NEIGHBOURS = (
    (0, -1), (-1, 0), (-1, -1), (-1, 1), (1, -1), (0, -2), (-2, 0),
    (-1, -2), (-2, -1), (-2, 1), (1, -2), (0, -3), (-3, 0), (-2, -2), (-1, -3), (-3, -1),
    (0, -4), (-4, 0),
)  # fmt: skip
LEFT, ABOVE, FAR_LEFT, FAR_ABOVE = map(NEIGHBOURS.index, [(0, -1), (-1, 0), (0, -2), (-2, 0)])
# The other references: the bands at a half and a quarter of the frequency, and this band in earlier
# components.
PARENT, GRANDPARENT, FIRST_COMPONENT, LAST_COMPONENT = range(len(NEIGHBOURS), len(NEIGHBOURS) + 4)
REFERENCES = LAST_COMPONENT + 1


@dataclass(frozen=True)
class OrderedBand:
    """`octave` counts the halvings of the picture that keep this band.

    `references` are the places in the order of its neighbours and its parents, or -1.
    """

    band: Band
    octave: int
    references: tuple[int, ...]


@functools.lru_cache(maxsize=32)
def band_order(tree: Tree) -> tuple[OrderedBand, ...]:
    """Octave by octave from the lowest, and within an octave by the sum of the frequencies."""
    bands = sorted(layout(tree, 2), key=_rank)
    places = {_slot(band): place for place, band in enumerate(bands)}
    grids = sorted({slot[:2] for slot in places})

    def holding(place: int, y: int, x: int) -> int:
        """The earlier band at a frequency, given in eighths of this band's width."""
        own = _slot(bands[place])
        for down, across in grids:
            slot = down, across, (y * down - 1) // (8 * own[0]), (x * across - 1) // (8 * own[1])
            if slot in places:
                return places[slot] if places[slot] < place else -1
        return -1

    def ordered(place: int, band: Band) -> OrderedBand:
        y, x = (8 * branch.slot + 4 for branch in band.branches)
        points = [
            *((y + 8 * dy, x + 8 * dx) for dy, dx in NEIGHBOURS),
            (y // 2, x // 2),
            (y // 4, x // 4),
        ]
        return OrderedBand(band, _octave(band), tuple(holding(place, *at) for at in points))

    return tuple(ordered(place, band) for place, band in enumerate(bands))


def _slot(band: Band) -> tuple[int, int, int, int]:
    down, across = band.branches
    return down.decimation, across.decimation, down.slot, across.slot


def _octave(band: Band) -> int:
    """The largest k for which the band starts below 2**-k of the Nyquist frequency on both axes."""
    return min(
        ((branch.decimation - 1) // branch.slot).bit_length() - 1 if branch.slot else 64
        for branch in band.branches
    )


def _rank(band: Band) -> tuple[int, Fraction, Fraction]:
    down, across = (branch.frequency for branch in band.branches)
    return -_octave(band), down + across, down
