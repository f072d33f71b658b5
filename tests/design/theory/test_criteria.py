import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import norm

from subband import analyze
from subband.design import Spectrum, Subbands, load_bank


@pytest.fixture(scope="module")
def signal(ar4):
    noise = np.random.default_rng(1).normal(size=2**18)
    return lfilter([np.sqrt(ar4.innovation)], ar4.polynomial, noise)


@pytest.mark.parametrize("name", ["lp-8x16", "pywt:bior4.4^3", "lp-4x8,2=pywt:db3"])
def test_predicted_variances_are_the_measured_ones(name, ar4, signal):
    bank = load_bank(name)
    measured = [band.var() for band in analyze(signal, bank)]
    assert_allclose(Subbands.of(bank, ar4).variances, measured, rtol=0.04)


def test_a_biorthogonal_bank_counts_its_synthesis_energies(ar1):
    # The 5/3 pair, whose synthesis filters have the energies 3/2 and 46/64.
    gain = Subbands.of(load_bank("pywt:bior2.2"), ar1).coding_gain_db()
    low, high = np.array([-1, 2, 6, 2, -1]) / 8, np.array([-1, 2, -1]) / 2
    variances = [taps @ ar1.covariance(len(taps)) @ taps for taps in (low, high)]
    assert gain == pytest.approx(-5 * np.log10(np.prod(variances) * 1.5 * 46 / 64))


def test_the_denoising_error_is_what_wiener_multipliers_leave(ar4, signal, rng):
    bank = load_bank("lp-4x16/dct-2")
    model = Subbands.of(bank, ar4)
    clean, noisy = (analyze(x, bank) for x in (signal, signal + 0.7 * rng.normal(size=2**18)))
    multipliers = model.variances / (model.variances + 0.49)
    left = sum(((k * y - x) ** 2).sum() for k, x, y in zip(multipliers, clean, noisy, strict=True))
    assert model.denoising_error(0.49) == pytest.approx(left / len(signal), rel=0.01)


def test_the_dmt_power_is_equation_41(ar4):
    bands, bits = Subbands.of(load_bank("dct-4"), ar4), np.array([2, 3, 4, 5])
    margins = (4.0**bits - 1) / 3 * norm.isf(1e-9 / (2 * (1 - 2.0**-bits))) ** 2
    assert 4 * bands.dmt_power() == pytest.approx(margins @ np.sort(bands.variances)[::-1])


def test_longer_greedy_banks_approach_the_pcfb_in_all_four_criteria(ar4, designed):
    fits = [Subbands.of(designed("greedy", ar4, channels=4, length=n), ar4) for n in (8, 40)]
    ladder = [Subbands.of_klt(ar4, 4), *fits, Subbands.of_pcfb(ar4, 4)]
    merits = [
        [b.coding_gain_db(), b.multiresolution()[1][1], -b.denoising_error(1), -b.dmt_power()]
        for b in ladder
    ]
    assert (np.diff(merits, axis=0) > 0).all()


@pytest.mark.parametrize("name", ["lp-8x32", "dct-8", "pywt:db8^^3"])
def test_the_pcfb_majorizes_every_orthonormal_bank(name, ar4):
    shares, energy = Subbands.of(load_bank(name), ar4).multiresolution()
    assert_allclose(shares, np.arange(1, 9) / 8)
    assert (Subbands.of_pcfb(ar4, 8).multiresolution()[1][:-1] > energy[:-1]).all()


@pytest.mark.parametrize("rho", [0.5, 0.999, -0.9])
def test_the_two_channel_pcfb_of_an_ar1_source_has_its_closed_form(rho):
    low = 4 / np.pi * np.arctan((1 + abs(rho)) / (1 - abs(rho)))
    assert_allclose(Subbands.of_pcfb(Spectrum.ar1(rho), 2).variances, [low, 2 - low], rtol=1e-5)
