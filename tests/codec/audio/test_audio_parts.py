"""The audio encoder's kernels, each beside a slow and obvious way to the same result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import dct
from scipy.signal import lfilter

from subband._audio import report
from subband._audio.allocation import attacks, masking
from subband._audio.allocation.bands import EDGES, mixed, recent_most
from subband._audio.allocation.profiles import shipped_profiles
from subband._audio.allocation.programme import Programme
from subband._audio.allocation.scalefactors import scale_sfbs
from subband._audio.allocation.spectrogram import band_powers, new_frame
from subband._audio.coefficients.dequantize import class_errors
from subband._audio.coefficients.noise_fill import find_missing
from subband._audio.coefficients.side_info import find_max_sfb
from subband._audio.header import BLOCKS
from subband._audio.layout import new_planes
from subband._audio.lossless import intmdct
from subband._audio.lossy import forecast
from subband._audio.model import shipped_model
from subband._audio.transform import noise_shaping, stereo
from subband._audio.transform.block_switching import BlockSearch, choose_sizes
from subband._audio.transform.constant_runs import find_constant_runs, take_outliers
from subband._audio.transform.mdct import Blocks, analyze_blocks
from subband._kernels.fft import dct_iv
from subband.design._methods.cosine_modulated import modulate, overlap_window

SIZES = np.array([256, 128, 32, 32, 64, 512, 1024])
MARGIN = 1024


@pytest.fixture
def layout():
    return Blocks(SIZES).tiling.layout


@pytest.fixture
def planes(rng):
    planes = new_planes(2, SIZES.sum())
    planes[:, : SIZES.sum()] = rng.laplace(size=(2, SIZES.sum()))
    return planes


def sfbs(layout):
    return map(slice, layout.edges[:-1], layout.edges[1:])


def padded(signal):
    return np.pad(np.atleast_2d(signal), ((0, 0), (MARGIN, MARGIN))).astype(np.float32)


def test_switched_blocks_keep_the_energy_and_reconstruct(rng):
    signal, blocks = padded(rng.normal(size=SIZES.sum())), Blocks(SIZES)
    coefficients = analyze_blocks(signal, MARGIN, blocks.spans)
    assert np.square(coefficients).sum() == pytest.approx(np.square(signal).sum(), 1e-5)
    assert_allclose(blocks.synthesize(coefficients, MARGIN), signal, atol=1e-5)


@pytest.mark.parametrize(("size", "count"), [(32, 35), (64, 16), (2048, 3), (32768, 1)])
def test_the_dct_is_scipys_and_touches_only_its_blocks(size, count, rng):
    values = rng.normal(size=(count, size + 5)).astype(np.float32)
    expected = np.c_[values[:, :5], dct(values[:, 5:].astype(float), 4, norm="ortho")]
    dct_iv(values.reshape(-1), np.arange(5, values.size, size + 5), size)
    assert_allclose(values, expected, atol=2e-6)


def test_equal_blocks_are_a_cosine_modulated_bank_of_the_prototype(rng):
    rise = overlap_window(shipped_model().prototype, 64)
    filters, signal = modulate(np.r_[rise, rise[::-1]], 64), padded(rng.normal(size=192))
    block = analyze_blocks(signal, MARGIN, np.array([[64, 64, 64, 64]]))[0, :64]
    window = signal[0, MARGIN + 32 : MARGIN + 160]
    either_way = [np.abs(np.abs(filters @ window[::way]) - np.abs(block)).max() for way in (1, -1)]
    assert min(either_way) < 1e-5


def test_the_integer_bank_stays_near_the_real_one_and_returns_exactly(rng):
    sizes = np.repeat(SIZES, 2)
    signal = np.rint(1e5 * rng.normal(size=sizes.sum()))
    plane = signal.copy()
    intmdct.analyze_integers(plane, sizes)
    error = plane - analyze_blocks(padded(signal), MARGIN, Blocks(sizes).spans)[0, : len(plane)]
    assert_array_equal(plane, np.rint(plane))
    assert error.var() < 0.35
    intmdct.synthesize_integers(plane, sizes)
    assert_array_equal(plane, signal)


def test_no_entry_of_the_integer_bank_s_tables_is_near_a_tie():
    """So a library whose cosine is a few bits off still rounds to the same tables."""
    finest = 4 * BLOCKS[-1]
    for table in (intmdct.phasors(np.arange(finest) / finest), *map(intmdct.lifting_steps, BLOCKS)):
        assert np.abs(table / intmdct.GRID % 1 - 0.5).min() > 8 * 2.0**-53 / intmdct.GRID


def test_noise_shaping_predicts_across_frequency_and_is_undone(layout, planes):
    planes[:, 1024:2048] = lfilter([1], [1, -0.7], planes[:, 1024:2048])
    bank, weights, shaped = Blocks(SIZES), np.ones((2, len(layout.above)), "f4"), planes.copy()
    shaping = noise_shaping.choose_shaping(planes, weights, bank, SIZES > 0, 48000)
    assert shaping.blocks.tolist() == [6]
    assert np.abs(shaping.indices - [8 - 0.7 * 9, *[8] * 7]).max() < 1
    shaping.apply(shaped, bank, 48000)
    highs, residual = planes[0, 1152:2048], shaped[0, 1152:2048]
    assert abs(np.corrcoef(residual[1:], residual[:-1])[0, 1]) < 0.12
    assert residual.std() == pytest.approx(highs.std(), 0.1)
    assert_array_equal(shaped[:, :1152], planes[:, :1152])
    shaping.apply(shaped, bank, 48000, inverse=True)
    assert_allclose(shaped, planes, atol=1e-5)


def test_correlations_are_summed_over_sfbs_of_equal_power(layout, planes):
    plane, found, expected = planes[0], np.zeros((len(SIZES), 9)), np.zeros(9)
    weights, firsts = np.full(len(layout.above), 1e9, "f4"), np.r_[SIZES[:-1], 128]
    noise_shaping._add_correlations(layout, plane, weights, firsts, found)
    for sfb in (sfb for sfb in sfbs(layout) if sfb.start >= 1152):
        products = [plane[sfb] @ np.roll(plane, lag)[sfb] for lag in range(9)]
        expected += products / np.mean(plane[sfb] ** 2)
    assert_allclose(found, [*[0 * expected] * 6, expected], atol=1e-2)


def test_a_tone_gets_long_blocks_and_a_click_short_ones():
    signal = np.sin(0.3 * np.arange(-MARGIN, 8192 + MARGIN, dtype=np.float32))[None]
    signal[0, MARGIN + 5000] = 300
    sizes = choose_sizes(signal, MARGIN, None, 0.05, BlockSearch(1024, 32, 0.2))
    at_frame = np.repeat(sizes, sizes)
    assert (len(at_frame), at_frame[1500], at_frame[7000]) == (8192, 1024, 1024)
    assert at_frame[5000] <= 64


@pytest.mark.parametrize("angle", [0, 5, 16, 40])
def test_the_angle_finds_where_a_source_is_panned(angle, layout, planes):
    source, radians = planes[0] * 100, np.pi * angle / stereo.ANGLES
    planes[:] = np.cos(radians) * source, np.sin(radians) * source
    angles, weights = np.zeros_like(layout.above), np.ones((2, len(layout.above)), np.float32)
    stereo.choose_angles(planes, weights, layout, False, False, angles)
    assert (angles == angle).all()
    stereo.rotate(planes, layout.edges, angles, 1)
    assert_allclose(planes, [source, 0 * source], atol=1e-3)


def test_an_extent_ends_with_the_last_large_coefficient(layout, planes, rng):
    weights = rng.uniform(0.5, 2, (2, len(layout.above))).astype(np.float32)
    max_sfb = np.empty((2, len(SIZES)), np.int32)
    find_max_sfb(layout, planes, weights, 30.0, max_sfb)
    for plane, of_sfbs, found in zip(planes, weights, max_sfb, strict=True):
        large = [(plane[sfb] ** 2).max() for sfb in sfbs(layout)] * of_sfbs > 30
        rows = np.split(large, layout.rows[1:-1])
        assert found.tolist() == [len(np.trim_zeros(row, "b")) for row in rows]


def test_each_sfb_is_scaled_by_its_own_gain(layout, planes, rng):
    gains = rng.random((2, len(layout.above)), np.float32)
    expected = planes[:, : SIZES.sum()] * np.repeat(gains, np.diff(layout.edges), axis=1)
    assert_array_equal(scale_sfbs(layout, planes, gains)[:, : SIZES.sum()], expected)


def test_missing_energy_is_shared_among_the_zeros(layout, planes):
    values, levels = planes[0], (planes[0] + 0.3 * np.sign(planes[0])).astype(np.int32)
    missing, held = np.empty((2, len(layout.above)), np.float32)
    find_missing(layout, values, levels, missing, held)
    for sfb, found, dropped in zip(sfbs(layout), missing, held, strict=True):
        zeros = values[sfb][levels[sfb] == 0]
        assert dropped == pytest.approx(zeros @ zeros, abs=1e-3)
        lost = np.sum(values[sfb] ** 2 - levels[sfb] ** 2)
        wanted = np.clip(lost, zeros @ zeros / 4, zeros @ zeros)
        assert found * len(zeros) == pytest.approx(wanted, abs=1e-3)


def test_squares_are_summed_by_sfb(layout, planes):
    report._sum_squares(layout, planes, sums := np.empty((2, len(layout.above))))
    assert_allclose(sums, np.add.reduceat(planes**2, layout.edges[:-1], axis=1), rtol=1e-5)


def test_errors_are_summed_by_class(planes):
    levels, expected = np.rint(planes).astype(np.int32), np.zeros((6, 2))
    sums = class_errors(planes, levels)
    for value, level, following in zip(planes.flat, levels.flat, levels.flat[1:], strict=False):
        if level:
            expected[2 * min(abs(level), 3) - 2 + (following != 0)] += abs(value) - abs(level), 1
    assert_allclose(sums, expected, atol=1e-3)


def test_outliers_are_bridged_even_in_a_channel_that_has_nothing_else():
    signal = np.float32([[1, 90, 3], [70, 80, 90]])
    assert take_outliers(signal, 4).tolist() == [[0, 90, 0], [70, 80, 90]]
    assert signal.tolist() == [[1, 2, 3], [0, 0, 0]]


def test_flat_runs_are_found_from_their_shortest_length_on(rng):
    for start in range(1000, 1128, 9):
        signal = rng.normal(size=(1, 4000)).astype(np.float32)
        signal[0, start : start + 512], signal[0, 3000:3511] = 0.5, 0
        assert find_constant_runs(signal, 100, 3800) == [(start - 100, start + 412, 0.5)]


@pytest.mark.parametrize(("length", "frames"), [(8, 3), (64, 1024), (256, 4500), (2048, 70_000)])
def test_band_powers_are_those_of_numpys_fft(length, frames, rng):
    signal, hop = rng.normal(size=(2, frames)).astype(np.float32), length // 2
    window = rng.random(length)
    inside = rng.random((hop + 1, 5)).round(1)
    padded = np.pad(signal, ((0, 0), (hop // 2, length)))
    windowed = np.stack([padded[:, n : n + length] * window for n in range(0, frames, hop)], axis=1)
    expected = np.abs(np.fft.rfft(windowed)) ** 2 @ inside
    assert_allclose(band_powers(signal, new_frame(window, inside)), expected, rtol=1e-4)


def test_running_sums_are_read_at_the_ends_of_each_window(rng):
    sums, spans, found = rng.random(14).cumsum(), Blocks(SIZES, 256).spans, np.empty(len(SIZES))
    attacks._sum_windows(sums, 128, 0, spans, found)
    starts, sizes, before, after = spans.T / 128
    ends = np.interp([starts - before / 4, starts + sizes + after / 4], range(14), sums)
    assert_allclose(found, ends[1] - ends[0], atol=1e-12)


def test_mixing_is_a_matrix_product(rng):
    powers, shares = rng.random((2, 5, 40), np.float32), rng.random((40, 32), np.float32)
    assert_allclose(mixed(powers, shares), powers @ shares, rtol=1e-5)


@pytest.mark.parametrize("count", [1, 2, 7, 50])
def test_the_recent_most_is_that_of_each_window(count, rng):
    values = rng.random(30)
    expected = [values[max(n + 1 - count, 0) : n + 1].max() for n in range(30)]
    assert_array_equal(recent_most(values, count), expected)


def test_the_exponents_of_the_weighted_squares_are_counted(layout, planes, rng):
    weights = rng.uniform(0.1, 9, len(layout.above)).astype(np.float32)
    counts = np.zeros((16, 256), np.int32)
    forecast._count_exponents(layout, planes[0], weights, np.empty(16, np.int32), counts)
    squares = planes[0, : SIZES.sum()] ** 2 * np.repeat(weights, np.diff(layout.edges))
    expected = np.bincount(np.frexp(squares)[1] + 126, minlength=256)
    assert_array_equal(counts.sum(axis=0)[1:], expected[1:])


def test_a_sfb_weighs_the_mean_of_what_it_covers(rng):
    values = rng.uniform(1, 2, 32).astype(np.float32)
    tiling = Blocks(SIZES).tiling
    weights = masking.Weights(np.tile(values, (1, 32, 1)), 128, MARGIN, None, None).of_sfbs(tiling)
    by_line = np.repeat(values, np.diff(EDGES * 4096).astype(int))
    assert_allclose(
        weights[0],
        [by_line[slice(*ends)].mean() for ends in (tiling.ranges * 4096).astype(int)],
        rtol=1e-5,
    )


def test_masking_lingers_after_a_sound_but_does_not_come_before_it(rng):
    signal = 1e-4 * rng.normal(size=48000)
    signal[24000:28000] += lfilter([0.1], [1, -0.5], rng.normal(size=4000))
    signal = signal[None].astype(np.float32)
    passage = Programme(48000, 1).hear(signal, 0)
    weights = masking.masking_weights(signal, 0, passage, shipped_profiles())
    quiet, before, during, after = (
        10 * np.log10(weights.values[0, frame // weights.hop, 10:25]).mean()
        for frame in (10000, 23700, 26000, 28300)
    )
    assert before > quiet - 8
    assert during < quiet - 40
    assert after < before - 25
