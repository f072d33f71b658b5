import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subband.design import Spectrum, design_bank, is_polyphase_basis, load_bank


def delays(offsets):
    return [np.eye(offset + 1)[-1] for offset in offsets]


@given(st.integers(2, 7), st.integers(1, 12))
def test_a_stride_is_valid_when_it_is_prime_to_the_channels(channels, stride):
    valid = is_polyphase_basis(delays(stride * np.arange(channels)))
    assert valid == (math.gcd(channels, stride) == 1)


@given(st.lists(st.integers(0, 20), min_size=2, max_size=4))
def test_offsets_are_valid_when_their_residues_differ(offsets):
    residues = {offset % len(offsets) for offset in offsets}
    assert is_polyphase_basis(delays(offsets)) == (len(residues) == len(offsets))


def test_filters_are_valid_when_their_determinant_is_a_delay():
    assert is_polyphase_basis(load_bank("pywt:bior2.2").analysis)
    assert not is_polyphase_basis([[1, 0, 0.5], [0, 1]])


def test_the_search_finds_the_best_of_all_offsets(ar4, gain_db, paraunitary_error):
    covariance = ar4.covariance(15)
    least = min(
        np.linalg.det(covariance[np.ix_(offsets, offsets)])
        for offsets in combinations(range(15), 4)
        if len({offset % 4 for offset in offsets}) == 4
    )
    bank = design_bank("generalized-polyphase", ar4, channels=4, max_offset=14)
    assert gain_db(bank, ar4) == pytest.approx(-2.5 * np.log10(least))
    assert bank.length <= 15
    assert paraunitary_error(bank.analysis) < 1e-10


@pytest.mark.parametrize("channels", [2, 5, 8])
def test_an_ar1_source_is_best_in_plain_blocks(channels):
    bank = design_bank("generalized-polyphase", Spectrum.ar1(0.9), channels=channels)
    assert bank.structure["offsets"] == list(range(channels))
