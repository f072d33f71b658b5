"""One test for each row of docs/papers.md."""

import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from subband.design import (
    Bank,
    Spectrum,
    Subbands,
    approximate_paraunitary,
    design_bank,
    factorize,
    load_bank,
    mmse_coder,
)

PAGE = (Path(__file__).parents[2] / "docs" / "papers.md").read_text(encoding="utf-8")
# Soman's table 5.1: taps 0 to 15 of filters 0 to 3, one filter a column.
TABLE_5_1 = """
2.7063633740569e-02 -1.6091969205871e-02 -2.8456950643002e-02 1.4960492098433e-02
-1.2136967794206e-04 4.5104219698022e-02 1.9019503506337e-03 4.4678162875469e-02
1.2169911500658e-04 5.7067555274487e-03 4.0561845270800e-02 -4.0347878743950e-03
-1.0939438116179e-02 1.1596091494340e-02 2.9503201934660e-03 -1.2928325761109e-02
-3.9006836245961e-02 1.4102613035988e-02 -2.2991473562361e-02 -1.5109881590786e-02
-1.7129046826691e-02 -1.1144644575007e-02 3.4018237002281e-03 -4.9444834516179e-02
-6.2580468711733e-02 4.0975324850524e-02 9.2311984186006e-02 -3.7266345907583e-02
-1.5970643737541e-02 0.12106010509825 8.6349676608556e-03 8.4900080405164e-02
-8.0085817350597e-02 0.12469607197029 -7.7589420570820e-02 0.11866646696795
1.7124808276196e-02 0.15395817207336 -0.22772066314211 -0.10980819448873
1.0067593331610e-01 1.6326854841075e-02 -0.19287393785391 -0.26124185969832
0.17114723136171 -0.14257162890702 0.10867205234840 -1.3044768601487e-03
0.24072321382144 -0.34043725682195 0.34879540903907 0.37437930463834
0.32076121985196 -0.41375436862609 0.30145304416569 0.12094472643289
0.35502595590299 -0.33699605405521 -3.4833482443945e-02 -0.38952044617052
0.40018576621481 -0.14275844384806 -0.40959004960062 -0.29227460355523
"""
# Table 5.2: taps 0 to 3 of filters 0 and 1.
TABLE_5_2 = """
-0.091584806958951 -0.13357390156568
0.13357390156568 0.091584806958951
0.38923341521735 0.56768614376856
0.56768614376856 0.38923341521735
"""
EXAMPLE_1 = (1, 0.2, -0.45, 0.38, 0.7, -0.4)
EXAMPLE_2 = (1, -0.2, -0.2, 0.5, -0.46, 0.39, 0.76)


def tabulated(table, parity=-1.0):
    half = np.loadtxt(table.splitlines()).T
    lower = np.hstack([half, parity ** np.arange(len(half))[:, None] * half[:, ::-1]])
    filters = np.vstack([lower, lower[::-1] * (-1.0) ** np.arange(lower.shape[1])])
    return Bank(filters, filters[:, ::-1])


def as_printed(text, slack=0):
    """To the last digit of a figure that the page has."""
    assert text.replace("-", "−") in PAGE
    return approx(float(text), abs=slack or 0.6 * 10.0 ** -len(text.split(".")[1]))


def gain(bank, source):
    return Subbands.of(bank, source).coding_gain_db()


def klt_gain(source, channels):
    return gain(design_bank("klt", source, channels=channels), source)


@pytest.mark.parametrize(("table", "expected"), [(TABLE_5_1, 8.7115), (TABLE_5_2, 7.7165)])
def test_the_tabulated_banks_are_paraunitary(table, expected, ar1, paraunitary_error):
    bank = tabulated(table)
    assert paraunitary_error(bank.analysis) == approx(5.3e-8, abs=1e-9)
    assert gain(bank, ar1) == approx(expected, abs=1e-4)
    assert factorize(bank).filters() == approx(bank.analysis, abs=1e-7)


def test_table_5_1_is_not_paraunitary_as_its_caption_has_it(paraunitary_error):
    assert paraunitary_error(tabulated(TABLE_5_1, parity=1.0).analysis) > 0.1


def test_table_5_2_leaks_dc():
    assert tabulated(TABLE_5_2).analysis.sum(axis=1)[2] == approx(-0.093, abs=5e-4)


@pytest.mark.parametrize(
    ("lags", "offsets", "before", "after"),
    [(EXAMPLE_1, [0, 4, 5], 0.555, 2.344), (EXAMPLE_2, [0, 1, 3, 6], 0.512, 3.194)],
)
def test_generalized_polyphase_examples(lags, offsets, before, after):
    source = Spectrum.from_autocorrelation(lags)
    bank = design_bank("generalized-polyphase", source, channels=len(offsets))
    assert klt_gain(source, len(offsets)) == approx(before, abs=1e-3)
    assert gain(bank, source) == approx(after, abs=1e-3)
    # A set of offsets and its reversal gain the same.
    assert bank.structure["offsets"] in (offsets, [offsets[-1] - n for n in offsets[::-1]])


@pytest.mark.parametrize(
    ("lags", "channels", "printed"), [(EXAMPLE_1, 3, "4.983"), (EXAMPLE_2, 4, "6.639")]
)
def test_wider_offsets_gain_more(lags, channels, printed):
    source = Spectrum.from_autocorrelation(lags)
    bank = design_bank("generalized-polyphase", source, channels=channels, max_offset=40)
    assert gain(bank, source) == as_printed(printed)


