"""Whatever an image file holds is carried or named."""

import io
import struct
import subprocess
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms

import subband
from subband import SubbandWarning

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
RGB = np.random.default_rng(0).integers(0, 256, (16, 24, 3), np.uint8)
STRAY = b"something that a person would miss"
FORMATS = ["PNG", "JPEG", "TIFF", "WEBP", "GIF", "BMP", "AVIF", "JPEG2000", "ICO", "PPM", "TGA",
           "QOI", "SGI", "PCX", "DDS", "IM", "NPY", "J2K", "PBM"]  # fmt: skip


def saved(name, pixels=RGB, **options):
    file = io.BytesIO()
    if name == "NPY":
        np.save(file, pixels)
    elif name == "J2K":
        Image.fromarray(pixels).save(file, "JPEG2000", no_jp2=True)
    elif name == "PBM":
        Image.fromarray(pixels).convert("1").save(file, "PPM")
    else:
        Image.fromarray(pixels).save(file, name, **options)
    return file.getvalue()


def decoded(suffix=None, **options):
    return subband.decode_file("a.sbz", suffix and f"back{suffix}", force=True, **options)


def png_chunk(name, body):
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))


def png_with(*chunks):
    data = saved("PNG")
    return data[:33] + b"".join(chunks) + data[33:]


def box(name, body):
    return struct.pack(">I", 8 + len(body)) + name + body


def tiff(pixels=RGB, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, pixels, **options)
    return file.getvalue()


@pytest.mark.parametrize("name", FORMATS)
def test_a_whole_file_gives_no_warning_and_a_longer_one_does(name, said):
    assert said(saved(name)) == ""
    assert "bytes" in said(saved(name) + STRAY, quality=10)
    assert said(saved(name) + STRAY, strip=True) == ""


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("missing", [1, 5, 40])
def test_a_cut_file_is_refused_or_named(name, missing, said):
    whole = saved(name)
    if name == "TGA":  # Its footer is optional.
        whole = whole[:-26]
    assert said(whole[:-missing])


def with_unknown_part(name):
    data = saved(name)
    if name == "PNG":
        return png_with(png_chunk(b"zzZZ", STRAY))
    if name == "JPEG":
        return data[:2] + b"\xff\xe9" + struct.pack(">H", 6) + b"zzZZ" + data[2:]
    if name == "TIFF":
        return tiff(extratags=[(65123, "s", 0, "zzZZ", True)])
    if name == "WEBP":
        body = data[8:] + b"zzZZ\2\0\0\0ab"
        return b"RIFF" + struct.pack("<I", len(body)) + body
    if name == "GIF":
        return data[:-1] + b"!\xff\x0bzzZZzzZZ1.0\2ab\0;"
    return data + box(b"zzZZ", STRAY)


@pytest.mark.parametrize("name", ["PNG", "JPEG", "TIFF", "WEBP", "GIF", "AVIF", "JPEG2000"])
def test_an_unknown_part_is_named(name, said):
    assert ("65123" if name == "TIFF" else "zzZZ") in said(with_unknown_part(name))


def test_png_chunks_come_back(said):
    chunks = [
        png_chunk(b"cLLI", struct.pack(">II", 10**7, 10**6)),
        png_chunk(b"mDCV", bytes(range(24))),
        png_chunk(b"sBIT", b"\5\6\5"),
        png_chunk(b"bKGD", b"\0\1\0\2\0\3"),
        png_chunk(b"prVt", STRAY),
    ]
    assert said(png_with(*chunks)) == ""
    assert all(chunk in decoded().read_bytes() for chunk in chunks)
    with pytest.warns(SubbandWarning, match="light level.*mastering.*other chunks"):
        decoded(".tif")


@pytest.mark.parametrize(
    "chunk", [png_chunk(b"zTXt", b"Title\0\0not deflate"), png_chunk(b"tEXt", b"a\0b")[:-1] + b"?"]
)
def test_a_bad_ancillary_chunk_is_dropped_by_name(chunk, said):
    assert "damaged chunk" in said(png_with(chunk), lossless=True)
    assert_array_equal(subband.decode("a.sbz"), RGB)


