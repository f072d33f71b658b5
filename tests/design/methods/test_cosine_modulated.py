import numpy as np
import pytest
from numpy.testing import assert_allclose

import subband
from subband.design import Spectrum, coding_gain_db
from subband.design._methods.cosine_modulated import (
    design_cosine_modulated,
    modulate,
    overlap_window,
)
from subband.design._methods.options import DesignOptions

SOURCE = Spectrum.ar1(0.95)


def gain_db(filters):
    return coding_gain_db(((filters @ SOURCE.covariance(filters.shape[1])) * filters).sum(axis=1))


def design(channels, length, **options):
    options = DesignOptions(channels=channels, length=length, starts=2, **options)
    return design_cosine_modulated(SOURCE, options)


@pytest.mark.parametrize(("channels", "length"), [(2, 4), (3, 6), (5, 20), (7, 42), (8, 48)])
def test_a_designed_bank_reconstructs(channels, length, rng):
    signal = rng.normal(size=301)
    bands = subband.analyze(signal, design(channels, length))
    assert_allclose(subband.synthesize(bands), signal, atol=1e-10)


def test_gain_beats_the_sine_window_and_grows_with_length_toward_the_limit():
    sine = np.sin(np.pi * (np.arange(16) + 0.5) / 16)
    gains = [gain_db(design(8, length).analysis) for length in (16, 32, 64)]
    assert gain_db(modulate(sine, 8)) < gains[0] < gains[1] < gains[2] < -10 * np.log10(1 - 0.95**2)


def test_the_recorded_gain_is_that_of_the_filters():
    bank = design(8, 32)
    assert bank.structure["convergence"]["values"][-1] == pytest.approx(gain_db(bank.analysis))


def test_stopband_weight_lowers_the_stopband():
    def stopband(weight):
        prototype = design(8, 64, stopband_weight=weight).structure["prototype"]
        return np.square(np.abs(np.fft.rfft(prototype, 1024)[64:])).sum()

    assert stopband(1) < stopband(0) / 2


def test_a_length_that_no_lattice_has_is_refused():
    with pytest.raises(subband.SubbandError, match="use 16 or 32"):
        design(8, 24)


def test_any_overlap_window_is_power_complementary():
    slope = overlap_window((0.1, -0.03), 64)
    assert_allclose(slope**2 + slope[::-1] ** 2, 1)
