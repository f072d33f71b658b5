import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal
from PIL import Image

import subband
from subband import SubbandError

TYPES = ["uint8", "uint16", "int16", "int32", "float32", "float64"]
SIDES = st.integers(1, 19)


@pytest.fixture
def pixels(rng):
    return rng.integers(0, 2**16, (21, 34, 3), np.uint16)


@given(arrays(st.sampled_from(TYPES), st.tuples(SIDES, SIDES) | st.tuples(SIDES, SIDES, SIDES)))
def test_any_image_comes_back_bit_for_bit(array):
    back = subband.decode(subband.encode(array, lossless=True, effort="fast"))
    assert (back.shape, back.dtype, back.tobytes()) == (array.shape, array.dtype, array.tobytes())


@given(arrays(st.sampled_from(TYPES), st.tuples(st.integers(0, 99)) | st.tuples(SIDES, SIDES)))
def test_any_sound_comes_back_bit_for_bit(array):
    back = subband.decode(subband.encode(array, sample_rate=8000, lossless=True, effort="fast"))
    assert (back.shape, back.dtype, back.tobytes()) == (array.shape, array.dtype, array.tobytes())


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 37), (37, 1, 1), (13, 17, 2), (13, 17, 7)])
def test_lossy_images_keep_shape_and_type_and_follow_the_range_in_use(dtype, shape, rng):
    array = rng.uniform(0, 100, shape).astype(dtype)
    back = subband.decode(subband.encode(array, quality=75, effort="fast"))
    assert (back.shape, back.dtype) == (array.shape, array.dtype)
    assert np.std(back - array.astype(float)) < 10


@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize("rate", [None, 8000])
@pytest.mark.parametrize(
    "arrange",
    [
        np.asfortranarray,
        lambda array: array.astype(">u2"),
        lambda array: np.repeat(array, 2, axis=0)[::2],
        lambda array: array[::-1].copy()[::-1],
        lambda array: np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape),
    ],
)
def test_the_layout_in_memory_does_not_change_the_stream(arrange, rate, lossless, pixels):
    pixels[5:] = pixels[4]  # Repeats bring in the coder for graphics too.
    plain = pixels if rate is None else pixels.reshape(-1, 3)
    odd = arrange(plain.copy())
    options = {"sample_rate": rate, "lossless": lossless, "effort": "fast"}
    assert subband.encode(odd, **options) == subband.encode(plain.copy(), **options)
    assert_array_equal(odd, plain)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA", "CMYK", "YCbCr", "I;16", "F"])
def test_a_pillow_image_is_coded_as_it_shows(mode, rng):
    image = Image.fromarray(rng.integers(0, 256, (9, 7, 4), np.uint8))
    image = image.convert("L" if mode == "I;16" else "RGBA").convert(mode)
    shown = image.convert({"1": "L", "P": "RGBA", "YCbCr": "RGB"}.get(mode, mode))
    assert_array_equal(subband.decode(subband.encode(image, lossless=True, effort="fast")), shown)


def test_a_stream_may_be_bytes_a_file_or_a_path(pixels, tmp_path):
    stream = subband.encode(pixels, lossless=True, effort="fast")
    (tmp_path / "a.sbz").write_bytes(stream)
    for form in (bytearray(stream), memoryview(stream), io.BytesIO(stream), tmp_path / "a.sbz"):
        assert_array_equal(subband.decode(form), pixels)


def test_info_describes_an_image_and_a_sound(pixels):
    stream = subband.encode(pixels, bank="lp-4x8", effort="fast")
    expected = {"medium": "image", "width": 34, "height": 21, "channels": 3, "dtype": "uint16"}
    assert (
        subband.info(stream).items() >= {**expected, "bytes": len(stream), "intact": True}.items()
    )
    header = subband.info(subband.encode(pixels[:20, 0], sample_rate=10, lossless=True))
    assert header.items() >= {"medium": "audio", "duration": 2, "lossless": True}.items()


def test_four_channels_end_in_alpha_unless_told_otherwise():
    array = np.zeros((4, 4, 4), np.uint8)
    assert subband.info(subband.encode(array, effort="fast"))["alpha"]
    assert not subband.info(subband.encode(array, alpha=False, effort="fast"))["alpha"]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.zeros(9), {"medium": "audio"}, "sample_rate"),
        (np.zeros((2, 2, 2, 2)), {"medium": "image"}, "shape"),
        (np.zeros((0, 4)), {"medium": "image"}, "no pixels"),
        (np.zeros((4, 4), np.int64), {"medium": "image"}, "int64"),
        (np.zeros((4, 4), complex), {"medium": "image"}, "complex"),
        (np.ma.masked_all((4, 4)), {"medium": "image"}, "mask"),
        ([[1.0], [1.0, 2.0]], {}, "not an array"),
        ("photo.png", {}, "encode_file"),
        (np.zeros((2, 5000)), {"sample_rate": 8000}, "transpose"),
        (np.zeros(9), {"sample_rate": 0}, "sample_rate"),
        (np.zeros(9), {"sample_rate": 8000, "bpp": 1}, "kbps"),
        (np.zeros((4, 4)), {"kbps": 64}, "bpp"),
        (np.zeros((4, 4)), {"bpp": 1, "psnr": 40}, "one target"),
        (np.zeros((4, 4)), {"quality": float("nan")}, "quality"),
        (np.zeros((4, 4)), {"size": "big"}, "200k"),
        (np.zeros((4, 4)), {"size": 3, "effort": "fast"}, "smallest"),
        (np.zeros((4, 4)), {"effort": "max"}, "fast, default, best"),
        (np.eye(4), {"bank": "lp-9x9"}, "lp-9x9"),
    ],
)
def test_bad_input_is_refused_by_name(data, options, message):
    with pytest.raises(SubbandError, match=message):
        subband.encode(data, **options)


@pytest.mark.parametrize("stream", [b"", b"\x89PNG", None, 7, io.StringIO("text")])
def test_what_is_not_a_stream_is_refused(stream):
    with pytest.raises(SubbandError, match="stream"):
        subband.decode(stream)


@pytest.mark.parametrize("rate", [None, 8000])
def test_the_sample_limit_is_exact(rate):
    stream = subband.encode(np.zeros((50, 2), np.int16), sample_rate=rate, effort="fast")
    assert subband.decode(stream, max_samples=100).size == 100
    with pytest.raises(SubbandError, match=r"max.samples"):
        subband.decode(stream, max_samples=99)
