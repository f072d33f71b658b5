"""Screenshots and graphics: the overlay, and the lossless methods that share its coder."""

import io
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw

import subband
from subband._image import geometry
from subband._image.screen import origins
from subband._image.screen.canvas import packed
from subband._image.screen.segmentation import photo_pixels
from subband.corpus._measure.samples import photo

PHOTO = np.s_[150:270, 200:360]


def page(with_photo):
    image = Image.new("RGB", (400, 300), (250, 248, 240))
    draw = ImageDraw.Draw(image)
    for number, line in enumerate(subband.encode.__doc__.splitlines()[:24]):
        draw.text((4, 12 * number), line.strip(), (20, 30, 60 * (number % 4)), font_size=11)
    pixels = np.array(image)
    if with_photo:
        pixels[PHOTO] = photo()[60:180, 140:300]
    return pixels


def psnr_db(pixels, stream):
    error = np.square(subband.decode(stream) - pixels.astype(float)).mean()
    return 10 * np.log10(255**2 / error) if error else np.inf


def png_size(image):
    image.save(file := io.BytesIO(), "PNG", optimize=True)
    return file.tell()


def test_the_photo_in_a_page_is_found():
    truth = np.zeros((300, 400), bool)
    truth[PHOTO] = True
    assert (photo_pixels(packed(page(True))) != truth).mean() < 0.02
    assert not photo_pixels(packed(page(False))).any()


@pytest.mark.parametrize("with_photo", [False, True])
def test_quality_rises_with_size_up_to_lossless_and_beats_the_bank(with_photo):
    pixels = page(with_photo)
    whole = len(subband.encode(pixels, lossless=True))
    sizes = [int(share * whole) for share in (0.3, 0.5, 0.8)]
    streams = [subband.encode(pixels, size=size) for size in sizes]
    assert all(0.98 * size <= len(it) <= size for it, size in zip(streams, sizes, strict=True))
    scores = [psnr_db(pixels, stream) for stream in streams]
    assert scores == sorted(scores)
    assert scores[1] > psnr_db(pixels, subband.encode(pixels, size=sizes[1], bank="dct-4^3")) + 5
    assert_array_equal(subband.decode(subband.encode(pixels, size=whole)), pixels)


@pytest.mark.parametrize("with_photo", [False, True])
def test_a_psnr_is_met_and_reported(with_photo, in_scratch_folder):
    Image.fromarray(pixels := page(with_photo)).save("a.png")
    report = subband.encode_file("a.png", psnr=40)
    assert report.psnr_db == pytest.approx(psnr_db(pixels, "a.sbz"))
    assert 40 <= report.psnr_db <= 40.1
    assert not subband.info("a.sbz")["lossless"]


def test_the_repeats_of_a_page_are_found_once(monkeypatch):
    monkeypatch.setattr(origins, "_find_origins", search := Mock(wraps=origins._find_origins))
    subband.encode(page(False), quality=60)
    assert search.call_count == 1


def test_a_page_that_a_budget_ruins_is_named():
    with pytest.warns(subband.SubbandWarning, match="Little of the signal"):
        subband.encode(page(False), size=90)


def test_with_no_target_text_stays_exact():
    decoded = subband.decode(subband.encode(pixels := page(True)))
    assert_array_equal(decoded[:130], pixels[:130])
    assert (decoded[PHOTO] != pixels[PHOTO]).any()


def test_parts_of_a_tiled_overlay_are_those_of_the_whole(monkeypatch):
    monkeypatch.setattr(geometry, "_TILE_SIDE", 96)
    pixels = np.dstack([page(True), np.full((300, 400), 200, np.uint8)])
    whole = subband.decode(stream := subband.encode(pixels, quality=60))
    assert_array_equal(subband.decode(stream, region=(150, 90, 99, 120)), whole[90:210, 150:249])
    means = whole.reshape(150, 2, 200, 2, 4).mean(axis=(1, 3))
    assert np.abs(subband.decode(stream, reduce=1) - means).max() <= 0.5


@pytest.mark.parametrize("effort", ["fast", "default", "best"])
def test_lossless_graphics_beat_png(effort):
    picture = Image.fromarray(photo()[:200, 100:300])
    for image in (
        Image.fromarray(np.tile(photo()[100:132, 200:232], (8, 8, 1))),
        picture.quantize(palette=picture.quantize(16)),
        picture.convert("1"),
        picture.resize((40, 40)).resize((320, 320), Image.Resampling.NEAREST),
        Image.fromarray(page(True)),
    ):
        stream = subband.encode(image, lossless=True, effort=effort)
        assert_array_equal(
            Image.fromarray(subband.decode(stream)).convert("RGB"), image.convert("RGB")
        )
        assert len(stream) < png_size(image)


def test_a_photo_of_sparse_colours_costs_less_than_its_residuals_would():
    luma, chroma = np.split(np.array(Image.fromarray(photo()).convert("YCbCr")), [1], axis=2)
    coarse = Image.frombytes(
        "YCbCr", (512, 512), np.dstack([luma, chroma & 0xFC]).tobytes()
    ).convert("RGB")
    fast, default = (subband.encode(coarse, lossless=True, effort=it) for it in ("fast", "default"))
    assert len(default) < 0.85 * len(fast)
    assert_array_equal(subband.decode(default), coarse)


@given(
    arrays(
        np.uint8,
        array_shapes(min_dims=3, max_dims=3, max_side=3).map(
            lambda it: (9 * it[0] - 8, 11 * it[1] - 10, it[2])
        ),
    ),
    st.sampled_from(["fast", "default", "best"]),
)
def test_any_small_picture_comes_back(pixels, effort):
    stream = subband.encode(pixels, lossless=True, effort=effort, alpha=False)
    assert_array_equal(subband.decode(stream), pixels)
