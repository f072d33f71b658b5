"""A few extreme or unseen samples decide nothing for the rest."""

import warnings

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from skimage import data

import subband
from subband import OptionError, SubbandWarning

PHOTO = data.astronaut()[:128, 160:320]
TERRAIN = data.camera()[100:228, 200:328] * np.float32(4) + 300

pytestmark = pytest.mark.filterwarnings("error::subband.SubbandWarning")


def trip(pixels, **options):
    return subband.decode(subband.encode(pixels, effort="fast", **options or {"quality": 75}))


def rmse(first, second):
    return np.sqrt(np.mean((first.astype(float) - second) ** 2))


def test_a_lamp_costs_the_scene_nothing_and_stays_bright():
    scene = ((PHOTO / 255) ** 2.2).astype(np.float32)
    scene[20:24, 20:24] = 1000
    back = trip(scene)
    assert rmse(*(np.clip(it, 0, 1) ** (1 / 2.2) for it in (scene, back))) < 10 ** (-30 / 20)
    assert back[20:24, 20:24].min() > 500


@pytest.mark.parametrize("dtype", [np.uint16, np.int32, np.float32])
def test_hot_pixels_come_back_and_cost_the_rest_nothing(dtype):
    plain = TERRAIN.astype(dtype)
    hot = plain.copy()
    hot[::40, ::40] = 65535
    back = trip(hot)
    assert_array_equal(back[::40, ::40], 65535)
    assert rmse(back, hot) < 1.1 * rmse(trip(plain), plain)


@pytest.mark.parametrize(("dtype", "mark"), [("f4", -3.4e38), ("i2", -9999), ("f8", 700.0)])
def test_gaps_come_back_exactly_and_cost_next_to_nothing(dtype, mark):
    plain = TERRAIN.astype(dtype)
    gappy = plain.copy()
    gappy[30:70, 50:] = mark
    stream = subband.encode(gappy, nodata=mark, quality=75, effort="fast")
    back, gaps = subband.decode(stream), gappy == gappy[30, 50]
    assert_array_equal(back == gappy[30, 50], gaps)
    assert rmse(back[~gaps], plain[~gaps]) < 1.1 * rmse(trip(plain), plain)
    assert mark > 0 or len(stream) < len(subband.encode(plain, quality=75, effort="fast"))


def test_tiffs_tag_names_the_gaps(tmp_path):
    gappy = TERRAIN.copy()
    gappy[:60] = 0
    tifffile.imwrite(tmp_path / "a.tif", gappy, extratags=[(42113, "s", 0, "0", True)])
    subband.encode_file(tmp_path / "a.tif", quality=75, effort="fast")
    assert_array_equal(subband.decode(tmp_path / "a.sbz") == 0, gappy == 0)


def test_a_mark_that_no_sample_can_be_is_refused():
    with pytest.raises(OptionError, match="uint8"):
        subband.encode(PHOTO, nodata=-9999)


@pytest.mark.parametrize("dim", [TERRAIN * 1e-7, (TERRAIN / 50).astype(np.uint16)])
def test_a_psnr_that_leaves_nothing_is_warned_of(dim):
    with pytest.warns(SubbandWarning, match="--rmse"):
        subband.encode(dim, psnr=60)


def test_nothing_is_spent_under_clear_pixels_unless_an_error_is_the_target():
    alpha = np.zeros(PHOTO.shape[:2], np.uint8)
    alpha[32:96, 48:112] = 255
    cut_out = np.dstack([PHOTO, alpha])
    blanked = cut_out * (alpha[..., None] > 0)
    assert len(subband.encode(cut_out)) <= 1.05 * len(subband.encode(blanked))
    assert rmse(trip(cut_out, psnr=40)[..., :3], PHOTO) <= 255 / 100


def test_opacity_is_exact_if_it_fits_and_info_says_when_it_is_not(rng):
    pixels = np.full((64, 64, 4), 90, np.uint8)
    pixels[..., 3] = rng.integers(256, size=(64, 64))
    size = len(subband.encode(pixels, lossless=True))
    assert_array_equal(subband.decode(subband.encode(pixels, size=size * 3 // 2)), pixels)
    with pytest.warns(SubbandWarning, match="opacity is rounded"):
        assert not subband.info(subband.encode(pixels, size=size * 3 // 4))["lossless"]


def test_a_report_has_the_sources_size_and_no_gain_of_an_unused_bank(tmp_path):
    np.save(source := tmp_path / "a.npy", PHOTO)
    with warnings.catch_warnings(action="error"):
        report = subband.encode_file(source, lossless=True)
    assert (report.input_bytes, report.coding_gain_db) == (source.stat().st_size, 0)
