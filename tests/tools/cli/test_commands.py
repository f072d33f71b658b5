import functools
import json
import os
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from subband.corpus._measure.samples import music, photo

FAST = ("--effort", "fast")
COMMAND = [sys.executable, "-c", "from subband.tools._cli import main; main()"]


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(photo()[60:188, 160:320]).save("photo.png")
    soundfile.write("music.wav", music()[:22_050], 44_100)


def names():
    return sorted(path.name for path in Path().iterdir())


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_report_agrees_with_the_decoded_file(run):
    report = strict_json(run("encode", "photo.png", "--bpp", 1, *FAST, "--json").out)
    assert report.keys() >= {"coding_gain_db", "bank", "seconds"}
    assert report["bytes"] == Path("photo.sbz").stat().st_size
    assert 0.98 <= report["bpp"] == 8 * report["bytes"] / (128 * 160) <= 1
    run("decode", "photo.sbz", "back.png")
    pair = [np.asarray(Image.open(name)) for name in ("photo.png", "back.png")]
    assert report["psnr_db"] == pytest.approx(peak_signal_noise_ratio(*pair), abs=1e-3)
    for other in ("photo.sbz", "back.png"):
        figures = strict_json(run("compare", "photo.png", other, "--json").out)
        assert figures["psnr_db"] == pytest.approx(peak_signal_noise_ratio(*pair))
        assert figures["ssim"] == pytest.approx(structural_similarity(*pair, channel_axis=2))


def test_a_sound_is_coded_compared_and_cut(run):
    report = strict_json(run("encode", "music.wav", "--psnr", 50, *FAST, "--json").out)
    run("decode", "music.sbz", "back.flac")
    original, back = (soundfile.read(name)[0] for name in ("music.wav", "back.flac"))
    noise = np.mean((original - back) ** 2)
    figures = strict_json(run("compare", "music.wav", "music.sbz", "--json").out)
    assert figures["psnr_db"] == pytest.approx(-10 * np.log10(noise))
    assert figures["psnr_db"] == pytest.approx(report["psnr_db"], abs=1e-3)
    assert figures["snr_db"] == pytest.approx(10 * np.log10(np.mean(original**2) / noise))
    run("decode", "music.sbz", "part.wav", "--start", 0.1, "--duration", 0.2)
    assert_array_equal(soundfile.read("part.wav")[0], back[4410:13_230])


def test_an_exact_result_is_null_in_json_and_exact_in_text(run):
    flags = ("--lossless", *FAST, "--force")
    assert strict_json(run("encode", "photo.png", *flags, "--json").out)["psnr_db"] is None
    assert "exact" in run("encode", "photo.png", *flags).out
    assert strict_json(run("compare", "photo.sbz", "photo.png", "--json").out)["identical"] is True
    assert run("encode", "photo.png", *flags, "--quiet")[1:] == ("", "")


def test_bands_are_listed_on_request(run):
    flags = ("--bank", "dct-4", *FAST, "--bands", "--force")
    bands = strict_json(run("encode", "photo.png", *flags, "--json").out)["bands"]
    assert bands[0].keys() >= {"variance", "allocated_bits", "step", "spent_bits"}
    assert run("encode", "photo.png", *flags).out.count("\n") > len(bands) >= 16


def test_an_output_may_be_a_folder(run):
    run("encode", "photo.png", "new/", *FAST)
    run("decode", "new/photo.sbz", "new", "--format", "tif")
    assert sorted(path.name for path in Path("new").iterdir()) == ["photo.sbz", "photo.tif"]


def test_region_and_reduce(run):
    run("encode", "photo.png", "--lossless", *FAST)
    run("decode", "photo.sbz", "part.png", "--region", "10,20,30,40")
    assert_array_equal(Image.open("part.png"), Image.open("photo.png").crop((10, 20, 40, 60)))
    run("decode", "photo.sbz", "small.png", "--reduce", 2)
    assert Image.open("small.png").size == (40, 32)


def test_info_shows_tags_as_text_and_fails_on_damage(run):
    with soundfile.SoundFile("tagged.wav", "w", 8000, 1) as file:
        file.title = "\x1b[2J[red]x"
        file.write(np.linspace(0, 1, 99))
    run("encode", "tagged.wav", *FAST)
    shown = run("info", "tagged.sbz").out
    assert "\\x1b[2J[red]x" in shown
    assert "intact" in shown
    Path("cut.sbz").write_bytes(Path("tagged.sbz").read_bytes()[:-1])
    assert "1 of 1 chunks damaged" in run("info", "cut.sbz", status=1).out
    assert "silence" in run("decode", "cut.sbz", "--salvage").err


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("encode missing.png", 1, "missing.png: there is no such file"),
        ("encode notes.txt", 1, "notes.txt: The file is not an image or a sound"),
        ("encode empty.png", 1, "empty.png: The file is empty"),
        ("encode old.sbz new.sbz", 1, "a subband stream already"),
        ("encode photo.png old.sbz", 1, "--force"),
        ("encode photo.png photo.png --force", 1, "the input as well"),
        ("encode photo.png nowhere/a.sbz", 1, "folder does not exist"),
        ("encode photo.png old.sbz --force --size 5 --effort fast", 1, "smallest"),
        ("encode photo.png --bpp 1 --lossless", 2, "one target"),
        ("encode photo.png --bpp nan", 2, "bpp"),
        ("encode photo.png --kbps 64", 2, "kbps"),
        ("encode photo.png --effort most", 2, "fast, default, best"),
        ("encode photo.png --scheduler tcp://127.0.0.1:1", 2, "folder"),
        ("encode music.wav --page 1", 2, "page"),
        ("decode photo.png", 1, "photo.png: This is not a subband stream"),
        ("decode old.sbz out.wav", 2, ".png"),
        ("decode old.sbz out.png --start 1", 2, "region"),
        ("decode old.sbz out.png --region 1,2,3", 2, "four whole numbers"),
        ("decode old.sbz out.png --max-samples 9", 1, "max"),
        ("decode cut.sbz out.png", 1, "--salvage"),
        ("info photo.png", 1, "not a subband stream"),
        ("compare photo.png music.wav", 1, "two of a kind"),
    ],
)
def test_a_failure_is_one_line_and_changes_no_file(arguments, status, words, run):
    run("encode", "photo.png", "old.sbz", *FAST)
    Path("cut.sbz").write_bytes(Path("old.sbz").read_bytes()[:-20])
    Path("notes.txt").write_text("Not a picture.\n" * 9)
    Path("empty.png").touch()
    before = {name: Path(name).read_bytes() for name in names()}
    result = run(*arguments.split(), "--quiet", status=status)
    assert (result.out, result.err.count("\n")) == ("", 1)
    assert words in result.err
    assert {name: Path(name).read_bytes() for name in names()} == before


