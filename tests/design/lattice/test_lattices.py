"""The linear-phase and mirror-image lattices, in both directions."""

from functools import partial

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from subband import SubbandError
from subband.design import Bank, Factorization, catalogue, factorize, interleave, load_bank
from subband.design._lattice.descent import through
from subband.design._lattice.objectives import coding_loss, dc_leakage, mix, stopband_loss
from subband.design._methods.symmetric.linear_phase import linear_phase_lattice
from subband.design._methods.symmetric.mirror_image import mirror_image_lattice

LINEAR_PHASE = [
    (4, 0, "complete"), (4, 5, "complete"), (6, 2, "complete"), (16, 1, "complete"),
    (3, 2, "complete"), (5, 4, "complete"), (6, 3, "mirror"), (8, 2, "mirror"),
    (5, 2, "interleaved"), (7, 4, "interleaved"),
]  # fmt: skip
seeds = st.integers(0, 2**32)


def random_filters(lattice, seed):
    rng = np.random.default_rng(seed)
    stages = lattice.random_stages(rng)
    return lattice.turned_filters(stages, 10 * rng.normal(size=stages.shape))[0]


def as_bank(filters):
    return Bank(filters, filters[:, ::-1])


def alternating(count):
    return (-1.0) ** np.arange(count)


@given(size=st.sampled_from(LINEAR_PHASE), seed=seeds)
def test_any_parameters_give_a_linear_phase_paraunitary_bank(size, seed, paraunitary_error):
    filters = random_filters(linear_phase_lattice(*size), seed)
    assert filters.shape == (size[0], size[0] * (size[1] + 1))
    assert paraunitary_error(filters) < 1e-10
    assert_allclose(
        abs(filters + filters[:, ::-1]).max(axis=1) * abs(filters - filters[:, ::-1]).max(axis=1),
        0,
        atol=1e-10,
    )


@given(st.sampled_from([4, 6, 8]), seeds)
def test_any_parameters_keep_the_vanishing_moment(channels, seed):
    filters = random_filters(linear_phase_lattice(channels, 4, keep_dc=True), seed)
    assert_allclose(filters.sum(axis=1), np.sqrt(channels) * np.eye(channels)[0], atol=1e-10)


@given(channels=st.sampled_from([2, 4, 6, 8]), order=st.integers(0, 5), seed=seeds)
def test_any_parameters_give_mirror_images(channels, order, seed, paraunitary_error):
    filters = random_filters(mirror_image_lattice(channels, order), seed)
    assert paraunitary_error(filters) < 1e-10
    power = abs(np.fft.rfft(filters, 128))
    assert_allclose(power, power[::-1, ::-1], atol=1e-10)


@pytest.mark.parametrize(
    "lattice",
    [linear_phase_lattice(*size) for size in LINEAR_PHASE[4:]]
    + [
        linear_phase_lattice(6, 2, keep_dc=True),
        mirror_image_lattice(6, 2),
        mirror_image_lattice(2, 3),
    ],
)
def test_the_gradient_through_a_lattice(lattice, ar4, rng, check_gradient):
    stages = lattice.random_stages(rng)
    taps = len(stages) * lattice.channels
    loss = mix((0.7, coding_loss(ar4, taps)), (0.3, stopband_loss(lattice.channels, taps)))
    check_gradient(
        through(partial(lattice.turned_filters, stages), loss), 0.3 * rng.normal(size=stages.shape)
    )


def test_the_gradient_of_each_objective(ar4, rng, check_gradient):
    for objective in (coding_loss(ar4, 12), stopband_loss(4, 12), dc_leakage):
        check_gradient(objective, rng.normal(size=(4, 8)))


@given(
    st.sampled_from(["linear-phase", "mirror-image"]),
    st.sampled_from([2, 4, 6, 8]),
    st.integers(0, 4),
    seeds,
)
def test_factorizing_and_rebuilding_returns_the_bank(structure, channels, order, seed):
    build = linear_phase_lattice if structure == "linear-phase" else mirror_image_lattice
    filters = random_filters(build(channels, order), seed)
    filters = np.random.default_rng(seed).permutation(filters)
    factors = factorize(as_bank(filters), structure)
    assert_allclose(factors.filters(), filters, atol=1e-10)
    assert_allclose(
        factors.stages @ factors.stages.mT, [np.eye(channels)] * (order + 1), atol=1e-12
    )


