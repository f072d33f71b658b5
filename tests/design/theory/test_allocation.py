from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from subband import SubbandError
from subband.design import allocate_bits, allocate_whole_bits, coding_gain_db

# Uniform, an octave tree, and a bank that no tree gives.
DECIMATIONS = [(4, 4, 4, 4), (8, 8, 4, 2), (2, 3, 12, 12)]
four = st.lists(st.floats(1e-3, 1e3), min_size=4, max_size=4).map(np.array)


@pytest.mark.parametrize("decimation", DECIMATIONS)
def test_a_high_rate_follows_the_closed_form(decimation):
    variances, share = np.array([30, 4, 1, 0.2]), 1 / np.array(decimation)
    geometric = np.prod(variances**share)
    bits = allocate_bits(variances, 8, decimation)
    assert_allclose(bits, 8 + np.log2(variances / geometric) / 2)
    pcm, coded = share @ variances * 4.0**-8, share @ (variances * 4.0**-bits)
    assert coding_gain_db(variances, decimation) == pytest.approx(10 * np.log10(pcm / coded))


@given(four, four, st.floats(0.01, 6), st.sampled_from(DECIMATIONS))
def test_a_general_optimiser_finds_no_better_bits(variances, weights, rate, decimation):
    share = 1 / np.array(decimation)

    def error(bits):
        return np.log(share @ (weights * variances * 4.0**-bits))

    spent = {"type": "eq", "fun": lambda bits: share @ bits - rate}
    rival = minimize(error, np.full(4, rate), bounds=[(0, None)] * 4, constraints=spent)
    bits = allocate_bits(variances, rate, decimation, weights)
    assert bits.min() >= 0
    assert share @ bits == pytest.approx(rate)
    assert error(bits) <= rival.fun + 1e-6


@given(four, st.integers(0, 7))
def test_whole_bits_are_the_best_of_all_for_a_uniform_bank(variances, total):
    ways = np.array([bits for bits in product(range(8), repeat=4) if sum(bits) == total])
    bits = allocate_whole_bits(variances, total / 4)
    assert bits.sum() == total
    assert 4.0**-bits @ variances == pytest.approx((4.0**-ways @ variances).min())


@given(four, st.floats(0, 6), st.sampled_from(DECIMATIONS))
def test_whole_bits_leave_less_than_the_cheapest_bit_unspent(variances, rate, decimation):
    share = 1 / np.array(decimation)
    assert -1e-9 < rate - share @ allocate_whole_bits(variances, rate, decimation) < share.min()


def test_empty_bands_get_no_bits_and_a_finite_gain():
    assert_allclose(allocate_bits([1, 0], 2), [4, 0])
    assert_allclose(allocate_whole_bits([1, 0], 9, max_bits=5), [5, 0])
    assert coding_gain_db([0, 0]) == 0
    assert 100 < coding_gain_db([1, 0]) < np.inf


@pytest.mark.parametrize(
    "arguments", [([], 1), ([1, -1], 1), ([1, np.nan], 1), ([1, 1], -1), ([1, 1], 1, [2, 2, 2])]
)
def test_impossible_bands_are_refused(arguments):
    with pytest.raises(SubbandError):
        allocate_bits(*arguments)
