"""LZW is written as docs/format-file.md says, since an original depends on its every bit."""

import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from subband._media.places.lzw import lzw_encode

CLEAR, END, FIRST = 256, 257, 258


class SlowLzw:
    def __init__(self, as_libtiff):
        self.as_libtiff, self.full = as_libtiff, 4094 if as_libtiff else 4096
        self.bits, self.width, self.mark = [], 9, 10_000
        self.clear()

    def put(self, code):
        self.bits.append(f"{code:0{self.width}b}")
        self.written += self.width

    def clear(self):
        self.read = self.written = self.ratio = 0
        self.put(CLEAR)
        self.table, self.next, self.width = {}, FIRST, 9

    def after_code(self, is_last):
        self.next += 1
        if self.next == self.full:
            if self.as_libtiff or not is_last:
                self.clear()
        elif self.next == 1 << self.width:
            self.width += 1
        elif self.as_libtiff and self.read >= self.mark and not is_last:
            self.mark, before = self.read + 10_000, self.ratio
            self.ratio = 256 * self.read // self.written
            if self.ratio <= before:
                self.clear()

    def encode(self, data):
        code, self.read = data[0], 1
        for byte in data[1:]:
            self.read += 1
            if (code, byte) in self.table:
                code = self.table[code, byte]
            else:
                self.put(code)
                self.table[code, byte], code = self.next, byte
                self.after_code(is_last=False)
        self.put(code)
        self.after_code(is_last=True)
        self.put(END)
        self.bits += ["0"] * (not self.as_libtiff)
        return np.packbits([bit == "1" for bit in "".join(self.bits)]).tobytes()


NOISE = np.random.default_rng(0).integers(0, 256, 9000, np.uint8)
# The end falls on each side of a change of width, and of a full table. In the last, the ratio
# falls while the table still has room.
SEGMENTS = [
    *(NOISE[:length] for length in (1, 2, *range(252, 260), *range(3940, 3975), 9000)),
    np.concatenate([np.zeros(30_000, np.uint8), np.repeat(NOISE[:2500] % 3, 20), NOISE]),
]


@pytest.mark.parametrize("as_libtiff", [False, True])
def test_the_kernel_follows_the_format(as_libtiff):
    for data in map(bytes, SEGMENTS):
        packed = lzw_encode(data, as_libtiff=as_libtiff)
        assert packed == SlowLzw(as_libtiff).encode(data)
        assert imagecodecs.lzw_decode(packed) == data


def test_it_writes_what_libtiff_does():
    for segment in SEGMENTS:
        Image.fromarray(segment[None]).save(file := io.BytesIO(), "TIFF", compression="tiff_lzw")
        page = tifffile.TiffFile(io.BytesIO(file.getvalue())).pages.first
        strip = file.getvalue()[page.dataoffsets[0] :][: page.databytecounts[0]]
        assert lzw_encode(bytes(segment), as_libtiff=True) == strip


def test_it_writes_what_imagecodecs_does_in_short_strips():
    """Its versions differ in longer ones."""
    for data in map(bytes, SEGMENTS[:-1]):
        assert lzw_encode(data, as_libtiff=False) == imagecodecs.lzw_encode(data)
