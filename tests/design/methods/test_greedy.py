import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from subband import SubbandError
from subband.design import approximate_paraunitary, design_bank


def response(matrices, frequencies):
    powers = np.exp(-1j * np.outer(frequencies, np.arange(len(matrices))))
    return np.einsum("fn,npr->fpr", powers, matrices)


@given(
    shape=st.sampled_from([(1, 1), (3, 1), (3, 2), (4, 4)]),
    degree=st.integers(0, 4),
    options=st.fixed_dictionaries(
        {
            "real": st.booleans(),
            "phase_feedback": st.booleans(),
            "algorithm": st.sampled_from(["general", "fast"]),
            "seed": st.integers(0, 99),
        }
    ),
)
def test_the_error_never_rises_and_is_the_true_one(shape, degree, options):
    rng = np.random.default_rng(options["seed"])
    frequencies, weights = rng.uniform(0, 2 * np.pi, 12), rng.uniform(size=12)
    desired = rng.normal(size=(12, *shape)) + 1j * rng.normal(size=(12, *shape))
    fit = approximate_paraunitary(
        desired, frequencies, degree, weights=weights, iterations=60, **options
    )
    assert (np.diff(fit.errors) < 1e-12).all()

    actual = response(fit.coefficients(), frequencies)
    assert np.isrealobj(fit.coefficients()) == options["real"]
    assert_allclose(actual.conj().mT @ actual, [np.eye(shape[1])] * 12, atol=1e-10)
    if options["phase_feedback"]:
        desired = desired * np.exp(1j * np.angle((desired.conj() * actual).sum(axis=1)))[:, None]
    errors = (abs(desired - actual) ** 2).sum(axis=(1, 2))
    assert fit.errors[-1] == pytest.approx(np.average(errors, weights=weights))


def test_a_frequency_of_no_weight_is_ignored(rng):
    desired = np.linalg.qr(rng.normal(size=(2, 3, 3)))[0]
    fit = approximate_paraunitary(desired, [0, 1], degree=0, weights=[1, 0], iterations=1)
    assert_allclose(fit.coefficients()[0], desired[0], atol=1e-12)


def test_phase_feedback_lowers_the_error_with_either_algorithm(ar4):
    for algorithm in ("general", "fast"):
        size = {"channels": 4, "length": 12, "starts": 2, "iterations": 300, "algorithm": algorithm}
        free, fixed = (
            design_bank("greedy", ar4, phase_feedback=feedback, **size).structure["mean_error"]
            for feedback in (True, False)
        )
        assert free < 0.8 * fixed


@pytest.mark.parametrize(
    ("shape", "frequencies", "options", "message"),
    [
        ((2, 2, 3), [0, 1], {}, "transpose"),
        ((2, 2, 2), [0], {}, "one frequency"),
        ((2, 2, 2), [0, 1], {"weights": [1, -1]}, "negative"),
        ((2, 2, 2), [0, 1], {"algorithm": "slow"}, "general or fast"),
    ],
)
def test_an_impossible_fit_is_refused(shape, frequencies, options, message):
    with pytest.raises(SubbandError, match=message):
        approximate_paraunitary(np.ones(shape), frequencies, 1, **options)
