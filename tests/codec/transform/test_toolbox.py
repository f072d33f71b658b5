"""`analyze` as users of PyWavelets expect it."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import subband
from subband.corpus._measure.samples import photo
from subband.corpus._measure.signal import Signal
from subband.corpus._report.mosaic import mosaic
from subband.design import (
    Bank,
    Filters,
    Spectrum,
    Tree,
    design_bank,
    equivalent_filters,
    load_bank,
    save_bank,
)

BANKS = [
    "pywt:db4^2",
    "pywt:bior4.4",
    "pywt:haar",
    "lp-8x32/pywt:db2",
    "dct-4",
    design_bank("compaction", Spectrum.ar1(0.9), channels=3, length=12, starts=1),
]


@given(st.sampled_from(BANKS), st.lists(st.integers(1, 40), min_size=1, max_size=2))
def test_the_symmetric_mode_reconstructs(bank, shape):
    signal = np.random.default_rng(0).normal(size=shape)
    assert_allclose(
        subband.synthesize(subband.analyze(signal, bank, mode="symmetric")), signal, atol=1e-9
    )


@pytest.mark.parametrize("name", ["haar", "db4", "sym5", "coif2", "bior2.2", "bior4.4", "rbio3.1"])
@pytest.mark.parametrize("length", [1, 2, 7, 64])
def test_two_channels_give_the_coefficients_of_pywavelets(name, length, rng):
    signal = rng.normal(size=length)
    for bank in (pywt.Wavelet(name), f"pywt:{name}"):
        bands = subband.analyze(signal, bank, mode="symmetric")
        assert_allclose(list(bands), pywt.dwt(signal, name, "symmetric"), atol=1e-10)


def test_a_smoothed_ramp_keeps_its_ends():
    bands = subband.analyze(ramp := np.linspace(0, 1, 200), "pywt:db4^2", mode="symmetric")
    bands[1:] = 0
    assert_allclose(subband.synthesize(bands), ramp, atol=0.01)


def test_bands_are_assigned_to_but_keep_their_shape():
    bands = subband.analyze([1, 3, 5, 9], "pywt:haar")
    bands[0] *= 2
    bands[1] = np.zeros(2)
    assert_allclose(subband.synthesize(bands), [4, 4, 14, 14])
    with pytest.raises(subband.SubbandError, match="keeps its shape"):
        bands[1] = np.zeros(3)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_input_keeps_its_type(dtype, rng):
    signal = (rng.normal(size=(9, 20)) + 1j * rng.normal(size=(9, 20))).astype(dtype)
    bands = subband.analyze(signal, "lp-4x8")
    assert_allclose(bands[3].imag, subband.analyze(signal.imag, "lp-4x8")[3])
    back = subband.synthesize(bands)
    assert back.dtype == dtype
    assert_allclose(back, signal, atol=1e-5)


@pytest.mark.parametrize("name", ["haar", "db4", "bior4.4", "rbio3.1"])
@pytest.mark.parametrize("length", [1, 7, 64, 101])
@pytest.mark.filterwarnings("ignore:Level value")
def test_periodization_gives_the_coefficients_of_pywavelets(name, length, rng):
    signal = rng.normal(size=length)
    bands = subband.analyze(signal, f"pywt:{name}^3", mode="periodization")
    for ours, theirs in zip(bands, pywt.wavedec(signal, name, "periodization", 3), strict=True):
        assert_allclose(ours, theirs, atol=1e-10)
    assert_allclose(subband.synthesize(bands), signal, atol=1e-9)


@pytest.mark.parametrize("name", ["haar", "db4", "bior4.4"])
def test_undecimated_bands_are_the_stationary_transform_of_pywavelets(name, rng):
    signal, picture = rng.normal(size=64), rng.normal(size=(16, 24))
    bands = subband.analyze(signal, f"pywt:{name}^3", undecimated=True)
    assert_allclose(list(bands), pywt.swt(signal, name, 3, trim_approx=True), atol=1e-10)
    low, (rows, columns, both) = pywt.swt2(picture, name, 1, trim_approx=True)
    bands = subband.analyze(picture, f"pywt:{name}", undecimated=True)
    assert_allclose(list(bands), [low, columns, rows, both], atol=1e-10)


@given(st.sampled_from(BANKS), st.lists(st.integers(1, 20), min_size=1, max_size=2))
def test_undecimated_bands_have_the_shape_of_any_signal_and_give_it_back(bank, shape):
    signal = np.random.default_rng(0).normal(size=shape)
    bands = subband.analyze(signal, bank, undecimated=True)
    assert {band.shape for band in bands} == {signal.shape}
    assert_allclose(subband.synthesize(bands), signal, atol=1e-9)


def test_a_band_has_the_frequency_of_its_own_filter():
    order = [0, 2, 1, 3]
    shuffled = Tree(Bank(load_bank("lp-4x16").analysis[order]), (None, Tree(load_bank("dct-2"))))
    for frequency in np.array([2, 6, 9, 11, 14]) / 16:
        bands = subband.analyze(np.cos(np.pi * frequency * np.arange(512)), shuffled)
        assert bands.frequencies[np.argmax([(it**2).sum() for it in bands])] == (frequency,)


@pytest.fixture(scope="module")
def unequal():
    """Soman's figure 2.13: the sum and the difference of two filters of different branches."""
    three, two = Bank(BANKS[-1].analysis), Tree(load_bank("pywt:db2"))
    tree = equivalent_filters(Tree(three, (two, None, two)))
    filters = list(tree.analysis)
    filters[1], filters[3] = (filters[1] + sign * filters[3] for sign in (1, -1))
    filters[1], filters[3] = filters[1] / 2**0.5, filters[3] / 2**0.5
    return Filters(tuple(filters), tuple(it[::-1] for it in filters), tree.decimation)


