"""The command where its surroundings fail it: signals, full folders, closed streams, long names."""

import errno
import io
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import subband
from subband._api import exporting

pytestmark = [
    pytest.mark.usefixtures("in_scratch_folder"),
    pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's signals and devices"),
]
COMMAND = str(Path(sys.executable).with_name("subband"))


@pytest.fixture
def stream(in_scratch_folder, rng):
    Image.fromarray(rng.integers(0, 256, (40, 50), np.uint8)).save("a.png")
    subband.encode_file("a.png", effort="fast")
    return Path("a.sbz")


def test_a_hangup_leaves_no_partial_file_unless_it_is_ignored(stream, run, monkeypatch):
    write = exporting.write_signal

    def hang_up_and_write(*arguments):
        assert list(Path().glob(".*.part"))
        os.kill(os.getpid(), signal.SIGHUP)
        time.sleep(0.01)
        write(*arguments)

    monkeypatch.setattr(exporting, "write_signal", hang_up_and_write)
    previous = signal.signal(signal.SIGHUP, lambda *details: pytest.fail("it was not handled"))
    try:
        run("decode", stream, "b.png", status=130)
        assert sorted(os.listdir()) == ["a.png", "a.sbz"]  # noqa: PTH208
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        run("decode", stream, "b.png")
    finally:
        signal.signal(signal.SIGHUP, previous)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("info a.sbz >&-", 0, ""),
        ("decode a.sbz - >&-", 1, "subband: Standard output is closed; name a file to write.\n"),
        ("info a.sbz >/dev/full", 1, "subband: Cannot read or write: no space left on device.\n"),
        ("info missing.sbz 2>&-", 1, ""),
    ],
)
def test_a_closed_or_full_output_gets_a_plain_message_or_none(stream, words, status, message):
    done = subprocess.run(["sh", "-c", f'"$0" {words}', COMMAND], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (status, "", message)


class Full(io.BytesIO):
    def write(self, data):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("words", ["encode - b.sbz", "decode a.sbz - --format png"])
def test_a_full_temporary_folder_is_named(stream, run, monkeypatch, words):
    reading, writing = os.pipe()
    os.write(writing, Path("a.png").read_bytes())
    os.close(writing)
    with os.fdopen(reading) as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdin", pipe)
        patch.setattr(tempfile, "TemporaryFile", Full)
        error = run(*words.split(), status=1).err
    assert f"The temporary folder {tempfile.gettempdir()} has no room" in error


def test_names_of_255_bytes_work_or_get_a_plain_message(stream, run):
    longest = "é" * 125 + "x"
    Path("in").mkdir()
    Path("a.png").rename(source := Path("in", f"{longest}.png"))
    run("encode", source, f"{longest}.sbz", "--effort", "fast")
    run("decode", f"{longest}.sbz")
    assert Path(f"{longest}.png").exists()
    stream.rename(bare := "y" * 255)
    for words in (["decode", bare], ["encode", "in", "out"], ["info", bare + "y"]):
        error = run(*words, status=1).err
        assert "long" in error
        assert "Err" not in error


def test_an_array_that_goes_to_a_picture_format_obeys_the_sample_limit(run):
    Path("a.sbz").write_bytes(subband.encode(np.eye(40, dtype=np.uint8), medium="array"))
    assert "over the limit" in run("decode", "a.sbz", "a.png", "--max-samples", 1000, status=1).err
    run("decode", "a.sbz", "a.png", "--max-samples", 1600)
    run("decode", "a.sbz", "a.npy", "--max-samples", 1000)
