import struct
import warnings
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps, IptcImagePlugin, PngImagePlugin

import subband
from subband import SubbandError, SubbandWarning

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b"<x:xmpmeta>caf\xc3\xa9</x:xmpmeta>"
TAKEN = "2021:02:03 04:05:06"

pytestmark = [
    pytest.mark.filterwarnings("error::subband.SubbandWarning"),
    pytest.mark.filterwarnings("ignore:The stream takes"),
    pytest.mark.usefixtures("in_scratch_folder"),
]


@pytest.fixture
def rgb(rng):
    return rng.integers(0, 256, (12, 20, 3), np.uint8)


@pytest.fixture
def deep(rng):
    return rng.integers(0, 2**16, (12, 20, 4), np.uint16)


def coded(source, **options):
    subband.encode_file(source, "a.sbz", lossless=True, effort="fast", force=True, **options)
    return subband.decode("a.sbz")


def trip(source, target=None, **options):
    coded(source, **options)
    return subband.decode_file("a.sbz", target, force=True)


def written(array, target):
    Path("a.sbz").write_bytes(subband.encode(array, lossless=True, effort="fast"))
    return subband.decode_file("a.sbz", target)


def exif(orientation=1):
    tags = Image.Exif()
    tags.update({271: "Maker", 274: orientation, 0x8769: {36867: TAKEN}})
    return tags


def png_chunk(name, body):
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))


def png_file(rows, width, bits, kind, *chunks):
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", width, len(rows), bits, kind, 0, 0, 0))
    data = png_chunk(b"IDAT", zlib.compress(b"".join(b"\0" + bytes(row) for row in rows)))
    return b"\x89PNG\r\n\x1a\n" + header + b"".join(chunks) + data + png_chunk(b"IEND", b"")


@pytest.mark.parametrize(("channels", "kind"), [(1, 0), (2, 4), (3, 2), (4, 6)])
def test_png_keeps_sixteen_bits(channels, kind, deep, tmp_path):
    pixels = deep[..., :channels].squeeze()
    rows = [row.astype(">u2").tobytes() for row in pixels]
    (tmp_path / "in.png").write_bytes(png_file(rows, 20, 16, kind))
    assert_array_equal(coded("in.png"), pixels)
    assert_array_equal(imagecodecs.apng_decode(trip("in.png").read_bytes()), pixels)


@pytest.mark.parametrize("strip_bytes", [1, 400, 1 << 20])
def test_a_png_is_written_whole_or_in_strips(strip_bytes, deep, monkeypatch):
    monkeypatch.setattr("subband._media.image.containers.png._STRIP_BYTES", strip_bytes)
    assert_array_equal(imagecodecs.png_decode(written(deep, "out.png").read_bytes()), deep)


def test_two_bit_grey_with_a_colour_key_shows_as_in_a_viewer(tmp_path):
    key = png_chunk(b"tRNS", b"\0\1")
    (tmp_path / "in.png").write_bytes(png_file([[0b00011011]], 4, 2, 0, key))
    assert coded("in.png").tolist() == [[[0, 255], [85, 0], [170, 255], [255, 255]]]


@pytest.mark.parametrize("suffix", ["png", "gif"])
def test_a_palette_keeps_its_transparency(suffix, rgb):
    Image.fromarray(rgb).quantize(7).save(f"in.{suffix}", transparency=2)
    assert_array_equal(coded(f"in.{suffix}"), Image.open(f"in.{suffix}").convert("RGBA"))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"P6 1 1 65535\n\1\2\3\4\5\6", [[[0x0102, 0x0304, 0x0506]]]),
        (b"P5\n# made by 7 9\n2 1\n1023\n\3\xff\0\x0a", [[1023, 10]]),
        (b"P2\r\n2 1\r\n1000\r\n999 # note\r\n7\r\n", [[999, 7]]),
        (b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 2\nMAXVAL 255\nTUPLTYPE GRAYSCALE_ALPHA\nENDHDR\n\n ",
         [[[10, 32]]]),
        (b"Pf\n1 2\n-1.0\n" + struct.pack("<2f", 0.5, 3), [[3], [0.5]]),
        (b"P1 2 1 0 1", [[255, 0]]),
    ],
)  # fmt: skip
def test_netpbm_values_are_kept_as_they_are(content, expected, tmp_path):
    (tmp_path / "in").write_bytes(content)
    assert coded("in").tolist() == expected
    assert coded(trip("in")).tolist() == expected


