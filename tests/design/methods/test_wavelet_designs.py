"""Vanishing moments, lifted pairs, and biorthogonal trees."""

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose

import subband
from subband.design import Subbands, Tree, design_bank, load_bank, reconstruction_error
from subband.design._banks.lifting import lifted, with_moments
from subband.design._theory.properties import parity


def moments(filters, count):
    return abs(filters @ np.vander(np.arange(filters.shape[1]), count)).max()


@pytest.mark.parametrize(("channels", "length", "least"), [(4, 16, 8.2), (8, 32, 9.2), (3, 15, 6)])
def test_two_moments_cost_little_gain(channels, length, least, ar1, gain_db, paraunitary_error):
    bank = design_bank("linear-phase", ar1, channels=channels, length=length, moments=2, starts=2)
    assert moments(bank.analysis[1:], 2) < 1e-9
    assert paraunitary_error(bank.analysis) < 1e-12
    assert gain_db(bank, ar1) > least


def test_the_most_moments_give_daubechies_response(ar1):
    bank = design_bank("mirror-image", ar1, channels=2, length=8, moments=4, starts=4)
    assert moments(bank.analysis[1:], 4) < 1e-9
    lows = bank.analysis[0], pywt.Wavelet("db4").dec_lo
    assert_allclose(*(abs(np.fft.fft(it, 32)) for it in lows), atol=1e-9)
    with pytest.raises(subband.OptionError, match="10 taps or more"):
        design_bank("mirror-image", ar1, channels=2, length=8, moments=5)


def test_the_published_steps_give_cdf_9_7():
    steps = with_moments(np.array([-1.586134342, -0.05298011854]))
    assert_allclose(steps[2:], [0.8829110762, 0.4435068522], atol=1e-8)
    assert_allclose(
        np.trim_zeros(lifted(steps)[0][0]), pywt.Wavelet("bior4.4").dec_lo[1:], atol=1e-8
    )


@pytest.mark.parametrize("length", [2, 5, 6, 7, 9])
def test_a_pair_has_linear_phase_and_reconstructs(length, ar1):
    bank = design_bank("linear-phase", ar1, channels=2, length=length, biorthogonal=True, starts=4)
    assert max(len(np.trim_zeros(taps)) for taps in bank.analysis) == length
    assert all(map(parity, [*bank.analysis, *bank.synthesis]))
    assert moments(np.array([bank.analysis[1], bank.synthesis[1]]), 1 + length % 2) < 1e-9
    assert reconstruction_error(bank) < 1e-24
    tree = None
    for _ in range(5):
        tree = Tree(bank, (tree,))
    gain = Subbands.of(tree, ar1).coding_gain_db()
    assert bank.structure["pyramid_gain_db"] == pytest.approx(gain)
    rival = {2: "haar", 5: "bior2.2", 6: "bior1.3", 7: "bior2.2", 9: "bior4.4"}[length]
    assert gain > Subbands.of(load_bank(f"pywt:{rival}^5"), ar1).coding_gain_db() - 1e-9


def test_a_biorthogonal_tree_gains_more(ar1):
    options = {"channels": 4, "length": 8, "depth": 2, "starts": 2, "min_gain": 0.1}
    plain, stretched = (design_bank("tree", ar1, biorthogonal=it, **options) for it in (None, True))
    assert reconstruction_error(stretched) < 1e-20
    gains = [Subbands.of(tree, ar1).coding_gain_db() for tree in (plain, stretched)]
    assert gains[1] > gains[0] + 0.2
