import io
import warnings

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter

import subband
from subband import OptionError
from subband._array import blocks
from subband._values.signals import ARRAY_TYPES
from subband.corpus._measure.samples import music, photo, volume

FIELD = volume()
SMALL = FIELD[:8, 20:53, :41]
SHAPES = [(), (1,), (0, 3), (700,), (300, 3), (1, 37, 1), (33, 40), (5, 17, 21), (2, 3, 1, 9, 14)]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "MAX_BLOCK_SAMPLES", 6000)
    monkeypatch.setattr(blocks, "_BLOCK_SAMPLES", 6000)


def errors_of(original, decoded):
    assert (decoded.shape, decoded.dtype) == (original.shape, original.dtype)
    if original.dtype.kind in "iub":
        return np.abs(np.array(original.astype(object) - decoded.astype(object), float))
    valid = np.isfinite(original)
    assert original[~valid].tobytes() == decoded[~valid].tobytes()
    return np.abs(original[valid].astype(np.clongdouble) - decoded[valid])


def bias_of(original, decoded):
    valid, wide = np.isfinite(original), object if original.dtype.kind in "iub" else np.clongdouble
    return abs((decoded[valid].astype(wide) - original[valid].astype(wide)).sum()) / max(
        valid.sum(), 1
    )


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


