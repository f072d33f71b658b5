"""A TIFF file comes back as tifffile found it."""

import io
import re
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw

import subband
from subband import SubbandError, SubbandWarning
from subband._stream.container import Stream

PLACES = {"StripOffsets", "StripByteCounts", "TileOffsets", "TileByteCounts"}


def pages_of(path):
    with tifffile.TiffFile(path) as tiff:
        pages = [it.aspage() for page in tiff.pages for it in (page, *(page.aspage().pages or ()))]
        tags = [
            {it.name: repr(it.value) for it in page.tags if it.name not in PLACES} for page in pages
        ]
        series = [(it.kind, it.axes, [level.shape for level in it.levels]) for it in tiff.series]
        return (series, tags), [page.asarray() for page in pages]


def assert_alike(source, back, bound):
    (structure, samples), (structure_back, samples_back) = pages_of(source), pages_of(back)
    assert structure_back == structure
    for ours, theirs in zip(samples, samples_back, strict=True):
        assert (theirs.dtype, theirs.shape) == (ours.dtype, ours.shape)
        assert np.abs(theirs.astype(complex) - ours).max() <= bound


def plane_map(field):
    """The planes lie in the file in another order than their axes say."""
    planes = "".join(
        f'<TiffData IFD="{page}" FirstC="{page % 2}" FirstZ="{2 - page // 2}" PlaneCount="1"/>'
        for page in range(6)
    )
    xml = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="32" '
        f'SizeY="24" SizeZ="3" SizeC="2" SizeT="1">{planes}</Pixels></Image></OME>'
    )
    tifffile.imwrite("a.tif", field((6, 24, 32)), description=xml, metadata=None)


def several(*writes, **file_options):
    def write(field):
        with tifffile.TiffWriter("a.tif", **file_options) as tiff:
            for seed, (shape, dtype, options) in enumerate(writes):
                colours = "rgb" if shape[-1] in (3, 4) else "minisblack"
                tiff.write(field(shape, dtype, seed), **{"photometric": colours, **options})

    return write


STACK, PLANE = (5, 24, 32), (24, 32)
FILES = {
    "plane map": plane_map,
    "two series": several((STACK, "uint8", {}), (STACK, "uint8", {})),
    "two images": several((STACK, "uint8", {}), (STACK, "uint16", {}), ome=True),
    "thumbnail": several((STACK, "uint16", {}), ((6, 8, 3), "uint8", {"subfiletype": 1})),
    "unlike pages": several((PLANE, "uint8", {}), ((9, 7), "float32", {}), (PLANE, "uint8", {})),
    "pyramid": several(
        ((2, 64, 64), "uint8", {"subifds": 2, "tile": (32, 32)}),
        ((2, 32, 32), "uint8", {"subfiletype": 1, "tile": (16, 16), "compression": "zlib"}),
        ((2, 16, 16), "uint8", {"subfiletype": 1}),
    ),
    "channel": several((PLANE, "uint8", {"metadata": {"PhysicalSizeXUnit": "µm"}}), ome=True),
    "non-ASCII": several((STACK, "uint8", {"description": "5 µm".encode(), "metadata": None})),
    "ImageJ": several(
        (
            STACK,
            "uint16",
            {
                "resolution": (2.5, 2.5),
                "metadata": {"axes": "ZYX", "unit": "um", "LUTs": [np.ones((3, 256), "u1")]},
            },
        ),
        imagej=True,
    ),
    "one directory": several((STACK, "uint16", {"truncate": True})),
    "page tags": several(
        *[(PLANE, "uint8", {"metadata": None, "extratags": [(285, "s", 0, it)]}) for it in "abc"]
    ),
    "white is zero": several((STACK, "uint8", {"photometric": "miniswhite"})),
    "premultiplied": several(((3, 24, 32, 4), "uint8", {"extrasamples": ["assocalpha"]})),
    "volume": several(((4, 32, 32), "uint16", {"volumetric": True, "tile": (2, 16, 16)})),
    "JPEG": several(((2, 32, 32, 3), "uint8", {"compression": "jpeg"})),
}


