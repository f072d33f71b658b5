"""`--original` on folders, `verify`, many inputs, and reruns."""

import hashlib
import json
import os
import stat
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import tifffile
from PIL import Image

from subband.tools._archive.index import NAME, Entry, parsed, read_index, stream_path, write_index

pytestmark = pytest.mark.usefixtures("in_scratch_folder")
QUICK = ("--threads", 1)
FAST = ("--effort", "fast", *QUICK)
LONG = "n" * 251 + ".txt"


def picture(path, seed=0):
    noise = np.random.default_rng(seed).normal(0, 4, (40, 50, 3))
    Image.fromarray((noise + np.arange(50)[:, None] * 3 + 40).astype(np.uint8)).save(path)


@pytest.fixture
def family(in_scratch_folder):
    for folder in ("family/trip/empty", "family/.hidden", "family/notes.sbz", f"family/{NAME}"):
        Path(folder).mkdir(parents=True)
    for name in ("notes", "Notes", ".hidden/.profile", LONG, "b\udcffd\nname"):
        Path("family", name).write_text(ascii(name) * 9)
    picture("family/trip/a.jpg")
    picture("family/trip/a.png")
    Path("family/up").symlink_to("..")
    Path("family/trip/broken").symlink_to("nowhere")
    for number, path in enumerate(("notes", "trip/a.jpg", "trip/empty", "trip")):
        Path("family", path).chmod((0o751, 0o400, 0o700, 0o555)[number])
        os.utime(Path("family", path), ns=(0, 10**18 + number))
    yield Path("family")
    for folder in Path().glob("*/trip"):
        folder.chmod(0o700)


def tree(folder):
    found = {}
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in folders + files):
            content = path.readlink() if path.is_symlink() else path.is_file() and path.read_bytes()
            status = path.lstat()
            found[path.relative_to(folder)] = content, status.st_mode, status.st_mtime_ns
    return found


def flip(path, at):
    data, status = bytearray(path.read_bytes()), path.stat()
    data[at] ^= 4
    path.chmod(0o600)
    path.write_bytes(data)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_a_folder_comes_back_whole(family, run):
    assert "7 of 7 files can be restored" in run("encode", family, "out", "--original", *FAST).out
    before = tree(Path())
    assert "7 come back byte for byte" in run("verify", "out", family, *QUICK).out
    assert tree(Path()) == before
    run("decode", "out", "back", "--original", *QUICK)
    assert tree("back") == tree(family)
    assert "7 skipped as done" in run("encode", family, "out", "--original", *FAST).out
    assert "7 skipped as done" in run("decode", "out", "back", "--original", *QUICK).out


