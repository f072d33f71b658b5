"""Every design method, through the real codec."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter
from skimage import data

import subband
from subband.design import Spectrum, design_bank
from subband.design._methods.registry import METHODS

FILES = sorted((Path(__file__).parents[2] / "design" / "golden").glob("*.json"))


@pytest.fixture(scope="module")
def photo():
    return data.astronaut()[40:171, 150:301]


@pytest.fixture(scope="module")
def sound():
    noise = np.random.default_rng(0).normal(size=(20_001, 2))
    return lfilter([900], [1, -1.5, 0.7], noise, axis=0).astype(np.int16)


def psnr_db(original, stream, peak):
    return -10 * np.log10(np.mean((subband.decode(stream) / peak - original / peak) ** 2))


@pytest.mark.parametrize("method", METHODS)
def test_a_fitted_bank_codes_a_photo_to_a_psnr(method, photo):
    stream = subband.encode(photo, bank=f"fit:{method}", psnr=44, effort="fast")
    assert 44 <= psnr_db(photo, stream, 255) <= 44.1
    assert subband.info(stream)["bank"] == method


@pytest.mark.parametrize("method", METHODS)
def test_a_fitted_bank_codes_a_sound_to_a_psnr(method, sound):
    stream = subband.encode(sound, sample_rate=8000, bank=f"fit:{method}", psnr=70, effort="fast")
    assert 70 <= psnr_db(sound, stream, 2**15) <= 70.1
    assert subband.info(stream)["bank"] == method


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_bank_file_codes_a_photo_and_a_sound(path, photo, sound):
    stream = subband.encode(photo, bank=str(path), psnr=26, effort="fast")
    assert 26 <= psnr_db(photo, stream, 255) <= 26.1
    stream = subband.encode(sound, sample_rate=8000, bank=str(path), psnr=35, effort="fast")
    assert 35 <= psnr_db(sound, stream, 2**15) <= 35.1


@pytest.mark.parametrize("method", ["linear-phase", "tree", "mmse"])
def test_a_bank_can_be_fitted_to_next_to_nothing(method):
    for pixels in (np.full((1, 1), 9, np.uint8), np.full((40, 30, 3), 200, np.uint8)):
        stream = subband.encode(pixels, bank=f"fit:{method}", effort="fast")
        assert np.abs(subband.decode(stream).astype(int) - pixels).max() <= 1
    for frames in (0, 1, 5000):
        stream = subband.encode(np.zeros(frames, np.int16), sample_rate=8000, bank=f"fit:{method}")
        assert subband.decode(stream).tolist() == [0] * frames


@pytest.mark.parametrize("rate", [1, 3, 5])
def test_mmse_filters_help_the_lloyd_max_coder(rate, rng):
    signal = lfilter([0.06], [1, -0.8], rng.normal(size=200_000)).astype(np.float32)
    filtered = design_bank("mmse", Spectrum.ar1(0.8), base="pywt:db8", rate=rate)
    size = rate * len(signal) // 8 + 600  # room for the taps, and for no further bit
    with_filters, without = (
        psnr_db(
            signal,
            subband.encode(
                signal, sample_rate=8000, bank=bank, size=size, quantizer="lloyd-max", tune="psnr"
            ),
            1,
        )
        for bank in (filtered, "pywt:db8")
    )
    assert with_filters > without + 0.4


def test_filters_around_a_base_reach_any_quality(photo, sound):
    bank = design_bank("mmse", Spectrum.ar1(0.95), base="lp-4x16", rate=0.5)
    stream = subband.encode(photo, bank=bank, psnr=58, effort="fast")
    assert 58 <= psnr_db(photo, stream, 255) <= 58.1
    stream = subband.encode(sound, sample_rate=8000, bank=bank, psnr=90, effort="fast")
    assert 90 <= psnr_db(sound, stream, 2**15) <= 90.1
