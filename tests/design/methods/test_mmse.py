import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.signal import lfilter

from subband import analyze, synthesize
from subband.design import (
    Spectrum,
    Subbands,
    allocate_bits,
    design_bank,
    mmse_coder,
    reconstruction_error,
)
from subband.design._methods.mmse.ideal import coder_for_bands, joint_optimum
from subband.design._methods.mmse.short import BandModel
from subband.design._theory.pcfb import pcfb

GAMMA = 2.71


@pytest.mark.parametrize("rate", [2.5, 2.91, 8])
def test_the_closed_form_is_the_joint_optimum(rate):
    roots = np.sqrt(pcfb(Spectrum.ar1(0.8), 2).spectra)
    # Proposition 4.1, for two bands that both get bits and keep all their frequencies.
    noise, integrals = GAMMA * 4.0**-rate, roots.mean(axis=1)
    variances = (integrals - noise * integrals[::-1]) / (1 - noise**2)
    rates, thresholds = rate + np.log2(variances / variances[::-1]) / 2, noise * variances[::-1]
    assert_allclose(joint_optimum(roots, rate, GAMMA), (rates, thresholds))


@pytest.mark.parametrize(("channels", "rate"), [(2, 1.2), (3, 2), (4, 1.5), (5, 4)])
def test_a_general_optimiser_finds_no_better_filters_or_bits(channels, rate, ar4):
    spectra = pcfb(ar4, channels, points=8).spectra

    def distortion(point):
        """Equation 3.5."""
        rates, products = point[:channels], point[channels:].reshape(spectra.shape)
        noise = GAMMA * 4.0**-rates * (products * np.sqrt(spectra)).mean(axis=1) ** 2
        return 10 * np.log10(noise.mean() + ((1 - products) ** 2 * spectra).mean())

    start = np.r_[np.full(channels, rate), np.ones(spectra.size)]
    spent = {"type": "eq", "fun": lambda point: point[:channels].mean() - rate}
    rival = minimize(
        distortion, start, bounds=[(0, None)] * len(start), constraints=spent, tol=1e-12
    )
    coder = coder_for_bands(spectra, rate, GAMMA)
    assert coder.distortion_db == pytest.approx(rival.fun, abs=1e-4)
    assert coder.rates == pytest.approx(rival.x[:channels], abs=1e-2)


@pytest.mark.parametrize("channels", [2, 3, 8])
def test_the_three_coders_rank_and_meet_at_a_high_rate(channels, ar4):
    low, high = (mmse_coder(ar4, channels, rate) for rate in (1, 12))
    assert low.distortion_db < low.half_whitening_distortion_db < low.pcfb_distortion_db
    assert high.distortion_db == pytest.approx(high.half_whitening_distortion_db, abs=1e-4)


@pytest.mark.parametrize("channels", [2, 3, 4])
@pytest.mark.filterwarnings("ignore:Cut to")
def test_windowed_filters_approach_the_ideal_ones(channels, ar4):
    figures = [
        design_bank("mmse", ar4, channels=channels, length=length, rate=2).structure
        for length in (32, 255, 4096)
    ]
    gaps = [figure["fir_distortion_db"] - figure["distortion_db"] for figure in figures]
    assert gaps[0] > gaps[1] > gaps[2] > 0
    assert gaps[2] < 0.1


def test_the_coding_gain_of_windowed_filters_is_near_that_of_half_whitening():
    source = Spectrum.ar1(0.8)
    gain = Subbands.of(design_bank("mmse", source, length=501, rate=2.91), source).coding_gain_db()
    assert gain == pytest.approx(16.858 + 10 * np.log10(GAMMA * 4**-2.91), abs=0.1)


def test_the_papers_103_taps_reconstruct_as_the_docs_say():
    bank = design_bank("mmse", Spectrum.ar1(0.8), length=103, rate=2.91)
    assert 10 * np.log10(reconstruction_error(bank)) == pytest.approx(-18.2, abs=0.05)


def test_the_predicted_distortion_is_that_of_a_simulation(rng):
    source, signal = Spectrum.ar1(0.8), lfilter([0.6], [1, -0.8], rng.normal(size=2**17))
    bank = design_bank("mmse", source, length=63, rate=2.91)
    bands = analyze(signal, bank)
    rates = allocate_bits(
        [band.var() for band in bands], 2.91, weights=(bank.synthesis**2).sum(axis=1)
    )
    for band, bits in zip(bands, rates, strict=True):
        band += np.sqrt(GAMMA * 4**-bits * band.var()) * rng.normal(size=band.shape)
    measured = 10 * np.log10(np.mean((synthesize(bands) - signal) ** 2))
    assert measured == pytest.approx(bank.structure["fir_distortion_db"], abs=0.05)


def test_short_filters_lie_between_the_base_and_the_ideal(ar4):
    figures = design_bank("mmse", ar4, base="lp-4x16", length=7, rate=3).structure
    assert (
        figures["distortion_db"]
        < figures["fir_distortion_db"]
        < figures["pcfb_distortion_db"] - 0.2
    )


@pytest.mark.parametrize("rate", [3, 6, 12])
def test_long_enough_filters_gain_all_that_ideal_ones_do(rate):
    figures = design_bank(
        "mmse", Spectrum.ar1(0.8), base="pywt:db8", length=15, rate=rate
    ).structure
    assert figures["fir_distortion_db"] == pytest.approx(figures["distortion_db"], abs=0.02)


def test_the_gradient_of_a_bands_error(ar4, rng, check_gradient):
    frequencies = np.linspace(0, np.pi, 64)
    band = BandModel(ar4.density(frequencies), 0.1, 0.05, np.cos(np.outer(range(4), frequencies)))
    check_gradient(band.loss, np.r_[1, 0.1 * rng.normal(size=3)])


def test_short_filters_keep_linear_phase(ar1):
    bank = design_bank("mmse", ar1, base="lp-8x16", length=3)
    assert bank.length == 32
    for filters in (bank.analysis, bank.synthesis):
        assert_array_equal(filters, (-1.0) ** np.arange(8)[:, None] * filters[:, ::-1])