def test_unequal_bands_that_are_no_tree_are_filtered_and_decimated(unequal, rng):
    signal = np.pad(rng.normal(size=60), 60)
    bands = subband.analyze(signal, unequal)
    assert bands.decimation == (6, 6, 3, 6, 6)
    for band, taps, factor in zip(bands, unequal.analysis, unequal.decimation, strict=True):
        phases = [np.convolve(signal, taps)[n::factor] for n in range(factor)]
        found = [np.trim_zeros(it.round(9)) for it in (band, *phases)]
        assert any(np.array_equal(found[0], it) for it in found[1:])


@pytest.mark.parametrize("options", [{}, {"mode": "symmetric"}, {"undecimated": True}])
def test_unequal_bands_reconstruct(unequal, options, rng):
    signal = rng.normal(size=(13, 20))
    bands = subband.analyze(signal, unequal, **options)
    assert len(bands) == 25
    assert_allclose(subband.synthesize(bands), signal, atol=1e-9)


@pytest.mark.parametrize("suffix", ["json", "csv", "mat"])
def test_unequal_bands_are_saved_and_code_a_photo(unequal, suffix, tmp_path):
    save_bank(unequal, path := tmp_path / f"bank.{suffix}")
    assert equivalent_filters(path).decimation == unequal.decimation
    stream = subband.encode(pixels := photo()[:64, :80], bank=path, psnr=40, effort="fast")
    assert np.mean((subband.decode(stream) - pixels.astype(float)) ** 2) <= 255**2 / 1e4


def test_a_mosaic_puts_each_band_where_its_filter_lies(unequal):
    assert mosaic(Signal(photo()[:48, :60]), load_bank(unequal)).shape == (48, 60, 3)
    dct = load_bank("dct-4").analysis
    plain, shuffled = (mosaic(Signal(photo()[:48, :60]), Bank(it)) for it in (dct, dct[::-1]))
    assert_allclose(plain, shuffled, atol=2)