def test_white_stays_white_when_ten_bits_go_to_png(tmp_path):
    (tmp_path / "in.pgm").write_bytes(b"P2 3 1 1000 0 500 1000")
    assert np.asarray(Image.open(trip("in.pgm", "out.png"))).tolist() == [[0, 32768, 65535]]
    assert trip("in.pgm").read_bytes().startswith(b"P5\n3 1\n1000\n")


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i2", "i4", "u4", "f2", "f4", "f8"])
@pytest.mark.parametrize("planar", [False, True])
def test_tiff_keeps_any_type_and_channel_count(dtype, planar, rng):
    pixels = rng.uniform(0, 250, (5, 6, 7)).astype(dtype)
    stored, layout = (np.moveaxis(pixels, 2, 0), "separate") if planar else (pixels, "contig")
    tifffile.imwrite("in.tif", stored, photometric="minisblack", planarconfig=layout)
    back = tifffile.imread(trip("in.tif"))
    assert back.dtype.name == pixels.dtype.name
    assert_array_equal(back, stored)
    assert_array_equal(coded("in.tif"), pixels)


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("1", {"compression": "group4"}),
        ("P", {}),
        ("LA", {"compression": "tiff_lzw"}),
        ("YCbCr", {}),
        ("RGB", {"compression": "jpeg"}),
    ],
)
def test_tiff_shows_as_in_pillow(mode, options, rgb):
    Image.fromarray(rgb).convert(mode).save("in.tif", **options)
    ours = Image.fromarray(coded("in.tif")).convert("RGBA")
    assert_allclose(ours, Image.open("in.tif").convert("RGBA"), atol=mode == "RGB")


def test_tiff_with_white_as_zero_or_with_premultiplied_alpha():
    tifffile.imwrite("in.tif", np.uint8([[0, 200]]), photometric="miniswhite")
    assert coded("in.tif").tolist() == [[255, 55]]
    pixels = np.uint8([[[10, 20, 51, 51], [0, 0, 0, 0]]])
    tifffile.imwrite("in.tif", pixels, photometric="rgb", extrasamples=["assocalpha"])
    assert_array_equal(tifffile.imread(trip("in.tif")), pixels)
    for path in ("a.tif", trip("in.tif", "out.png")):
        assert np.asarray(Image.open(path)).tolist() == [[[50, 100, 255, 51], [0, 0, 0, 0]]]


def test_deep_jpeg_2000_and_avif_keep_their_bits(deep, tmp_path):
    (tmp_path / "in.jp2").write_bytes(imagecodecs.jpeg2k_encode(deep[..., :3].copy(), level=0))
    assert_array_equal(coded("in.jp2"), deep[..., :3])
    avif = imagecodecs.avif_encode(deep[..., :3] >> 6, bitspersample=10, speed=10)
    (tmp_path / "in.avif").write_bytes(avif)
    assert_array_equal(coded("in.avif"), imagecodecs.avif_decode(avif))
    assert subband.info("a.sbz")["depth"] == 10


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("source", ["jpg", "png", "webp", "tif", "avif"])
def test_a_photo_is_turned_upright_exactly_once(source, orientation, rgb):
    Image.fromarray(rgb).save(f"in.{source}", exif=exif(orientation).tobytes())
    expected = ImageOps.exif_transpose(Image.open(f"in.{source}"))
    assert_array_equal(coded(f"in.{source}"), expected)
    for target in ("out.png", "out.tif", "out.webp", "out.bmp"):
        with warnings.catch_warnings(action="ignore"):
            subband.decode_file("a.sbz", target)
        assert_array_equal(ImageOps.exif_transpose(Image.open(target)), expected)


@pytest.mark.parametrize("target", ["png", "tif", "jpg"])
@pytest.mark.parametrize("source", ["png", "tif", "jpg"])
def test_metadata_is_carried_between_formats(source, target, rgb):
    texts = PngImagePlugin.PngInfo()
    texts.add_itxt("XML:com.adobe.xmp", XMP.decode())
    tags = exif()
    tags.update({700: XMP} if source == "tif" else {})
    options = {"icc_profile": ICC, "exif": tags.tobytes(), "xmp": XMP, "pnginfo": texts}
    Image.fromarray(rgb).save(f"in.{source}", dpi=(300, 150), **options)
    warnings.filterwarnings("ignore", "Writing .jpg loses some detail, as the format is lossy.$")
    back = Image.open(trip(f"in.{source}", f"out.{target}"))
    assert (back.info["icc_profile"], back.info["xmp"]) == (ICC, XMP)
    assert_allclose(np.float64(back.info["dpi"]), (300, 150), atol=0.02)
    assert (back.getexif()[271], back.getexif().get_ifd(0x8769)[36867]) == ("Maker", TAKEN)


