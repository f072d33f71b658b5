import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose
from scipy.fft import dct

from subband._array.transform.axis import STOCK, Axis, _stock_tree
from subband._array.transform.choice import choose_axes
from subband._transform.matrix import dct_matrix, klt_matrix, product


@pytest.mark.parametrize("length", [1, 2, 13, 37, 64, 217, 1100])
@pytest.mark.parametrize("kind", STOCK)
def test_a_tree_gives_as_many_coefficients_as_samples_and_inverts(kind, length, rng):
    axis, lines = Axis(kind, length), rng.normal(size=(length, 19)).astype(np.float32)
    assert sum(axis.lengths) == length
    assert_allclose(axis.synthesize(axis.analyze(lines)), lines, atol=2e-5)
    assert np.abs(axis.analyze(np.ones_like(lines))[1:]).max(initial=0) < 1e-3


@pytest.mark.parametrize("length", [1, 5, 512])
def test_the_dct_is_scipys(length, rng):
    assert_allclose(dct_matrix(length), dct(np.eye(length), axis=0, norm="ortho"), atol=1e-12)
    lines = rng.normal(size=(length, 21)).astype(np.float32)
    assert_allclose(product(dct_matrix(length), lines), dct_matrix(length) @ lines, atol=1e-4)


def test_the_wavelet_is_pywavelets():
    bank = _stock_tree("cdf").bank
    expected = np.abs(pywt.Wavelet("bior4.4").filter_bank)
    assert_allclose(np.abs([*bank.analysis, *bank.synthesis]), expected, atol=1e-10)


def test_a_klt_is_orthonormal_whatever_is_sent(rng):
    vectors = rng.integers(-9, 9, (4, 12)).astype(np.int32)
    vectors[2] = 0
    matrix = klt_matrix(vectors)
    assert_allclose(matrix @ matrix.T, np.eye(12), atol=1e-12)
    assert abs(matrix[0] @ (vectors[0] @ dct_matrix(12))) == pytest.approx(
        np.linalg.norm(vectors[0])
    )


def test_mixed_channels_get_a_klt_that_parts_them(rng):
    sources = rng.normal(size=(2, 4000)).cumsum(axis=1) / 100
    mixed = (rng.normal(size=(9, 2)) @ sources).astype(np.float32)[:, None]
    axes, coefficients = choose_axes(mixed, 1e-3, None, 1)
    assert axes[0].kind == "klt"
    assert np.square(coefficients[2:]).sum() < 1e-3 * np.square(coefficients).sum()
