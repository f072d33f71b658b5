from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from subband.design import Spectrum, design_bank


@pytest.fixture(scope="session")
def ar1():
    return Spectrum.ar1(0.95)


@pytest.fixture(scope="session")
def ar4():
    """The reference AR(4) source."""
    poles = np.array([0.92 * np.exp(1.1j), 0.8 * np.exp(2.6j)])
    return Spectrum.from_ar(np.poly([*poles, *poles.conj()]).real)


@pytest.fixture(scope="session")
def designed():
    """`design_bank`, run once for each set of arguments."""
    return cache(design_bank)


@pytest.fixture(scope="session")
def gain_db():
    """An orthonormal bank's coding gain, straight from its definition."""

    def gain(bank, source):
        variances = np.diag(bank.analysis @ source.covariance(bank.length) @ bank.analysis.T)
        return 10 * (np.log10(variances.mean()) - np.log10(variances).mean())

    return gain


@pytest.fixture(scope="session")
def paraunitary_error():
    """The largest departure of the filters and their shifts from an orthonormal set."""

    def error(filters):
        channels, taps = filters.shape
        products = [filters[:, n:] @ filters[:, : taps - n].T for n in range(0, taps, channels)]
        products[0] -= np.eye(channels)
        return abs(np.array(products)).max()

    return error


@pytest.fixture(scope="session")
def check_gradient():
    """Compares an objective's gradient with central differences, coordinate by coordinate."""

    def check(objective, point):
        steps = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
        slopes = [(objective(point + h)[0] - objective(point - h)[0]) / 2e-6 for h in steps]
        assert np.abs(slopes).max() > 1e-3
        assert_allclose(objective(point)[1].ravel(), slopes, atol=1e-6 * np.abs(slopes).max())

    return check
