import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage.metrics import peak_signal_noise_ratio

from subband.corpus._measure.metrics import estoi, pesq, psnr_db, snr_db, ssim, ssimulacra2, visqol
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


def syllables(seconds, rate):
    """A buzz at 120 Hz, on and off every quarter of a second."""
    time = np.arange(seconds * rate) / rate
    buzz = sum(np.sin(2 * np.pi * 120 * k * time) / k for k in range(1, 30))
    return 0.1 * buzz * np.maximum(np.sin(2 * np.pi * 2 * time), 0) ** 0.3


@pytest.mark.parametrize(("metric", "package", "top"), [(pesq, "pesq", 4.64), (estoi, "pystoi", 1)])
def test_speech_scores_fall_with_noise_and_skip_what_they_cannot_score(metric, package, top, rng):
    pytest.importorskip(package)
    talk = syllables(2, 24000)
    clean, noisy = (metric(talk, talk + it * rng.normal(size=48000), 24000) for it in (1e-3, 0.03))
    assert metric(talk, talk, 24000) == pytest.approx(top, abs=0.01)
    assert top > clean > noisy > metric(talk, 0 * talk, 24000)
    beside_silence = np.stack([talk, 0 * talk], axis=1)
    assert metric(beside_silence, beside_silence, 24000) == pytest.approx(top, abs=0.01)
    for frames in (0, 100, 4000):
        assert math.isnan(metric(talk[:frames], talk[:frames], 24000))


def test_pesq_takes_more_utterances_than_its_reference_code_holds():
    pytest.importorskip("pesq")
    talk = syllables(30, 8000)
    assert pesq(talk, talk, 8000) > 4.6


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