def test_what_follows_a_jpeg_is_named(said):
    gain_map = saved("JPEG", xmp=b'<x hdrgm:Version="1.0"/>')
    assert "gain map" in said(saved("JPEG") + gain_map, quality=10)
    assert "video" in said(saved("JPEG") + box(b"ftyp", b"mp42") + box(b"mdat", STRAY), quality=10)


def test_every_comment_of_a_jpeg_is_carried(said):
    data = saved("JPEG", comment="second")
    assert said(data[:2] + b"\xff\xfe\0\7first" + data[2:], quality=70) == ""
    assert subband.info("a.sbz")["tags"] == {"Comment": "first; second"}


def test_the_other_sizes_of_an_icon_are_named(said):
    pixels = np.tile(RGB[:, :16], (3, 3, 1))
    assert "2 other sizes" in said(saved("ICO", pixels, sizes=[(16, 16), (32, 32), (48, 48)]))


def test_a_bitmap_of_16_bits_keeps_its_alpha(said):
    words = np.full((2, 4), 0x7C00, "<u2")
    words[0, :2] |= 0x8000
    header = struct.pack("<IiiHHII16x4I", 56, 4, 2, 1, 16, 3, 16, 0x7C00, 0x3E0, 0x1F, 0x8000)
    said(b"BM" + struct.pack("<I4xI", 86, 70) + header + words.tobytes(), lossless=True)
    assert_array_equal(subband.decode("a.sbz")[..., 3], [[0, 0, 0, 0], [255, 255, 0, 0]])


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_jp2_keeps_its_profile_and_its_samples(dtype, said):
    pixels = RGB.astype(dtype) * (np.iinfo(dtype).max // 255)
    data = imagecodecs.jpeg2k_encode(pixels, level=0, codecformat="jp2")
    start = data.index(b"jp2h") - 4
    stop = start + int.from_bytes(data[start : start + 4])
    # Linear light, so that applying it would show. A large box then hides the codestream.
    profile = ICC.replace(b"para\0\0\0\0\0\3\0\0\0\2\x66\x66", b"para\0\0\0\0\0\0\0\0\0\1\0\0")
    header = box(b"jp2h", data[start + 8 : start + 30] + box(b"colr", b"\2\0\0" + profile))
    assert profile != ICC
    assert not said(
        data[:start] + header + box(b"free", bytes(70_000)) + data[stop:], lossless=True
    )
    assert_array_equal(subband.decode("a.sbz"), pixels)
    assert Image.open(decoded()).info["icc_profile"] == profile


def test_an_avif_is_cropped_as_it_says(said):
    data = saved("AVIF", icc_profile=ICC)
    whole = np.asarray(Image.open(io.BytesIO(data)))
    # The crop takes the profile's place, so that no offset moves. It must be marked as essential.
    start, size = data.index(b"colrprof") - 4, 12 + len(ICC)
    crop = box(b"clap", struct.pack(">8i", 12, 1, 8, 1, -2, 1, 0, 1))
    data = bytearray(data[:start] + crop.ljust(size, b"\0") + data[start + size :])
    data[start : start + 4] = size.to_bytes(4)
    number, links = 1, data.index(b"ipco") + 4
    while links < start:
        number, links = number + 1, links + int.from_bytes(data[links : links + 4])
    data[data.index(bytes([number]), data.index(b"ipma") + 15)] |= 0x80
    assert said(bytes(data), lossless=True) == ""
    assert_array_equal(subband.decode("a.sbz"), whole[4:12, 4:16])


def test_ten_bits_with_code_points_come_out_at_their_brightness(said):
    pixels = np.full((16, 16, 3), 1023, np.uint16)
    said(imagecodecs.avif_encode(pixels, bitspersample=10, primaries=9, transfer=16), lossless=True)
    data = decoded().read_bytes()
    assert png_chunk(b"cICP", bytes([9, 16, 0, 1])) in data
    assert png_chunk(b"sBIT", bytes([10] * 3)) in data
    assert imagecodecs.png_decode(data).min() > 65000


def test_a_grey_picture_is_a_monochrome_avif(program, said):
    said(saved("PNG", RGB[..., 0]))
    with pytest.warns(SubbandWarning, match="lossy"):
        path = decoded(".avif")
    probe = [program("ffprobe"), "-v", "error", "-show_entries", "stream=pix_fmt", path]
    assert "gray" in subprocess.run(probe, capture_output=True, text=True, check=True).stdout


def test_a_jpeg_of_twelve_bits_is_read(said):
    pixels = np.tile(np.arange(0, 4096, 128, np.uint16), (16, 1))
    said(imagecodecs.jpeg8_encode(pixels, 100, bitspersample=12), psnr=70)
    assert subband.info("a.sbz")["depth"] == 12
    assert_allclose(subband.decode("a.sbz"), pixels, atol=8)


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (b"v/1\1\2\0\0\0", "OpenEXR"),
        (b"#?RADIANCE\n", "Radiance"),
        (b"8BPS\0\1" + bytes(6) + struct.pack(">HIIHH", 3, 4, 4, 16, 3), "PSD of 16"),
        (bytes(128) + b"DICM", "DICOM"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
    ],
)
def test_a_format_that_is_not_read_is_refused_by_name(head, name, said):
    message = said(head + bytes(200))
    assert name in message
    assert "damaged" not in message


