"""A tile's bytes as chunks, and back.

A tile is one run of the range coder, from the lowest band to the highest. A picture of several
tiles cuts each run into *layers*, and writes them layer by layer. So any head of the stream holds
the low bands of the whole picture, and `--reduce` reads only the first layers.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from subband._image.coefficients.tile_coder import Run
from subband._image.geometry import Tiling
from subband._image.header import OCTAVE_LAYERS, Lossy, layer_count
from subband._image.transform.band_order import band_order
from subband.design._banks.bank import FloatArray, Tree

# A chunk costs some 6 bytes, so a further layer must hold this many of each tile.
_LAYER_BYTES, _MOST_LAYERS = 3000, 16
# The range decoder looks this far past what it has used.
_LOOK_AHEAD_BYTES = 8


class Head(bytes):
    """The start of a chunk whose end is cut off. No checksum vouches for it."""


# Gives the part's chunk of that number, perhaps only its `Head`, or None if it is lost.
ChunkSource = Callable[[int], bytes | None]


def layered(
    runs: Sequence[bytes], bits: FloatArray, tree: Tree
) -> tuple[tuple[int, ...], list[bytes]]:
    """The planes that each layer but the last completes, and the chunks of those tiles.

    `bits` are by tile and plane. Layers end with each octave, and at equal shares of the bytes.
    """
    sizes, planes = np.cumsum(bits, axis=1) / 8, bits.shape[1]
    means = sizes.mean(axis=0)
    count = min(int(means[-1] / _LAYER_BYTES), _MOST_LAYERS)
    shares = np.searchsorted(means, means[-1] * np.arange(1, count) / max(count, 1)) + 1
    wanted = {*shares.tolist(), *_octave_ends(tree, planes // len(band_order(tree)))}
    ends = tuple(sorted(wanted - {planes}))
    cuts = np.ceil(sizes[:, [end - 1 for end in ends]]).astype(int) + _LOOK_AHEAD_BYTES
    by_tile = [
        [run[start:stop] for start, stop in itertools.pairwise([0, *places, None])]
        for run, places in zip(runs, cuts.tolist(), strict=True)
    ]
    return ends, [chunk for layer in zip(*by_tile, strict=True) for chunk in layer]


def tile_runs(
    part: Lossy, tiling: Tiling, tile: int, chunks: ChunkSource, components: int, planes: int
) -> Iterator[Run]:
    """What there is of the first `planes` of the tile of that number. No other chunk is taken."""
    if part.layers is None and len(tiling) > 1:
        yield from _retired_runs(part, tile, chunks, components, planes)
        return
    data = b""
    for layer in range(bisect.bisect_left(part.layers or (), planes) + 1):
        chunk = chunks(layer * len(tiling) + tile)
        data += chunk or b""
        if chunk is None or isinstance(chunk, Head):
            yield Run(data, planes, is_whole=False)
            return
    yield Run(data, planes, is_whole=True)


def tile_of_chunk(part: Lossy, tiling: Tiling, number: int) -> int:
    return number // layer_count(tiling, part) if part.layers is None else number % len(tiling)


def _octave_ends(tree: Tree, components: int) -> list[int]:
    """The planes that an eighth of the picture's size needs, then a quarter, a half and all."""
    octaves = np.array([band.octave for band in band_order(tree)])
    return [int((octaves >= k).sum()) * components for k in reversed(range(OCTAVE_LAYERS))]


def _retired_runs(
    part: Lossy, tile: int, chunks: ChunkSource, components: int, planes: int
) -> Iterator[Run]:
    """Older streams go tile by tile, and restart the range coder with each octave."""
    for layer, end in enumerate(_octave_ends(part.tree, components)):
        chunk = chunks(tile * OCTAVE_LAYERS + layer)
        is_whole = chunk is not None and not isinstance(chunk, Head)
        yield Run(bytes(chunk or b""), min(end, planes), is_whole)
        if end >= planes or not is_whole:
            return
