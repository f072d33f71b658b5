import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from subband import SubbandError
from subband.design import Spectrum


def test_an_ar_models_lags_are_those_of_its_impulse_response(ar4):
    response = lfilter([1], ar4.polynomial, np.eye(1, 2000)[0])
    lags = np.correlate(response, response, "full")[1999:2049]
    assert_allclose(ar4.autocorrelation(50), lags / lags[0], atol=1e-12)


def test_the_density_transforms_to_the_autocorrelation(ar4):
    density = ar4.density(np.linspace(0, np.pi, 1025))
    assert_allclose(np.fft.irfft(density)[:30], ar4.autocorrelation(30), atol=1e-12)
    flatness = np.log10(ar4.density(2 * np.pi * np.arange(2048) / 2048)).mean()
    assert ar4.gain_limit_db == pytest.approx(-10 * flatness)


def test_an_autocorrelation_goes_on_as_an_ar_model():
    assert_allclose(
        Spectrum.from_autocorrelation([2, 1.8]).autocorrelation(9), 2 * 0.9 ** np.arange(9)
    )
    lags = [1, 0.2, -0.45, 0.38, 0.7, -0.4]
    predictor = solve_toeplitz(lags[:-1], lags[1:])
    extended = Spectrum.from_autocorrelation(lags).autocorrelation(7)
    assert_allclose(extended, [*lags, predictor @ lags[:0:-1]])


def test_a_measured_sound_gives_back_its_model(ar4, rng):
    signal = 100 + lfilter([np.sqrt(ar4.innovation)], ar4.polynomial, rng.normal(size=300_000))
    measured = Spectrum.from_signals([signal])
    assert_allclose(measured.autocorrelation(20), ar4.autocorrelation(20), atol=0.02)


def test_an_image_counts_by_its_rows_and_its_columns(rng):
    rows = lfilter([0.6], [1, -0.8], rng.normal(size=(400, 500)))[:, 100:]
    assert Spectrum.from_signals([rows]).autocorrelation(2) == pytest.approx([1, 0.4], abs=0.02)


@pytest.mark.parametrize(
    "signal", [np.zeros(0), np.ones(1), np.full((9, 9), 7), np.arange(5), np.sin(np.arange(9000))]
)
def test_any_data_has_a_model(signal):
    assert 0 <= Spectrum.from_signals([signal]).gain_limit_db <= 100


@pytest.mark.parametrize(
    ("make", "values", "message"),
    [
        (Spectrum.ar1, 1.0, "unstable.*between -1 and 1"),
        (Spectrum.ar1, np.nan, "unstable"),
        (Spectrum.from_ar, [1, -2.5, 1], "unstable.*radius 2,"),
        (Spectrum.from_ar, [0, 1], "must not start with 0"),
        (Spectrum.from_ar, [], "one row"),
        (Spectrum.from_autocorrelation, [1, 0.9, 0.1], "not positive definite.*lag 2.*0.62 and 1"),
        (Spectrum.from_autocorrelation, [0, 0], "variance"),
        (Spectrum.from_signals, [[1, np.nan, 2]], "NaN"),
        (Spectrum.from_signals, [np.ones((2, 2, 3))], "each channel"),
    ],
)
def test_an_impossible_source_says_what_would_work(make, values, message):
    with pytest.raises(SubbandError, match=message):
        make(values)
