"""FITS, NIfTI and NumPy files come back as astropy, nibabel and NumPy found them."""

import gzip
import io
from pathlib import Path

import nibabel
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import subband
from subband import SubbandError, SubbandWarning
from subband._kept import decoder
from subband._media import stored
from subband._media.places import layout


def target_of(bound):
    return {"max_error": bound} if bound else {"lossless": True}


def assert_within(theirs, ours, bound):
    assert (theirs.shape, theirs.dtype.name) == (ours.shape, ours.dtype.name)
    assert_array_equal(np.isnan(theirs), np.isnan(ours))
    assert np.nanmax(np.abs(theirs.astype(complex) - ours)) <= bound


@given(
    dtype=st.sampled_from(["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]),
    shape=st.sampled_from([(90,), (20, 31), (5, 12, 17), (2, 3, 8, 9)]),
    scale=st.sampled_from([None, (0.37, 1000.5), (-3, 0)]),
    has_gaps=st.booleans(),
    bound=st.sampled_from([0, 0.1, 2, 7]),
    suffix=st.sampled_from([".fits", ".fits", ".fits.gz"]),
)
def test_fits(field, round_trip, tmp_path_factory, dtype, shape, scale, has_gaps, bound, suffix):
    samples = field(shape, dtype)
    samples.flat[5:40:7] = (np.nan if dtype[0] == "f" else 1) if has_gaps else 60
    image = fits.PrimaryHDU(samples)
    if has_gaps and dtype in ("u1", "i2", "i4"):
        image.header["BLANK"] = 1
    if scale and dtype in ("u1", "i2", "i4", "f4"):
        image.header["BSCALE"], image.header["BZERO"] = scale
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=np.arange(9))])
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("case"))
        units = fits.HDUList([image, table, fits.ImageHDU(field((9, 11), "f4"), name="ERROR")])
        units.writeto(source := Path("a" + suffix), checksum=True)
        back = round_trip(source, **target_of(bound))
        with fits.open(source) as ours, fits.open(back) as theirs:
            for own, other in zip(ours, theirs, strict=True):
                cards = [
                    [it.image for it in unit.header.cards if "SUM" not in it.keyword]
                    for unit in (own, other)
                ]
                assert cards[0] == cards[1]
                assert (other.verify_checksum(), other.verify_datasum()) == (1, 1)
            assert_array_equal(theirs[1].data, ours[1].data)
            for number in (0, 2):
                assert_within(theirs[number].data, ours[number].data, bound)
            assert_array_equal(subband.decode("a.sbz"), theirs[0].data)
            assert_array_equal(subband.decode("a.sbz", page=2), theirs[2].data)
        if not bound and suffix == ".fits":
            assert (
                subband.decode_file("a.sbz", "own", original=True).read_bytes()
                == source.read_bytes()
            )


@given(
    dtype=st.sampled_from(["u1", "i1", "i2", "u2", "i4", "u4", "i8", "f4", "f8", "c8"]),
    order=st.sampled_from("<>"),
    shape=st.sampled_from([(20, 31), (12, 17, 5), (8, 9, 3, 2)]),
    kind=st.sampled_from([nibabel.Nifti1Image, nibabel.Nifti2Image]),
    scale=st.sampled_from([None, (0.37, -1000.5)]),
    bound=st.sampled_from([0, 0.1, 2]),
    suffix=st.sampled_from([".nii", ".nii.gz"]),
)
def test_nifti(
    field, round_trip, tmp_path_factory, dtype, order, shape, kind, scale, bound, suffix
):
    header = kind.header_class(endianness=order)
    header.set_data_dtype(dtype)
    image = kind(field(shape, dtype), np.diag([2.0, 3, 4, 1]), header)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    if scale and dtype != "c8":
        image.header.set_slope_inter(*scale)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("case"))
        image.to_filename(source := Path("a" + suffix))
        back = round_trip(source, **target_of(bound))
        ours, theirs = nibabel.load(source), nibabel.load(back)
        assert theirs.header.binaryblock == ours.header.binaryblock
        assert theirs.header.extensions == ours.header.extensions
        samples = np.asanyarray(theirs.dataobj)
        assert_within(samples, np.asanyarray(ours.dataobj), bound)
        assert_array_equal(subband.decode("a.sbz"), samples, strict=order == "<")
        assert_array_equal(subband.decode("a.sbz", region=np.s_[3:7, ::2]), samples[3:7, ::2])
        assert subband.info("a.sbz")["dtype"] == samples.dtype.name
        assert bound or back.read_bytes() == source.read_bytes()


def test_a_bound_saves_bytes_in_scaled_units(field, round_trip):
    image = nibabel.Nifti1Image(field((20, 20, 20), "i2"), np.eye(4))
    image.header.set_slope_inter(0.01, 5)
    image.to_filename("a.nii")
    exact = subband.encode_file("a.nii", "exact.sbz", effort="fast").bytes
    report = subband.encode_file("a.nii", max_error=0.05, effort="fast")
    assert report.bytes < 0.6 * exact
    assert 0.03 < report.max_error == subband.info("a.sbz")["max_error"] <= 0.05


