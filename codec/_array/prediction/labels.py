"""Samples that mostly equal a neighbour, such as labels. Their values mean nothing to this coder.

The distinct values around a sample are offered in turn, each with a flag whose context is where
else that value stands. A sample that is none of them is *new*, and goes in a list. The context also
says if a run is as long as the two before it, as in data that was enlarged.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._array.prediction.integers import Layout
from subband._array.probes import change_places
from subband._entropy.coder import Coder, code_bit, new_reader, new_writer, written_bytes
from subband._entropy.tokens import TOTAL, plain_priors
from subband._kernels.jit import int64, kernel
from subband._kernels.simd import peek, poke
from subband._kernels.types import Bytes3D, Ints, Longs
from subband._raster.codes import Codes
from subband._values.signals import Samples

MARGIN = 2
# Slices back, rows down and columns across.
NEIGHBOURS = np.array(
    [(0, 0, -1), (0, -1, 0), (0, -1, -1), (0, -1, 1), (0, 0, -2), (0, -2, 0), (0, -1, 2),
     (-1, 0, 0), (-1, 0, -1), (-1, -1, 0), (-1, 0, 1), (-1, 1, 0)]
)  # fmt: skip
# They are tried where this share of the samples that differ from the one before have a twin.
_TWIN_SHARE = 0.75


class Surroundings(NamedTuple):
    """`offsets` lead to the neighbours in a padded volume. Each context has a model."""

    offsets: Longs
    probabilities: Ints
    seen: Ints


def padded(volume: Samples) -> Samples:
    """In three axes, with zeros wherever a neighbour can lie."""
    stack = volume.reshape(-1, *volume.shape[-2:])
    return np.ascontiguousarray(np.pad(stack, ((1, 0), (MARGIN, MARGIN), (MARGIN, MARGIN))))


def unpadded(volume: Samples, shape: tuple[int, ...]) -> Samples:
    return volume[1:, MARGIN:-MARGIN, MARGIN:-MARGIN].reshape(shape)


def surroundings(volume: Samples) -> Surroundings:
    """For a volume that is `padded`."""
    offsets, contexts = NEIGHBOURS @ volume.strides // volume.itemsize, 2 << len(NEIGHBOURS)
    return Surroundings(offsets, np.full(contexts, TOTAL // 2, "i4"), np.zeros(contexts, "i4"))


def has_labels(bits: Samples) -> bool:
    """A twin is the next sample, or the one above or behind."""
    flat, width = bits.ravel(), bits.shape[-1]
    places = change_places(flat)
    steps = np.array([[1], [-width], [-width * bits.shape[-2]]]) % len(flat)
    twins = flat.take(places + steps[steps[:, 0] > 0], mode="wrap") == flat[places]
    return bool(twins.any(axis=0).sum() > _TWIN_SHARE * len(places))


def encode_labels(bits: Samples, layout: Layout) -> tuple[bytes, Samples]:
    """The flags, and the new samples."""
    coder, new = new_writer(plain_priors(1), 0, 2 * bits.size), np.empty(bits.size, np.uint64)
    volume = padded(bits.astype(np.uint64))
    count = _code_labels(coder, True, volume, _skipped(layout), surroundings(volume), new)
    return written_bytes(coder), new[:count].astype(bits.dtype)


def decode_labels(flags: bytes, new: Samples, layout: Layout) -> Samples:
    coder, volume = new_reader(plain_priors(1), 0, flags), padded(np.zeros(layout.shape, np.uint64))
    wide = np.append(new.astype(np.uint64), np.uint64(0))
    _code_labels(coder, False, volume, _skipped(layout), surroundings(volume), wide)
    return unpadded(volume, layout.shape).astype(new.dtype)


def _skipped(layout: Layout) -> NDArray[np.uint8]:
    skipped = np.zeros(layout.shape, bool) if layout.skipped is None else layout.skipped
    return padded(skipped.astype(np.uint8))


@kernel
def _code_labels(
    coder: Coder,
    writing: bool,
    volume: Annotated[Codes, 3],
    skipped: Bytes3D,
    around: Surroundings,
    new: Codes,
) -> int:
    """Write the padded `volume` and fill `new`, or the reverse. Returns the count of `new`."""
    (slices, height, width), count = volume.shape, 0
    run = last_run = run_before = 0
    for z in range(1, slices):
        for y in range(MARGIN, height - MARGIN):
            row = (z * height + y) * width
            for at in range(row + MARGIN, row + width - MARGIN):
                if peek(skipped, at):
                    poke(volume, at, peek(volume, at - 1))
                    continue
                offered, is_found = 0, False
                is_due = int64(0 < run == last_run == run_before) << len(NEIGHBOURS)
                for n in range(len(NEIGHBOURS)):
                    if offered >> n & 1:
                        continue
                    value, pattern = peek(volume, at + peek(around.offsets, n)), 0
                    for m in range(len(NEIGHBOURS)):
                        pattern |= int64(peek(volume, at + peek(around.offsets, m)) == value) << m
                    offered, holds = offered | pattern, peek(volume, at) == value
                    context = pattern + is_due
                    if code_bit(coder, writing, around.probabilities, around.seen, context, holds):
                        poke(volume, at, value)
                        is_found = True
                        break
                if not is_found:
                    if writing:
                        poke(new, count, peek(volume, at))
                    poke(volume, at, peek(new, min(count, len(new) - 1)))
                    count += 1
                if peek(volume, at) != peek(volume, at - 1):
                    run, last_run, run_before = 0, run, last_run
                run += 1
    return count
