"""Tables with their names in comments, and tables as papers print them."""

import re

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose

import subband
from subband.design import load_bank

pytestmark = pytest.mark.usefixtures("in_scratch_folder")
CDF = pywt.Wavelet("bior4.4")
NINE, SEVEN = np.trim_zeros(CDF.dec_lo), np.trim_zeros(CDF.rec_lo)


def read(lines):
    with open("bank.txt", "w", encoding="utf-8") as file:  # noqa: PTH123
        file.write("\n".join(lines))
    return load_bank("bank.txt")


def assert_is_cdf(bank):
    low = np.trim_zeros(bank.analysis[0].round(12))
    assert_allclose(low / low.sum(), NINE / np.sum(NINE), atol=1e-9)


@pytest.mark.parametrize("in_rows", [False, True])
@pytest.mark.parametrize(
    "header",
    [
        "dec_lo rec_lo dec_hi rec_hi",
        "rec_lo, rec_hi, dec_lo, dec_hi",
        "Dec Lo, Rec Lo, Dec Hi, Rec Hi",
    ],
)
def test_names_in_a_comment_are_obeyed(header, in_rows):
    table = np.array(
        [getattr(CDF, "_".join(it)) for it in re.findall(r"(.ec).(..)", header.lower())]
    )
    np.savetxt("bank.txt", table if in_rows else table.T, header=f"Analysis of CDF 9/7\n{header}")
    assert_allclose(load_bank("bank.txt").analysis, [CDF.dec_lo, CDF.dec_hi])


def test_taps_on_both_sides_of_the_centre():
    sides = [np.trim_zeros(it) for it in CDF.filter_bank]
    rows = [
        [
            "±" * (n > 0) + str(n),
            *(repr(it[len(it) // 2 + n]) if 2 * n < len(it) else "" for it in sides),
        ]
        for n in range(5)
    ]
    head = "n,analysis low-pass,analysis high-pass,synthesis low-pass,synthesis high-pass"
    assert_is_cdf(read([head, *map(",".join, rows)]))


def test_two_low_pass_filters_under_an_index_through_zero():
    rows = zip(range(-4, 5), NINE, ["", *SEVEN, ""], strict=True)
    with pytest.warns(subband.SubbandWarning, match="low-pass filters of analysis and synthesis"):
        assert_is_cdf(read(["n;h;h~", *(";".join(map(str, row)) for row in rows)]))


def test_the_first_half_of_each_filter():
    taps = load_bank("lp-4x16").analysis
    np.savetxt("bank.txt", taps[:, :8].T)
    with pytest.warns(subband.SubbandWarning, match="first half"):
        assert_allclose(load_bank("bank.txt").analysis, taps, atol=1e-12)