def test_equation_3_3_gains_with_five_channels_and_not_with_six():
    source = Spectrum.from_autocorrelation([1, 0, 0, 0, 0, 0, 0.95])
    five, six = (
        design_bank("generalized-polyphase", source, channels=channels, max_offset=30)
        for channels in (5, 6)
    )
    assert five.structure["stride"] == 6
    assert gain(five, source) == approx(8.088, abs=1e-3)
    assert gain(six, source) == approx(0, abs=1e-9)


def test_equation_3_2_does_not_give_its_printed_gains():
    lag = np.arange(9)
    source = Spectrum.from_autocorrelation(0.1**lag + (lag % 4 == 0) * 0.9 ** (lag / 4))
    strided = design_bank("generalized-polyphase", source, channels=3, stride=4)
    assert (klt_gain(source, 3), gain(strided, source)) == approx((0.007, 0.752), abs=1e-3)


def test_the_mmse_example():
    coder = mmse_coder(Spectrum.ar1(0.8), channels=2, rate=2.91)
    assert coder.distortion_db == approx(-17.219, abs=1e-3)
    assert coder.rates == approx([3.826, 1.994], abs=1e-3)
    assert coder.half_whitening_distortion_db == approx(-16.858, abs=1e-3)
    assert coder.pcfb_distortion_db == approx(-16.099, abs=1e-3)


def test_the_high_band_gets_next_to_nothing_at_1_76_bits():
    assert mmse_coder(Spectrum.ar1(0.8), channels=2, rate=1.76).rates[1] == as_printed("0.066")


@pytest.mark.parametrize(("length", "printed"), [(63, "-16.89"), (103, "-17.03")])
def test_windowed_mmse_filters_beat_the_biorthogonal_coders(length, printed):
    bank = design_bank("mmse", Spectrum.ar1(0.8), channels=2, length=length, rate=2.91)
    assert bank.length == length
    assert bank.structure["fir_distortion_db"] == as_printed(printed)


@pytest.mark.parametrize(("algorithm", "printed"), [("fast", 4.2e-9), ("general", 7.5e-7)])
def test_interpolation_example_2(algorithm, printed, rng):
    vector = rng.normal(size=3) + 1j * rng.normal(size=3)
    projector = np.outer(vector, vector.conj()) / np.vdot(vector, vector)
    unitary = np.linalg.qr(rng.normal(size=(3, 2)) + 1j * rng.normal(size=(3, 2)))[0]
    frequencies = [0, 3 * np.pi / 4]
    desired = [(np.eye(3) + (np.exp(-1j * w) - 1) * projector) @ unitary for w in frequencies]
    errors = [
        approximate_paraunitary(
            desired, frequencies, degree=1, algorithm=algorithm, iterations=50, seed=seed
        ).errors[-1]
        for seed in range(30)
    ]
    assert np.mean(errors) < printed


def test_gains_of_the_classical_transforms(ar1):
    assert gain(load_bank("dct-8"), ar1) == approx(8.8259, abs=1e-4)
    assert klt_gain(ar1, 8) == approx(8.8462, abs=1e-4)
    assert gain(load_bank("dct-16"), ar1) == approx(9.4555, abs=1e-4)
    assert Subbands.of_pcfb(ar1, 8).coding_gain_db() == approx(9.619, abs=1e-3)
    assert Subbands.of_pcfb(ar1, 16).coding_gain_db() == approx(9.974, abs=1e-3)
    assert ar1.gain_limit_db == approx(10.110, abs=1e-3)


def lattice_rows():
    """Each size of the page's table, with and without a leak, and the gain that it prints."""
    rows = {
        cells[1].strip(): [cell.strip() for cell in cells[2:-1]]
        for cells in (line.split("|") for line in PAGE.splitlines() if line.startswith("|"))
    }
    for title, leaks in (
        ("Obtained with `--dc-leakage`", True),
        ("Obtained, with no leak at all", False),
    ):
        for size, printed in zip(rows["`linear-phase` at AR(1) 0.95"], rows[title], strict=True):
            yield *map(int, size.split("×")), leaks, printed
    for channels, length, printed in re.findall(r"(\d+)×(\d+) reaches ([\d.]+) dB", PAGE):
        yield int(channels), int(length), False, printed


@pytest.mark.parametrize(("channels", "length", "dc_leakage", "printed"), list(lattice_rows()))
def test_linear_phase_reaches_the_printed_gains(channels, length, dc_leakage, printed, ar1):
    starts = 8 if channels > 8 else None  # wide banks have mild minima
    bank = design_bank(
        "linear-phase", ar1, channels=channels, length=length, dc_leakage=dc_leakage, starts=starts
    )
    assert gain(bank, ar1) == as_printed(printed, 0.01)


def test_the_bounds_of_the_reference_ar4(ar4):
    assert klt_gain(ar4, 4) == approx(0.441, abs=1e-3)
    assert Subbands.of_pcfb(ar4, 4).coding_gain_db() == approx(2.273, abs=1e-3)


@pytest.mark.parametrize(
    ("method", "printed"), [("greedy", "1.943"), ("givens", "2.053"), ("compaction", "2.107")]
)
def test_forty_taps_come_near_the_pcfb(method, printed, ar4, designed, gain_db):
    assert gain_db(designed(method, ar4, channels=4, length=40), ar4) == as_printed(printed, 0.03)


def test_eight_givens_taps_fit_better_than_eight_greedy_ones(ar4, designed):
    givens, greedy = (designed(name, ar4, channels=4, length=8) for name in ("givens", "greedy"))
    assert givens.structure["mean_error"] == as_printed("1.712")
    assert greedy.structure["mean_error"] == as_printed("2.195")