def test_strip_keeps_only_what_changes_the_look(rgb):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", struct.pack(">I", 70_000))
    chunks.add_text("Title", "naïve ☃", zip=True)
    grey = Image.fromarray(rgb[..., 0])
    grey.save("in.png", pnginfo=chunks, icc_profile=ICC, exif=exif(6), dpi=(72, 72))
    assert Image.open(trip("in.png")).info["Title"] == "naïve ☃"
    back = Image.open(trip("in.png", strip=True))
    assert back.info == {"gamma": 0.7, "icc_profile": ICC}
    assert back.size == (12, 20)


def test_a_caption_in_iptc_is_carried(rgb):
    record = b"\x1c\x02\x78\x00\x05Hello"
    resource = b"Photoshop 3.0\x008BIM\4\4\0\0" + struct.pack(">I", len(record)) + record
    segment = b"\xff\xed" + struct.pack(">H", len(resource) + 2) + resource
    Image.fromarray(rgb).save("in.jpg", extra=segment)
    with pytest.warns(SubbandWarning, match="lossy"):
        jpeg = trip(trip("in.jpg", "in.tif"), "out.jpg")
    for path in (jpeg, trip("in.jpg")):
        assert IptcImagePlugin.getiptcinfo(Image.open(path)) == {(2, 120): b"Hello"}


def test_a_reduced_image_keeps_its_size_on_paper(rgb):
    Image.fromarray(rgb).save("in.tif", dpi=(300, 300))
    coded("in.tif")
    assert Image.open(subband.decode_file("a.sbz", "out.tif", reduce=1)).info["dpi"] == (150, 150)


@pytest.mark.parametrize("source", ["in.jpg", "in.tif"])
def test_cmyk_is_not_inverted(source, rgb):
    Image.fromarray(rgb).convert("CMYK").save(source)
    back = Image.open(trip(source))
    assert back.mode == "CMYK"
    assert_array_equal(back, Image.open(source))
    with pytest.warns(SubbandWarning, match="CMYK"):
        assert_array_equal(Image.open(trip(source, "out.png")), back.convert("RGB"))


@pytest.mark.parametrize("suffix", ["gif", "png", "webp"])
def test_several_frames_are_never_cut_to_the_first_in_silence(suffix):
    first, *others = (Image.new("RGB", (4, 4), (level, 0, 0)) for level in (10, 20, 30))
    first.save(f"in.{suffix}", save_all=True, append_images=others, lossless=True)
    with pytest.raises(SubbandError, match=r"has 3 (page|frame)s.*--page"):
        coded(f"in.{suffix}")
    assert coded(f"in.{suffix}", page=2)[0, 0, 0] == 20
    with pytest.raises(SubbandError, match="from 1 to 3"):
        coded(f"in.{suffix}", page=4)


def test_a_phone_photo_with_a_gain_map_is_coded_with_a_warning(rgb):
    Image.fromarray(rgb).save(
        "in.jpg", "MPO", save_all=True, append_images=[Image.new("L", (4, 4))]
    )
    with pytest.warns(SubbandWarning, match="further image"):
        subband.encode_file("in.jpg", quality=50, effort="fast")


def test_a_raw_photo_is_not_taken_for_its_preview(rgb):
    tifffile.imwrite("in.nef", rgb, subfiletype=1)
    with pytest.raises(SubbandError, match="raw"):
        coded("in.nef")


def test_a_format_says_what_it_cannot_hold(deep):
    deep[0, 0, 3], deep[1, :, 3] = 0, 2**16 - 1
    with pytest.warns(SubbandWarning, match="8 of the 16 bits; the alpha"):
        back = np.asarray(Image.open(written(deep, "out.bmp")))
    assert back[0, 0].tolist() == [255, 255, 255]
    assert_array_equal(back[1], np.rint(deep[1, :, :3] / 257))


