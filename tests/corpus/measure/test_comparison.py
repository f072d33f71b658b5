from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from subband import SubbandError
from subband._media.arrays import as_picture, as_sound
from subband._media.metadata import number_entry
from subband._values.signals import Array
from subband.corpus._measure import comparison
from subband.corpus._measure.comparison import compare_signals


def compare(first, second):
    return compare_signals(as_picture(first), as_picture(second))


@pytest.mark.parametrize("rows", [1, 9, 100])
def test_strips_give_the_figures_of_the_whole(rows, rng, monkeypatch):
    monkeypatch.setattr(comparison, "_STRIP_SAMPLES", rows * 20 * 3)
    first = rng.integers(0, 200, (31, 20, 3), np.uint8)
    second = first + rng.integers(0, 50, first.shape, np.uint8)
    figures = compare(first, second)
    assert figures["psnr_db"] == pytest.approx(peak_signal_noise_ratio(first, second))
    assert figures["ssim"] == pytest.approx(structural_similarity(first, second, channel_axis=2))


def test_the_same_picture_in_another_form_is_identical(rng):
    grey = rng.integers(0, 256, (8, 8), np.uint8)
    opaque = np.dstack([grey, np.full_like(grey, 255)])
    for other in (grey * np.uint16(257), np.dstack([grey] * 3), opaque, grey / 255):
        assert compare(grey, other)["identical"]
    assert compare(grey, np.dstack([grey, grey]))["identical"] is False


def test_nan_counts_only_where_it_differs():
    first = np.array([[np.nan, 0.5, np.inf]])
    assert compare(first, first + 0.1)["psnr_db"] == pytest.approx(20)
    assert compare(first, np.nan_to_num(first, posinf=1))["psnr_db"] == -np.inf


def test_sounds_are_compared_whatever_their_blocks_and_types(rng):
    samples = rng.integers(-999, 999, (100, 2), np.int16)
    pieces = replace(as_sound(samples, 8000), blocks=lambda: iter(np.split(samples, [0, 7, 90])))
    assert compare_signals(pieces, as_sound(samples / 2**15 * 0.9, 8000))[
        "snr_db"
    ] == pytest.approx(20)
    with pytest.raises(SubbandError, match="100 and 99 frames"):
        compare_signals(pieces, as_sound(samples[1:], 8000))


def test_a_netpbm_white_counts_on_either_side(rng):
    grey = rng.integers(0, 52, (8, 8), np.uint8)
    netpbm = replace(as_picture(grey), metadata=number_entry("maxval", 51))
    stretched = as_picture(5 * grey)
    assert compare_signals(netpbm, stretched)["identical"]
    assert compare_signals(stretched, netpbm)["identical"]


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_the_error_s_bias_share_and_autocorrelation_are_those_it_was_given(scale, rng):
    original = rng.uniform(50, 90, (7, 200, 300))
    errors = 0.25 + lfilter([0.1], [1, -0.6], rng.normal(size=original.shape), axis=2)
    first, second = scale * original, scale * (original + errors)
    first[:, 5:9] = second[:, 5:9] = errors[:, 5:9] = np.nan
    figures = compare_signals(Array(first), Array(second))
    assert figures["bias"] / scale == pytest.approx(np.nanmean(errors))
    assert figures["max_relative_error"] == pytest.approx(np.nanmax(abs(errors) / original))
    assert figures["error_autocorrelation"] == pytest.approx([0, 0, 0.6], abs=0.01)


def test_a_constant_error_has_no_autocorrelation_and_a_changed_zero_no_relative_bound():
    large = np.full((9, 9), 2**62)
    figures = compare_signals(Array(large), Array(large - 3))
    assert figures["bias"] == -3
    assert np.isnan(figures["error_autocorrelation"]).all()
    ramp = np.arange(81, dtype=np.uint8).reshape(9, 9)
    figures = compare(ramp, ramp + 2)
    assert (figures["bias"], figures["max_relative_error"]) == (pytest.approx(2), np.inf)
    assert np.isnan(figures["error_autocorrelation"]).all()