def geotiff(raster_type=1, matrix=False):
    place = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (0, 0, 0, 5000, 9000, 0))]
    if matrix:
        place = [(34264, "d", 16, (30, 0, 0, 5000, 0, -30, 0, 9000, *[0] * 7, 1))]
    keys = (34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, raster_type))
    tags = [*place, keys, (34737, "s", 0, "WGS 84|"), (42113, "s", 0, "-9999")]
    return tiff(RGB[..., 0].astype(np.float32), extratags=[(*tag, True) for tag in tags])


def tags_of(file):
    with tifffile.TiffFile(file) as opened:
        return {tag.code: tag.value for tag in opened.pages.first.tags if tag.code > 30000}


def test_georeferencing_comes_back(said):
    assert said(geotiff()) == ""
    assert tags_of(decoded()) == tags_of(io.BytesIO(geotiff()))
    with pytest.warns(SubbandWarning, match="georeferencing"):
        decoded(".npy")


@pytest.mark.parametrize(("raster_type", "shift"), [(1, 0), (2, 15)])
def test_georeferencing_moves_with_a_part(raster_type, shift, said):
    corner = 5000 + 4 * 30 + shift, 9000 - 6 * 30 - shift
    said(geotiff(raster_type))
    tags = tags_of(decoded(region=(4, 6, 8, 8), reduce=1))
    assert (tags[33550], tags[33922]) == ((60, 60, 0), (0, 0, 0, *corner, 0))
    said(geotiff(raster_type, matrix=True))
    matrix = np.ravel(tags_of(decoded(region=(4, 6, 8, 8), reduce=1))[34264])
    assert_array_equal(matrix[:8], (60, 0, 0, corner[0], 0, -60, 0, corner[1]))


def test_a_tiff_cut_between_its_pages_is_refused(said):
    file = io.BytesIO()
    Image.fromarray(RGB).save(file, "TIFF", save_all=True, append_images=[Image.fromarray(RGB)])
    with tifffile.TiffFile(io.BytesIO(file.getvalue())) as opened:
        second = opened.pages[1].offset
    assert "cut" in said(file.getvalue()[:second])


def test_a_netpbm_comment_comes_back(said):
    assert said(b"P5\n#exposure 2 s\n2 1\n1023\n\0\1\0\2", lossless=True) == ""
    assert b"# exposure 2 s\n" in decoded().read_bytes()
