import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from subband import SubbandError
from subband.corpus._measure.bd_rate import bd_rate, bootstrap_interval, scores_at

RATES = np.array([0.25, 0.5, 1, 2])
SCORES = np.array([29.0, 32, 36, 41])


@pytest.mark.parametrize("factor", [0.5, 0.93, 1, 1.4])
def test_a_curve_scaled_in_rate_differs_by_that_factor(factor):
    assert bd_rate(factor * RATES, SCORES, RATES, SCORES) == pytest.approx(100 * (factor - 1))


def test_one_decibel_at_six_decibels_a_doubling_saves_a_sixth_of_an_octave():
    line = 30 + 6 * np.log2(RATES)
    assert bd_rate(RATES, line + 1, RATES, line) == pytest.approx(100 * (2 ** (-1 / 6) - 1))


def test_scores_above_the_ceiling_do_not_count():
    # The gap in log rate grows evenly from 0 at 30 dB to one octave at 50 dB.
    curves = [1, 8], [30, 50], [1, 4], [30, 50]
    assert bd_rate(*curves) == pytest.approx(100 * (2**0.5 - 1))
    assert bd_rate(*curves, ceiling=40) == pytest.approx(100 * (2**0.25 - 1))


@pytest.mark.parametrize("scores", [SCORES + 12, SCORES + 20, [math.inf] * 4, [math.nan] * 4])
def test_curves_that_do_not_overlap_have_no_bd_rate(scores):
    assert bd_rate(RATES, scores, RATES, SCORES) is None


def test_order_repeats_and_beaten_points_change_nothing():
    rates, scores = [2, 0.7, 0.25, 1, 1, 0.5, 3], [41, 31, 29, 36, 36, 32, math.inf]
    assert bd_rate(rates, scores, RATES, SCORES) == pytest.approx(0)


@pytest.mark.parametrize("rates", [[0, 1, 2, 3], [1, 2]])
def test_a_malformed_curve_is_refused(rates):
    with pytest.raises(SubbandError, match="one score for each rate"):
        bd_rate(rates, SCORES, RATES, SCORES)


def test_scores_are_interpolated_over_log_rate_and_not_far_beyond_the_curve():
    found = scores_at(RATES, 30 + 6 * np.log2(RATES), [0.2, 2**-0.5, 2.02, 2.5])
    assert_allclose(found, [np.nan, 27, 30 + 6 * np.log2(2.02), np.nan])


def test_the_interval_of_a_large_sample_is_the_normal_one(rng):
    values = rng.normal(5, 2, 400)
    half = 1.96 * values.std() / 20
    assert_allclose(bootstrap_interval(values), values.mean() + np.array([-half, half]), atol=0.02)
    assert bootstrap_interval([1.0]) is None