def test_the_demo_leaves_its_files(run):
    assert "Coding gain" in run("demo").out
    assert Image.open("subband-demo/photo-decoded.png").size == (512, 512)
    assert soundfile.info("subband-demo/music-decoded.wav").duration == 7
    assert "--force" in run("demo", "subband-demo", status=1).err


@pytest.mark.parametrize("name", ["photo.png", "music.wav"])
def test_pipes_carry_only_the_data(name, run):
    data = Path(name).read_bytes()
    for arguments in (["encode", "-", "--lossless", *FAST], ["decode", "-", "-", "--json"]):
        data = subprocess.run([*COMMAND, *arguments], input=data, capture_output=True).stdout
    Path("back").write_bytes(data)
    assert strict_json(run("compare", name, "back", "--json").out)["identical"]


@pytest.mark.parametrize(
    "arguments",
    [
        "encode photo.png out.sbz --lossless --effort fast",
        *(f"decode photo.sbz out.{suffix}" for suffix in ("png", "tif", "bmp", "ppm", "npy")),
        *(f"decode music.sbz out.{suffix}" for suffix in ("wav", "flac", "aiff", "ogg")),
    ],
)
def test_a_write_that_runs_out_of_room_keeps_the_earlier_output(arguments, run):
    for name in ("photo.png", "music.wav"):
        run("encode", name, "--lossless", *FAST)
    run(*arguments.split())
    output, before = Path(arguments.split()[2]), names()
    whole, limits = output.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (len(whole) // 2, len(whole) - 40):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            result = run(*arguments.split(), "--force", status=1)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        culprit = (
            "the temporary folder"
            if output.suffix in (".flac", ".ogg")
            else f"Cannot write {output}"
        )
        assert re.search(f"{culprit}.* would pass the limit", result.err)
        assert (output.read_bytes(), names()) == (whole, before)


@pytest.mark.parametrize("kill", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_kill_in_mid_write_keeps_the_earlier_output(kill, run):
    soundfile.write("long.wav", np.tile(music(), (8, 1)), 44_100)
    run("encode", "long.wav", "--lossless", *FAST)
    Path("out.wav").write_bytes(b"earlier")
    before = names()
    arguments = [*COMMAND, "decode", "long.sbz", "out.wav", "--force", "--threads", "1"]
    # A shell's background job ignores Ctrl-C, and its children would too.
    heed = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as process:
        while process.poll() is None and not any(map(os.path.getsize, Path().glob(".*.part"))):
            time.sleep(0.002)
        process.send_signal(kill)
        assert "Traceback" not in process.communicate()[1]
    assert Path("out.wav").read_bytes() == b"earlier"
    assert kill == signal.SIGKILL or (process.returncode, names()) == (130, before)


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "numba", "rich"}),
        (["info", "photo.sbz"], {"numba", "scipy", "PIL"}),
        (["decode", "photo.sbz", "back.png"], {"typer", "matplotlib", "numba", "scipy", "pywt"}),
        (["encode", "photo.png", "-f", *FAST], {"typer", "numba", "scipy", "soundfile", "pywt"}),
    ],
)
def test_a_command_imports_only_what_it_needs(arguments, unwanted, run):
    run("encode", "photo.png", *FAST)
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert imported & {"subband", *unwanted} == {"subband"}


def test_compile_says_where_the_kernels_are(run):
    folder = Path(json.loads(run("compile", "audio", "--json", "--threads", 1).out)["cache"])
    assert any(folder.rglob("unfold_*"))
    assert "image, audio, array" in run("compile", "video", status=2).err


def test_a_user_with_no_cache_is_told_of_the_wait_and_gets_the_same_samples(run):
    np.save("labels.npy", np.arange(40) ** 5 % 997 % 5 * 1000)
    run("encode", "labels.npy")
    homeless = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    homeless |= {"HOME": os.devnull, "NUMBA_CPU_NAME": "generic"}
    command = [*COMMAND, "decode", "labels.sbz", "back.npy"]
    done = subprocess.run(command, env=homeless, capture_output=True, text=True, check=True)
    assert done.stderr.count("compiling kernels") == 1
    assert np.array_equal(np.load("back.npy"), np.load("labels.npy"))
