"""What says which samples are which colour, or are clear, is obeyed or named."""

import io
import struct
import subprocess
import sys
import zlib

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import subband

SRGB, GREY = 16, 17


def box(name, body):
    return struct.pack(">I", 8 + len(body)) + name + body


def jp2(samples, *boxes, space=SRGB, bits=None):
    height, width, count = np.atleast_3d(samples).shape
    bits = bits or 8 * samples.itemsize
    codestream = imagecodecs.jpeg2k_encode(
        np.ascontiguousarray(samples), 0, codecformat="j2k", mct=False, bitspersample=bits
    )
    header = box(b"ihdr", struct.pack(">IIHBBxx", height, width, count, bits - 1, 7))
    header += box(b"colr", struct.pack(">B2xI", 1, space)) + b"".join(boxes)
    lead = box(b"jP  ", b"\r\n\x87\n") + box(b"ftyp", b"jp2 \0\0\0\0jp2 ")
    return lead + box(b"jp2h", header) + box(b"jp2c", codestream)


def cdef(*meanings):
    rows = (struct.pack(">3H", channel, *it) for channel, it in enumerate(meanings))
    return box(b"cdef", struct.pack(">H", len(meanings)) + b"".join(rows))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("order", [[2, 1, 0], [3, 0, 1, 2], [1, 3, 2, 0], [1, 0]])
def test_a_jp2_has_its_channels_in_any_order(order, dtype, said, rng):
    shown = rng.integers(0, np.iinfo(dtype).max, (9, 11, len(order)), dtype)
    colours = 3 if len(order) > 2 else 1
    meanings = [(0, n + 1) if n < colours else (1, 0) for n in order]
    data = jp2(shown[..., order], cdef(*meanings), space=SRGB if colours == 3 else GREY)
    assert not said(data, lossless=True)
    assert_array_equal(subband.decode("a.sbz"), shown, strict=True)
    assert subband.info("a.sbz")["alpha"] is (len(order) > colours)


@pytest.mark.parametrize(("stored", "bits"), [("u1", 8), ("u1", 4), (">u2", 8)])
def test_a_jp2_s_palette_is_obeyed(stored, bits, said, rng):
    palette = rng.integers(0, np.iinfo(stored).max, (16, 3)).astype(stored)
    palette[5] = palette[2]
    indices = rng.integers(0, 16, (9, 11), np.uint8)
    pclr = struct.pack(">HB3B", 16, 3, *[8 * palette.itemsize - 1] * 3) + palette.tobytes()
    cmap = b"".join(struct.pack(">HBB", 0, 1, column) for column in (2, 0, 1))
    assert not said(jp2(indices, box(b"pclr", pclr), box(b"cmap", cmap), bits=bits), lossless=True)
    assert_array_equal(subband.decode("a.sbz"), palette[indices][..., [2, 0, 1]])


def test_a_jp2_of_few_bits_keeps_its_white_and_a_premultiplied_one_says_so(said):
    assert not said(jp2(np.eye(9, dtype=np.uint8), space=GREY, bits=1), lossless=True)
    assert_array_equal(subband.decode("a.sbz"), 255 * np.eye(9))
    pixels = np.full((9, 9, 4), [50, 20, 10, 51], np.uint8)
    assert not said(jp2(pixels, cdef((0, 1), (0, 2), (0, 3), (2, 0))), lossless=True)
    assert Image.open(subband.decode_file("a.sbz", "a.png")).getpixel((0, 0)) == (250, 100, 50, 51)


@pytest.mark.parametrize(
    ("boxes", "space", "named"),
    [
        ([], 14, "CIELAB"),
        ([cdef((0, 1), (0, 2), (0, 3), (1, 2))], SRGB, "opacity for single colours"),
        ([cdef((0, 1), (0, 2), (0, 3), (65535, 65535))], SRGB, "neither colour nor opacity"),
        ([cdef((0, 3), (0, 2), (0, 1), (1, 0))], 18, "order of channels"),
    ],
)
def test_a_jp2_that_cannot_be_shown_is_refused_by_name(boxes, space, named, said):
    assert named in said(jp2(np.ones((9, 9, 4), np.uint8), *boxes, space=space))


def test_a_jp2_cannot_hide_its_size_behind_its_header(said):
    data = jp2(np.ones((9, 9, 3), np.uint8), cdef((0, 3), (0, 2), (0, 1)))
    assert "differ in size" in said(data.replace(b"ihdr\0\0\0\x09", b"ihdr\0\0\0\1"))


def png_with(mode, transparency, before):
    image = Image.fromarray(np.arange(12, dtype=np.uint8).reshape(3, 4) % 4).convert(mode)
    if mode == "P":
        image.putpalette(bytes(range(12)))
    image.save(file := io.BytesIO(), "PNG")
    body, at = b"tRNS" + transparency, file.getvalue().index(before) - 4
    chunk = struct.pack(">I", len(transparency)) + body + struct.pack(">I", zlib.crc32(body))
    return file.getvalue()[:at] + chunk + file.getvalue()[at:]


@pytest.mark.parametrize(
    ("mode", "transparency", "before"),
    [
        ("P", b"\xff\0\xff\xff\7", b"IDAT"),
        ("P", b"\xff\0", b"PLTE"),
        ("P", b"\xff\0", b"IEND"),
        ("L", b"\0\1" * 3, b"IDAT"),
        ("RGB", b"\0\1" * 3, b"IEND"),
    ],
)
def test_a_png_s_transparency_is_used_though_too_long_or_late(mode, transparency, before, said):
    assert not said(png_with(mode, transparency, before), lossless=True)
    assert_array_equal(subband.decode("a.sbz")[..., -1], [[255, 0, 255, 255]] * 3)


@pytest.mark.parametrize("mode", ["RGB", "RGBA"])
def test_a_png_s_transparency_that_cannot_be_used_is_named(mode, said):
    assert "tRNS" in said(png_with(mode, b"\0\1", b"IDAT"), lossless=True)


THREADS = """
import io, sys, threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from subband._media.reading import read_signal

sys.setswitchinterval(1e-6)
all_are_ready = threading.Barrier(len(sys.argv) - 1)

def read(name):
    file = io.BytesIO(Path(name).read_bytes())
    all_are_ready.wait()
    return read_signal(file).pixels.shape

with ThreadPoolExecutor(len(sys.argv)) as pool:
    assert set(pool.map(read, sys.argv[1:])) == {(9, 9, 3)}
"""


def test_threads_read_their_first_files_at_once(tmp_path):
    paths = [tmp_path / f"a.{it}" for it in ("jpg", "bmp", "webp", "tga", "qoi", "jp2", "pcx")]
    for path in paths:
        Image.new("RGB", (9, 9)).save(path)
    subprocess.run([sys.executable, "-P", "-c", THREADS, *paths], check=True)