def test_verify_names_every_fault(family, run):
    run("encode", family, "out", "--original", *FAST)
    for path in (Path("out/trip/a.png.sbz"), Path("out", NAME), family / "trip/a.jpg"):
        for at in (5, path.stat().st_size // 2, -1):
            flip(path, at)
            assert str(path) in run("verify", "out", family, *QUICK, status=1).err
            flip(path, at)
    run("verify", "out", family, *QUICK)
    Path("out/trip/a.png.sbz").rename("gone")
    for sources in ([family], []):
        result = json.loads(run("verify", "out", *sources, "--json", *QUICK, status=1).out)
        assert (result["ok"], result["failed"], result["byte_for_byte"]) == (False, 1, 6)
        assert "trip/a.png" in next(row["error"] for row in result["files"] if not row["ok"])
    assert "missing" in run("decode", "out", "back", "--original", *QUICK, status=1).err
    Path("out/trip/a.png.sbz").write_bytes(Path("out/trip/a.jpg.sbz").read_bytes())
    assert "not the stream" in run("verify", "out", *QUICK, status=1).err
    Path("gone").replace("out/trip/a.png.sbz")
    for make in (Path.touch, Path.mkdir, os.mkfifo, lambda path: path.symlink_to("notes")):
        make(new := family / "new")
        assert "family/new" in run("verify", "out", family, *QUICK, status=1).err
        new.rmdir() if new.is_dir() else new.unlink()


def test_verify_warns_of_other_modes_and_times_until_a_rerun(family, run):
    run("encode", family, "out", "--original", *FAST)
    assert not run("verify", "out", family, *QUICK).err
    (family / "notes").chmod(0o600)
    os.utime(family / "Notes", ns=(0, 0))
    assert "time of family/notes and of 1 other;" in run("verify", "out", family, *QUICK).err
    run("encode", family, "out", "--original", *FAST)
    assert not run("verify", "out", family, *QUICK).err


def test_the_working_folder_may_hold_its_archive_and_a_file_named_dash(run):
    Path("-").write_text("text")
    run("encode", ".", "out", "--original", *QUICK)
    assert not run("verify", "out", ".", *QUICK).err


def test_a_lossy_stream_left_in_an_archive_fails(run):
    Path("in").mkdir()
    picture("in/a.png")
    run("encode", "in", "out", *FAST)
    run("encode", "in", "out", "--original", *FAST, status=1)
    assert "byte for byte, as an archive's" in run("verify", "out", "in", *QUICK, status=1).err


@pytest.mark.parametrize(("name", "pages"), [("a.tif", "2 pages"), ("a.gif", "2 frames")])
def test_verify_says_that_a_stream_of_one_page_is_not_its_source(name, pages, run):
    first, second = (Image.new("L", (20, 9), grey) for grey in (9, 99))
    first.save(name, save_all=True, append_images=[second])
    run("encode", name, "--page", 2, "--lossless", *FAST)
    assert f"has {pages}, and the stream only one" in run("verify", "a.sbz", name, status=1).err


def test_verify_tells_the_same_samples_at_another_rate(run):
    for name, rate in (("a.flac", 8000), ("b.flac", 16_000)):
        soundfile.write(name, np.arange(999, dtype=np.int16), rate)
    run("encode", "a.flac", "--lossless", *FAST)
    assert "its rate is 16000 Hz" in run("verify", "a.sbz", "b.flac", status=1).err


def test_a_rerun_keeps_what_was_archived_before(family, run):
    run("encode", family, "out", "--original", *FAST)
    first = (family / "Notes").read_bytes()
    (family / LONG).unlink()
    (family / "Notes").write_text("other")
    assert "Notes" in run("encode", family, "out", "--original", *FAST, status=1).err
    run("decode", "out", "back", "--original", *QUICK)
    assert Path("back", LONG).exists()
    assert Path("back/Notes").read_bytes() == first


def test_an_index_is_read_as_the_format_has_it():
    text = b"""{"version":1,"entries":{
    "":{"kind":"folder","mode":493,"time":1,"target":"","digest":"","is_renamed":false},
    "\\udcff":{"kind":"file","mode":420,"time":2,"target":"","digest":"ab","is_renamed":true},
    "up":{"kind":"link","mode":511,"time":3,"target":"..","digest":"","is_renamed":false}}}"""
    index = parsed(text)
    assert index["up"] == Entry("link", 0o777, 3, "..")
    name = hashlib.sha256(b"\xff").hexdigest()[:32]
    assert stream_path(Path(), "\udcff", index["\udcff"]) == Path(f".subband-{name}.sbz")


@pytest.fixture
def archive(run):
    """With one file, `a`. Nothing may get into the folder `outside`."""
    Path("source").mkdir()
    Path("outside").mkdir()
    Path("source/a").write_text("text")
    run("encode", "source", "out", "--original", *QUICK)
    yield read_index(Path("out"))
    assert not list(Path("outside").iterdir())


@pytest.mark.parametrize("name", ["../outside/a", "{}/outside/a", "x/../../outside/a", "x/a", "."])
def test_no_name_leads_out_of_the_output(name, archive, run):
    link = Entry("link", 0o777, 0, "../outside")
    entries = {name.format(Path.cwd()): replace(archive["a"], is_renamed=True), "x": link}
    write_index(Path("out"), archive | entries)
    error = run("decode", "out", "back", "--original", "--force", *QUICK, status=1).err
    assert "could not be in a folder" in error
    assert not Path("back").exists()


@pytest.mark.parametrize("has_index", [True, False])
@pytest.mark.parametrize("target", ["../outside", "../outside/a"])
def test_nothing_is_written_through_a_link_of_an_earlier_archive(target, has_index, archive, run):
    write_index(Path("out"), {"": archive[""], "x": Entry("link", 0o777, 0, target)})
    run("decode", "out", "back", "--original", *QUICK)
    path = Path("second/x/a" if target == "../outside" else "second/x")
    path.parent.mkdir(parents=True)
    path.write_text("text")
    run("encode", "second", "other", "--original", *QUICK)
    if not has_index:
        Path("other", NAME).unlink()
    assert "is a link" in run("decode", "other", "back", "--original", "-f", *QUICK, status=1).err


def test_no_program_gets_the_rights_of_its_restorer(archive, run):
    write_index(Path("out"), archive | {"a": replace(archive["a"], mode=0o6755)})
    assert "setuid" in run("decode", "out", "back", "--original", *QUICK).err
    assert stat.S_IMODE(Path("back/a").stat().st_mode) == 0o755


def test_verify_holds_each_stream_to_its_own_promise(run):
    Path("in").mkdir()
    samples = np.random.default_rng(0).normal(0, 9, (4, 20, 30)).astype(np.float32)
    tifffile.imwrite("in/c.tif", samples, photometric="minisblack", description="first")
    np.save("in/d.npy", samples[None])
    targets = {"a.png": ["--lossless"], "b.png": ["--quality", 40], "c.tif": ["--max-error", 1]}
    for name, target in (targets | {"d.npy": ["--max-error", 1]}).items():
        if name.endswith("png"):
            picture(Path("in", name))
        report = json.loads(
            run("encode", Path("in", name), "-o", "out", *target, *FAST, "--json").out
        )
        result = json.loads(run("verify", report["output"], report["input"], "--json").out)
        assert result["files"][0]["psnr_db"] == pytest.approx(report["psnr_db"])
    assert (
        "0 come back byte for byte, 1 exactly in their samples, and 3 with loss"
        in run("verify", "out", "in", *QUICK).out
    )
    picture("in/a.png", seed=1)
    Image.new("RGB", (9, 9)).save("in/b.png")
    Path("in/c.tif").write_bytes(Path("in/c.tif").read_bytes().replace(b"first", b"other"))
    samples[1, 2, 3] += 3
    np.save("in/d.npy", samples[None])
    assert json.loads(run("verify", "out", "in", "--json", *QUICK, status=1).out)["failed"] == 4


def test_a_second_name_from_a_pattern_is_never_replaced(run):
    picture("a.jpg")
    picture("b.jpg")
    np.save("c.npy", np.arange(9))
    for name in ("b.jpg", "c.npy"):
        before = Path(name).read_bytes()
        assert "never replaced" in run("encode", "a.jpg", name, "--force", status=1).err
        assert Path(name).read_bytes() == before
    Path("d.txt").write_text("text")
    assert "never replaced" in run("encode", "a.jpg", "d.txt", "--original", "-f", status=1).err
    assert "--quality 80" in run("encode", "a.jpg", "-q", "80", *FAST).err
    assert "whatever its name" in run("encode", "a.jpg", "new.jpg", *FAST).err


def test_many_inputs(run):
    Path("more").mkdir()
    for name in ("a.png", "a.bmp", "b.png", "more/b.png"):
        picture(name)
    run("encode", "a.png", "a.bmp", "b.png", *FAST)
    assert {it.name for it in Path().glob("*.sbz")} == {"a.png.sbz", "a.bmp.sbz", "b.sbz"}
    run("encode", "a.png", "b.png", "more", "-o", "out", *FAST)
    names = {str(it.relative_to("out")) for it in Path("out").rglob("*.sbz")}
    assert names == {"a.png.sbz", "b.png.sbz", "more/b.png.sbz"}
    run("encode", "a.png", "-o", "one", *FAST)
    run("encode", "a.png", "-o", "one.sbz", *FAST)
    assert Path("one/a.png.sbz").read_bytes() == Path("one.sbz").read_bytes()
    assert "2 inputs" in run("encode", "b.png", "more/b.png", "-o", "two", status=2).err


@pytest.mark.parametrize("change", ["lossless", "quality", "older source", "same time"])
def test_a_rerun_passes_off_no_old_stream(change, run):
    Path("in").mkdir()
    picture("in/a.bmp")
    run("encode", "in", "out", *FAST)
    assert not run("encode", "in", "out", *FAST).err
    flags = {"lossless": ["--lossless"], "quality": ["--quality", 9]}.get(change, [])
    if not flags:
        time = Path("in/a.bmp").stat().st_mtime_ns * (change == "same time")
        picture("in/a.bmp", seed=1)
        os.utime("in/a.bmp", ns=(time, time))
    result = run("encode", "in", "out", *FAST, *flags)
    assert "warning: in/a.bmp" in result.err
    assert "0 skipped as done before, 1 kept though" in result.out
    run("encode", "in", "out", *FAST, *flags, "--force")
    assert not run("encode", "in", "out", *FAST, *flags).err


def test_a_target_or_a_format_applies_to_the_files_that_it_suits(run):
    Path("album").mkdir()
    picture("album/cover.jpg")
    assert "kbps is a rate for sound" in run("encode", "album", "no", "--kbps", 64, status=1).err
    soundfile.write("album/a.wav", np.random.default_rng(0).normal(0, 0.1, 8000), 8000)
    rows = json.loads(run("encode", "album", "out", "--kbps", 24, "--json", *FAST).out)["files"]
    assert 23 < rows[0]["kbps"] <= 24
    run("decode", "out", "back", "--format", "flac", *QUICK)
    assert {it.name for it in Path("back").iterdir()} == {"a.wav.flac", "cover.jpg.png"}


def test_a_rerun_does_not_drop_a_folder_whose_name_a_link_has_taken(run, tmp_path):
    source, archive, back = (tmp_path / name for name in ("source", "streams", "back"))
    (source / "old").mkdir(parents=True)
    (source / "old" / "note").write_text("the only copy")
    run("encode", source, archive, "--original")
    assert "the streams come first" in run("verify", source, archive, "--threads", 1, status=1).err
    assert "no such file" in run("verify", archive, tmp_path / "slip", status=1).err
    (source / "old").rename(tmp_path / "moved")
    (source / "old").symlink_to("elsewhere")
    assert "is now a link" in run("encode", source, archive, "--original", status=1).err
    run("decode", archive, back, "--original")
    assert (back / "old" / "note").read_text() == "the only copy"
