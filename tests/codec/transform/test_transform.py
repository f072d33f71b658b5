import dataclasses

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal

from subband import SubbandError, analyze, synthesize
from subband._transform.boundary import boundary_of
from subband._transform.matrix import dct_matrix
from subband._transform.polyphase import merge, merge_planes, split, split_planes
from subband._transform.refinement import precompensate
from subband._transform.tree import analyze_tree, reach, reconstructs_perfectly, synthesize_tree
from subband.design import Bank, Tree, catalogue, load_bank

ROOT3 = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
ODD = Bank(ROOT3, ROOT3[:, ::-1], "odd")
PADDED = Bank(*(np.pad(f, ((0, 0), (1, 1))) for f in (ODD.analysis, ODD.synthesis)), "padded")
WAVELETS = ["pywt:haar", "pywt:db4", "pywt:sym5", "pywt:bior4.4", "pywt:bior2.2", "pywt:bior3.5"]
TREES = ["lp-8x16/lp-4x8", "pywt:bior4.4^4", "pywt:db2^^3", "lp-4x8,2=pywt:db3"]
BANKS = [*catalogue(), *WAVELETS, ODD, PADDED]


def dct(channels):
    return Bank(dct_matrix(channels)[:, ::-1], dct_matrix(channels))


def slow_analysis(signal, bank):
    """Pad, convolve and keep every M-th sample."""
    boundary, channels = boundary_of(bank), bank.channels
    whole = np.pad(signal, (0, -len(signal) % channels), "edge")
    mode = {"half": "symmetric", "whole": "reflect", "periodic": "wrap"}[boundary.kind]
    extended = np.pad(whole, (boundary.lead, bank.length), mode)
    return [np.convolve(extended, taps, "valid")[: len(whole) : channels] for taps in bank.analysis]


@pytest.mark.parametrize("length", [1, 2, 7, 64, 1001, 20011])
@pytest.mark.parametrize("bank", BANKS, ids=lambda bank: getattr(bank, "name", bank))
def test_analysis_matches_plain_convolution(bank, length, rng):
    signal = rng.normal(size=length)
    assert_allclose(
        analyze(signal, bank).arrays, slow_analysis(signal, load_bank(bank)), atol=1e-11
    )


@pytest.mark.parametrize("shape", [(1,), (2,), (7,), (1001,), (1, 1), (1, 9), (37, 2), (67, 301)])
@pytest.mark.parametrize("bank", BANKS + TREES, ids=lambda bank: getattr(bank, "name", bank))
def test_synthesis_inverts_analysis(bank, shape, rng):
    signal = rng.normal(size=shape)
    assert_allclose(synthesize(analyze(signal, bank)), signal, atol=1e-9)
    single = synthesize(analyze(signal.astype(np.float32), bank))
    assert single.dtype == np.float32
    assert_allclose(single, signal, atol=2e-5)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("lp-8x32", "half"),
        ("pywt:bior3.5", "half"),
        ("pywt:bior4.4", "whole"),
        ("pywt:db4", "periodic"),
    ],
)
def test_linear_phase_banks_mirror_the_signal(name, kind):
    assert boundary_of(load_bank(name)).kind == kind


def test_two_dimensions_agree_with_pywavelets(rng):
    image = rng.normal(size=(48, 600))
    low, (horizontal, vertical, diagonal) = pywt.dwt2(image, "db4", "periodization")
    assert_allclose(
        analyze(image, "pywt:db4").arrays, [low, vertical, horizontal, diagonal], atol=1e-12
    )