@st.composite
def awkward_arrays(draw):
    """With the scale of their variation."""
    shape, dtype = draw(st.sampled_from(SHAPES)), np.dtype(draw(st.sampled_from(ARRAY_TYPES)))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    values = rng.normal(size=shape)
    for axis in range(len(shape) if draw(st.booleans()) else 0):
        values = values.cumsum(axis) / 3
    if dtype.kind == "b":
        return np.asarray(values > 0), 1.0
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        scale = 2.0 ** draw(st.integers(0, limits.bits - 1))
        offset = draw(st.sampled_from([0, limits.min, limits.max]))
        whole = [
            min(max(offset + int(it), limits.min), limits.max) for it in np.ravel(values * scale)
        ]
        return np.array(whole, dtype).reshape(shape), scale
    most = np.finfo(dtype).maxexp - 24 if dtype.itemsize > 2 else 2
    scale = 2.0 ** draw(st.sampled_from([0, -most, most, -most // 3]))
    values = (values + draw(st.sampled_from([0, 1000]))) * scale
    values = np.array(
        values + (1j * scale * rng.normal(size=shape) if dtype.kind == "c" else 0), dtype
    )
    for mark in draw(
        st.lists(st.sampled_from([np.nan, -np.inf, np.finfo(dtype).max / 4]), max_size=2)
    ):
        values[rng.random(shape) < draw(st.sampled_from([0.004, 0.3]))] = mark
    return values, scale


EFFORTS = st.sampled_from(["fast", "default", "best"])


@settings(max_examples=250)
@given(
    case=awkward_arrays(),
    share=st.sampled_from([3.0, 0.3, 0.01, 1e-5, 1e-11]),
    effort=EFFORTS,
    bank=st.sampled_from(["auto", "auto", "lp-4x8", "pywt:db2"]),
)
def test_no_sample_is_outside_the_bound(case, share, effort, bank):
    samples, scale = case
    stream = subband.encode(samples, max_error=scale * share, effort=effort, bank=bank)
    assert errors_of(samples, decoded := subband.decode(stream)).max(initial=0) <= scale * share
    assert bias_of(samples, decoded) <= scale * share / 10


@settings(max_examples=80)
@given(case=awkward_arrays(), share=st.sampled_from([3.0, 0.3, 0.01, 1e-5, 1e-11]), effort=EFFORTS)
def test_stable_coding_keeps_the_bound_and_changes_nothing_a_second_time(case, share, effort):
    (samples, scale), options = case, {"stable": True, "effort": effort}
    once = subband.decode(subband.encode(samples, max_error=scale * share, **options))
    assert errors_of(samples, once).max(initial=0) <= scale * share
    assert bias_of(samples, once) <= scale * share / 10
    twice = subband.decode(subband.encode(once, max_error=scale * share, **options))
    assert twice.tobytes() == once.tobytes()


@st.composite
def over_many_decades(draw):
    """Any bits at all, so subnormal numbers and NaNs with payloads too; and zeros of both signs."""
    dtype = np.dtype(draw(st.sampled_from([it for it in ARRAY_TYPES if it != "bool"])))
    rng, part = np.random.default_rng(draw(st.integers(0, 99))), np.zeros(0, dtype).real.dtype
    bits = np.frombuffer(rng.bytes(600 * part.itemsize), f"u{part.itemsize}")
    values = (bits >> rng.integers(0, 8 * part.itemsize, 600).astype(bits.dtype) // 2 * 2).view(
        part
    )
    values = np.where(rng.random(600) < 0.5, values, bits.view(part))
    values[::17], values[::31] = 0, -values[::31] if part.kind != "u" else 1
    return values.view(dtype).reshape(3, 10, -1), None


@settings(max_examples=100)
@given(
    case=awkward_arrays() | over_many_decades(),
    share=st.sampled_from([0.9, 0.2, 0.01, 1e-3, 1e-6, 1e-13]),
    floor=st.sampled_from([None, None, 1e-3, 2.5]),
)
def test_each_sample_is_within_its_share_of_itself(case, share, floor):
    samples, options = case[0], {"relative_error": share, "max_error": floor, "effort": "fast"}
    decoded, valid = subband.decode(subband.encode(samples, **options)), np.isfinite(samples)
    errors, sizes = errors_of(samples, decoded), np.abs(samples[valid].astype(np.clongdouble))
    assert (errors.ravel() <= np.maximum(share * sizes, floor or 0)).all()
    for before, after in ((samples.real, decoded.real), (samples.imag, decoded.imag)):
        assert_array_equal(np.signbit(after), np.signbit(before))
        assert_array_equal(after == 0, before == 0)
    assert subband.decode(subband.encode(decoded, **options)).tobytes() == decoded.tobytes()


@pytest.mark.parametrize("dtype", ["u2", "i8", "f4", "f8"])
def test_a_relative_bound_is_nearly_used_and_is_shown(dtype, rng):
    samples = np.exp(rng.uniform(4, 11, (40, 50))).astype(dtype)
    stream = subband.encode(samples, relative_error=0.01)
    assert (errors_of(samples, subband.decode(stream)).ravel() / samples.ravel()).max() > 0.0095
    # They are spread evenly over 7 / 0.02 cells.
    assert 8 * len(stream) / samples.size < np.log2(350) + 1.3
    header = subband.info(stream)
    assert (header["relative_error"], header["error_floor"], header["stable"]) == (0.01, None, True)


def test_a_field_that_passes_through_zero_pays_little_for_a_relative_bound(rng):
    """Against the same field coded with the geometric mean of those bounds."""
    field = gaussian_filter(rng.normal(size=(8, 40, 50)), 1.5)
    bound = 0.01 * np.exp(np.log(np.abs(field)).mean())
    plain = len(subband.encode(field, max_error=bound, stable=True))
    assert len(subband.encode(field, relative_error=0.01)) < 1.15 * plain


def rain(rng):
    return np.float32(np.maximum(gaussian_filter(rng.normal(size=(6, 60, 70)), 2) * 20 - 1, 0) ** 2)


@pytest.mark.parametrize("target", ["max_error", "rmse", "stable"])
@pytest.mark.parametrize(
    ("make", "error"),
    [
        (lambda rng: rng.poisson(0.05, (8, 40, 50)).astype("u2"), 1),
        (lambda rng: rng.poisson(0.5, (8, 40, 50)).astype("i4"), 1),
        (lambda rng: rng.poisson(0.5, (8, 40, 50)).astype("f4"), 1),
        (lambda rng: rng.poisson(0.05, 9000).astype("u1"), 0.3),
        (rain, 0.1),
        (rain, 1),
    ],
)
def test_sparse_data_has_no_bias(make, error, target, rng):
    samples = make(rng)
    options = {"max_error": error, "stable": True} if target == "stable" else {target: error}
    assert bias_of(samples, subband.decode(subband.encode(samples, **options))) <= error / 10


def test_sparse_counts_in_a_picture_have_no_bias(rng):
    counts = rng.poisson(0.5, (64, 64)).astype("u1")
    stream = subband.encode(counts, medium="image", rmse=1)
    assert subband.info(stream)["medium"] == "image"
    assert bias_of(counts, subband.decode(stream)) <= 0.1


def test_samples_stay_as_they_are_where_no_rounding_would_last():
    """The grids that have no bias here would each give way to a coarser one a second time."""
    samples = np.int16([11, 11, 2, 1, 1])
    assert_array_equal(subband.decode(subband.encode(samples, max_error=5, stable=True)), samples)


def test_a_flat_background_off_the_grid_costs_a_stable_stream_little():
    flat, lost = (np.where(FIELD < 275, it, FIELD) for it in (275.04, np.nan))
    stream = subband.encode(flat, max_error=0.05, stable=True)
    assert bias_of(flat, subband.decode(stream)) <= 0.005
    assert len(stream) < 1.05 * len(subband.encode(lost, max_error=0.05, stable=True))


@pytest.mark.parametrize(
    "options",
    [{"stable": True}, {"stable": True, "rmse": 1}, {"stable": "no", "max_error": 1},
     {"relative_error": 1}, {"relative_error": 0.1, "rmse": 1}],
)  # fmt: skip
def test_options_that_do_not_go_together_are_refused(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        subband.encode(SMALL, **options)


@settings(max_examples=120)
@given(case=awkward_arrays(), share=st.sampled_from([0.3, 0.01, 1e-7]), effort=EFFORTS)
def test_the_rms_error_is_never_exceeded(case, share, effort):
    samples, scale = case
    decoded = subband.decode(subband.encode(samples, rmse=scale * share, effort=effort))
    errors = errors_of(samples, decoded)
    assert bias_of(samples, decoded) <= scale * share / 10
    assert not errors.size or rms(errors / scale) <= share


@settings(max_examples=150)
@given(case=awkward_arrays(), effort=EFFORTS)
def test_with_no_target_every_bit_comes_back(case, effort):
    decoded = subband.decode(subband.encode(case[0], medium="array", effort=effort))
    assert (decoded.shape, decoded.dtype) == (case[0].shape, case[0].dtype)
    assert decoded.tobytes() == case[0].tobytes()


@pytest.mark.parametrize("blocked", [False, True])
@pytest.mark.parametrize("samples", [FIELD, (FIELD * 100).astype(np.int16), FIELD * 1e-12 + 1e-6])
def test_the_rms_error_is_nearly_used(samples, blocked, request):
    if blocked:
        request.getfixturevalue("small_blocks")
    rmse = float(np.ptp(samples)) / 500
    stream = subband.encode(samples, rmse=rmse, effort="fast")
    found = rms(errors_of(samples, subband.decode(stream)))
    assert 0.97 * rmse <= found <= rmse
    assert subband.info(stream)["rmse"] == pytest.approx(found)


def test_a_size_and_a_psnr_are_met():
    assert 0.98 * 3000 <= len(subband.encode(FIELD, medium="array", size=3000)) <= 3000
    decoded = subband.decode(subband.encode(FIELD * 1e-6, medium="array", psnr=60))
    assert rms(errors_of(FIELD * 1e-6, decoded)) == pytest.approx(np.ptp(FIELD) * 1e-9, rel=0.02)


@pytest.mark.parametrize("target", [{"max_error": 0.05}, {"rmse": 0.02}, {"medium": "array"}])
@pytest.mark.parametrize("mark", [np.nan, -9999, 1e30])
def test_marks_come_back_and_cost_the_rest_little(target, mark):
    marked = FIELD.copy()
    marked[np.s_[::9, ::31, ::37] if mark > 0 else np.s_[:, 10:30, 50:]] = mark
    stream = subband.encode(marked, nodata=mark if mark < 0 else None, **target)
    decoded, is_mark = subband.decode(stream), marked != FIELD
    assert_array_equal(decoded[is_mark], marked[is_mark])
    assert np.abs(decoded - FIELD)[~is_mark].max() < 0.2
    assert len(stream) < 1.05 * len(subband.encode(FIELD, **target))


@pytest.mark.parametrize("medium", ["image", "array"])
def test_nans_keep_their_signs_and_payloads(medium):
    plane = FIELD[0].copy()
    plane.view("u4")[5, :4] = 0x7FC00000, 0xFFC00000, 0x7FC00123, 0x7F800001
    decoded = subband.decode(subband.encode(plane, quality=50, effort="fast", medium=medium))
    assert decoded[5, :4].tobytes() == plane[5, :4].tobytes()
    assert 0 < np.nanmax(np.abs(decoded[6:] - plane[6:])) < np.ptp(plane[6:]) / 10


def test_no_other_sample_comes_back_as_nodata():
    samples = np.rint(3 * (FIELD - 270)).astype(np.int16)
    decoded = subband.decode(subband.encode(samples, max_error=3, nodata=0))
    assert_array_equal(decoded == 0, samples == 0)
    assert errors_of(samples, decoded).max() <= 3


@pytest.mark.parametrize("target", [{}, {"max_error": 0.1}])
def test_a_masked_array_keeps_its_mask(target):
    masked = np.ma.masked_greater(SMALL, 280)
    decoded = subband.decode(subband.encode(masked, **target))
    assert_array_equal(decoded.mask, masked.mask)
    assert np.abs(decoded - masked).max() <= target.get("max_error", 0)


@pytest.mark.parametrize("stable", [False, True])
def test_a_bound_below_the_last_bit_gives_the_very_samples(stable):
    stream = subband.encode(SMALL, max_error=1e-9, stable=stable)
    assert subband.info(stream)["lossless"]
    assert len(stream) <= len(subband.encode(SMALL, medium="array"))


@pytest.mark.parametrize(
    "form", [lambda k: k, lambda k: k / 100, lambda k: k * 0.0137 + 5, lambda k: np.exp(k / 999)]
)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_floats_that_are_really_integers_cost_about_as_much(form, dtype):
    whole = np.rint((FIELD - 270) * 20).astype(np.int32)
    floats = form(whole.astype(float)).astype(dtype)
    stream = subband.encode(floats, medium="array")
    assert_array_equal(subband.decode(stream), floats)
    assert len(stream) < 1.05 * len(subband.encode(whole, medium="array")) + 8 * np.ptp(whole)


def test_memory_layout_and_threads_do_not_change_the_stream(small_blocks):
    stream = subband.encode(FIELD, rmse=0.1, effort="fast", threads=1)
    odd = np.asfortranarray(FIELD.astype(">f4"))
    odd.flags.writeable = False
    assert subband.encode(odd, rmse=0.1, effort="fast", threads=3) == stream


class Counting(io.BytesIO):
    taken = 0

    def read(self, size=-1):
        self.taken += len(data := super().read(size))
        return data


@pytest.mark.parametrize(
    "region",
    [
        np.s_[3:9, 5, 10:30],
        np.s_[-1],
        np.s_[..., 90:],
        np.s_[2, ::-7, None, 4:60:9],
        np.s_[1, 2, 3],
        np.s_[5:2],
    ],
)
def test_a_region_is_numpys_and_reads_only_its_blocks(region, small_blocks):
    stream = subband.encode(FIELD, medium="array", effort="fast")
    assert_array_equal(
        subband.decode(file := Counting(stream), region=region), FIELD[region], strict=True
    )
    assert file.taken < 0.6 * len(stream)


def test_a_damaged_block_is_named_and_the_rest_is_saved(small_blocks):
    stream = bytearray(subband.encode(FIELD, medium="array", effort="fast"))
    stream[-20] ^= 1
    with pytest.raises(subband.DamagedStreamError):
        subband.decode(stream)
    with pytest.warns(subband.SubbandWarning, match="1 of the"):
        saved = subband.decode(stream, salvage=True)
    assert 0 < np.isnan(saved).mean() < 0.1
    assert_array_equal(saved[~np.isnan(saved)], FIELD[~np.isnan(saved)])


@pytest.mark.parametrize("name", ["max_error", "rmse"])
@pytest.mark.parametrize("error", [0, -1, np.nan, np.inf, "1"])
def test_a_bad_bound_is_refused(name, error):
    with pytest.raises(OptionError, match=name):
        subband.encode(SMALL, **{name: error})


def test_a_bank_with_mmse_filters_keeps_the_bound():
    with warnings.catch_warnings(action="ignore"):
        stream = subband.encode(SMALL, max_error=0.05, bank="fit:mmse")
    assert "mmse" in subband.info(stream)["bank"]
    assert errors_of(SMALL, subband.decode(stream)).max() <= 0.05


def test_the_medium_is_the_releases_unless_an_error_is_the_target():
    cases = [(SMALL, {}), (SMALL, {"rmse": 1}), (SMALL[0, 0], {}), (SMALL.astype(np.int64), {})]
    media = [subband.info(subband.encode(x, effort="fast", **it))["medium"] for x, it in cases]
    assert media == ["image", "array", "array", "array"]


def test_a_picture_under_a_bound_is_still_a_picture():
    pixels = np.dstack([photo()[:60, :80], photo()[60:120, :80, 0]])
    stream = subband.encode(pixels, medium="image", max_error=4)
    header, decoded = subband.info(stream), subband.decode(stream)
    assert (header["medium"], header["width"], header["alpha"]) == ("image", 80, True)
    assert errors_of(pixels, decoded).max(axis=(0, 1)).tolist() == [4, 4, 4, 0]
    assert_array_equal(subband.decode(stream, region=(8, 4, 20, 10)), decoded[4:14, 8:28])
    assert subband.decode(stream, reduce=2).shape == (15, 20, 4)


@pytest.mark.parametrize("target", [{"max_error": 3000, "stable": True}, {"relative_error": 0.01}])
def test_a_rounded_sound_keeps_its_depth(target, tmp_path):
    sound = music()[:9000].astype(np.int32) * 201 << 8
    soundfile.write(tmp_path / "a.flac", sound, 8000, "PCM_24")
    report = subband.encode_file(tmp_path / "a.flac", **target)
    assert (report.stable, report.relative_error) == (True, target.get("relative_error"))
    decoded = subband.decode(tmp_path / "a.sbz")
    assert not (decoded & 255).any()
    assert (errors_of(sound, decoded) <= target.get("max_error", np.abs(sound / 100))).all()


def test_a_sound_takes_both_targets():
    sound = music()[:20_000].astype(np.int32) << 8
    stream = subband.encode(sound, sample_rate=8000, max_error=3000)
    decoded = subband.decode(stream)
    assert errors_of(sound, decoded).max() <= 3000
    assert not (decoded & 255).any()
    assert_array_equal(subband.decode(stream, start=1, duration=0.5), decoded[8000:12_000])
    decoded = subband.decode(subband.encode(sound, sample_rate=8000, rmse=9000, effort="fast"))
    assert 0.97 * 9000 <= rms(errors_of(sound, decoded)) <= 9000
