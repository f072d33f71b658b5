"""JPEG and WAV files come back byte for byte."""

import io
import json
import re
import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

import subband
from subband._jpeg import encoder
from subband._jpeg.header import Header
from subband._jpeg.syntax.markers import segment
from subband._stream.container import Stream, write_stream
from subband.corpus._measure.samples import music, photo
from subband.tools._cli import main

PHOTO = Image.fromarray(photo()[60:211, 140:343])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def jpeg(image=PHOTO, **options):
    image.save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


def archive(data, name="a.jpg", **options):
    Path(name).write_bytes(data)
    report = subband.encode_file(name, "b.sbz", **{"lossless": True, "force": True} | options)
    assert subband.decode_file("b.sbz", original=True, force=True).read_bytes() == data
    assert report.original == subband.info("b.sbz")["original"] == Path(name).suffix
    return report


def turned():
    exif = Image.Exif()
    exif.update({0x0112: 6, 271: "A maker"})
    return jpeg(exif=exif, comment="private", dpi=(300, 150))


@pytest.mark.parametrize("mode", ["RGB", "L", "CMYK"])
@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"quality": 100, "subsampling": 0},
        {"quality": 10, "subsampling": 1, "optimize": True},
        {"restart_marker_blocks": 3},
    ],
)
def test_every_kind_shrinks_and_decodes_to_pillows_pixels(mode, progressive, options):
    data = jpeg(PHOTO.convert(mode), progressive=progressive, **options)
    report = archive(data, effort="fast" if progressive else "default")
    assert report.bank == "jpeg"
    assert report.bytes < 0.93 * len(data)
    assert_array_equal(subband.decode("b.sbz"), Image.open("a.jpg"))


@pytest.mark.parametrize("size", [(1, 1), (9, 1), (7, 17), (33, 16)])
def test_tiny_pictures(size):
    assert archive(jpeg(PHOTO.resize(size), progressive=True)).bank == "jpeg"


@pytest.mark.parametrize(("effort", "size"), [("fast", 0.703), ("default", 0.674)])
def test_the_size_holds(effort, size):
    data = jpeg(Image.fromarray(photo()), quality=85)
    assert archive(data, effort=effort).bytes / len(data) == pytest.approx(size, rel=0.01)


@pytest.mark.parametrize("name", ["photo", "photo.jpg.gz"])
def test_the_suffix_is_one_that_a_release_takes(name):
    Path(name).write_bytes(jpeg())
    assert subband.encode_file(name, "b.sbz", original=True, effort="fast").original == ".jpg"


def test_odd_padding_stray_bytes_and_a_trailer_are_kept():
    data = jpeg(restart_marker_rows=1).replace(b"\xff\xd1", b"\xff\xff\xd1")
    data = data[:2] + segment(0xE5, b"secret") + data[2:-2] + b"\1\2" + data[-2:] + b"...ftypmp42"
    assert archive(data, "a.JPEG").bank == "jpeg"
    with pytest.warns(subband.SubbandWarning, match="without .* the video of a motion photo"):
        subband.decode_file("b.sbz", "c.png")


@pytest.mark.filterwarnings("ignore:The file is cut")
def test_a_cut_file_is_stored_with_a_warning():
    with pytest.warns(subband.SubbandWarning, match="stored as it is, since .* cut"):
        assert archive(jpeg()[:-900]).bank == "stored"