@pytest.mark.parametrize(
    "suffix", ["png", "TIFF", "webp", "jp2", "bmp", "tga", "qoi", "ppm", "pnm"]
)
@pytest.mark.parametrize("channels", [1, 3])
def test_the_suffix_picks_a_format_that_pillow_reads_back(suffix, channels, rgb):
    image = Image.fromarray(rgb[..., :channels].squeeze())
    back = Image.open(written(image, f"out.{suffix}"))
    assert back.format == Image.registered_extensions()[f".{suffix.lower()}"]
    assert_array_equal(back.convert("RGB"), image.convert("RGB"))


def test_an_array_file_keeps_nan_and_a_mask_keeps_its_type(rng):
    array = np.where(rng.random((4, 5, 6)) < 0.2, np.nan, rng.normal(size=(4, 5, 6)))
    np.save("in.npy", array)
    assert_array_equal(np.load(trip("in.npy", "out.npy")), array)
    assert_array_equal(tifffile.imread(written(array[0] > 0, "out.tif")), array[0] > 0, strict=True)


@pytest.mark.parametrize("name", ["PHOTO.JPG", "no suffix", "grüße 写真.wav"])
def test_a_file_is_known_by_its_content(name, rgb):
    Image.fromarray(rgb).save(name, "PNG")
    assert_array_equal(coded(name), rgb)


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "ppm", "bmp", "webp", "gif"])
def test_a_cut_file_is_refused(suffix, rng, tmp_path):
    path = tmp_path / f"in.{suffix}"
    Image.fromarray(rng.integers(0, 256, (64, 64, 3), np.uint8)).save(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(SubbandError, match=f"in.{suffix}: .*(cut|damaged)"):
        warnings.filterwarnings("ignore", "The file is cut")
        subband.encode_file(path, quality=50, effort="fast")
    assert list(tmp_path.iterdir()) == [path]


def test_a_tag_that_claims_more_than_its_file_has_is_not_read():
    tifffile.imwrite("in.tif", np.zeros((2, 8, 8), "u1"), byteorder="<", rowsperstrip=2)
    with tifffile.TiffFile("in.tif") as tiff:
        place = tiff.pages[1].tags["StripByteCounts"].offset + 4
    with Path("in.tif").open("r+b") as file:
        file.seek(place)
        file.write((2**30).to_bytes(4, "little"))
    with pytest.raises(SubbandError, match="StripByteCounts is longer than the file"):
        coded("in.tif")


def test_a_huge_claimed_size_is_refused_before_it_is_allocated(tmp_path):
    (tmp_path / "in.png").write_bytes(png_file([b""] * 1000, 2**30, 8, 2))
    with pytest.raises(SubbandError, match="--max-samples"):
        coded("in.png")


def test_every_public_image_comes_back_as_pillow_shows_it(shared_data):
    paths = [*shared_data.glob("formats/pngsuite/*"), *shared_data.glob("formats/images/*")]
    paths.append(shared_data / "formats/exif/Portrait_6.jpg")
    assert len(paths) > 150
    for path in paths:
        ours = coded(path, page=1)
        back = subband.decode_file("a.sbz", force=True)
        assert_array_equal(coded(back), ours, path.name)
        if "cmyk" in path.name:  # With alpha, which Pillow refuses and libtiff turns to RGB.
            assert_array_equal(ours, tifffile.imread(path))
        elif path.suffix == ".tiff" and ours.ndim == 3:
            assert_array_equal(ours, imagecodecs.tiff_decode(path.read_bytes()), path.name)
        elif ours.dtype == np.uint16:
            decode = imagecodecs.apng_decode if path.suffix == ".png" else plain_ppm
            assert_array_equal(ours, decode(path.read_bytes()), path.name)
        else:
            theirs = ImageOps.exif_transpose(Image.open(path)).convert("RGBA")
            # Pillow misses the colour key of 4-bit grey.
            channels = 3 if path.name == "tbbn0g04.png" else 4
            ours = np.asarray(Image.fromarray(ours).convert("RGBA"))
            assert_array_equal(ours[..., :channels], np.asarray(theirs)[..., :channels], path.name)


def plain_ppm(data):
    width, height = map(int, data.split()[1:3])
    return np.frombuffer(data[-6 * width * height :], ">u2").reshape(height, width, 3)
