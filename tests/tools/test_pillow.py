import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageFile, ImageOps, UnidentifiedImageError

import subband
from subband.corpus._measure.samples import photo

subband.register_pillow()


@pytest.fixture
def image():
    return Image.fromarray(photo()[100:164, 200:296])


def saved(image, **options):
    file = io.BytesIO()
    image.save(file, "SUBBAND", effort="fast", **options)
    return file.getvalue()


def opened(stream):
    return Image.open(io.BytesIO(stream))


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "CMYK", "I;16", "I", "F"])
def test_each_mode_comes_back(mode, image, tmp_path):
    image = image.convert("L" if mode == "I;16" else "RGB").convert(mode)
    image.save(tmp_path / "a.sbz", lossless=True, effort="fast")
    with Image.open(tmp_path / "a.sbz") as back:
        assert (back.format, back.mode, back.size) == ("SUBBAND", mode, image.size)
        assert_array_equal(back, image)


def test_the_options_are_those_of_encode(image):
    assert saved(image, quality=30) == subband.encode(image, quality=30, effort="fast")
    assert len(saved(image, quality=30)) < len(saved(image, quality=90))
    assert len(saved(image, size="1k")) <= 1000


def test_metadata_is_saved_and_the_orientation_is_applied_once(image):
    exif = Image.Exif()
    exif.update({271: "Maker", 274: 6})
    first = opened(saved(image, lossless=True, exif=exif, icc_profile=b"profile", dpi=(72, 72)))
    back = opened(saved(first, lossless=True))
    assert (back.info["icc_profile"], back.info["dpi"]) == (b"profile", (72, 72))
    assert back.getexif()[271] == "Maker"
    assert_array_equal(ImageOps.exif_transpose(back), np.rot90(np.asarray(image), -1))


def test_deep_colour_opens_at_eight_bits_with_a_warning():
    stream = subband.encode(np.full((2, 2, 3), 257 * 9, np.uint16), lossless=True, effort="fast")
    with pytest.warns(subband.SubbandWarning, match="8 of the 16 bits"):
        assert opened(stream).getpixel((0, 0)) == (9, 9, 9)


def test_failures_are_those_that_pillow_users_expect(image):
    with pytest.raises(OSError, match="cut"):
        opened(saved(image)[:-5]).load()
    with pytest.raises(UnidentifiedImageError):
        opened(subband.encode(np.zeros(9, np.int16), sample_rate=8000, effort="fast"))


def test_one_frame_may_be_saved_as_all_but_further_frames_are_refused():
    image, file = Image.new("RGB", (8, 8), "red"), io.BytesIO()
    image.save(file, "SUBBAND", save_all=True)
    assert Image.open(file).getpixel((0, 0)) == (255, 0, 0)
    with pytest.raises(subband.SubbandError, match="one frame"):
        image.save(io.BytesIO(), "SUBBAND", append_images=[image])


def test_verify_and_the_parser_work_as_for_png(rng):
    pixels = rng.integers(256, size=(16, 16), dtype=np.uint8)
    stream, parser = subband.encode(pixels, lossless=True), ImageFile.Parser()
    Image.open(io.BytesIO(stream)).verify()
    with pytest.raises(SyntaxError):
        Image.open(io.BytesIO(stream[:-9] + b"?" + stream[-8:])).verify()
    for start in range(0, len(stream), 7):
        parser.feed(stream[start : start + 7])
    assert np.array_equal(parser.close(), pixels)


def test_the_exif_of_a_tiff_is_kept():
    tiff, stream = io.BytesIO(), io.BytesIO()
    Image.new("RGB", (8, 8)).save(tiff, "TIFF", tiffinfo={315: "Someone"})
    Image.open(tiff).save(stream, "SUBBAND")
    assert Image.open(stream).getexif()[315] == "Someone"
