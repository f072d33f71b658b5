"""A JPEG's strips, read by the slow decoder of docs/format-array.md, against its Huffman codes."""

import hashlib
import io
from pathlib import Path

import numpy as np
import pytest
import slow_jpeg
from numpy.testing import assert_array_equal
from PIL import Image

import subband
from subband._jpeg import encoder
from subband._jpeg.coefficients.strip_coder import _guide
from subband._jpeg.header import DATA, read_header
from subband._jpeg.syntax.frame import Component, parse_frame
from subband._jpeg.syntax.scans import take_apart
from subband._stream.container import Stream
from subband.corpus._measure.samples import photo

GOLDEN = Path(__file__).parents[1] / "golden" / "exact"
MODELS = {"jpeg-default": "7d20523cf45c6abc", "jpeg-fast": "a40ea1f02a8d6d41"}


def assert_the_slow_decoder_agrees(path, original):
    stream, frame = Stream(io.BytesIO(path.read_bytes())), parse_frame(original)
    header, (*_, levels) = read_header(stream), take_apart(original, frame)
    assert header.model
    for number, rows in enumerate(header.strips(frame.rows), 1):
        chunk = stream.chunk(number)
        found = slow_jpeg.strip(chunk, frame.components, len(rows), header.model, header.scheme)
        for blocks, expected in zip(found, frame.strip(levels, rows), strict=True):
            assert_array_equal(blocks, expected)


@pytest.mark.parametrize("name", ["jpeg-fast", "jpeg-default"])
def test_a_golden_stream(name, tmp_path):
    original = subband.decode_file(GOLDEN / f"{name}.sbz", tmp_path / "a.jpg", original=True)
    assert_the_slow_decoder_agrees(GOLDEN / f"{name}.sbz", original.read_bytes())


def test_a_sharp_photo_whose_last_strip_has_one_row(tmp_path, monkeypatch):
    monkeypatch.setattr(encoder, "_STRIP_BLOCKS", 20)
    source, target = tmp_path / "a.jpg", tmp_path / "a.sbz"
    Image.fromarray(photo()[100:124, 180:260]).save(source, quality=97, subsampling=1)
    subband.encode_file(source, target, lossless=True, effort="best")
    assert len(Stream(io.BytesIO(target.read_bytes())).chunk_sizes) == 3
    assert_the_slow_decoder_agrees(target, source.read_bytes())


@pytest.mark.parametrize("factors", [(1, 1), (2, 1), (1, 4), (4, 2), (3, 1)])
def test_the_guide_at_any_sampling(factors, rng):
    source = Component(factors, (0, 0), 0, tuple(rng.integers(1, 400, 64).tolist()))
    target = Component((1, 1), (0, 0), 0, source.steps)
    blocks = rng.integers(-2000, 2000, (2 * factors[0], 3 * factors[1], 64), np.int16)
    expected, guides = _guide(blocks, source, target), np.zeros((64, 2, 3), np.float32)
    slow_jpeg.fill_guides(guides, np.moveaxis(blocks, 2, 0), source, target)
    assert_array_equal(np.moveaxis(guides, 0, 2), 0 if expected is None else expected)


def test_the_shipped_models_never_change():
    def digest(arrays):
        return hashlib.sha256(b"".join(arrays[key].tobytes() for key in sorted(arrays)))

    found = {path.stem: digest(np.load(path)).hexdigest()[:16] for path in DATA.glob("*.npz")}
    assert found == MODELS
