"""Situations that users have reported against other programs. Each test names its report."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, PngImagePlugin

import subband
from subband import SubbandError, SubbandWarning
from subband._media.reading import read_signal

pytestmark = [
    pytest.mark.filterwarnings("error::subband.SubbandWarning"),
    pytest.mark.filterwarnings("ignore:(The stream takes|.*as the format is lossy)"),
    pytest.mark.usefixtures("in_scratch_folder"),
]

RAMP = np.add.outer(np.arange(16), 8 * np.arange(24)).astype(np.uint8)
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def coded(data):
    Path("source").write_bytes(data)
    subband.encode_file("source", "a.sbz", lossless=True, effort="fast", force=True)
    return subband.decode("a.sbz")


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body


def wav(*chunks, kind=1, width=3, extra=b""):
    form = struct.pack("<HHIIHH", kind, 1, 8000, 8000 * width, width, 8 * width) + extra
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", form) + b"".join(chunks))


def test_a_wav_that_has_outgrown_its_size_field_is_read_whole():
    """xiph/flac 300."""
    with Path("long.wav").open("w+b") as file:
        start = file.write(wav(chunk(b"data", b"", 2**32 - 1)))
        file.truncate(start + 2**32 - 1 + 300)
        file.seek(0)
        assert read_signal(file).frames == (2**32 - 1 + 300) // 3


def test_a_part_of_a_sample_before_the_cue_points_is_named():
    """xiph/flac 396."""
    with pytest.warns(SubbandWarning, match="last frame"):
        assert len(coded(wav(chunk(b"data", bytes(10)), chunk(b"cue ", bytes(4))))) == 3
    assert "riff" in subband.info("a.sbz")["metadata"]


def test_a_padded_format_and_a_chunk_without_its_padding_are_read():
    """xiph/flac 680."""
    data = wav(chunk(b"minf", b"odd"), chunk(b"data", b"\0\0\1" * 4), extra=bytes(24))
    assert_array_equal(coded(data).ravel(), [1 << 24] * 4)


def test_an_extensible_format_without_its_extension_is_refused():
    """flacon/flacon 100."""
    with pytest.raises(SubbandError, match="header breaks off"):
        coded(wav(chunk(b"data", bytes(6)), kind=0xFFFE))


def test_a_streamed_float_wav_is_not_as_long_as_it_says():
    """MusicPlayerDaemon/MPD 148."""
    samples = np.linspace(-1, 1, 50, dtype="<f4")
    data = wav(chunk(b"data", samples.tobytes(), 2**32 - 48), kind=3, width=4)
    assert_array_equal(coded(data).ravel(), samples)


@pytest.mark.parametrize(("form", "subtype"), [("WAV", "MS_ADPCM"), ("OGG", "OPUS")])
def test_coded_sound_at_16_khz_has_its_length(form, subtype):
    """Borewit/music-metadata 92 and 610."""
    file = io.BytesIO()
    soundfile.write(file, np.zeros(16000), 16000, subtype, format=form)
    coded(file.getvalue())
    assert subband.info("a.sbz")["duration"] == pytest.approx(1, abs=0.07)


def test_a_cmyk_profile_does_not_go_into_a_png():
    """libjxl/libjxl 1780."""
    file = io.BytesIO()
    Image.new("CMYK", (8, 8), (255, 0, 0, 0)).save(file, "TIFF", icc_profile=ICC)
    coded(file.getvalue())
    with pytest.warns(SubbandWarning, match="CMYK"):
        back = Image.open(subband.decode_file("a.sbz", "a.png"))
    assert (back.getpixel((0, 0)), back.info) == ((0, 255, 255), {})


def test_a_profile_and_a_gamma_that_disagree_both_come_back():
    """libjxl/libjxl 3515."""
    file, chunks = io.BytesIO(), PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", struct.pack(">I", 50994))
    Image.fromarray(RAMP).convert("RGB").save(file, "PNG", icc_profile=ICC, pnginfo=chunks)
    coded(file.getvalue())
    info = Image.open(subband.decode_file("a.sbz")).info
    assert (info["icc_profile"], info["gamma"]) == (ICC, 0.50994)


def test_a_turned_avif_is_turned_once_on_its_way_to_jpeg():
    """AOMediaCodec/libavif 2727."""
    file, exif = io.BytesIO(), Image.Exif()
    exif.update({0x0112: 6, 315: "Someone"})
    Image.fromarray(RAMP).save(file, "AVIF", exif=exif, quality=100)
    coded(file.getvalue())
    back = Image.open(subband.decode_file("a.sbz", "a.jpg"))
    assert back.getexif().get(0x0112, 1) == 1
    assert_allclose(np.asarray(back.convert("L")), np.rot90(RAMP, -1), atol=4)


def test_a_grey_avif_of_twelve_bits_keeps_its_tones():
    """AOMediaCodec/libavif 2827."""
    coded(imagecodecs.avif_encode(RAMP.astype(np.uint16) * 16, 100, bitspersample=12))
    back = imagecodecs.png_decode(subband.decode_file("a.sbz", "a.png").read_bytes())
    assert_allclose(back / 65535, RAMP * (16 / 4095), atol=1e-3)
