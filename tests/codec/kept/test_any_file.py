"""`original` takes any file; and what is safe with no target."""

import io
import os
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import subband
from subband import DamagedStreamError, OptionError, SubbandError
from subband._kept import kept_bytes
from subband._kept.header import packed_table, read_header
from subband._kept.outline import Outline
from subband._media.places.scaling import Scaling
from subband._stream.container import Stream, write_stream


def saved(pixels, form, **options):
    Image.fromarray(pixels).save(file := io.BytesIO(), form, **options)
    return file.getvalue()


def contents(field):
    noise = np.random.default_rng(0).bytes(3 << 19)
    soundfile.write(sound := io.BytesIO(), field((3000, 2), "f4") / 200, 8000, format="WAV")
    tifffile.imwrite(zipped := io.BytesIO(), field((5, 30, 40)), compression="zstd")
    return {
        "empty": b"",
        "noise.bin": noise,
        "mixed.tar": noise + bytes(1 << 20),
        "notes.txt": b"Any file will do. " * 999,
        "photo.png": saved(field((40, 50, 3)), "PNG"),
        "photo.jpg": saved(field((40, 50, 3)), "JPEG"),
        "plain.tif": saved(field((80, 90, 3)), "TIFF"),
        "zipped.tif": zipped.getvalue(),
        "cut.tif": saved(field((40, 50, 3)), "TIFF")[:-999],
        "take.wav": sound.getvalue(),
        "false.npy": b"\x93NUMPY and nothing else",
        "false.gz": b"\x1f\x8b\x08 and nothing else",
        "stream.sbz.old": subband.encode(field((9, 9))),
    }


def test_any_file_comes_back_and_hardly_grows(field):
    coders = {}
    for name, content in contents(field).items():
        Path(name).write_bytes(content)
        Path("out").mkdir(exist_ok=True)
        report = subband.encode_file(name, original=True, effort="fast", force=True)
        stream, coders[name] = Path(name).with_suffix(".sbz"), report.coder
        assert report.bytes == stream.stat().st_size <= len(content) + 512
        back = subband.decode_file(stream, "out", original=True)
        assert (back.name, back.read_bytes()) == (name, content)
        assert subband.verify(stream, name, threads=1)["byte_for_byte"] == 1
        assert subband.info(stream)["coder"] == report.coder
    coded = {name for name, coder in coders.items() if coder != "file/stored"}
    assert coded == {"photo.jpg", "plain.tif", "take.wav"}
    assert Path("notes.sbz").stat().st_size < 200
    assert Path("mixed.sbz").stat().st_size < 1.51 * 2**20


def test_a_large_file_that_will_not_shrink_is_not_deflated(monkeypatch):
    monkeypatch.setattr(kept_bytes, "_PROBED_BYTES", 1 << 20)
    monkeypatch.setattr(zlib, "compressobj", lambda *_, **__: pytest.fail("it was deflated"))
    Path("a.bin").write_bytes(np.random.default_rng(0).bytes(2 << 20))
    assert subband.encode_file("a.bin", original=True).bytes < (2 << 20) + 100


@pytest.mark.filterwarnings("ignore::subband.SubbandWarning")
def test_a_jpeg_with_a_long_trailer_hardly_grows(field):
    content = saved(field((16, 16, 3)), "JPEG") + np.random.default_rng(0).bytes(6 << 20)
    Path("a.jpg").write_bytes(content)
    assert subband.encode_file("a.jpg", lossless=True, effort="fast").bytes <= len(content) + 512
    assert subband.decode_file("a.sbz", "b.jpg", original=True).read_bytes() == content
    assert subband.decode("a.sbz").shape == (16, 16, 3)


@pytest.mark.parametrize("name", ["plain.tif", "take.wav"])
def test_no_places_are_looked_for_in_a_file_that_is_not_kept(name, field, monkeypatch):
    monkeypatch.setattr("subband._api.route.layout_of", lambda *_, **__: pytest.fail("they were"))
    Path(name).write_bytes(contents(field)[name])
    assert subband.encode_file(name, effort="fast").original is None


@pytest.mark.parametrize(
    "forgery",
    [
        {"outline": Outline("image", "uint8", (9, 9, 1), 8)},
        {"scaling": Scaling(2, 0, np.dtype("f8")), "outline": Outline("array", "float64", (9,), 8)},
        {"shows_first": False},
    ],
)
def test_a_header_that_misstates_what_the_file_shows_is_refused(forgery, field):
    np.save("a.npy", field((700,)))
    subband.encode_file("a.npy", effort="fast")
    stream = Stream(io.BytesIO(Path("a.sbz").read_bytes()))
    fields = replace(read_header(stream), **forgery).pack()
    write_stream(file := io.BytesIO(), "file", fields, {}, [stream.chunk(0), stream.chunk(1)])
    with pytest.raises(DamagedStreamError, match="what it shows"):
        subband.decode(file.getvalue())


def test_a_header_that_claims_more_than_a_disk_holds_is_refused(field):
    np.save("a.npy", field((700,)))
    subband.encode_file("a.npy", effort="fast")
    header = read_header(stream := Stream(io.BytesIO(Path("a.sbz").read_bytes())))
    [part], [[(offset, _, _)]] = header.parts, header.places()
    storage = replace(part.storage, grid=(1, 1, 2**59, 1, 1), segment=(2**59, 1))
    table = packed_table([np.array([[offset, 2**59, 0]])])
    forged = replace(
        header, size=offset + 2**59, parts=[replace(part, storage=storage)], table=table
    )
    with Path("b.sbz").open("wb") as sink:
        write_stream(sink, "file", forged.pack(), stream.metadata, [*map(stream.chunk, (0, 1))])
    with pytest.raises(SubbandError, match=r"file system holds|over the limit"):
        subband.decode_file("b.sbz", "b.npy")


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_info_has_the_keys_of_a_bound_whichever_coder_won(name, field):
    image = Image.fromarray(field((40, 50, 3)))
    (image.quantize(9) if name == "a.tif" else image).save(name)
    subband.encode_file(name, max_error=1, effort="fast")
    header = subband.info("a.sbz")
    assert header["coder"] in ("jpeg/levels", "image/lossless")
    assert header["shape"] == header["block"] == [40, 50, 3]
    assert header["rmse"] == header["max_error"] == 0


