import json
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from PIL import Image

import subband
from subband.tools._benchmark.cluster import loopback_cluster

EXACT = ("--lossless", "--effort", "fast")
SOURCES = ["a.jpg", "a.jpg.png", "a.png", "deep/er/b c.wav"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    Path("in/deep/er").mkdir(parents=True)
    for name in SOURCES[:3]:
        Image.fromarray(rng.integers(0, 256, (9, 9, 3), np.uint8)).save(f"in/{name}")
    soundfile.write("in/deep/er/b c.wav", rng.uniform(-1, 1, 99), 8000)
    Path("in/notes.txt").write_text("Neither an image nor a sound.")
    Path("in/._a.png").write_text("A resource fork.")


def tree(root):
    files = (path for path in Path(root).rglob("*") if path.is_file())
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in sorted(files)}


def counts(result):
    summary = json.loads(result.out)
    return [summary[name] for name in ("done", "skipped", "ignored", "failed")]


def test_a_tree_is_mirrored_both_ways_and_no_name_is_used_twice(run):
    assert "4 done" in run("encode", "in", "out", *EXACT, "--threads", 1).out
    assert list(tree("out")) == sorted(f"{name}.sbz" for name in SOURCES)
    rows = json.loads(run("decode", "out", "back", "--json", "--threads", 1).out)["files"]
    assert len(tree("back")) == 4
    assert tree("back")[SOURCES[3]] == tree("in")[SOURCES[3]]
    for row in rows[:3]:
        original = Path("in", Path(row["input"]).stem)
        assert_array_equal(Image.open(row["output"]), Image.open(original))


def test_a_bad_file_fails_the_run_but_not_the_others_and_a_rerun_skips_them(run):
    Path("in/bad.png").write_text("Not a PNG.")
    command = ("encode", "in", "out", *EXACT, "--json", "--threads", 1)
    result = run(*command, status=1)
    assert counts(result) == [4, 0, 1, 1]
    assert f"subband: {Path('in/bad.png')}: " in result.err
    Image.new("L", (2, 2)).save("in/bad.png")
    assert counts(run(*command)) == [1, 4, 1, 0]
    assert counts(run(*command, "--force")) == [5, 0, 1, 0]


def test_a_stale_or_damaged_output_does_not_pass_for_done(run):
    command = ("encode", "in", "out", *EXACT, "--threads", 1)
    run(*command)
    os.utime("out/a.png.sbz", (0, 0))
    assert "has changed since" in run(*command).err
    os.truncate("out/a.jpg.sbz", 100)
    assert "damaged; use --force" in run(*command, status=1).err


def test_an_output_inside_the_input_is_not_taken_for_input(run):
    run("encode", "in", "in/out", *EXACT, "--threads", 1)
    assert counts(run("encode", "in", "in/out", "--json", "--threads", 1)) == [0, 4, 1, 0]


def test_a_folder_needs_an_output_folder_and_something_to_do(run):
    assert "OUTPUT" in run("encode", "in", status=2).err
    assert "in/notes.txt" in run("encode", "in", "in/notes.txt", status=1).err
    assert "no streams" in run("decode", "in", "out", status=1).err


def test_processes_and_a_dask_cluster_give_the_same_streams(run, tmp_path):
    pytest.importorskip("distributed")
    Path("haar.csv").write_text("0.5,0.5\n0.5,-0.5\n")
    flags = ("--effort", "fast", "--bank", "haar.csv")
    run("encode", "in", "one", *flags, "--threads", 1)
    run("encode", "in", "two", *flags, "--threads", 2)
    with loopback_cluster(1, tmp_path) as cluster:
        run("encode", "in", "dask", *flags, "--scheduler", cluster.address)
        run("decode", "dask", "back", "--scheduler", cluster.address)
    assert tree("one") == tree("two") == tree("dask")
    assert_array_equal(Image.open("back/a.png"), subband.decode("one/a.png.sbz"))
