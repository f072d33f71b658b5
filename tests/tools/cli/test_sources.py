"""What becomes of a source's mode and time, and of a recording that is interrupted."""

import functools
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import subband

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

COMMAND = [sys.executable, "-c", "from subband.tools._cli import main; main()"]
FORMAT = b"WAVEfmt \x10\0\0\0\1\0\1\0\x40\x1f\0\0\x80\x3e\0\0\2\0\x10\0data"


def test_outputs_get_the_mode_and_the_time_of_their_input(run):
    Image.new("L", (8, 8)).save("a.png")
    Path("a.png").chmod(0o600)
    os.utime("a.png", (10**9, 10**9))
    run("encode", "a.png")
    run("decode", "a.sbz", "b.png")
    for status in map(os.stat, ("a.sbz", "b.png")):
        assert (status.st_mode & 0o777, status.st_mtime) == (0o600, 10**9)


def interrupted(size, samples):
    command = [*COMMAND, "encode", "-", "take.sbz", "--lossless", "--force"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A shell's background job ignores Ctrl-C, and its children would too.
    heed = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, preexec_fn=heed, **pipes) as process:
        # A write returns only once all but a pipe's worth of it has been read.
        process.stdin.write(b"RIFF" + size + FORMAT + size + samples.tobytes())
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        return process.stderr.read().decode()


def test_ctrl_c_keeps_a_live_recording_and_replaces_nothing(rng):
    samples = rng.integers(-99, 99, 200_000).astype("<i2")
    Path("take.sbz").write_bytes(b"an earlier take")
    assert "take-2.sbz" in interrupted(b"\xff" * 4, samples)
    kept = subband.decode("take-2.sbz").ravel()
    assert len(kept) > len(samples) / 2
    assert_array_equal(kept, samples[: len(kept)])
    assert Path("take.sbz").read_bytes() == b"an earlier take"


def test_ctrl_c_keeps_nothing_of_a_sound_that_states_its_length():
    interrupted((10**6).to_bytes(4, "little"), np.zeros(200_000, "<i2"))
    assert not list(Path().iterdir())
