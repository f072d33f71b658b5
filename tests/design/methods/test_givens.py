import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from subband.design import design_bank
from subband.design._banks.cascade import from_polyphase
from subband.design._methods.givens import (
    GivensFit,
    downhill,
    mean_error,
    sign_matrices,
    soft_peak_error,
)
from subband.design._theory.pcfb import pcfb_target


def errors_of(bank, source):
    """The squared distance to the PCFB at each frequency, with every column's phase free."""
    channels = bank.channels
    folded = (np.arange(256) + 0.5) * np.pi / 256
    aliases = (folded[:, None] + 2 * np.pi * np.arange(channels)) / channels
    aliases = np.take_along_axis(aliases, np.argsort(-source.density(aliases)), axis=1)
    ranked = np.array(bank.structure["permutation"]).T @ bank.analysis
    gains = (np.exp(-1j * aliases[..., None] * np.arange(bank.length)) * ranked).sum(axis=2)
    return 2 * (1 - abs(gains) / np.sqrt(channels)).sum(axis=1)


@given(channels=st.integers(2, 6), stages=st.integers(1, 6), seed=st.integers(0, 2**32))
def test_any_angles_give_a_paraunitary_bank(channels, stages, seed, ar4, paraunitary_error):
    rng = np.random.default_rng(seed)
    fit = GivensFit(pcfb_target(ar4, channels, 1), rng.choice([1, -1], channels), False)
    matrices = fit.coefficients(20 * rng.normal(size=(stages, channels * (channels - 1) // 2)))[0]
    assert paraunitary_error(from_polyphase(matrices)) < 1e-10


@pytest.mark.parametrize("summary", [mean_error, soft_peak_error(10)])
@pytest.mark.parametrize("free_phase", [False, True])
def test_the_gradient_of_the_fit(summary, free_phase, ar4, rng, check_gradient):
    fit = GivensFit(pcfb_target(ar4, 4, 2, weighted=True), np.array([1, -1, -1, 1]), free_phase)
    check_gradient(fit.objective(summary, 3), rng.normal(size=(3, 6)))


@pytest.mark.parametrize("length", [8, 16])
def test_minimax_has_the_lower_peak_and_least_squares_the_lower_mean(length, ar4, designed):
    banks = [
        designed(name, ar4, channels=4, length=length) for name in ("givens", "givens-minimax")
    ]
    squares, minimax = errors = [errors_of(bank, ar4) for bank in banks]
    assert minimax.max() < squares.max()
    assert squares.mean() < minimax.mean()
    for bank, own in zip(banks, errors, strict=True):
        reported = bank.structure["mean_error"], bank.structure["peak_error"]
        assert_allclose(reported, (own.mean(), own.max()))


def test_phase_modification_lowers_the_error(ar4, designed):
    fixed = design_bank("givens", ar4, channels=4, length=8, phase_feedback=False)
    free = designed("givens", ar4, channels=4, length=8)
    assert free.structure["mean_error"] < 0.8 * fixed.structure["mean_error"]
    assert free.structure["local_minimum"]


def test_the_hessian_test_tells_a_minimum_from_a_saddle():
    def quadratic(*curvatures):
        return lambda x: (x * curvatures @ x / 2, x * curvatures)

    assert downhill(quadratic(1, 0), np.zeros(2)) is None
    assert_allclose(abs(downhill(quadratic(1, -1), np.zeros(2))), [0, 1])
    assert_allclose(downhill(quadratic(1, 1), np.array([3.0, 0])), [-1, 0])


def test_four_channels_try_every_sign_matrix(rng):
    assert len({tuple(signs) for signs in sign_matrices(4, 16, rng)}) == 16
