import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, ndimage

from subband._transform.gaps import _relax, fill_gaps


@given(
    array_shapes(min_dims=0, max_dims=5, max_side=7),
    st.sampled_from(["f4", "f8"]),
    st.sampled_from([0, 0.1, 0.9, 1]),
    st.sampled_from([1e-30, 1, 1e37]),
)
def test_the_samples_stay_and_the_filling_lies_among_them(shape, dtype, share, scale):
    rng = np.random.default_rng(0)
    gaps = np.asarray(rng.random(shape) < share)
    samples = np.where(gaps, np.nan, scale * rng.uniform(5, 30, shape)).astype(dtype, order="F")
    filled = fill_gaps(samples, gaps)
    assert filled.dtype == dtype
    assert_array_equal(np.isnan(samples), gaps)
    assert_array_equal(filled[~gaps], samples[~gaps])
    low, high = (0, 0) if gaps.all() else (np.nanmin(samples), np.nanmax(samples))
    assert ((filled >= low * (1 - 1e-5)) & (filled <= high * (1 + 1e-5))).all()


def test_a_sweep_is_that_of_gauss_seidel(rng):
    samples, gaps = rng.normal(size=(3, 4, 5)), rng.random((3, 4, 5)) < 0.5
    expected, weights = samples.copy(), np.array([0.1, 0.15, 0.25])
    for place in np.argwhere(gaps):
        padded = np.pad(expected, 1, "edge")
        pairs = [
            padded[*place + 1 - step] + padded[*place + 1 + step] for step in np.eye(3, dtype=int)
        ]
        expected[*place] = weights @ pairs
    shape, strides = np.array([[3, 4, 5], [20, 5, 1]])
    _relax(samples.ravel(), gaps.ravel(), shape, strides, weights, np.zeros(3, np.int64))
    assert_allclose(samples, expected)


def test_unrelated_channels_do_not_leak_into_each_other(rng):
    signals = np.sin(np.arange(2000)[:, None] / 200 + np.arange(6)) + 10 * rng.normal(size=6)
    assert_allclose(fill_gaps(signals, rng.random(signals.shape) < 0.1), signals, atol=0.2)


@pytest.mark.parametrize("shape", [(96, 96), (24, 32, 40)])
def test_the_filling_costs_less_than_the_nearest_values(shape, rng):
    field, land = (ndimage.gaussian_filter(rng.normal(size=shape), side) for side in (1.5, 5))
    gaps = land > 0
    nearest = field[*ndimage.distance_transform_edt(gaps, None, False, True)]

    def bits(samples):
        return np.log2(1 + (fft.dctn(samples, norm="ortho") / (field.std() / 8)) ** 2).sum()

    assert bits(fill_gaps(field, gaps)) < 0.8 * bits(nearest)
