"""What all design methods have in common."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from subband import SubbandError
from subband.design import (
    Spectrum,
    Subbands,
    bank_to_json,
    design_bank,
    load_bank,
    reconstruction_error,
)

SMALL = {
    "linear-phase": {"channels": 4, "length": 8},
    "mirror-image": {"channels": 4, "length": 8},
    "greedy": {"channels": 3, "length": 6, "iterations": 60},
    "givens": {"channels": 3, "length": 6},
    "givens-minimax": {"channels": 3, "length": 6, "iterations": 30},
    "compaction": {"channels": 3, "length": 6},
    "klt": {"channels": 3},
    "generalized-polyphase": {"channels": 3},
    "tree": {"length": 4, "depth": 2},
    "mmse": {"base": "lp-4x8", "length": 3, "rate": 8, "iterations": 10},
    "cosine-modulated": {"channels": 4, "length": 16},
}
EXTREMES = {
    "white": Spectrum.ar1(0),
    "nearly constant": Spectrum.ar1(0.999999),
    "high-pass": Spectrum.ar1(-0.99),
    "a tone": Spectrum.from_signals([1e6 * np.sin(np.arange(5000))]),
    "faint": Spectrum.from_autocorrelation([1e-30, 5e-31]),
}


@pytest.mark.parametrize("method", SMALL)
def test_a_seed_gives_one_bank_and_its_file_gives_it_back(method, ar4, tmp_path):
    shares = []
    first, second = (
        bank_to_json(design_bank(method, ar4, starts=2, seed=7, progress=progress, **SMALL[method]))
        for progress in (shares.append, None)
    )
    assert first == second
    assert shares == sorted(shares)
    assert shares[-1] == 1
    (tmp_path / "bank.json").write_text(first)
    assert bank_to_json(load_bank(tmp_path / "bank.json")) == first


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source", EXTREMES)
@pytest.mark.parametrize("method", SMALL)
def test_an_extreme_source_still_gives_a_sound_bank(method, source):
    source = EXTREMES[source]
    bank = design_bank(method, source, starts=2, **SMALL[method])
    assert reconstruction_error(bank) < (0.25 if method == "mmse" else 1e-20)
    assert -1e-6 < Subbands.of(bank, source).coding_gain_db() < source.gain_limit_db + 0.01
    assert_allclose(source.lags, bank.structure["autocorrelation"])


@pytest.mark.parametrize(
    "method", ["klt", "compaction", "greedy", "givens", "generalized-polyphase"]
)
def test_a_last_rotation_ends_a_leak_of_dc(method, ar1, paraunitary_error):
    leaky, sealed = (
        design_bank(method, ar1, starts=2, dc_leakage=leakage, **SMALL[method]).analysis
        for leakage in (None, False)
    )
    assert abs(leaky.sum(axis=1)[1:]).max() > 1e-3
    assert_allclose(sealed.sum(axis=1), [np.sqrt(3), 0, 0], atol=1e-12)
    assert_allclose(sealed, leaky, atol=abs(leaky.sum(axis=1)[1:]).sum())
    assert paraunitary_error(sealed) < 1e-10


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("remez", {}, "use one of linear-phase"),
        ("linear-phase", {"channels": 8, "length": 20}, "use 16 or 24"),
        ("linear-phase", {"channels": 5, "length": 10}, "use 5 or 15 taps"),
        ("linear-phase", {"channels": 2, "length": 4}, "Haar.*mirror-image"),
        ("linear-phase", {"channels": 5, "form": "mirror"}, "even number.*use 6"),
        ("linear-phase", {"channels": 128}, "up to 64 channels"),
        ("linear-phase", {"stopband_weight": 2}, "from 0 to 1"),
        ("mirror-image", {"channels": 3}, "use 4"),
        ("greedy", {"channels": 1}, "2 or more"),
        ("givens", {"depth": 3}, "option of tree"),
        ("klt", {"channels": 4, "length": 8}, "compaction"),
        ("klt", {"colour": 1}, "no design option"),
        ("generalized-polyphase", {"channels": 4, "stride": 2}, "stride of 3"),
        ("generalized-polyphase", {"channels": 4, "max_offset": 2}, "largest offset of 3"),
        ("tree", {"base": "lp-8x16", "depth": 9}, "depth of 4"),
        ("mmse", {"base": "pywt:bior4.4"}, "paraunitary"),
        ("mmse", {"base": "lp-4x8", "length": 4}, "odd number"),
        ("mmse", {"rate": 0}, "above 0"),
    ],
)
def test_an_impossible_design_names_what_would_work(method, options, message, ar1):
    with pytest.raises(SubbandError, match=message):
        design_bank(method, ar1, **options)
