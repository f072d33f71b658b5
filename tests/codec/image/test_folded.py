"""Pictures of extreme shapes."""

import io
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import subband
from subband._image.folded.header import read_header
from subband._stream.container import Stream, write_stream

SHAPES = [(33_001, 1), (3, 32_771, 2), (2, 3, 700), (1, 1, 40_003)]


def waves(shape):
    count = np.prod(shape)
    noise = np.random.default_rng(0).normal(size=count)
    return np.uint8(128 + 50 * np.sin(np.arange(count) / 50) + 4 * noise).reshape(shape)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_samples_and_their_parts_come_back(shape):
    pixels = waves(shape)
    stream = subband.encode(pixels, lossless=True, effort="fast")
    header = subband.info(stream)
    assert header["coder"] == "folded/lossless"
    assert (header["medium"], header["height"], header["width"]) == ("image", *shape[:2])
    assert_array_equal(subband.decode(stream, max_samples=pixels.size), pixels, strict=True)
    corner = shape[1] - 1, shape[0] - 1, 1, 1
    assert_array_equal(subband.decode(stream, region=corner), pixels[-1:, -1:])
    assert subband.decode(stream, reduce=1).shape[:2] == tuple(-(-n // 2) for n in shape[:2])
    with pytest.raises(subband.SubbandError, match="max-samples"):
        subband.decode(stream, max_samples=pixels.size - 1)


def test_the_strips_lie_as_the_format_says():
    pixels = waves((33_001, 2))
    header, inner = read_header(Stream(io.BytesIO(subband.encode(pixels, lossless=True))))
    chunks = [inner.chunk(number) for number in range(len(inner.chunk_sizes))]
    write_stream(file := io.BytesIO(), "image", inner.fields, {}, chunks)
    coded, (y, x) = subband.decode(file.getvalue()), np.indices(pixels.shape)
    assert coded.shape == (-(-33_001 // header.fold.strips), 2 * header.fold.strips)
    assert_array_equal(coded[y % len(coded), y // len(coded) * 2 + x], pixels)


@pytest.mark.parametrize("shape", SHAPES[::2])
def test_targets_are_those_of_the_picture_that_was_given(shape):
    pixels = waves(shape)
    budget = pixels.size // 8
    stream = subband.encode(pixels, bpp=8 * budget / np.prod(shape[:2]), effort="fast")
    assert 0.95 * budget <= len(stream) <= budget
    for target, rmse in (({"psnr": 40}, 2.55), ({"rmse": 2, "medium": "image"}, 2)):
        errors = subband.decode(subband.encode(pixels, effort="fast", **target)) - 1.0 * pixels
        assert 0.95 * rmse < np.sqrt(np.mean(errors**2)) <= rmse


def test_memory_follows_the_samples():
    def peak(shape):
        pixels = waves(shape)
        tracemalloc.start()
        subband.decode(subband.encode(pixels, threads=1), threads=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    subband.decode(subband.encode(waves((400, 400))))
    assert max(map(peak, [(160_000, 1), (1, 160_000), (8, 8, 2500)])) < 3 * peak((400, 400))
