import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage.metrics import peak_signal_noise_ratio

from subband.corpus._measure.metrics import psnr_db, snr_db, ssim, ssimulacra2, visqol
from subband.corpus._measure.samples import MUSIC_SAMPLE_RATE, music, photo
from subband.corpus._measure.signal import Signal, resample


def test_psnr_agrees_with_scikit_image(rng):
    first, second = rng.integers(0, 256, (2, 9, 7, 3), np.uint8)
    assert psnr_db(first, second) == pytest.approx(peak_signal_noise_ratio(first, second))
    assert psnr_db(first, first) == math.inf


def test_snr_compares_sounds_of_different_types(rng):
    sound = rng.integers(-9000, 9000, (500, 2), np.int16)
    assert snr_db(sound, 0.9 * sound / 2**15) == pytest.approx(20)
    assert snr_db(np.array([192, 64], np.uint8), np.array([0.5, -0.5])) == math.inf


@pytest.mark.parametrize("metric", [ssim, ssimulacra2])
def test_picture_scores_fall_with_coarser_steps_at_any_depth(metric):
    if metric is ssimulacra2:
        pytest.importorskip("ssimulacra2")
    pixels = photo()[100:164, 200:264]
    fine, coarse = (metric(pixels, pixels // step * step) for step in (4, 32))
    assert metric(pixels, pixels) > fine > coarse
    deep = pixels.astype(np.uint16) * 257, (pixels // 32 * 32).astype(np.uint16) * 257
    assert metric(*deep, 65535) == pytest.approx(coarse)
    assert math.isnan(metric(pixels[:3], pixels[:3]))


def test_visqol_has_no_score_for_a_short_sound():
    pytest.importorskip("visqol")
    assert math.isnan(visqol(music()[:2000], music()[:2000], MUSIC_SAMPLE_RATE))


def test_resampling_keeps_a_high_tone_in_level_and_in_phase():
    def tone(rate):
        return np.sin(2 * np.pi * 19_000 * np.arange(rate // 10) / rate)

    assert_allclose(resample(tone(44100), 44100, 48000)[200:-200], tone(48000)[200:-200], atol=1e-4)


def test_rates_count_pixels_and_seconds():
    assert Signal(np.zeros((10, 20, 3), np.uint8)).rate(50) == 2
    assert Signal(np.zeros((4000, 2), np.int16), 8000).rate(1000) == 16


def test_the_music_is_seeded_stereo_and_below_full_scale():
    left, right = music().T
    assert np.array_equal(left, music()[:, 0])
    assert 0.5 < np.corrcoef(left, right)[0, 1] < 0.98
    assert 2**14 < abs(music()).max() < 2**15 - 1
