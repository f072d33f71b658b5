"""`analyze` as users of PyWavelets expect it."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import subband
from subband.design import Spectrum, design_bank

BANKS = [
    "pywt:db4^2",
    "pywt:bior4.4",
    "pywt:haar",
    "lp-8x32/pywt:db2",
    "dct-4",
    design_bank("compaction", Spectrum.ar1(0.9), channels=3, length=12, starts=1),
]


@given(st.sampled_from(BANKS), st.lists(st.integers(1, 40), min_size=1, max_size=2))
def test_the_symmetric_mode_reconstructs(bank, shape):
    signal = np.random.default_rng(0).normal(size=shape)
    assert_allclose(
        subband.synthesize(subband.analyze(signal, bank, mode="symmetric")), signal, atol=1e-9
    )


@pytest.mark.parametrize("name", ["haar", "db4", "sym5", "coif2", "bior2.2", "bior4.4", "rbio3.1"])
@pytest.mark.parametrize("length", [1, 2, 7, 64])
def test_two_channels_give_the_coefficients_of_pywavelets(name, length, rng):
    signal = rng.normal(size=length)
    for bank in (pywt.Wavelet(name), f"pywt:{name}"):
        bands = subband.analyze(signal, bank, mode="symmetric")
        assert_allclose(list(bands), pywt.dwt(signal, name, "symmetric"), atol=1e-10)


def test_a_smoothed_ramp_keeps_its_ends():
    bands = subband.analyze(ramp := np.linspace(0, 1, 200), "pywt:db4^2", mode="symmetric")
    bands[1:] = 0
    assert_allclose(subband.synthesize(bands), ramp, atol=0.01)


def test_bands_are_assigned_to_but_keep_their_shape():
    bands = subband.analyze([1, 3, 5, 9], "pywt:haar")
    bands[0] *= 2
    bands[1] = np.zeros(2)
    assert_allclose(subband.synthesize(bands), [4, 4, 14, 14])
    with pytest.raises(subband.SubbandError, match="keeps its shape"):
        bands[1] = np.zeros(3)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_input_keeps_its_type(dtype, rng):
    signal = (rng.normal(size=(9, 20)) + 1j * rng.normal(size=(9, 20))).astype(dtype)
    bands = subband.analyze(signal, "lp-4x8")
    assert_allclose(bands[3].imag, subband.analyze(signal.imag, "lp-4x8")[3])
    back = subband.synthesize(bands)
    assert back.dtype == dtype
    assert_allclose(back, signal, atol=1e-5)