def test_a_stored_picture_still_decodes(field):
    Path("a.png").write_bytes(saved(pixels := field((40, 50, 3)), "PNG"))
    subband.encode_file("a.png", original=True)
    assert_array_equal(subband.decode("a.sbz", region=(1, 2, 9, 8)), pixels[2:10, 1:10])
    assert_array_equal(Image.open(subband.decode_file("a.sbz", "a.bmp")), pixels)
    assert subband.decode_file("a.sbz", reduce=1, force=True).name == "a.png"


@pytest.mark.parametrize(
    "option", [{"quality": 9}, {"strip": True}, {"page": 1}, {"bank": "dct-8"}]
)
def test_original_takes_no_other_wish(option):
    Path("a.txt").write_text("text")
    with pytest.raises(OptionError, match=f"leave out {next(iter(option))}"):
        subband.encode_file("a.txt", original=True, **option)


def test_other_bytes_under_valid_checksums_are_noticed():
    Path("a.bin").write_bytes(np.random.default_rng(0).bytes(99))
    subband.encode_file("a.bin", original=True)
    stream = Stream(io.BytesIO(Path("a.sbz").read_bytes()))
    with Path("b.sbz").open("wb") as sink:
        write_stream(sink, "file", stream.fields, stream.metadata, [stream.chunk(0)[::-1]])
    with pytest.raises(DamagedStreamError, match="digest"):
        subband.decode_file("b.sbz", original=True)
    assert not subband.verify("b.sbz")["ok"]


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_a_bound_holds_in_the_wav_that_comes_back(subtype, field, round_trip):
    soundfile.write("a.wav", field((4000, 2), "f4") / 200, 8000, subtype)
    Path("a.wav").write_bytes(Path("a.wav").read_bytes() + b"more")
    dtype, bound = {"PCM_16": ("int16", 9), "PCM_24": ("int32", 700), "FLOAT": ("float32", 0.01)}[
        subtype
    ]
    back = round_trip("a.wav", max_error=bound)
    ours, theirs = (soundfile.read(it, dtype=dtype)[0].astype(float) for it in ("a.wav", back))
    assert 0 < np.abs(ours - theirs).max() <= bound
    assert back.read_bytes()[:44] == Path("a.wav").read_bytes()[:44]
    assert back.read_bytes().endswith(b"more")


def test_a_relative_bound_holds_in_a_wav_of_24_bits(field, round_trip):
    soundfile.write("a.wav", field((4000, 2), "f4") / 200 - 0.3, 8000, "PCM_24")
    back = round_trip("a.wav", relative_error=0.01)
    ours, theirs = (soundfile.read(it)[0] for it in ("a.wav", back))
    assert (np.abs(ours - theirs) <= 0.01 * np.abs(ours)).all()
    assert (ours != theirs).mean() > 0.5


@pytest.mark.parametrize(
    ("shape", "dtype", "is_lossy"),
    [
        ((60, 70), "u1", True),
        ((60, 70, 3), "u2", True),
        ((60, 70, 3), "f4", True),
        ((60, 70), "u2", False),
        ((60, 70), "f4", False),
        ((60, 70, 6), "u1", False),
    ],
)
@pytest.mark.parametrize("suffix", [".npy", ".tif"])
def test_with_no_target_only_a_plain_picture_loses(shape, dtype, is_lossy, suffix, field):
    samples = field(shape, dtype)
    colours = {"photometric": "rgb" if shape[-1] == 3 else "minisblack"}
    planar = {"planarconfig": "contig"} if len(shape) > 2 else {}
    np.save("a.npy", samples)
    tifffile.imwrite("a.tif", samples, **colours, **planar)
    subband.encode_file("a" + suffix, effort="fast", quantizer=None)
    for stream in ("a.sbz", subband.encode(samples, effort="fast")):
        assert subband.info(stream)["medium"] == "image"
        assert np.array_equal(subband.decode(stream), samples) == subband.info(stream)["lossless"]
        assert is_lossy or subband.info(stream)["lossless"]
    assert (subband.info("a.sbz").get("format") is None) == is_lossy
    assert not subband.info(subband.encode(samples, bank="dct-8", effort="fast"))["lossless"]


@pytest.mark.parametrize("change", ["cut", "rewritten"])
@pytest.mark.parametrize("name", ["a.npy", "a.wav"])
def test_a_source_that_changes_while_it_is_coded_is_refused(name, change, field, monkeypatch):
    from subband._api import encoding

    np.save("a.npy", field((4, 50, 60, 5), "i2"))
    soundfile.write("a.wav", field((30_000,), "i2"), 8000)
    module_of, before = encoding.module_of, Path(name).stat()

    def meddling(*arguments):
        with Path(name).open("r+b") as file:
            file.truncate(999) if change == "cut" else (file.seek(999), file.write(bytes(9999)))
        os.utime(name, ns=(before.st_atime_ns, before.st_mtime_ns))
        return module_of(*arguments)

    monkeypatch.setattr(encoding, "module_of", meddling)
    with pytest.raises(SubbandError, match="changed while it was read"):
        subband.encode_file(name, quality=50, effort="fast")
    assert not Path("a.sbz").exists()
