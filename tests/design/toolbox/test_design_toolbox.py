"""The toolbox, against SciPy and PyWavelets."""

import csv
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose
from scipy.io import loadmat
from scipy.signal import freqz, lfilter, upfirdn, welch

import subband
from subband import design
from subband.design import Bank, Spectrum, Subbands, load_bank
from subband.design._theory.properties import stopband_attenuation_db, symmetry

pytestmark = pytest.mark.usefixtures("in_scratch_folder")
AR1 = Spectrum.ar1(0.95)


@pytest.mark.parametrize("points", [2, 9, 512])
@pytest.mark.parametrize("name", ["lp-8x32", "pywt:db4^3"])
def test_responses_are_those_of_freqz(name, points):
    frequencies, responses = design.frequency_response(name, points)
    assert (frequencies[0], frequencies[-1]) == (0, np.pi)
    wanted = [freqz(taps, worN=frequencies)[1] for taps in design.equivalent_filters(name).analysis]
    assert_allclose(responses, wanted, atol=1e-10)


def test_the_polyphase_matrix_filters_blocks_as_upfirdn_does(rng):
    signal, matrices = rng.normal(size=64), design.polyphase_matrix("lp-4x16")
    blocks = np.pad(signal, (3, 0))[:64].reshape(-1, 4)[:, ::-1]
    bands = sum(np.pad(blocks, ((n, 0), (0, 0)))[:16] @ it.T for n, it in enumerate(matrices))
    wanted = [upfirdn(taps, signal, down=4)[:16] for taps in load_bank("lp-4x16").analysis]
    assert_allclose(bands.T, wanted, atol=1e-12)


def test_a_tree_has_a_paraunitary_polyphase_matrix():
    response = np.fft.fft(design.polyphase_matrix("pywt:db2^2"), 7, axis=0)
    assert_allclose(response @ response.conj().mT, np.tile(np.eye(4), (7, 1, 1)), atol=1e-10)


@pytest.mark.parametrize("name", ["db2", "sym5", "coif1"])
def test_wavelets_are_those_of_pywavelets(name):
    *functions, times = pywt.Wavelet(name).wavefun(5)
    found = design.wavelets(f"pywt:{name}", levels=5)
    assert_allclose(found[0], times, atol=1e-12)
    assert_allclose(found[1], functions, atol=1e-10)


@pytest.mark.parametrize("most", [2**24, 2**12])
def test_the_wavelets_of_four_bands_are_orthonormal_on_any_grid(most, monkeypatch):
    monkeypatch.setattr("subband.design._toolbox.responses._MOST_VALUES", most)
    times, functions = design.wavelets("lp-4x16", 5)
    assert functions.size < 2 * most
    assert_allclose(functions @ functions.T * times[1], np.eye(4), atol=0.03)


def test_a_density_of_welch_gives_its_source(rng):
    signal = lfilter([1], [1, -1.2, 0.5], rng.normal(size=1 << 17))
    hertz, density = welch(signal, nperseg=512, detrend=False)
    density[1:-1] /= 2
    source = Spectrum.from_density(2 * np.pi * hertz, density)
    assert source.variance == pytest.approx(signal.var(), rel=0.02)
    assert_allclose(source.polynomial[:4], [1, -1.2, 0.5, 0], atol=0.02)
    with pytest.warns(subband.SubbandWarning, match="not at π"):
        assert_allclose(Spectrum.from_density(hertz, density).lags, source.lags, atol=1e-9)
    with pytest.raises(subband.SubbandError, match="not negative"):
        Spectrum.from_density(hertz, np.log(density))


@pytest.mark.parametrize("source", [None, AR1])
def test_a_plot_draws_each_response(source):
    curve = design.plot_bank("pywt:db4", source).axes[0].lines[1]
    gains = freqz(pywt.Wavelet("db4").dec_hi, worN=np.pi * curve.get_xdata()[99:])[1]
    assert_allclose(curve.get_ydata()[99:], 10 * np.log10(abs(gains) ** 2 / 2), atol=1e-3)


@pytest.fixture(scope="module")
def others():
    sizes = {"linear-phase": (3, 9), "compaction": (3, 12), "cosine-modulated": (6, 24)}
    return {
        method: design.design_bank(method, AR1, channels=channels, length=length, starts=2)
        for method, (channels, length) in sizes.items()
    }


@pytest.mark.parametrize(
    ("name", "degree"),
    [("pywt:db4", 3), ("pywt:db10", 9), ("lp-8x32", 12), ("dct-4", 0), ("compaction", 3)],
)
def test_householder_blocks_multiply_out_to_the_bank(name, degree, others):
    lattice = design.factorize(bank := load_bank(others.get(name, name)), "householder")
    assert lattice.vectors.shape == (degree, bank.channels)
    assert_allclose(lattice.filters(), bank.analysis, atol=1e-9)
    product = np.eye(bank.channels)
    for vector in lattice.vectors:
        product = (np.eye(bank.channels) + np.outer(vector, vector) * (0.5 - 1)) @ product
    matrices = design.polyphase_matrix(bank)
    at_two = sum(matrix * 0.5**n for n, matrix in enumerate(matrices))
    assert_allclose(lattice.output @ product, at_two, atol=1e-8)