@pytest.mark.parametrize("intercept", [0, -20])
def test_a_relative_bound_is_on_what_shows(intercept, field, round_trip):
    image = nibabel.Nifti1Image(field((20, 20, 9), "f4"), np.eye(4))
    image.header.set_slope_inter(0.3, intercept)
    image.to_filename("a.nii")
    back = round_trip("a.nii", relative_error=0.01)
    ours, theirs = (nibabel.load(it).get_fdata() for it in ("a.nii", back))
    assert (np.abs(theirs - ours) <= 0.01 * np.abs(ours)).all()
    assert subband.info("a.sbz")["lossless"] == bool(intercept)


def test_gzip_that_cannot_be_repeated_is_stored_under_original(field, round_trip):
    content = nibabel.Nifti1Image(field((20, 20, 9), "i2"), np.eye(4)).to_bytes()
    Path("a.nii.gz").write_bytes(gzip.compress(content[:500]) + gzip.compress(content[500:]))
    assert gzip.decompress(round_trip("a.nii.gz").read_bytes()) == content
    assert subband.info("a.sbz")["original"] is None
    assert subband.decode_file("a.sbz", "plain.nii").read_bytes() == content
    assert round_trip("a.nii.gz", original=True).read_bytes() == Path("a.nii.gz").read_bytes()
    assert subband.info("a.sbz")["coder"] == "file/stored"


def test_a_fits_file_of_tables_is_kept_or_refused_by_name(round_trip):
    fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=np.arange(9))]).writeto("a.fits")
    for options in ({"lossless": True}, {}, {"max_error": 2}):
        assert round_trip("a.fits", **options).read_bytes() == Path("a.fits").read_bytes()
    with pytest.raises(SubbandError, match="only tables"):
        subband.encode_file("a.fits", "b.sbz", quality=50)


def test_another_format_loses_the_header_and_says_so(field):
    fits.writeto("a.fits", samples := field((20, 31), "u2"))
    subband.encode_file("a.fits", effort="fast")
    assert subband.info("a.sbz")["medium"] == "image"
    with pytest.warns(SubbandWarning, match="the FITS header"):
        subband.decode_file("a.sbz", "a.npy", region=(2, 3, 10, 5))
    assert_array_equal(np.load("a.npy"), samples[3:8, 2:12])


@pytest.mark.parametrize("suffix", [".fits", ".nii", ".nii.gz"])
def test_a_cut_file_is_refused(suffix, field):
    if suffix == ".fits":
        fits.writeto("a.fits", field((40, 50), "f4"))
    else:
        nibabel.Nifti1Image(field((40, 50), "f4"), np.eye(4)).to_filename("a" + suffix)
    Path("b" + suffix).write_bytes(Path("a" + suffix).read_bytes()[:-3000])
    with pytest.raises(SubbandError, match="cut"):
        subband.encode_file("b" + suffix, lossless=True)


@pytest.mark.parametrize("bound", [0, 1])
@pytest.mark.parametrize("shape", [(), (0, 3), (700,), (20, 31), (20, 31, 3), (9, 8, 7, 6)])
@pytest.mark.parametrize(("dtype", "order"), [("<f4", "C"), (">i2", "F")])
def test_npy_keeps_its_byte_order_its_layout_and_what_follows(
    shape, dtype, order, bound, field, round_trip
):
    samples = np.asarray(field(shape, dtype), order=order)
    with Path("a.npy").open("wb") as file:
        np.save(file, samples)
        np.save(file, np.arange(3))
    back = (
        round_trip("a.npy", **target_of(bound)).read_bytes() if samples.size or not bound else b""
    )
    if bound and samples.size:
        theirs = np.load(file := io.BytesIO(back))
        assert (theirs.dtype, np.isfortran(theirs)) == (samples.dtype, np.isfortran(samples))
        assert_within(theirs, samples, bound)
        assert_array_equal(np.load(file), np.arange(3))
    elif not bound:
        assert back == Path("a.npy").read_bytes()
        assert_array_equal(subband.decode("a.sbz"), samples)


@pytest.mark.parametrize("order", "CF")
def test_an_array_of_many_slabs_runs_and_reads(order, field, round_trip, monkeypatch):
    monkeypatch.setattr("subband._array.blocks.MAX_BLOCK_SAMPLES", 1000)
    monkeypatch.setattr("subband._array.blocks._BLOCK_SAMPLES", 1000)
    monkeypatch.setattr(decoder, "_SLAB_SAMPLES", 500)
    monkeypatch.setattr(layout, "_RUN_SAMPLES", 777)
    monkeypatch.setattr(stored, "_BOX_SAMPLES", 300)
    monkeypatch.setattr(stored, "_LONGEST_READ", 100)
    np.save("a.npy", np.asarray(field((21, 2, 19, 23), "i2"), order=order))
    assert round_trip("a.npy").read_bytes() == Path("a.npy").read_bytes()
    assert subband.info("a.sbz")["chunks"] > 8


@given(st.data())
def test_a_stored_array_is_indexed_as_numpy_does(data):
    samples = np.arange(4 * 5 * 6, dtype=">i2").reshape(4, 5, 6)
    axes = data.draw(st.permutations(range(3)))
    array = stored.Stored(io.BytesIO(b"abc" + samples.tobytes()), 3, samples.shape, samples.dtype)
    box = tuple(
        data.draw(st.slices(4) | st.integers(-4, 3)) for _ in range(data.draw(st.integers(0, 3)))
    )
    assert_array_equal(array.transpose(axes)[box], samples.transpose(axes)[box])
