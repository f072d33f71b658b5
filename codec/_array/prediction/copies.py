"""Runs of samples that came before (Lempel and Ziv, 1977).

A copy is a row of three numbers: how many fresh samples come before it, its length, and how far
back its source lies. Samples are compared by their bits, so they come as unsigned numbers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from subband._array.probes import change_places, probe_places
from subband._kernels.jit import inline, int64, kernel
from subband._kernels.simd import peek, poke
from subband._kernels.types import Bytes, Ints, Longs, Longs2D, Mask
from subband._raster.codes import Codes
from subband._stream.fields import malformed
from subband._values.signals import Samples

# A copy stands for at least about so many bits. What a glance looks for stands for more.
_LEAST_BITS, _GLANCED_BITS = 28, 40
# About what a copy can cost.
_LEAST_BYTES = 6
# Up to 8, a rolling hash can have any window, and from there on a power of two.
_WINDOWS = (2, 3, 4, 5, 6, 7, 8, 16, 32, 64)
# Copies are worth a try where they hold this share of the changes of value, against lossless
# coding and against lossy.
LEAST_SHARE, LOSSY_SHARE = 1 / 16, 1 / 4
# A glance looks for so many windows, whose hashes go in a table of so many bits.
_GLANCED, _SLOT_BITS = 256, 13
_GLANCED_BYTES = 8 << 20
# Of the samples that are known before a row, about so many windows are looked up.
_KNOWN_WINDOWS = 1 << 18
# A long hash has the last 32 changes of value, and one in 8 is looked up.
_LONG_SHIFT, _LONG_MASK = np.uint64(2), 7
# The distance of a copy of so many windows is tried again for later ones.
_LASTING_WINDOWS = 4
_MIXER, _FOLD = np.uint64(0x9E3779B97F4A7C15), np.uint64(29)


class _Search(NamedTuple):
    """Copies start from `known` on, and are at least a `window` long.

    Before that, a window is looked up only if its hash has no bit of the `mask`. `latest` has the
    place where each hash was last seen, and its length is a power of two.
    """

    window: int
    known: int
    mask: int
    latest: Ints


def copied_share(bits: Samples) -> float:
    """About the share of a row's changes of value that came before, with a window after them.

    The row is read as words of 8 bytes, so each window is looked for at every offset in a word.
    """
    each = 8 // bits.itemsize
    window = -(-_window(bits, _GLANCED_BITS) // each)
    starts = np.maximum(change_places(bits)[:_GLANCED, None] - 1, 0) + np.arange(each)
    starts = starts[starts[:, -1] + window * each <= len(bits)]
    if not len(starts):
        return 0.0
    words = bits[starts[..., None] + np.arange(window * each)].view(np.uint64)
    shifts = np.arange(window - 1, -1, -1, dtype=np.uint64) * np.uint64(-(-64 // window))
    hashes = ((words ^ words >> _FOLD) * _MIXER << shifts).sum(axis=-1)
    slots = hashes * _MIXER >> np.uint64(64 - _SLOT_BITS)
    sought, ends = np.zeros(1 << _SLOT_BITS, np.uint64), np.full(1 << _SLOT_BITS, len(bits))
    sought[slots] = hashes
    row = np.require(bits[: len(bits) // each * each].view(np.uint64), None, ["A", "W"])
    _glance(row, window, sought, ends)
    came_before = (sought[slots] == hashes) & ((ends[slots] + 1 - window) * each < starts)
    return float(came_before.any(axis=1).mean())


def has_many_copies(samples: Samples) -> bool:
    """At a glance at the middle of an array."""
    count = max(_GLANCED_BYTES // samples[0].nbytes, 2)
    middle = samples[max(len(samples) - count, 0) // 2 :][:count]
    return copied_share(middle.ravel().view(f"u{samples.itemsize}")) > LOSSY_SHARE


def find_copies(bits: Samples, known: int = 0) -> Longs:
    """For a row whose first `known` samples are only there to be copied."""
    one_in, count = 1 << (known // _KNOWN_WINDOWS).bit_length(), len(bits) - known
    latest = np.zeros(2 << (known // one_in + count).bit_length(), np.int32)
    search = _Search(_window(bits, _LEAST_BITS), known, one_in - 1, latest)
    copies = np.empty((count // search.window + 1, 3), np.int64)
    return copies[: _find_copies(bits.astype(np.uint64), search, copies)]


def _window(bits: Samples, least_bits: int) -> int:
    """The likelier a sample is to repeat by chance, the longer a copy must be."""
    places = probe_places(len(bits))
    chance = max((bits[places] == bits[places - 1]).mean(), 2.0 ** -min(8 * bits.itemsize, 14))
    windows = (it for it in _WINDOWS if it * bits.itemsize >= _LEAST_BYTES)
    return next((it for it in windows if chance**it <= 2.0**-least_bits), _WINDOWS[-1])


def fresh_places(copies: Longs, count: int) -> Mask:
    """Among that many samples."""
    if (copies < 0).any() or copies[:, :2].sum() > count:
        raise malformed("its copies do not fit their block")
    lengths = np.append(copies[:, :2], count - copies[:, :2].sum())
    return np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)


def copy_starts(copies: Longs) -> Longs:
    return np.cumsum(copies[:, :2])[::2]


def copied(fresh: Samples, copies: Longs, known: list[Samples]) -> Samples:
    """All samples, from the `fresh` ones and the rows that are `known` before them."""
    count, first = len(fresh) + int(copies[:, 1].sum()), sum(map(len, known))
    starts, distances = first + copy_starts(copies), copies[:, 2]
    if ((distances < 1) | (distances > starts)).any():
        raise malformed("a copy has no source")
    row = np.concatenate([*known, np.empty(count, fresh.dtype)])
    row[first:][fresh_places(copies, count)] = fresh
    _copy(row.view(np.uint8), np.stack([starts, copies[:, 1], distances], 1) * row.itemsize)
    return row[first:]


@kernel
def _copy(data: Bytes, spans: Longs2D) -> None:
    """Each of the `spans` is a start, a length and a distance, in bytes."""
    for n in range(len(spans)):
        start, length, distance = spans[n, 0], spans[n, 1], spans[n, 2]
        for at in range(start, start + length):
            poke(data, at, peek(data, at - distance))


@kernel
def _glance(words: Codes, window: int, sought: Codes, ends: Longs) -> None:
    """For each hash that is `sought`, lower `ends` to the last word of the first such window."""
    rolling, shift = np.uint64(0), np.uint64(63 // window)
    for end in range(len(words)):
        word = peek(words, end)
        rolling = (rolling << shift << np.uint64(1)) + (word ^ word >> _FOLD) * _MIXER
        slot = int64(rolling * _MIXER >> np.uint64(64 - _SLOT_BITS))
        if peek(sought, slot) == rolling:
            poke(ends, slot, min(peek(ends, slot), end))


@kernel
def _find_copies(codes: Codes, search: _Search, copies: Longs2D) -> int:
    """Fill `copies` greedily, and return their number.

    Where samples have few values, the last window that was alike is seldom the best source. So two
    more distances are tried: to where the last changes were alike, and that of the last long copy.
    """
    short, long, shift = np.uint64(0), np.uint64(0), np.uint64(-(-64 // search.window))
    count = changed = far = lasting = 0
    done = search.known
    for end in range(len(codes)):
        code, mask = peek(codes, end), search.mask if end < search.known else 0
        mixed = (code ^ code >> _FOLD) * _MIXER
        short = (short << shift) + mixed
        if end and code != peek(codes, end - 1):
            long, changed = (long << _LONG_SHIFT) + (mixed + np.uint64(end - changed)) * _MIXER, end
            if not _top(long) & (_LONG_MASK | mask):
                far = _look_up(search.latest, long, end) or far
        if _top(short) & mask:
            continue
        near = _look_up(search.latest, short, end)
        if end < done:
            continue
        start = stop = distance = 0
        for rival in (lasting, near, far):
            first, last = _alike(codes, done, end, 0 if rival == distance else rival)
            if last - first > stop - start:
                start, stop, distance = first, last, rival
        if stop - start >= search.window:
            copies[count, 0], copies[count, 1] = start - done, stop - start
            copies[count, 2], count, done = distance, count + 1, stop
            lasting = distance if stop - start >= _LASTING_WINDOWS * search.window else lasting
    return count


@inline
def _top(rolling: np.uint64) -> int:
    """The bits that every part of a window has a say in."""
    return int64(rolling >> np.uint64(52))


@inline
def _look_up(latest: Ints, rolling: np.uint64, end: int) -> int:
    """How far back that hash was last seen, or 0."""
    slot = int64((rolling ^ rolling >> np.uint64(32)) * _MIXER >> np.uint64(36)) & len(latest) - 1
    before = peek(latest, slot)
    poke(latest, slot, end)
    return end - before if before else 0


@inline
def _alike(codes: Codes, done: int, place: int, distance: int) -> tuple[int, int]:
    """The span around `place`, from `done` on, that equals what lies `distance` before it."""
    start = stop = place
    if distance:
        while stop < len(codes) and peek(codes, stop) == peek(codes, stop - distance):
            stop += 1
        least = max(done, distance) if stop > place else place
        while start > least and peek(codes, start - 1) == peek(codes, start - 1 - distance):
            start -= 1
    return start, stop
