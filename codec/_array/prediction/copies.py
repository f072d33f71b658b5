"""Runs of samples that came before, anywhere in the block (Lempel and Ziv, 1977).

A copy is a row of three numbers: how many fresh samples come before it, its length, and how far
back its source lies.
"""

from __future__ import annotations

import math

import numpy as np

from subband._array.probes import probe_places
from subband._kernels.jit import int64, kernel
from subband._kernels.simd import peek, poke
from subband._kernels.types import Ints, Longs, Mask
from subband._raster.codes import Codes
from subband._stream.fields import malformed
from subband._values.signals import Samples

# A copy stands for at least about this many bits.
_LEAST_BITS = 40
_SHORTEST, _LONGEST_WINDOW = 4, 64
# Copies are tried where a glance finds that they hold this share of the changes of value.
_LEAST_SHARE = 1 / 32
# A glance looks up one window in so many, but all of the first.
_GLANCE, _FIRST_WINDOWS = 32, 1024
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def find_copies(bits: Samples) -> Longs | None:
    """In a row of unsigned numbers. None if they are too few to pay."""
    places = probe_places(len(bits))
    # The likelier a sample is to repeat by chance, the longer a copy must be.
    chance = min(max((bits[places] == bits[places - 1]).mean(), 2.0**-10), 0.9)
    window = 2 ** math.ceil(math.log2(_LEAST_BITS / -math.log2(chance)))
    window, codes = min(max(window, _SHORTEST), _LONGEST_WINDOW), bits.astype(np.uint64)
    copies = np.empty((len(bits) // window + 1, 3), np.int64)
    for one_in in (_GLANCE, 1):
        latest = np.zeros(2 << (len(bits) // one_in + _FIRST_WINDOWS).bit_length(), np.int32)
        count, changes = _find_copies(codes, window, one_in, latest, copies)
        if not changes or changes < _LEAST_SHARE * np.count_nonzero(bits[1:] != bits[:-1]):
            return None
    return copies[:count]


def fresh_places(copies: Longs, count: int) -> Mask:
    """Among that many samples."""
    if copies.min() < 0 or copies.max() > count or copies[:, :2].sum() > count:
        raise malformed("its copies do not fit their block")
    lengths = np.append(copies[:, :2], count - copies[:, :2].sum())
    return np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)


def copied(fresh: Samples, copies: Longs, is_fresh: Mask) -> Samples:
    """All samples, from the `fresh` ones."""
    sources = np.arange(len(is_fresh))
    starts = np.cumsum(copies[:, :2])[::2]
    if copies[:, 2].min() < 1 or (copies[:, 2] > starts).any():
        raise malformed("a copy has no source")
    start, distance = (np.repeat(it, copies[:, 1]) for it in (starts, copies[:, 2]))
    sources[~is_fresh] = start - distance + (sources[~is_fresh] - start) % distance
    while not is_fresh[sources].all():  # Each round halves the chains of copies of copies.
        sources = sources[sources]
    return fresh.take((np.cumsum(is_fresh) - 1)[sources])


@kernel
def _find_copies(
    codes: Codes, window: int, one_in: int, latest: Ints, copies: Longs
) -> tuple[int, int]:
    """Fill `copies` greedily. Returns their number, and how many changes of value they hold.

    `latest` gets the last end of a `window` for each hash. The three sizes are powers of two.
    """
    rolling, shift = np.uint64(0), np.uint64(64 // window)
    count = changes = done = 0
    for end in range(len(codes)):
        code = peek(codes, end)
        rolling = (rolling << shift) + (code ^ code >> np.uint64(29)) * _MIXER
        hashed = int64(rolling * _MIXER >> np.uint64(36))
        if hashed >> 23 & one_in - 1 and end > _FIRST_WINDOWS:
            continue
        slot = hashed & len(latest) - 1
        distance = end - peek(latest, slot)
        poke(latest, slot, end)
        if end < done or not 0 < distance < end:
            continue
        start = stop = end
        while stop < len(codes) and peek(codes, stop) == peek(codes, stop - distance):
            stop += 1
        while start > max(done, distance) and peek(codes, start - 1) == peek(
            codes, start - 1 - distance
        ):
            start -= 1
        if stop - start >= window:
            copies[count, 0], copies[count, 1], copies[count, 2] = (
                start - done,
                stop - start,
                distance,
            )
            count, done = count + 1, stop
            for at in range(start + 1, stop):
                changes += peek(codes, at) != peek(codes, at - 1)
    return count, changes
