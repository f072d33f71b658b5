from itertools import product

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from subband import SubbandError
from subband.design import (
    Spectrum,
    Subbands,
    Tree,
    design_bank,
    equivalent_filters,
    load_bank,
    orthonormality_error,
    recover_tree,
)

banks = st.sampled_from(["pywt:haar", "pywt:db2", "pywt:db3", "lp-4x8", "dct-4"]).map(load_bank)


def trees(depth):
    below = st.none() | trees(depth - 1) if depth > 1 else st.none()
    return banks.flatmap(
        lambda bank: st.tuples(*[below] * bank.channels).map(lambda c: Tree(bank, c))
    )


def leaves(signal, tree):
    for taps, child in zip(tree.bank.analysis, tree.children, strict=True):
        band = np.convolve(signal, taps)[:: tree.bank.channels]
        yield from leaves(band, child) if child else [band]


def prunings(bank, depth):
    below = [None, *prunings(bank, depth - 1)] if depth > 1 else [None]
    return [Tree(bank, children) for children in product(below, repeat=bank.channels)]


def assert_same_basis(ours, theirs):
    assert ours.decimation == theirs.decimation
    for one, other in zip(ours.analysis, theirs.analysis, strict=True):
        length = max(len(one), len(other))
        assert_allclose(
            *(np.pad(taps, (0, length - len(taps))) for taps in (one, other)), atol=1e-8
        )


@given(trees(3))
def test_equivalent_filters_give_the_trees_bands(tree):
    signal, filters = np.random.default_rng(0).normal(size=200), equivalent_filters(tree)
    for band, taps, factor in zip(
        leaves(signal, tree), filters.analysis, filters.decimation, strict=True
    ):
        direct = np.convolve(signal, taps)[::factor]
        assert_allclose(band[: len(direct)], direct[: len(band)], atol=1e-12)


def test_an_octave_trees_lowest_filter_is_the_scaling_function():
    scaling = pywt.upcoef("a", [1.0], "db3", level=4)
    assert_allclose(equivalent_filters(load_bank("pywt:db3^4")).synthesis[0], scaling)


@given(trees(3))
def test_a_tree_of_paraunitary_banks_is_orthonormal(tree):
    filters = equivalent_filters(tree)
    assert orthonormality_error(filters.analysis, filters.decimation) < 1e-10


def test_orthonormality_is_tested_at_the_gcd_of_two_decimations():
    # Shifts by 4 and by 6 meet at every even offset.
    assert orthonormality_error([[1], [0, 0, 1]], [4, 6]) == 1
    assert orthonormality_error([[1], [0, 1]], [4, 6]) == 0
    filters = equivalent_filters(load_bank("pywt:bior4.4^2"))
    assert orthonormality_error(filters.analysis, filters.decimation) > 0.01


@pytest.mark.parametrize(
    "name",
    ["pywt:db4^4", "pywt:db2/pywt:sym5/pywt:haar", "pywt:db2^^3", "lp-4x8/pywt:db2,2=lp-4x16"],
)
def test_a_tree_is_recovered_from_its_basis(name):
    original = load_bank(name)
    filters = equivalent_filters(original)
    tree = recover_tree(filters.analysis, filters.decimation)
    assert_same_basis(equivalent_filters(tree), filters)
    assert tree.depth == original.depth


def test_a_basis_that_mixes_two_branches_has_no_tree():
    # Soman's figure 2.13.
    filters = equivalent_filters(load_bank("lp-4x8/pywt:db2,2=pywt:db2"))
    basis = list(filters.analysis)
    basis[1], basis[3] = (basis[1] + basis[3]) / np.sqrt(2), (basis[1] - basis[3]) / np.sqrt(2)
    assert orthonormality_error(basis, filters.decimation) < 1e-10
    with pytest.raises(SubbandError, match="no tree"):
        recover_tree(basis, filters.decimation)


@given(trees(3))
def test_a_trees_name_spells_it(tree):
    assert_same_basis(equivalent_filters(load_bank(tree.name)), equivalent_filters(tree))


@pytest.mark.parametrize(
    ("name", "decimation"),
    [
        ("dct-2^3", (8, 8, 4, 2)),
        ("dct-2^^2", (4, 4, 4, 4)),
        ("dct-4/dct-2", (8, 8, 4, 4, 4)),
        ("dct-4,2=dct-2", (4, 4, 8, 8, 4)),
        ("dct-2^2,0.1=dct-2", (4, 8, 8, 2)),
    ],
)
def test_the_spelling_of_trees(name, decimation):
    assert equivalent_filters(load_bank(name)).decimation == decimation


@pytest.mark.parametrize(
    "name",
    ["", "lp-9x9", "dct-2/", "dct-2^0", "dct-2^99", "dct-2,2=dct-2", "dct-32^^9", "pywt:morl"],
)
def test_a_misspelled_bank_is_refused(name):
    with pytest.raises(SubbandError):
        load_bank(name)


@pytest.mark.parametrize("min_gain", [0.01, 0.1, 0.3])
def test_pruning_finds_the_best_of_all_subtrees(min_gain, ar4):
    def merit(tree):
        return Subbands.of(tree, ar4).coding_gain_db() - min_gain * (tree.bands - 1)

    best = design_bank("tree", ar4, base="pywt:db3", depth=3, min_gain=min_gain)
    assert merit(best) == pytest.approx(max(map(merit, prunings(load_bank("pywt:db3"), 3))))


def test_banks_designed_for_their_nodes_beat_daubechies(ar4):
    designed, fixed = (
        design_bank("tree", ar4, depth=3),
        design_bank("tree", ar4, depth=3, base="pywt:db4"),
    )
    assert (
        Subbands.of(designed, ar4).coding_gain_db() > Subbands.of(fixed, ar4).coding_gain_db() + 0.1
    )


def test_white_noise_is_split_only_once():
    assert design_bank("tree", Spectrum.ar1(0), base="lp-4x8").bands == 4
