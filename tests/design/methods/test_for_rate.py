"""Designs on the data's own bits, and the lattices that streams carry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import subband
from subband._stream.banks import as_carried, read_tree, write_tree
from subband._stream.fields import FieldReader, FieldWriter
from subband.corpus._measure.samples import MUSIC_SAMPLE_RATE, music, photo
from subband.design import (
    Bank,
    Spectrum,
    Subbands,
    Tree,
    design_bank,
    load_bank,
    reconstruction_error,
)
from subband.design._rate.patches import Data

AR1 = Spectrum.ar1(0.95)


def for_photos(method, **options):
    data = [photo("chelsea"), photo("coffee")]
    return design_bank(
        method,
        AR1,
        objective="rate",
        data=data,
        medium="image",
        rate=0.25,
        starts=2,
        iterations=12,
        **options,
    )


def carried(bank):
    write_tree(writer := FieldWriter(), Tree(bank))
    return bytes(writer.data)


def size_of(bank):
    return len(subband.encode(photo(), psnr=33, bank=bank, effort="fast"))


def test_a_stretched_bank_for_the_rate_beats_the_stock_one_on_another_photo():
    bank = for_photos("linear-phase", biorthogonal=True)
    assert (bank.structure["stock"], bank.analysis.shape) == ("lp-8x32", (8, 32))
    assert bank.structure["saving_percent"] > 2
    assert reconstruction_error(bank) < 1e-20
    assert_allclose([bank.analysis[1:].sum(axis=1), bank.synthesis[1:].sum(axis=1)], 0, atol=1e-12)
    assert len(carried(bank)) <= 250
    assert size_of(bank) < 0.98 * size_of("lp-8x32")


@pytest.mark.parametrize("method", ["linear-phase", "mirror-image", "compaction"])
def test_a_descent_keeps_a_bank_orthonormal_and_lowers_its_cost(method):
    bank = for_photos(method, channels=4, length=12)
    costs = bank.structure["convergence"]["values"]
    assert costs[-1] < costs[0]
    assert_allclose(bank.analysis, bank.synthesis[:, ::-1])
    assert reconstruction_error(bank) < 1e-20
    assert_allclose(bank.analysis[1:].sum(axis=1), 0, atol=1e-6)


def test_a_tree_of_no_stock_size_is_held_against_its_design_for_gain():
    figures = for_photos("tree", channels=6, length=12, depth=1).structure
    assert figures["stock"] == "the design for gain"
    assert figures["saving_percent"] > 0


def test_a_tree_for_music_splits_its_bass():
    tree = design_bank(
        "tree", AR1, objective="rate", data=[music()], medium="audio", base="lp-4x16"
    )
    assert tree.children[0] is not None
    assert tree.structure["stock"] == tree.structure["shape"]


@pytest.mark.parametrize("medium", ["image", "audio"])
def test_the_gradient_of_the_rate_is_that_of_its_differences(medium, rng):
    bank, signal = load_bank("photo-4x24"), photo() if medium == "image" else music()
    patches = Data([signal], medium, 0.5, 1 << 13).patches(Tree(bank), 64, rng)
    patches = type(patches)(patches.stack.astype(float), patches.weights, patches.coder)
    sides, step = np.array([bank.analysis, bank.synthesis]), 1e-7 * rng.normal(size=(2, 4, 24))
    above, below = (patches.cost(Bank(*it, verbatim=True)) for it in (sides + step, sides - step))
    slope = (np.array(patches.coding(bank).gradient(bank)) * step).sum()
    assert (above - below) / 2 == pytest.approx(slope, rel=1e-3)


def test_stretching_raises_the_coding_gain():
    plain, stretched = (
        design_bank("linear-phase", AR1, length=16, starts=4, biorthogonal=it)
        for it in (None, True)
    )
    assert (
        Subbands.of(stretched, AR1).coding_gain_db()
        > Subbands.of(plain, AR1).coding_gain_db() + 0.3
    )


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("klt", {"objective": "rate", "data": [np.ones(9)], "medium": "audio"}, "not for klt"),
        ("tree", {"objective": "rate"}, "needs real data"),
        ("tree", {"objective": "bits"}, "gain, rate"),
        ("compaction", {"biorthogonal": True}, "linear-phase"),
        ("linear-phase", {"biorthogonal": True, "channels": 3, "length": 3}, "even"),
    ],
)
def test_what_cannot_be_designed_is_refused(method, options, message):
    with pytest.raises(subband.OptionError, match=message):
        design_bank(method, AR1, **options)


@pytest.mark.parametrize("name", ["lp-4x8", "lp-8x32", "lp-16x32", "photo-8x48", "dct-8"])
def test_a_carried_lattice_is_near_its_taps_exact_and_written_alike_again(name):
    stock = load_bank(name)
    fields = carried(Bank(stock.analysis, stock.synthesis, "mine", {"lattice": "nonsense"}))
    back = read_tree(FieldReader(fields)).bank
    assert (
        len(fields) < 30 + 2.2 * (stock.length // stock.channels + 1) * (stock.channels // 2) ** 2
    )
    assert_allclose(back.analysis, stock.analysis, atol=3e-4)
    assert reconstruction_error(back) < 1e-20
    assert carried(back) == fields


def test_the_taps_win_over_a_structure_that_disagrees():
    bank = design_bank("mmse", AR1, base="lp-4x8")
    edited = Bank(bank.analysis * 1.5, bank.synthesis / 1.5, "mmse", bank.structure)
    assert len(carried(bank)) < 80 < len(carried(edited))
    for given in (bank, edited):
        assert_allclose(as_carried(Tree(given)).bank.analysis, given.analysis, atol=3e-4)


@pytest.mark.parametrize("quantizer", ["deadzone", "lloyd-max"])
def test_mmse_filters_never_lose_to_their_base(quantizer):
    sound, errors = music()[:60_000], []
    bank = design_bank("mmse", Spectrum.from_signals(sound.T), base="lp-8x32", rate=1)
    for each in (bank, "lp-8x32"):
        options = {"bank": each, "quantizer": quantizer, "tune": "psnr", "effort": "fast"}
        stream = subband.encode(sound, sample_rate=MUSIC_SAMPLE_RATE, size=15_000, **options)
        errors.append(np.square(subband.decode(stream) - sound.astype(float)).mean())
    assert 10 * np.log10(errors[1] / errors[0]) > -0.02