@pytest.mark.filterwarnings("ignore::subband.SubbandWarning")
@pytest.mark.parametrize("progressive", [False, True])
def test_whatever_starts_as_a_jpeg_is_archived_and_hardly_grows(progressive):
    data = jpeg(progressive=progressive, quality=95)
    frame = data.index(b"\xff\xc2" if progressive else b"\xff\xc0")
    huge = data[: frame + 5] + b"\xff" * 4 + data[frame + 9 :]
    lossless_ls = data[:frame] + b"\xff\xf7" + data[frame + 2 :]
    scans = [found.end() + 12 for found in re.finditer(b"\xff\xda", data)]
    cuts = [data[:end] for end in (3, 30, frame + 6, frame + 25, *scans, len(data) * 2 // 3)]
    for spoiled in (*cuts, huge, lossless_ls):
        assert archive(spoiled, effort="fast").bytes <= len(spoiled) + 100
    with pytest.raises(subband.SubbandError, match="--original gives it back"):
        subband.decode("b.sbz")


def test_a_height_that_follows_the_scan_is_obeyed():
    data = jpeg()
    at = data.index(b"\xff\xc0") + 5
    late = data[:at] + bytes(2) + data[at + 2 : -2] + segment(0xDC, data[at : at + 2]) + data[-2:]
    with pytest.warns(subband.SubbandWarning, match="stored as it is"):
        archive(late)
    assert_array_equal(subband.decode("b.sbz"), Image.open(io.BytesIO(data)))


@pytest.mark.filterwarnings("error")
def test_a_frame_of_motion_jpeg_shrinks_as_much_as_with_its_tables():
    data = jpeg()
    bare = data[: data.index(b"\xff\xc4")] + data[data.index(b"\xff\xda") :]
    assert archive(data).bytes + 2 >= archive(bare).bytes
    assert_array_equal(subband.decode("b.sbz"), Image.open(io.BytesIO(data)))


def test_info_does_not_inflate_all_of_a_stored_file():
    packer, size = zlib.compressobj(1, wbits=-15), 200 << 20
    pieces = [packer.compress(it) for it in (b"\0\xff\xd8\xff", *[bytes(1 << 20)] * 199)]
    fields = Header((1, 1), 1, "grey", 8, size).pack()
    write_stream(file := io.BytesIO(), "jpeg", fields, {}, [b"".join(pieces) + packer.flush()])
    tracemalloc.start()
    header, peak = subband.info(file.getvalue()), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert header["intact"]
    assert peak < size / 2


def test_salvage_is_advised_only_where_it_helps(monkeypatch):
    monkeypatch.setattr(encoder, "_STRIP_BLOCKS", 300)
    archive(jpeg())
    data = Path("b.sbz").read_bytes()
    in_strips = sum(Stream(io.BytesIO(data)).chunk_sizes[1:]) + 20
    for back, helps in ((9, True), (in_strips, False)):
        for spoiled in (
            data[:-back],
            data[:-back] + bytes([~data[-back] & 255]) + data[1 - back :],
        ):
            Path("c.sbz").write_bytes(spoiled)
            with pytest.raises(subband.DamagedStreamError) as refusal:
                subband.decode_file("c.sbz", original=True)
            assert ("--salvage and without --original" in str(refusal.value)) is helps
            assert ("--salvage" in str(refusal.value)) is helps
            with pytest.warns(match="grey") if helps else pytest.raises(subband.SubbandError):
                subband.decode("c.sbz", salvage=True)


def test_a_faulty_coder_is_caught_before_it_counts(monkeypatch):
    monkeypatch.setattr(encoder, "encode_strip", lambda *_: b"\0" * 9)
    with pytest.warns(subband.SubbandWarning, match="stored as it is"):
        assert archive(jpeg()).bank == "stored"


def test_parts_and_metadata_are_those_of_the_upright_picture():
    archive(turned())
    pixels, header = np.array(ImageOps.exif_transpose(Image.open("a.jpg"))), subband.info("b.sbz")
    assert (header["medium"], header["width"], header["dpi"]) == ("image", 151, [150, 300])
    assert header["tags"] == {"Comment": "private"}
    assert_array_equal(subband.decode("b.sbz", region=(5, 9, 20, 30)), pixels[9:39, 5:25])
    assert subband.decode("b.sbz", reduce=2).shape == (51, 38, 3)
    assert subband.decode_file("b.sbz", "c.jpg").read_bytes() == turned()
    with pytest.warns(subband.SubbandWarning, match="lossy"):
        assert Image.open(subband.decode_file("b.sbz", "d.jpg", reduce=1)).size == (76, 102)
    with pytest.raises(subband.OptionError, match="no part"):
        subband.decode_file("b.sbz", original=True, reduce=1)


def test_strip_keeps_the_pixels_alone():
    whole = archive(turned() + b"tail")
    report = subband.encode_file("a.jpg", "c.sbz", lossless=True, strip=True)
    assert report.bytes < whole.bytes
    assert report.original is subband.info("c.sbz")["original"] is None
    assert_array_equal(subband.decode("c.sbz"), subband.decode("b.sbz"))
    data = subband.decode_file("c.sbz", "c.jpg").read_bytes()
    assert not any(word in data for word in (b"private", b"A maker", b"tail"))
    with pytest.raises(subband.SubbandError, match="holds no original"):
        subband.decode_file("c.sbz", original=True)


def test_no_target_takes_the_smaller_stream():
    assert archive(jpeg(quality=50), lossless=False).bytes < len(jpeg(quality=50))
    Path("a.jpg").write_bytes(jpeg(quality=100))
    assert subband.encode_file("a.jpg").original is None


def test_a_lost_strip_is_salvaged_as_grey(monkeypatch):
    monkeypatch.setattr(encoder, "_STRIP_BLOCKS", 300)
    archive(jpeg(optimize=True, progressive=True))
    whole, data = subband.decode("b.sbz"), Path("b.sbz").read_bytes()[:-1]
    with pytest.warns(subband.SubbandWarning, match="1 of the 2 strips"):
        pixels = subband.decode(data, salvage=True)
    assert_array_equal(pixels[:78], whole[:78])
    assert (pixels[82:] == 128).all()


@pytest.mark.parametrize(
    ("entry", "message"), [(b"\4.jpg" + bytes(16), "digest"), (b"\4./.." + bytes(16), "suffix")]
)
def test_a_forged_original_is_refused_and_nothing_is_written(entry, message):
    archive(jpeg())
    stream = Stream(io.BytesIO(Path("b.sbz").read_bytes()))
    with Path("c.sbz").open("wb") as sink:
        chunks = [stream.chunk(0), stream.chunk(1)]
        write_stream(sink, "jpeg", stream.fields, {"original": entry}, chunks)
    with pytest.raises(subband.DamagedStreamError, match=message):
        subband.decode_file("c.sbz", original=True)
    assert not Path("c.jpg").exists()


def sound_file(kind="WAV", subtype="PCM_16", **options):
    soundfile.write(file := io.BytesIO(), music()[:9001], 8000, subtype, format=kind, **options)
    return file.getvalue()


def with_chunk(data, name, body):
    data += name + struct.pack("<I", len(body)) + body
    return data[:4] + struct.pack("<I", len(data) - 8) + data[8:]


@pytest.mark.filterwarnings("ignore:The stream takes")
@pytest.mark.parametrize("kind", ["WAV", "RF64", "W64", "AIFF"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "FLOAT", "ULAW", "ALAW"])
def test_sound_files_come_back(kind, subtype):
    archive(sound_file(kind, subtype) + b"\0\0", f"a.{kind.lower()}")


@pytest.mark.filterwarnings("ignore:The stream takes")
def test_a_compressed_wav_comes_back():
    archive(sound_file(subtype="IMA_ADPCM"), "a.wav")


def test_both_zeros_of_mu_law_come_back(rng):
    data = sound_file(subtype="ULAW")
    archive(data[:-4000] + rng.choice(np.uint8([0x7F, 0xFF, 0x7E]), 4000).tobytes(), "a.wav")


def test_a_large_chunk_is_kept_once(rng):
    plain = archive(sound_file(), "a.wav").bytes
    data = with_chunk(sound_file(), b"mine", rng.bytes(200_000))
    assert archive(data, "a.wav").bytes < plain + 203_000


def test_a_folder_says_what_can_be_restored(capsys):
    Path("in").mkdir()
    files = {"a.JPG": jpeg(), "b.wav": sound_file()}
    for name, data in files.items():
        Path("in", name).write_bytes(data)
    PHOTO.save("in/c.png")
    with pytest.raises(SystemExit, match="0"):
        main(["encode", "in", "kept", "--lossless", "--threads", "1"])
    assert "2 of 3 files can be restored byte for byte" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="0"):
        main(["decode", "kept", "out", "--original", "--json", "--threads", "1"])
    printed = capsys.readouterr()
    assert json.loads(printed.out)["originals"] == 2
    assert "c.png.sbz: The stream holds no original" in printed.err
    assert {name: Path("out", name).read_bytes() for name in files} == files
