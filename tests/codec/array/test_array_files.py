import json

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import subband
from subband._media import mapped
from subband.corpus._measure.samples import photo, volume

pytestmark = [
    pytest.mark.usefixtures("in_scratch_folder"),
    pytest.mark.filterwarnings("error::subband.SubbandWarning"),
]

STACK = (volume()[:6, :30, :40] * 100).astype(np.uint16).reshape(3, 2, 30, 40)


@pytest.mark.parametrize("samples", [STACK, np.asfortranarray(STACK.astype(">f8")), STACK[:0]])
def test_an_npy_file_comes_back(samples, monkeypatch):
    monkeypatch.setattr(mapped, "_RESIDENT_BYTES", 100)
    np.save("a.npy", samples)
    subband.encode_file("a.npy", "b.sbz")
    assert_array_equal(np.load(subband.decode_file("b.sbz")), samples)
    assert_array_equal(
        np.load(subband.decode_file("b.sbz", "c.npy", region="1:,0,::2")), samples[1:, 0, ::2]
    )


def test_an_npy_file_in_a_pictures_shape_is_an_array_if_that_is_said():
    np.save("a.npy", STACK[0])
    assert subband.encode_file("a.npy", medium="array", effort="fast").coder == "array/lossless"
    assert_array_equal(subband.decode("a.sbz", region=np.s_[1, 5:9]), STACK[0, 1, 5:9])


def test_the_report_has_the_errors_and_the_bands():
    np.save("a.npy", field := volume())
    report = subband.encode_file("a.npy", rmse=0.05)
    errors = subband.decode("a.sbz") - field.astype(float)
    assert report.max_error == np.abs(errors).max()
    assert report.psnr_db == pytest.approx(
        20 * np.log10(np.ptp(field) / np.sqrt(np.mean(errors**2)))
    )
    assert report.coding_gain_db > 20
    spent = sum(band.samples * band.spent_bits for band in report.bands)
    assert 0.8 * report.bytes < spent / 8 < report.bytes


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_an_imagej_stack_keeps_its_axes_and_spacing(compression):
    notes = {"axes": "ZCYX", "spacing": 0.5, "unit": "um", "Info": "a note"}
    tifffile.imwrite(
        "a.tif", STACK, imagej=True, resolution=(4, 8), metadata=notes, compression=compression
    )
    subband.encode_file("a.tif", "b.sbz", max_error=2)
    with tifffile.TiffFile(subband.decode_file("b.sbz")) as tiff:
        assert (tiff.series[0].axes, tiff.pages.first.resolution) == ("ZCYX", (4, 8))
        assert [tiff.imagej_metadata[key] for key in ("spacing", "unit", "Info")] == [
            0.5,
            "um",
            "a note",
        ]
        assert_allclose(tiff.asarray(), STACK, atol=2)
    with tifffile.TiffFile(subband.decode_file("b.sbz", "c.tif", region="::2,1,:,::4")) as tiff:
        assert (tiff.series[0].axes, tiff.pages.first.resolution) == ("ZYX", (1, 8))
        assert tiff.imagej_metadata["spacing"] == 1
    with pytest.warns(subband.SubbandWarning, match="axes and spacing"):
        subband.decode_file("b.sbz", "c.npy")


def test_an_ome_stack_keeps_its_description():
    notes = {"axes": "TZYX", "PhysicalSizeZ": 0.25, "Channel": {"Name": ["DAPI"]}}
    tifffile.imwrite("a.ome.tif", STACK, metadata=notes)
    subband.encode_file("a.ome.tif", "b.sbz")
    with (
        tifffile.TiffFile("a.ome.tif") as source,
        tifffile.TiffFile(subband.decode_file("b.sbz")) as back,
    ):
        assert (back.series[0].axes, back.ome_metadata) == ("TZYX", source.ome_metadata)
        assert_array_equal(back.asarray(), STACK)
    with tifffile.TiffFile(subband.decode_file("b.sbz", "c.tif", region="0")) as back:
        assert (back.series[0].axes, back.series[0].shape) == ("ZYX", (2, 30, 40))
        assert 'PhysicalSizeZ="0.25"' in back.ome_metadata


@pytest.mark.parametrize("pages", [STACK[:, 0], photo()[:90, :40].reshape(3, 30, 40, 3)])
def test_like_pages_are_one_array_and_a_page_is_still_an_image(pages):
    first, *others = map(Image.fromarray, pages)
    first.save("a.tif", save_all=True, append_images=others, artist="Someone")
    subband.encode_file("a.tif", "b.sbz")
    back = Image.open(subband.decode_file("b.sbz"))
    assert (back.n_frames, back.mode, back.getexif()[315]) == (3, first.mode, "Someone")
    assert_array_equal(tifffile.imread("b.tif"), pages)
    subband.encode_file("a.tif", "c.sbz", page=2, lossless=True)
    assert subband.info("c.sbz")["medium"] == "image"


@pytest.mark.parametrize("target", [{"max_error": 3}, {"rmse": 3}])
def test_a_photo_keeps_its_metadata_under_a_target_for_the_error(target):
    Image.fromarray(photo()[:64, :64]).save("a.png", dpi=(254, 254))
    report = subband.encode_file("a.png", "b.sbz", **target)
    assert getattr(report, *target) == pytest.approx(3, rel=0.03)
    assert Image.open(subband.decode_file("b.sbz")).info["dpi"] == (254, 254)
    assert json.dumps(subband.info("b.sbz"))


@pytest.mark.parametrize("dtype", ["int64", "complex64"])
def test_a_page_of_a_type_that_only_arrays_have_is_coded_alone(dtype):
    tifffile.imwrite("a.tif", pages := STACK[:, 0].astype(dtype), photometric="minisblack")
    subband.encode_file("a.tif", page=2, lossless=True)
    assert_array_equal(subband.decode("a.sbz"), pages[1], strict=True)
