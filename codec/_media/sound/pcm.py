"""Uncompressed samples, between a file's bytes and a sound's arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from subband._media.arrays import BLOCK_SAMPLES
from subband._values.companding import LAWS, compress, expand
from subband._values.signals import Samples, Sound

Coding: TypeAlias = Literal["signed", "unsigned", "float", "ULAW", "ALAW"]

WIDTHS: dict[Coding, tuple[int, ...]] = {
    "signed": (1, 2, 3, 4),
    "unsigned": (1,),
    "float": (4, 8),
    "ULAW": (1,),
    "ALAW": (1,),
}


@dataclass(frozen=True)
class Pcm:
    """Interleaved samples of `width` bytes each. `order` is "<" or ">", as for `struct`."""

    coding: Coding
    width: int
    order: str
    channels: int
    sample_rate: int

    @classmethod
    def holding(cls, sound: Sound, order: str) -> Pcm:
        """The narrowest signed or float samples that hold a sound's exactly."""
        if sound.dtype.kind == "f":
            return cls("float", max(4, sound.dtype.itemsize), order, *_layout(sound))
        return cls("signed", -(-sound.depth // 8), order, *_layout(sound))

    @property
    def frame_bytes(self) -> int:
        return self.width * self.channels

    @property
    def depth(self) -> int:
        return 16 if self.coding in LAWS else 8 * self.width

    @property
    def dtype(self) -> np.dtype[Any]:
        kind = {"float": "f", "unsigned": "u"}.get(self.coding, "i")
        return np.dtype(f"{kind}{4 if self.width == 3 else self.depth // 8}")

    def read(self, blocks: Iterable[bytes]) -> Iterator[Samples]:
        """The whole frames in bytes that come in blocks of any size."""
        step, held = max(BLOCK_SAMPLES // self.channels, 1) * self.frame_bytes, bytearray()
        for block in blocks:
            held += block
            while len(held) >= step:
                yield self.unpack(bytes(held[:step]))
                del held[:step]
        if size := len(held) - len(held) % self.frame_bytes:
            yield self.unpack(bytes(held[:size]))

    def unpack(self, data: bytes) -> Samples:
        stored = self.dtype.newbyteorder("<" if self.order == "<" else ">")
        if self.coding in LAWS:
            samples = expand(np.frombuffer(data, np.uint8), self.coding)
        elif self.width == 3:
            words = np.zeros((len(data) // 3, 4), np.uint8)
            words[:, self._top_bytes] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            samples = words.view(stored)
        else:
            samples = np.frombuffer(data, stored)
        return samples.astype(self.dtype).reshape(-1, self.channels)

    def pack(self, block: Samples) -> bytes:
        """The inverse of `unpack`. It takes integers of any type."""
        if self.coding == "float":
            return block.astype(f"{self.order}f{self.width}", copy=False).tobytes()
        if self.coding in LAWS:
            return compress((as_int32(block, 16) >> 16).astype(np.int16), self.coding).tobytes()
        if block.dtype == self.dtype and self.width != 3:
            return block.astype(self.order + block.dtype.char, copy=False).tobytes()
        words = np.ascontiguousarray(as_int32(block), f"{self.order}i4").view(np.uint8)
        top = words.reshape(-1, 4)[:, self._top_bytes]
        return (top ^ 0x80 if self.coding == "unsigned" else top).tobytes()

    @property
    def _top_bytes(self) -> slice:
        """Where a sample lies in a word of four bytes."""
        return slice(-self.width, None) if self.order == "<" else slice(self.width)


def _layout(sound: Sound) -> tuple[int, int]:
    return sound.channels, sound.sample_rate


def as_int32(block: Samples, depth: int = 32) -> Samples:
    """Samples that fill int32 from the top, rounded and clipped to `depth` bits."""
    if block.dtype.kind == "f":
        half = 2.0 ** (depth - 1)
        whole = np.rint(np.nan_to_num(block.astype(np.float64)).clip(-1, 1) * half)
        whole = whole.clip(max=half - 1)
        return np.asarray(whole, np.int32) << (32 - depth)
    bits = 8 * block.itemsize
    wide = (block.astype(np.int64) - (block.dtype.kind == "u") * 2 ** (bits - 1)) << (32 - bits)
    if bits > depth:
        step = 1 << (32 - depth)
        wide = np.minimum(wide + step // 2, 2**31 - 1) & -step
    return np.asarray(wide, np.int32)
