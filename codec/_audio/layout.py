"""How a chunk's coefficients are laid out, whichever bank made them.

They lie in rows: the blocks of the MDCT, one after the other in time, or the bands of a tree, one
above the other in frequency. A row is cut into scalefactor bands (SFBs), each with its own
scalefactor, noise level and stereo angle.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._audio.header import BLOCKS
from subband._kernels.jit import kernel
from subband._kernels.types import Ints, Longs

# Kernels read whole vectors, so each channel's coefficients are followed by this many zeros.
SLACK = 16
# In an MDCT block: eight SFBs of 8 coefficients, then four to the octave.
SFB_EDGES = np.array(
    [*range(0, 64, 8), *(n << octave for octave in range(4, 13) for n in range(4, 8)), BLOCKS[-1]]
)


class Layout(NamedTuple):
    """Row r has the SFBs from `rows[r]` on, and SFB c the coefficients from `edges[c]` on.

    `above[c]` is the SFB at the same place in the row before, or -1.
    """

    rows: Ints
    edges: Ints
    above: Ints


@dataclass(frozen=True, eq=False)
class Tiling:
    """A layout, and where each SFB lies in time and frequency.

    A span is (first frame, frames, overlap before, overlap after), and several SFBs may share
    one. `ranges` are shares of the Nyquist frequency. SFBs of one of the `bands` hold the output
    of the same filters.
    """

    layout: Layout
    spans: Longs
    span_of: Longs
    ranges: NDArray[np.float64]
    bands: Longs


def layout_of(sfb_counts: Longs, widths: Longs) -> Layout:
    """From the number of SFBs in each row, and the width of each SFB."""
    rows, edges = (np.append(0, counts).cumsum(dtype=np.int32) for counts in (sfb_counts, widths))
    layout = Layout(rows, edges, np.full(len(widths), -1, np.int32))
    _find_above(layout)
    return layout


@kernel
def _find_above(layout: Layout) -> None:
    """That which holds an SFB's centre, once the two rows are stretched to one length."""
    rows, edges = layout.rows, layout.edges
    for row in range(1, len(rows) - 1):
        above, before, start = rows[row - 1], edges[rows[row - 1]], np.int64(edges[rows[row]])
        old, length = start - before, edges[rows[row + 1]] - start
        for sfb in range(rows[row], rows[row + 1]):
            twice_centre = edges[sfb] + edges[sfb + 1] - 2 * start
            while 2 * length * (edges[above + 1] - before) <= twice_centre * old:
                above += 1
            layout.above[sfb] = above


def places_in_rows(sfb_counts: Longs) -> Longs:
    """Each SFB's number within its row."""
    firsts = sfb_counts.cumsum() - sfb_counts
    return np.asarray(np.arange(sfb_counts.sum()) - np.repeat(firsts, sfb_counts))


def new_planes(channels: int, coefficients: int, dtype: Any = np.float32) -> NDArray[Any]:
    return np.zeros((channels, coefficients + SLACK), dtype)


def groups(channels: int) -> list[slice]:
    """Channels are coded in pairs, in their order; an odd one is left alone."""
    return [slice(first, min(first + 2, channels)) for first in range(0, channels, 2)]
