"""Screen content and predicted tiles, read by the slow decoders of the format's pages."""

import io
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw
from slow_lossless import lossless_tile
from slow_screen import screen

import subband
from subband._image.lossless.tile import encode_tile
from subband._image.screen.canvas import CLEAR, on_canvas, packed
from subband._image.screen.choice import exactly
from subband._image.screen.pixel_coder import Format, encode_pixels
from subband._stream.container import Stream
from subband._stream.fields import FieldReader
from subband.corpus._measure.samples import photo

GOLDEN = Path(__file__).parents[1] / "golden" / "exact"
PREDICTED = 3


def method_of(tile):
    reader = FieldReader(tile)
    _, _, is_listed, method = (reader.uint("") for _ in range(4))
    assert not is_listed
    return method


def test_a_golden_tile_of_text_around_a_photo():
    data = (GOLDEN / "image-layers.sbz").read_bytes()
    tile, expected = Stream(io.BytesIO(data)).chunk(0), subband.decode(data)
    assert_array_equal(lossless_tile(tile, expected.shape[:2], 3, expected.dtype), expected)


@pytest.mark.parametrize(("channels", "has_clear"), [(2, False), (3, True)])
def test_smoothed_text_beside_noise(channels, has_clear, rng):
    image = Image.new("RGB", (56, 28), (250, 248, 240))
    for line, colour in enumerate([(20, 30, 200), (20, 160, 0)]):
        ImageDraw.Draw(image).text((1, 11 * line), "a bank", colour, font_size=11)
    samples, is_clear = np.array(image)[..., :channels], np.zeros((28, 56), bool)
    samples[:12, 44:] = rng.integers(0, 4, (12, 12, channels)) * 60
    samples[20:, 44:] = photo()[100:108, 200:212, :channels]
    is_clear[8:16, 40:48] = has_clear
    canvas = on_canvas(np.where(is_clear, CLEAR, packed(samples)))
    data, _ = encode_pixels(exactly(canvas), Format(channels, has_clear))
    found, found_clear = screen(data, is_clear.shape, channels, has_clear)
    assert_array_equal(found_clear, is_clear)
    assert_array_equal(found[~is_clear], samples[~is_clear])


def test_one_column_of_noise_that_fills_a_tally(rng):
    samples = rng.integers(0, 150, (400, 1, 1))
    data, _ = encode_pixels(exactly(on_canvas(packed(samples))), Format(1))
    assert_array_equal(screen(data, (400, 1), 1, False)[0], samples)


@pytest.mark.parametrize("dtype", ["u2", "i4"])
def test_a_predicted_tile(dtype, rng):
    limits, shares = (
        np.iinfo(dtype),
        photo()[100:112, 200:220] / 256 + rng.random((12, 20, 3)) / 999,
    )
    samples = (limits.min + shares * (limits.max - limits.min)).astype(dtype)
    tile = encode_tile(samples, "default")
    assert method_of(tile) == PREDICTED
    assert_array_equal(lossless_tile(tile, (12, 20), 3, samples.dtype), samples)
