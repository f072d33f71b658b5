import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from subband.design import Spectrum, design_bank
from subband.design._methods.compaction import compaction_loss, householder_cascade


@given(channels=st.integers(2, 8), degree=st.integers(0, 12), seed=st.integers(0, 2**32))
def test_any_vectors_give_a_paraunitary_bank(channels, degree, seed, paraunitary_error):
    vectors = np.random.default_rng(seed).normal(size=(degree, channels))
    assert paraunitary_error(householder_cascade(vectors)[0]) < 1e-10


def test_the_gradient_of_the_determinant(ar4, rng, check_gradient):
    check_gradient(compaction_loss(ar4.covariance(20)), rng.normal(size=(4, 4)))


def test_the_gain_starts_at_the_klts_and_grows_with_the_degree(ar4, gain_db):
    banks = [design_bank("compaction", ar4, channels=3, length=n, starts=6) for n in (3, 6, 9, 12)]
    gains = [gain_db(bank, ar4) for bank in banks]
    assert gains[0] == pytest.approx(-10 / 3 * np.log10(np.linalg.det(ar4.covariance(3))))
    assert (np.diff(gains) > 0).all()


@pytest.mark.parametrize(("method", "length"), [("compaction", 15), ("klt", 5)])
def test_the_bands_are_uncorrelated(method, length, ar4):
    filters = design_bank(method, ar4, channels=5, length=length, starts=2).analysis
    covariance = filters @ ar4.covariance(length) @ filters.T
    assert_allclose(covariance, np.diag(np.diag(covariance)), atol=1e-12)


def test_the_klt_of_white_noise_still_has_linear_phase():
    filters = design_bank("klt", Spectrum.ar1(0), channels=6).analysis
    assert_allclose(filters, (-1.0) ** np.arange(6)[:, None] * filters[:, ::-1])
    assert_allclose(filters @ filters.T, np.eye(6), atol=1e-12)