@pytest.mark.parametrize("bound", [0, 2])
@pytest.mark.parametrize("kind", FILES)
def test_structure_tags_and_samples_come_back(kind, bound, field, round_trip):
    FILES[kind](field)
    back = round_trip("a.tif", **({"max_error": bound} if bound else {"lossless": True}))
    assert_alike("a.tif", back, bound)
    first, decoded = tifffile.imread("a.tif"), subband.decode("a.sbz")
    assert (decoded.shape, decoded.dtype) == (first.shape, first.dtype)
    assert np.abs(decoded - first.astype(float)).max() <= bound
    if not bound and kind != "pyramid":
        assert (
            subband.decode_file("a.sbz", "own.tif", original=True).read_bytes() == back.read_bytes()
        )
        assert back.read_bytes() == Path("a.tif").read_bytes()


@settings(max_examples=60)
@given(data=st.data())
def test_any_type_byte_order_layout_and_compression(field, round_trip, tmp_path_factory, data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    dtype = one_of(*["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "c8", "?"])
    leading, kind = one_of((), (2,), (2, 3)), np.dtype(dtype).kind
    planar = None if kind == "b" else one_of(None, "contig", "separate")
    plane = {None: (21, 35), "contig": (21, 35, 3), "separate": (3, 21, 35)}[planar]
    options = one_of({}, {"rowsperstrip": 8}, {"tile": (16, 16)}) | {"planarconfig": planar}
    options["compression"] = one_of(None, None, "zlib", "lzw", "packbits", "zstd", "lzma")
    if options["compression"] in ("zlib", "lzw", "zstd") and dtype in (
        "u1",
        "i2",
        "u4",
        "f4",
        "f8",
    ):
        options["predictor"] = one_of(False, True)
    options |= {"byteorder": one_of("<", ">"), "bigtiff": one_of(False, True)}
    bound = one_of(0, 0.5, 3)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("case"))
        samples = field(leading + plane, dtype)
        tifffile.imwrite("a.tif", samples, photometric="rgb" if planar else "minisblack", **options)
        back = round_trip("a.tif", **({"max_error": bound} if bound else {"lossless": True}))
        assert_alike("a.tif", back, bound)
        assert subband.info("a.sbz")["coder"] != "file/stored"
        if not bound and options["compression"] in (None, "lzw"):
            assert subband.info("a.sbz")["original"] == ".tif"
            assert back.read_bytes() == Path("a.tif").read_bytes()


def page_of_text(number):
    image = Image.new("L", (200, 120), 255)
    for line in range(9):
        ImageDraw.Draw(image).text((4, 12 * line), f"Line {line * 37} of page {number}, as text", 0)
    return image


@pytest.mark.parametrize(("mode", "compression"), [("L", "tiff_adobe_deflate"), ("1", "group4")])
def test_pages_of_text_cost_about_what_they_cost_apart(mode, compression, round_trip):
    pages = [page_of_text(number).convert(mode, dither=Image.Dither.NONE) for number in range(6)]
    pages[0].save("a.tif", save_all=True, append_images=pages[1:], compression=compression)
    assert_alike("a.tif", round_trip("a.tif", "default", lossless=True), 0)
    apart = sum(len(subband.encode(page, lossless=True)) for page in pages)
    assert Path("a.sbz").stat().st_size <= 1.5 * apart + 200 * len(pages)
    assert_array_equal(subband.decode("a.sbz", page=3), pages[2].convert("L"))
    assert_array_equal(subband.decode("a.sbz", region=np.s_[4, ::-2]), np.array(pages[4])[::-2])
    assert mode == "L" or subband.info("a.sbz")["original"] == ".tif"


@pytest.mark.parametrize("kind", ["plane map", "two series", "unlike pages", "one directory"])
def test_one_page_decodes_by_itself(kind, field, round_trip):
    FILES[kind](field)
    round_trip("a.tif", lossless=True)
    pages = pages_of("a.tif")[1] if kind != "one directory" else tifffile.imread("a.tif")
    for number in (1, 2, len(pages)):
        assert_array_equal(subband.decode("a.sbz", page=number), pages[number - 1])
    assert_array_equal(subband.decode("a.sbz", page=3, region=(1, 2, 5, 4)), pages[2][2:6, 1:6])
    with pytest.raises(SubbandError, match=f"from 1 to {len(pages)}"):
        subband.decode("a.sbz", page=len(pages) + 1)


def test_a_part_of_an_ome_stack_has_the_names_of_its_channels(field, round_trip):
    notes = {"axes": "CZYX", "Channel": {"Name": ["a", "b", "c"]}, "Plane": {"DeltaT": [1] * 6}}
    tifffile.imwrite("a.tif", field((3, 2, *PLANE)), ome=True, metadata=notes)
    round_trip("a.tif")
    with pytest.warns(SubbandWarning, match="OME's other metadata"):
        subband.decode_file("a.sbz", "part.tif", region="1:")
    assert re.findall('Name="(.)"', tifffile.tiffcomment("part.tif")) == ["b", "c"]
    assert tifffile.tiffcomment(round_trip("a.tif", strip=True)) == tifffile.tiffcomment("a.tif")


def test_another_format_says_what_it_leaves_out(field, round_trip):
    FILES["two series"](field)
    round_trip("a.tif")
    with pytest.warns(SubbandWarning, match="5 further pages"):
        subband.decode_file("a.sbz", "a.npy")
    assert_array_equal(np.load("a.npy"), tifffile.imread("a.tif"))
    assert subband.decode_file("a.sbz", force=True).name == "a.tif"


@pytest.mark.parametrize("target", [{"size": 3000}, {"bpp": 3}, {"psnr": 35}, {"rmse": 2}])
def test_any_target_holds_for_the_whole_file(target, field, round_trip):
    FILES["two series"](field)
    ours, theirs = (
        np.array(pages_of(it)[1], float) for it in ("a.tif", round_trip("a.tif", **target))
    )
    size, rmse = Path("a.sbz").stat().st_size, np.sqrt(np.mean((ours - theirs) ** 2))
    assert 0 < rmse <= target.get("rmse", np.ptp(ours) * 10 ** (-target.get("psnr", 20) / 20))
    if budget := target.get("size", target.get("bpp", 0) * ours.size / 8):
        assert 0.97 * budget <= size <= budget


def test_a_palette_and_twelve_bits_survive_a_bound(field, round_trip):
    colours = np.random.default_rng(0).integers(0, 2**16, (3, 256), np.uint16)
    tifffile.imwrite("a.tif", field(PLANE), colormap=colours)
    assert_alike("a.tif", round_trip("a.tif", max_error=5), 0)
    Image.fromarray(np.full(PLANE, 4095, np.uint16) - field(PLANE) % 3).save("b.png")
    tifffile.imwrite("a.tif", np.asarray(Image.open("b.png")), bitspersample=12)
    assert_alike("a.tif", round_trip("a.tif", max_error=5), 5)


@pytest.mark.parametrize("level", [1, 4, 6, 9])
def test_strips_that_zlib_made_are_coded_under_original(level, field, round_trip):
    strips = (zlib.compress(field((64, 64), seed=seed).tobytes(), level) for seed in range(3))
    options = {"compression": "zlib", "photometric": "minisblack"}
    tifffile.imwrite("a.tif", strips, shape=(3, 64, 64), dtype="uint8", **options)
    assert round_trip("a.tif", original=True).read_bytes() == Path("a.tif").read_bytes()
    assert subband.info("a.sbz")["coder"] == "array/lossless"


def test_the_encoder_of_lzw_is_told_from_more_than_one_strip(field, round_trip):
    tifffile.imwrite("a.tif", field((90, 50)), compression="lzw", rowsperstrip=2)
    assert round_trip("a.tif", lossless=True).read_bytes() == Path("a.tif").read_bytes()


def test_zlib_ng_in_the_place_of_zlib_is_not_trusted(field, round_trip, monkeypatch):
    monkeypatch.setattr(imagecodecs, "zlib_encode", imagecodecs.zlibng_encode)
    samples = field((64, 64))
    strips = iter([imagecodecs.zlibng_encode(samples.tobytes(), 6)])
    tifffile.imwrite("a.tif", strips, shape=samples.shape, dtype="uint8", compression="zlib")
    round_trip("a.tif", lossless=True)
    assert subband.info("a.sbz")["original"] is None


def test_the_padding_of_tiles_comes_back(field, round_trip):
    tiles = (field((16, 16), seed=seed) for seed in range(4))
    tifffile.imwrite("a.tif", tiles, shape=(20, 20), dtype="uint8", tile=(16, 16))
    assert round_trip("a.tif", lossless=True).read_bytes() == Path("a.tif").read_bytes()


@pytest.mark.parametrize("shape", [PLANE, STACK])
def test_an_empty_strip_is_warned_of(shape, field):
    tifffile.imwrite("a.tif", field(shape), rowsperstrip=8, compression="zlib")
    with tifffile.TiffFile("a.tif", mode="r+") as tiff:
        for tag in (tiff.pages[0].tags[name] for name in ("StripOffsets", "StripByteCounts")):
            tag.overwrite([*tag.value[:2], 0])
    with pytest.warns(SubbandWarning, match="no samples for 1 of its strips") as caught:
        subband.encode_file("a.tif", lossless=True, effort="fast")
    assert len(caught) == 1
    assert_alike("a.tif", subband.decode_file("a.sbz", "back.tif"), 0)


@pytest.mark.filterwarnings("error::subband.SubbandWarning")
@pytest.mark.parametrize("options", [{}, {"page": 1}])
def test_a_clean_stack_of_four_channels_has_no_trailer(options, field):
    tifffile.imwrite("a.tif", field((3, 24, 32, 4)), photometric="rgb")
    subband.encode_file("a.tif", quality=50, effort="fast", **options)
    assert subband.info("a.sbz")["intact"]


@pytest.mark.parametrize("compression", [1, 8, 50000])
@pytest.mark.parametrize("bits", [8, 64])
def test_a_tiny_file_that_claims_a_huge_page_is_refused(compression, bits):
    tags = {256: 16, 257: 2**30, 258: bits, 259: compression, 262: 1, 322: 16, 323: 16}
    entries = (
        struct.pack("<HHII", code, 4, 1, it) for code, it in (tags | {324: 8, 325: 9}).items()
    )
    Path("a.tif").write_bytes(b"II*\0\x08\0\0\0\x09\0" + b"".join(entries) + bytes(4))
    with pytest.raises(SubbandError, match=r"damaged|over the limit"):
        subband.encode_file("a.tif", lossless=True)


def test_libtiff_s_lzw_is_coded_and_still_comes_back_byte_for_byte(field):
    Image.fromarray(field((90, 120, 3))).save("a.tif", compression="tiff_lzw")
    report = subband.encode_file("a.tif", original=True, effort="fast")
    assert report.coder == "image/lossless"
    back = subband.decode_file("a.sbz", "b.tif", original=True)
    assert back.read_bytes() == Path("a.tif").read_bytes()


@pytest.mark.parametrize(
    ("options", "edition"), [({"lossless": True}, b"NO"), ({"max_error": 5}, b"YES")]
)
def test_a_cloud_optimized_file_says_when_its_layout_is_broken(options, edition, field, round_trip):
    note = b"GDAL_STRUCTURAL_METADATA_SIZE=000031 bytes\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
    Image.fromarray(field((40, 50))).save("a.tif", compression="tiff_lzw")  # Its directory is last.
    data = bytearray(Path("a.tif").read_bytes())
    with Path("a.tif").open("r+b") as file, tifffile.TiffFile(file) as tiff:
        strip = data[8:][: tiff.pages[0].databytecounts[0]]
        tiff.pages[0].tags["StripOffsets"].overwrite(len(data))
        file.seek(8)
        file.write(note)
        file.seek(len(data))
        file.write(strip)
    back = round_trip("a.tif", **options)
    assert b"EDITION=" + edition + b"\n" in back.read_bytes()[:100]
    assert_alike("a.tif", back, options.get("max_error", 0))


def test_cielab_is_said_to_be_converted_only_where_it_is(field, round_trip):
    Image.fromarray(field((20, 30, 3))).convert("LAB").save("a.tif")
    assert round_trip("a.tif", lossless=True).read_bytes() == Path("a.tif").read_bytes()
    with pytest.warns(SubbandWarning, match="CIELAB"):
        subband.decode_file("a.sbz", "a.png")
    with pytest.warns(SubbandWarning, match="CIELAB"):
        subband.encode_file("a.tif", quality=90, effort="fast", force=True)


@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite"])
def test_salvage_is_advised_only_if_the_samples_can_do_without_the_rest(photometric, field):
    tifffile.imwrite("a.tif", samples := field((20, 30)), photometric=photometric)
    subband.encode_file("a.tif", lossless=True, effort="fast")
    data = bytearray(Path("a.sbz").read_bytes())
    sizes = Stream(io.BytesIO(data)).chunk_sizes
    first = len(data) - sum(sizes) - 4 * len(sizes)
    with pytest.raises(SubbandError, match=r"copy it again\.$"):
        subband.decode(bytes(data[: first + 9]))
    data[first + 9] ^= 1
    Path("a.sbz").write_bytes(data)
    with pytest.raises(SubbandError) as refusal:
        subband.decode_file("a.sbz", "b.tif")
    assert ("--salvage" in str(refusal.value)) == (photometric == "minisblack")
    if photometric == "minisblack":
        assert_array_equal(subband.decode("a.sbz", salvage=True), samples)


@pytest.mark.parametrize("page", [1, 2, 3])
def test_a_page_of_a_compressed_file_with_loss_is_decoded_alone(page, field):
    pages = [field((30 + 10 * number, 40), seed=number) for number in range(3)]
    with tifffile.TiffWriter("a.tif") as tiff:
        for samples in pages:
            tiff.write(samples, compression="zlib")
    subband.encode_file("a.tif", max_error=9, effort="fast")
    assert np.abs(subband.decode("a.sbz", page=page) - 1.0 * pages[page - 1]).max() <= 9


@pytest.mark.parametrize("options", [{}, {"bigtiff": True, "byteorder": ">"}])
def test_a_circle_of_directories_is_refused_or_stored(options, field, round_trip):
    tifffile.imwrite("a.tif", field((5, 9, 9)), metadata=None, compression="zlib", **options)
    with Path("a.tif").open("r+b") as file, tifffile.TiffFile(file) as tiff:
        second, last = tiff.pages[1].offset, tiff.pages.next_page_offset
        file.seek(last)
        file.write(struct.pack(tiff.tiff.offsetformat, second))
    with pytest.raises(SubbandError, match="circle"):
        subband.encode_file("a.tif", page=2)
    assert round_trip("a.tif", original=True).read_bytes() == Path("a.tif").read_bytes()


def test_a_stack_that_is_not_kept_is_verified_as_a_stack(field):
    tifffile.imwrite("a.tif", field((5, 32, 32)), photometric="miniswhite", compression="jpeg")
    with pytest.warns(SubbandWarning, match="0 is white"):
        subband.encode_file("a.tif", quality=50, effort="fast")
    assert subband.verify("a.sbz", "a.tif", threads=1)["lossy"] == 1


def test_pages_that_can_only_be_kept_do_not_pass_a_budget(field):
    first, second = (Image.fromarray(field((rows, 50, 3))) for rows in (40, 30))
    first.save("a.tif", compression="jpeg", save_all=True, append_images=[second])
    for budget in ({"size": 300}, {"bpp": 0.1}):
        with pytest.raises(SubbandError, match="can only be kept"):
            subband.encode_file("a.tif", **budget)
    assert subband.encode_file("a.tif", size=9000).bytes <= 9000
