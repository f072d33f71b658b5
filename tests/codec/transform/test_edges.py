"""Boundary filters, and the fast form of a cosine-modulated bank."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from subband._stream.banks import as_carried, read_tree, write_tree
from subband._stream.fields import FieldReader, FieldWriter
from subband._transform.bank_choice import with_edges
from subband._transform.modulated import merge_fast, split_fast
from subband._transform.polyphase import merge, merge_planes, split, split_planes
from subband.design import Bank, Spectrum, Tree, design_bank, load_bank, reconstruction_error

AR1 = Spectrum.ar1(0.9)
BANKS = [
    *map(load_bank, ["pywt:db2", "pywt:sym6", "pywt:coif3", "pywt:db20", "pywt:dmey"]),
    design_bank("compaction", AR1, channels=3, length=12, starts=1),
    design_bank("cosine-modulated", AR1, channels=5, length=20, starts=1),
    Bank([[1, 1, 0, 0], [0.3, 0.3, 1, -1]], name="biorthogonal, with no symmetry"),
]
EDGED = [with_edges(Tree(bank)).bank for bank in BANKS]


@given(st.integers(0, len(BANKS) - 1), st.integers(1, 100), st.integers(1, 30))
def test_any_size_comes_back_from_no_more_coefficients(number, height, width):
    bank, signal = EDGED[number], np.random.default_rng(0).normal(size=(height, width))
    bands, tolerance = (
        split_planes(signal, bank, bank),
        1e-5 + 40 * reconstruction_error(BANKS[number]) ** 0.5,
    )
    assert bands.shape[1::2] == (-(-height // bank.channels), -(-width // bank.channels))
    assert_allclose(merge_planes(bands, bank, bank, signal.shape), signal, atol=tolerance)


@pytest.mark.parametrize("bank", EDGED, ids=lambda bank: bank.name)
def test_a_constant_is_at_the_ends_what_it_is_inside_and_a_ramp_has_no_seam(bank):
    count = 100 * bank.channels
    assert np.ptp(split(np.ones(count), bank, 0), axis=1).max() < 1e-9
    high = split(np.linspace(-1, 1, count), bank, 0)[1:]
    assert abs(high).max() < 1.2 * abs(high[:, 10:-10]).max() + 0.1


@pytest.mark.parametrize("bank", EDGED[:4], ids=lambda bank: bank.name)
def test_an_orthonormal_bank_stays_nearly_so(bank):
    sizes = np.linalg.svd(split(np.eye(90), bank, 0).reshape(90, 90), compute_uv=False)
    assert_allclose(sizes, 1, atol=0.06)


@pytest.mark.parametrize(("channels", "blocks"), [(32, 2), (34, 4), (32, 6), (256, 4)])
def test_a_prototype_is_carried_alone_and_runs_fast(channels, blocks, rng):
    options = {"channels": channels, "length": channels * blocks, "starts": 1, "iterations": 5}
    taps = design_bank("cosine-modulated", AR1, **options).analysis
    write_tree(writer := FieldWriter(), Tree(Bank(taps, taps[:, ::-1], verbatim=True)))
    assert len(writer.data) <= channels * blocks / 2 + 20
    bank, signal = read_tree(FieldReader(bytes(writer.data))).bank, rng.normal(size=(2, 700))
    assert_allclose(bank.analysis, taps, atol=1e-4)
    assert as_carried(Tree(bank)).bank is bank
    bands = split(signal, bank, 1)
    assert_allclose(split_fast(signal, bank, 1), bands, atol=1e-12)
    assert_allclose(merge_fast(bands, bank, 1, 700), merge(bands, bank, 1, 700), atol=1e-12)
    assert_allclose(merge_fast(bands, bank, 1, 700), signal, atol=1e-12)


@pytest.mark.parametrize("name", ["bior2.2", "bior4.4", "rbio2.2", "rbio4.4"])
def test_a_lifted_pair_is_carried_by_its_steps(name, rng):
    write_tree(writer := FieldWriter(), Tree(bank := load_bank(f"pywt:{name}")))
    back, signal = read_tree(FieldReader(bytes(writer.data))).bank, rng.normal(size=40)
    assert len(writer.data) < 50
    assert reconstruction_error(back) < 1e-24
    assert_allclose(split(signal, back, 0), split(signal, bank, 0), atol=1e-5)