@pytest.mark.parametrize("shape", [(1, 1), (5, 300), (131, 259)])
@pytest.mark.parametrize(
    "bank", ["lp-8x32", "pywt:db4", "pywt:bior4.4", ODD, *map(dct, (5, 9, 20))]
)
def test_both_axes_at_once_give_what_one_after_the_other_does(bank, shape, rng):
    down, across = load_bank("lp-4x16"), load_bank(bank)
    planes = rng.normal(size=(2, *shape)).astype(np.float32)
    bands = split_planes(planes, down, across)
    assert_array_equal(bands, split(split(planes, across, 2), down, 1))
    lengthwise = split(planes.swapaxes(1, 2), across, 1)
    assert_array_equal(np.moveaxis(lengthwise, 3, 1), split(planes, across, 2))
    bands[:, 1:3] = bands[0, :, :, 1] = bands[1, :, :9] = 0  # Silent streams are skipped.
    merged = merge_planes(bands, down, across, shape)
    assert_array_equal(merged, merge(merge(bands, across, 3, shape[1]), down, 1, shape[0]))
    other_way = merge(merge(bands[..., None], down, 1, shape[0]), across, 2, shape[1])
    assert_allclose(merged, other_way[..., 0], atol=1e-5)


def test_filters_far_longer_than_the_plane_is_high_agree_with_pywavelets(rng):
    image = rng.normal(size=(4, 90))
    low, (horizontal, vertical, diagonal) = pywt.dwt2(image, "db20", "periodization")
    bands = analyze(image, "pywt:db20")
    assert_allclose(bands.arrays, [low, vertical, horizontal, diagonal], atol=1e-12)
    assert_allclose(synthesize(bands), image, atol=1e-10)


def test_replaced_bands_are_the_ones_synthesized(rng):
    bands = analyze(rng.normal(size=(16, 16)), "dct-2")
    swapped = dataclasses.replace(bands, arrays=(bands[1], bands[0], *bands.arrays[2:]))
    assert_allclose(analyze(synthesize(swapped), "dct-2").arrays, swapped.arrays, atol=1e-12)


def test_other_axes_are_left_alone(rng):
    signal = rng.normal(size=(3, 50, 2))
    bands = analyze(signal, "lp-4x16", axes=-2)
    assert_allclose(bands[3][1, :, 1], slow_analysis(signal[1, :, 1], bands.bank)[3], atol=1e-12)
    assert_allclose(synthesize(bands), signal, atol=1e-12)


def test_threads_change_nothing(rng):
    signal = rng.normal(size=(700, 900)).astype(np.float32)
    signal.flags.writeable = False
    assert_array_equal(*(analyze(signal, "lp-8x16", threads=n).arrays for n in (1, 3)))


def test_a_tone_lands_in_the_band_of_its_frequency():
    for frequency in (np.arange(16) + 0.5) / 16:
        bands = analyze(np.cos(np.pi * frequency * np.arange(4096)), "lp-4x16//lp-4x16")
        assert bands.frequencies[np.argmax([band.var() for band in bands])] == (frequency,)


def test_weight_and_reach_are_those_of_a_synthesized_impulse():
    bands = analyze(np.zeros(512), "pywt:bior2.2^3")
    for band, weight, decimation in zip(bands, bands.weights, bands.decimation, strict=True):
        band[256 // decimation] = 1
        response = synthesize(bands)
        band[:] = 0
        assert np.sum(response**2) == pytest.approx(weight)
        assert 256 - response.nonzero()[0][0] <= reach(bands.bank)


def test_an_inexact_bank_is_refined_until_it_reconstructs(rng):
    exact, signal = load_bank("lp-4x8"), rng.normal(size=400)
    tree = Tree(Bank(exact.analysis.round(2), exact.synthesis.round(2)))
    assert reconstructs_perfectly(Tree(exact))
    assert not reconstructs_perfectly(tree)
    bands = analyze_tree(precompensate(signal, tree, (0,), tolerance=1e-14), tree, (0,))
    assert_allclose(synthesize_tree(bands, tree, (0,), (400,)), signal, atol=1e-6)


@pytest.mark.parametrize(
    ("signal", "axes"), [([], None), (3.0, None), (["a"], None), ([1.0], 1), ([[1.0]], (0, 0))]
)
def test_bad_signals_are_refused(signal, axes):
    with pytest.raises(SubbandError):
        analyze(signal, "dct-4", axes)


def test_bands_of_another_shape_are_refused():
    bands = analyze(np.ones(16), "dct-4")
    with pytest.raises(SubbandError, match="shapes"):
        synthesize(dataclasses.replace(bands, arrays=bands.arrays[1:]))