@pytest.mark.parametrize(
    "name",
    ["lp-8x32", "dct-8", "pywt:db4^2", "pywt:bior4.4", "photo-4x24", "linear-phase", "compaction",
     "cosine-modulated"],
)  # fmt: skip
def test_a_rounded_lattice_keeps_its_structure_and_nears_its_bank(name, others):
    bank, errors = load_bank(others.get(name, name)), []
    own = design.equivalent_filters(bank).analysis[0]
    for bits in (6, 12):
        rounded = design.quantize_bank(bank, bits)
        filters = design.equivalent_filters(rounded)
        assert design.reconstruction_error(rounded) < 1e-24
        assert ("linear" in symmetry(rounded)) == ("linear" in symmetry(bank))
        if name not in ("pywt:bior4.4", "photo-4x24"):
            assert design.orthonormality_error(filters.analysis, filters.decimation) < 1e-12
        errors.append(
            abs(abs(np.fft.fft(filters.analysis[0], 99)) - abs(np.fft.fft(own, 99))).max()
        )
    assert 0 < errors[1] < min(errors[0] / 4, 0.01)


@pytest.mark.parametrize("suffix", ["json", "csv", "npy", "npz", "mat"])
@pytest.mark.parametrize("name", ["pywt:haar", "pywt:bior4.4", "dct-8", "lp-8x16", "photo-4x24"])
def test_a_saved_bank_is_read_by_its_own_library_and_by_ours(name, suffix):
    design.save_bank(name, path := f"bank.{suffix}")
    bank, back = load_bank(name), load_bank(path)
    both = np.vstack([bank.analysis, bank.synthesis])
    assert np.array_equal(np.vstack([back.analysis, back.synthesis]), both)
    if suffix in ("npz", "mat"):
        arrays = np.load(path) if suffix == "npz" else loadmat(path)
        assert np.array_equal(np.vstack([arrays["analysis"], arrays["synthesis"]]), both)
    elif suffix != "json":
        table = np.load(path) if suffix == "npy" else np.loadtxt(path, delimiter=",").T
        assert np.array_equal(table, both)
    with pytest.raises(subband.SubbandError, match="force"):
        design.save_bank(name, path)


@pytest.mark.parametrize("suffix", ["csv", "npz", "mat"])
def test_a_saved_tree_loads_again(suffix):
    design.save_bank("pywt:bior4.4^2,1=dct-4", path := f"tree.{suffix}")
    assert load_bank(path).name == "pywt:bior4.4^2,1=dct-4"
    if suffix == "csv":
        Path(path).write_bytes(Path(path).read_bytes().replace(b"\n", b"\r"))
        assert load_bank(path).depth == 2
    with pytest.raises(subband.OptionError, match=r"tree\.npz"):
        design.save_bank(path, "tree.npy")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["csv", "npz", "mat"])
def test_saved_mmse_filters_keep_their_base(suffix):
    bank = design.design_bank("mmse", AR1, base="lp-4x8", iterations=2)
    design.save_bank(bank, path := f"mmse.{suffix}")
    assert load_bank(path).structure["base"] == "lp-4x8"


def test_a_table_whose_columns_would_make_another_bank_says_which_it_is():
    for name, is_ambiguous in (("pywt:bior4.4", True), ("lp-4x16", False)):
        design.save_bank(name, "bank.csv", force=True)
        assert ('"analysis":' in Path("bank.csv").read_text()) == is_ambiguous
        with Path("bank.csv").open() as file, Path("saved.csv").open("w") as again:
            csv.writer(again).writerows(csv.reader(file))  # as a spreadsheet does
        assert_allclose(load_bank("saved.csv").analysis, load_bank(name).analysis)


def test_a_c_header_compiles_to_the_taps(program, tmp_path):
    design.save_bank("pywt:db2", "2 my-bank.h")
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "2 my-bank.h"\n'
        'int main(void) { printf("%.17g", bank_2_my_bank_synthesis[1][BANK_2_MY_BANK_TAPS - 2]); }'
    )
    subprocess.run([program("cc"), "main.c"], check=True)
    assert float(subprocess.check_output(["./a.out"])) == pywt.Wavelet("db2").rec_hi[2]


def test_a_name_works_wherever_a_bank_does():
    assert Subbands.of("dct-8", AR1).coding_gain_db() == pytest.approx(8.8259, abs=1e-4)
    assert design.reconstruction_error(pywt.Wavelet("db2")) < 1e-20
    assert_allclose(design.factorize("lp-4x8").filters(), load_bank("lp-4x8").analysis, atol=1e-9)
    assert design.equivalent_filters("dct-2^2").decimation == (4, 4, 2)
    three = design.design_bank("klt", AR1, channels=3)
    assert design.interleave("dct-4", three).channels == 7
    assert repr(load_bank("lp-8x16")) == "<Bank 'lp-8x16': 8 channels of 16 taps>"
    assert repr(load_bank("dct-2^3")) == "<Tree 'dct-2^3': 4 bands, 3 deep>"


def test_a_tree_has_the_stopband_of_its_equivalent_filters():
    assert (
        stopband_attenuation_db(load_bank("pywt:db4^^3"))
        < 12
        < stopband_attenuation_db(load_bank("pywt:db4"))
    )
    assert stopband_attenuation_db(load_bank("lp-8x32^^4")) is None


def test_multiresolution_does_not_change_with_a_channels_scale():
    bank, scales = load_bank("pywt:bior4.4"), np.array([[1e-3], [50]])
    scaled = Bank(bank.analysis * scales, bank.synthesis / scales)
    assert_allclose(*(Subbands.of(it, AR1).multiresolution() for it in (scaled, bank)))


def test_a_bank_file_is_used_as_the_docs_say(rng):
    fields, signal = json.loads(design.bank_to_json("pywt:bior4.4/lp-4x8")), rng.normal(size=99)
    total = 0
    for forward, back, factor in zip(
        *map(fields.get, ("analysis", "synthesis", "decimation")), strict=True
    ):
        band = np.convolve(signal, forward)[::factor]
        total += upfirdn(back, band, up=factor)[len(back) - 1 :][:99]
    assert_allclose(total, signal, atol=1e-9)
