"""TIFF's LZW (revision 6.0, section 13), to the very bit as two common encoders write it.

TIFF leaves open when the table is cleared, and libraries change that between their versions. A
file must come back after any upgrade, so no library is asked. docs/format-file.md has the rules.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from subband._kernels.jit import inline, int64, kernel
from subband._kernels.types import Longs

_CLEAR, _END, _FIRST_CODE = 256, 257, 258
_LEAST_WIDTH, _MOST_WIDTH = 9, 12
# The next code at which the table is cleared.
_FULL, _LIBTIFF_FULL = 4096, 4094
# libtiff looks at its ratio of compression after every so many bytes.
_RATIO_GAP = 10_000
_SLOT_BITS, _HASH_FACTOR = 13, 0x9E3779B1


def lzw_encode(data: bytes, *, as_libtiff: bool) -> bytes:
    """`data` is not empty."""
    out, table = np.zeros(2 * len(data) + 16, np.uint8), np.zeros(1 << _SLOT_BITS, np.int64)
    bits = _encode(np.frombuffer(data, np.uint8).copy(), as_libtiff, table, out)
    return out[: (bits + 7) // 8 if as_libtiff else bits // 8 + 1].tobytes()


@inline
def _put(out: NDArray[np.uint8], at: int, code: int, width: int) -> int:
    """Add a code at bit `at`, from which on `out` is zero."""
    word, byte = code << 24 - (at & 7) - width, at >> 3
    out[byte] |= word >> 16
    out[byte + 1], out[byte + 2] = word >> 8 & 255, word & 255
    return at + width


@inline
def _slot_of(table: Longs, string: int) -> int:
    """The slot that holds a string, or else the empty one where it belongs."""
    slot = (string * _HASH_FACTOR & 0xFFFFFFFF) >> 32 - _SLOT_BITS
    while table[slot] and table[slot] >> _MOST_WIDTH != string:
        slot = slot + 1 & len(table) - 1
    return slot


@kernel
def _encode(data: NDArray[np.uint8], as_libtiff: bool, table: Longs, out: NDArray[np.uint8]) -> int:
    """Returns the count of bits in `out`. It and `table` start as zeros.

    A string is the code of its prefix and then its last byte. A slot has that and then its code.
    """
    full = _LIBTIFF_FULL if as_libtiff else _FULL
    width, free, code = _LEAST_WIDTH, _FIRST_CODE, int64(data[0])
    at = _put(out, 0, _CLEAR, width)
    cleared_byte, cleared_bit, ratio, mark = 0, 0, 0, _RATIO_GAP
    for n in range(1, len(data)):
        string = code << 8 | int64(data[n])
        slot = _slot_of(table, string)
        if table[slot]:
            code = table[slot] & (1 << _MOST_WIDTH) - 1
            continue
        at, table[slot] = _put(out, at, code, width), string << _MOST_WIDTH | free
        code, free, read = int64(data[n]), free + 1, n + 1 - cleared_byte
        clears = free == full
        if free == 1 << width and not clears:
            width += 1
        elif as_libtiff and read >= mark and not clears:
            before, ratio, mark = ratio, (read << 8) // (at - cleared_bit), read + _RATIO_GAP
            clears = ratio <= before
        if clears:
            cleared_byte, cleared_bit, ratio = n + 1, at, 0
            at, width, free = _put(out, at, _CLEAR, width), _LEAST_WIDTH, _FIRST_CODE
            for slot in range(len(table)):
                table[slot] = 0
    at = _put(out, at, code, width)
    if as_libtiff and free + 1 == full:
        at, width = _put(out, at, _CLEAR, width), _LEAST_WIDTH
    elif free + 1 == 1 << width and width < _MOST_WIDTH:
        width += 1
    return _put(out, at, _END, width)
