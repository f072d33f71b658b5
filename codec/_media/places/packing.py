"""From the samples of one strip, tile or run to the bytes that a file holds for them."""

from __future__ import annotations

import functools
import io
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from subband._media.sound.pcm import Pcm, as_int32
from subband._values.signals import Samples

# A stream names each of these by its place, so they only grow at their ends.
Coding: TypeAlias = Literal["plain", "offset", "packed", "24-bit", "ULAW", "ALAW"]
Compression: TypeAlias = Literal[
    "none", "zlib", "lzw", "group4", "packbits", "zstd", "lzma", "libtiff-lzw"
]

NO_PREDICTOR, DIFFERENCES, FLOAT_DIFFERENCES = 1, 2, 3
MAX_PACKED_BITS = 15
_POSITIVE_ZERO = 0xFF
_HARD_LEVEL = 9
# The CRC-32 of what zlib makes of the probe in `is_plain_zlib`.
_ZLIB_PROBE_CRC = 0x55E1D1AC


@dataclass(frozen=True)
class Packing:
    """The steps, in their order. `order` is the byte order, "<" or ">".

    `offset` flips the top bit, as FITS does for unsigned samples. `packed` samples have `bits`
    bits, and each row starts on a byte. `predictor` is TIFF's. `level` is zlib's, if it is known.
    """

    coding: Coding = "plain"
    order: str = "<"
    bits: int = 0
    channel_order: tuple[int, ...] = ()
    predictor: int = NO_PREDICTOR
    compression: Compression = "none"
    level: int = 0
    reverses_bits: bool = False

    @property
    def is_repeatable(self) -> bool:
        """Whether any machine will give the same bytes. Other compressors change with versions."""
        return self.compression in ("none", "lzw", "libtiff-lzw", "group4") or bool(self.level)

    def suits(self, dtype: np.dtype[Any]) -> bool:
        kinds = {"plain": "biufc", "offset": "iu", "packed": "bu" * bool(self.bits)}
        if self.compression == "group4":
            return self.coding == "packed" and dtype.kind == "b"
        if self.predictor == FLOAT_DIFFERENCES:
            return dtype.kind == "f"
        is_narrow = self.predictor == NO_PREDICTOR or dtype.itemsize <= 8
        return is_narrow and dtype.kind in kinds.get(self.coding, "i")

    def pack(self, segment: Samples, room: float = math.inf) -> bytes:
        """`segment` is (row, column, channel). Deflate works harder if that may fit the `room`."""
        if self.channel_order:
            segment = segment.take(self.channel_order, axis=2)
        if self.compression == "none" and not self.reverses_bits:
            return self._coded(segment)
        import imagecodecs

        data = self._compressed(self._coded(segment), segment, room)
        return bytes(imagecodecs.bitorder_encode(data)) if self.reverses_bits else data

    def ambiguous(self, packed: Samples) -> slice | Samples:
        """The bytes that a file may hold otherwise for the same samples. µ-law has two zeros."""
        return np.flatnonzero(packed == _POSITIVE_ZERO) if self.coding == "ULAW" else slice(None)

    def _coded(self, segment: Samples) -> bytes:
        if self.coding == "24-bit":
            return Pcm("signed", 3, self.order, 1, 1).pack(as_int32(segment, 24))
        if self.coding in ("ULAW", "ALAW"):
            return Pcm(self.coding, 1, self.order, 1, 1).pack(segment)
        if self.coding == "packed":
            return _packed_bits(segment, self.bits)
        if self.predictor == FLOAT_DIFFERENCES:
            import imagecodecs

            return bytes(imagecodecs.floatpred_encode(np.ascontiguousarray(segment), axis=-2))
        if self.coding == "offset":
            segment = segment.view(f"u{segment.itemsize}") ^ 1 << 8 * segment.itemsize - 1
        elif self.predictor == DIFFERENCES:
            words = segment.view(f"u{segment.itemsize}")
            segment = np.diff(words, axis=1, prepend=words.dtype.type(0))
        return segment.astype(segment.dtype.newbyteorder(self.order), copy=False).tobytes()  # type: ignore[arg-type]

    def _compressed(self, data: bytes, segment: Samples, room: float) -> bytes:
        import imagecodecs

        if self.compression == "group4":
            return _group4(data, segment[0].size, len(segment))
        if self.compression in ("lzw", "libtiff-lzw"):
            from subband._media.places.lzw import lzw_encode

            return lzw_encode(data, as_libtiff=self.compression != "lzw")
        if self.compression == "packbits":
            rows = np.frombuffer(data, np.uint8).reshape(len(segment), -1)
            return bytes(imagecodecs.packbits_encode(rows, axis=-1))
        if self.level:
            return bytes(imagecodecs.zlib_encode(data, self.level))
        # With these, tifffile's own strips mostly come out as long as they were.
        encoders: dict[str, Callable[[bytes], Any]] = {
            "none": bytes,
            "zlib": imagecodecs.deflate_encode,
            "zstd": imagecodecs.zstd_encode,
            "lzma": imagecodecs.lzma_encode,
        }
        packed = bytes(encoders[self.compression](data))
        if self.compression == "zlib" and len(packed) > room:
            return bytes(imagecodecs.deflate_encode(data, _HARD_LEVEL))
        return packed


@functools.cache
def is_plain_zlib(compress: Callable[[bytes, int], Any]) -> bool:
    """Some systems have zlib-ng in zlib's place. What that writes changes with its versions."""
    probe = b"".join(b"%d " % (n * n % 1009) for n in range(2000))
    return zlib.crc32(b"".join(compress(probe, level) for level in (1, 6, 9))) == _ZLIB_PROBE_CRC


def _packed_bits(segment: Samples, bits: int) -> bytes:
    """Highest bit first. An error bound may have taken a sample past what its bits hold."""
    rows = segment.reshape(len(segment), -1)
    if rows.dtype != bool:
        words = np.minimum(rows.astype(np.uint16), 2**bits - 1).astype(">u2")
        rows = np.unpackbits(words[..., None].view(np.uint8), axis=2)[..., -bits:]
    return np.packbits(rows.reshape(len(rows), -1), axis=1).tobytes()


def _group4(data: bytes, width: int, height: int) -> bytes:
    """libtiff has the encoder, so the rows go through a TIFF file of one strip."""
    from PIL import Image, TiffImagePlugin

    image, file = Image.frombytes("1", (width, height), data), io.BytesIO()
    image.save(file, "TIFF", compression="group4", tiffinfo={TiffImagePlugin.ROWSPERSTRIP: height})
    tags = TiffImagePlugin.ImageFileDirectory_v2(file.getvalue()[:8])
    file.seek(tags.next)
    tags.load(file)
    file.seek(tags[TiffImagePlugin.STRIPOFFSETS][0])
    return file.read(tags[TiffImagePlugin.STRIPBYTECOUNTS][0])
