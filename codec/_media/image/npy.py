"""NumPy's array files, as images of any type and channel count."""

from __future__ import annotations

import io
import math
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from subband._media.arrays import as_picture, check_sample_count, plain_samples
from subband._media.image.contents import Contents
from subband._media.image.pages import page_index
from subband._values.options import ReadOptions
from subband._values.signals import Picture

_HEAD_BYTES = 1 << 16


def read(file: BinaryIO, options: ReadOptions) -> Picture:
    page_index(1, options.page)
    head = io.BytesIO(file.read(_HEAD_BYTES))
    old = npy_format.read_magic(head) == (1, 0)
    read_header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
    check_sample_count(math.prod(read_header(head)[0]), options.max_samples)
    file.seek(0)
    picture, contents = as_picture(plain_samples(np.load(file, allow_pickle=False))), Contents()
    contents.trailer(file.read(_HEAD_BYTES))
    return contents.added_to(picture)


def write(picture: Picture, sink: BinaryIO, suffix: str) -> None:
    pixels = picture.pixels
    header = {"descr": pixels.dtype.str, "fortran_order": False, "shape": pixels.shape}
    npy_format.write_array_header_1_0(sink, header)
    # Row by row, since `np.save` would not say why a write failed.
    sink.writelines(row.tobytes() for row in pixels)
