"""The cyclic redundancy checks of Ogg, FLAC and MPEG audio."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from functools import cache
from itertools import accumulate

import numpy as np

from subband._media.span import Span

_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_POLYNOMIALS = {8: 0x107, 16: 0x18005}
# The 16-bit polynomial divides x**32767 + 1, so bytes this far apart count alike.
_PERIOD = 32767


def running_crc(data: bytes, bits: int, initial: int = 0) -> Iterator[int]:
    """The CRC of 8 or 16 bits, highest bit first, of each prefix from the empty one on."""
    table, shift, mask = _table(bits), bits - 8, (1 << bits) - 1
    return accumulate(
        data, lambda crc, byte: crc << 8 & mask ^ table[crc >> shift ^ byte], initial=initial
    )


def crc(data: bytes, bits: int, initial: int = 0) -> int:
    *_, last = running_crc(data, bits, initial)
    return last


def lame_crc(span: Span) -> int:
    """The CRC of 16 bits, lowest bit first. The span is first folded to one period."""
    lead = len(span) % _PERIOD
    folded = np.frombuffer(bytes(span[:lead]).rjust(_PERIOD, b"\0"), np.uint8).copy()
    for block in span[lead:].blocks(_PERIOD):
        folded ^= np.frombuffer(block, np.uint8)
    return _reflected(crc(folded.tobytes().lstrip(b"\0").translate(_REVERSED_BITS), 16), 2)


def ogg_crc(data: bytes) -> int:
    """zlib's CRC has the same polynomial, but takes the lowest bit first and inverts both ends."""
    return _reflected(zlib.crc32(data.translate(_REVERSED_BITS), 0xFFFFFFFF) ^ 0xFFFFFFFF, 4)


def _reflected(value: int, size: int) -> int:
    return int.from_bytes(value.to_bytes(size, "little").translate(_REVERSED_BITS))


@cache
def _table(bits: int) -> list[int]:
    table = [byte << bits - 8 for byte in range(256)]
    for _ in range(8):
        table = [value << 1 ^ _POLYNOMIALS[bits] * (value >> bits - 1) for value in table]
    return table