@pytest.mark.parametrize("name", [name for name in catalogue() if name.startswith(("lp", "dct"))])
def test_every_shipped_paraunitary_bank_has_a_lattice(name):
    bank = load_bank(name)
    factors = factorize(bank)
    assert_allclose(factors.filters(), bank.analysis, atol=1e-10)
    assert_allclose(factors.stages, factors.stages[:, ::-1, ::-1], atol=1e-12)


def test_a_bank_padded_with_zeros_has_a_lattice():
    filters = np.pad(load_bank("lp-4x8").analysis, ((0, 0), (4, 4)))
    assert_allclose(factorize(as_bank(filters)).filters(), filters, atol=1e-10)


@pytest.mark.parametrize("name", ["haar", "db2", "db20", "db38", "sym8", "coif3"])
def test_orthogonal_wavelets_have_a_two_channel_lattice(name):
    factors = factorize(load_bank(f"pywt:{name}"), "mirror-image")
    assert_allclose(factors.filters(), pywt.Wavelet(name).filter_bank[:2], atol=1e-10)


def test_rounded_coefficients_give_an_exact_bank_nearby(paraunitary_error):
    exact = load_bank("lp-8x32").analysis
    rebuilt = factorize(as_bank(exact.round(4))).filters()
    assert paraunitary_error(rebuilt) < 1e-12
    assert_allclose(rebuilt, exact, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "structure", "message"),
    [
        ("pywt:db4", "linear-phase", "try the mirror-image"),
        ("lp-8x16", "mirror-image", "try the linear-phase"),
        ("pywt:bior4.4", "linear-phase", "paraunitary"),
        ("dct-2^2", "linear-phase", "one paraunitary bank"),
    ],
)
def test_a_bank_without_the_structure_is_refused(name, structure, message):
    with pytest.raises(SubbandError, match=message):
        factorize(load_bank(name), structure)


@pytest.mark.parametrize(
    ("channels", "form"), [(6, "complete"), (3, "complete"), (6, "mirror"), (7, "interleaved")]
)
def test_a_design_has_its_structure(channels, form, ar1, designed, paraunitary_error):
    bank = designed(
        "linear-phase", ar1, channels=channels, length=3 * channels, form=form, starts=6
    )
    filters = bank.analysis
    assert paraunitary_error(filters) < 1e-10
    assert_array_equal(filters, alternating(channels)[:, None] * filters[:, ::-1])
    assert_allclose(filters.sum(axis=1), np.sqrt(channels) * np.eye(channels)[0], atol=1e-9)
    recorded = Factorization(**{k: np.array(v) for k, v in bank.structure["lattice"].items()})
    assert_allclose(recorded.filters(), filters, atol=1e-12)
    if form == "mirror":
        assert_allclose(filters[::-1], filters * alternating(bank.length), atol=1e-12)


def test_the_stopband_weight_trades_gain_for_attenuation(ar1, designed, gain_db):
    banks = [
        designed("linear-phase", ar1, channels=4, length=16, stopband_weight=weight)
        for weight in (0, 0.1, 1)
    ]
    assert (np.diff([gain_db(bank, ar1) for bank in banks]) < 0).all()
    stopped = abs(np.arange(257) / 64 - np.arange(4)[:, None] - 0.5) > 1
    leaked = [(abs(np.fft.rfft(bank.analysis, 512)) ** 2)[stopped].sum() for bank in banks]
    assert (np.diff(leaked) < 0).all()


def test_an_odd_cascade_with_a_vanishing_moment_beats_the_klt(ar1, designed, gain_db):
    bank = designed("linear-phase", ar1, channels=3, length=9, form="complete", starts=6)
    assert gain_db(bank, ar1) > gain_db(designed("klt", ar1, channels=3), ar1) + 0.3


def test_the_two_channel_design_beats_daubechies(ar1, designed, gain_db):
    bank = designed("mirror-image", ar1, channels=2, length=8, starts=8)
    assert gain_db(bank, ar1) > gain_db(load_bank("pywt:db4"), ar1)
    assert bank.analysis.sum(axis=1) == pytest.approx([np.sqrt(2), 0], abs=1e-9)


def test_interleaving_two_banks_gives_one_of_an_odd_size(paraunitary_error):
    larger, smaller = (as_bank(random_filters(linear_phase_lattice(m, 2), 0)) for m in (5, 4))
    filters = interleave(larger, smaller).analysis
    assert filters.shape == (9, 27)
    assert paraunitary_error(filters) < 1e-10
    assert_allclose(filters, alternating(9)[:, None] * filters[:, ::-1], atol=1e-12)
    with pytest.raises(SubbandError, match="L \\+ 1 and L"):
        interleave(smaller, larger)
