"""No release misreads a stream of ours, and we read theirs.

SUBBAND_RELEASES names the releases' `subband` commands, as PATH names folders. With `-s`, this
prints the words in which each refuses a new golden stream.
"""

import hashlib
import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
import tifffile
from numpy.testing import assert_allclose
from PIL import Image

import subband
from subband.corpus._measure.samples import music, photo, volume
from subband.tools._fuzz import seeds

GOLDEN = Path(__file__).parent / "codec" / "golden"
# As `sha256sum` lists them.
RELEASED = dict(line.split()[::-1] for line in (GOLDEN / "released.txt").read_text().splitlines())
COMMANDS = [it for it in os.environ.get("SUBBAND_RELEASES", "").split(os.pathsep) if it]
REFUSAL = re.compile(r"The stream uses (.+), which this version lacks")

pytestmark = [
    pytest.mark.usefixtures("in_scratch_folder"),
    pytest.mark.filterwarnings("ignore::subband.SubbandWarning"),
]


@pytest.fixture(scope="module", params=COMMANDS or [None])
def release(request):
    """Runs a command of one release on a folder, and returns a row for each of its files."""
    if request.param is None:
        pytest.skip("SUBBAND_RELEASES names no release; see CONTRIBUTING.md")

    def run(*arguments):
        command = [request.param, *arguments, "--json", "--threads", "1"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.stdout, done.stderr
        return json.loads(done.stdout)["files"]

    return run


@pytest.fixture(scope="module")
def fresh_streams():
    return {f"{number}.sbz": stream for number, stream in enumerate(seeds.streams())}


def refusals_by(release, streams):
    """What it says that it lacks, by the name of the stream. It decodes the others as we do."""
    rows, refusals = [], {}
    for name, stream in streams.items():
        folder = Path("wav" if subband.info(stream)["medium"] == "audio" else "npy")
        folder.mkdir(exist_ok=True)
        (folder / name).write_bytes(stream)
    for form in ("wav", "npy"):
        rows += release("decode", form, "theirs", "--format", form)
    assert len(rows) == len(streams)
    for row in rows:
        if row["status"] == "done":
            assert_decodes_to(Path(row["input"]), Path(row["output"]))
        else:
            refusal = REFUSAL.search(row["error"])
            assert refusal, row["error"]
            refusals[Path(row["input"]).name] = refusal[1]
    return refusals


def assert_decodes_to(stream, path):
    """But for the rounding that the format leaves to each decoder of a lossy stream."""
    header, is_sound = subband.info(stream), path.suffix == ".wav"
    ours, theirs = (
        soundfile.read(it)[0] if is_sound else np.load(it)
        for it in (subband.decode_file(stream, stream.with_suffix(path.suffix)), path)
    )
    assert (theirs.shape, theirs.dtype) == (ours.shape, ours.dtype), stream
    if header["lossless"]:
        assert theirs.tobytes() == ours.tobytes(), stream
        return
    step = 2.0 ** (1 - header["depth"]) if is_sound else 1
    rounding = 2.0**-18 * np.abs(ours[np.isfinite(ours)] * 1.0).max(initial=0)
    tolerance = max(rounding, step * ("int" in header["dtype"]))
    assert_allclose(theirs * 1.0, ours * 1.0, rtol=0, atol=tolerance, err_msg=str(stream))


def test_the_golden_streams_of_the_releases_are_unchanged():
    for name, digest in RELEASED.items():
        assert hashlib.sha256((GOLDEN / name).read_bytes()).hexdigest() == digest, name


def test_a_release_refuses_a_new_golden_stream_by_name_or_decodes_it_rightly(release):
    paths = {f"{it.parent.name}/{it.name}": it for it in sorted(GOLDEN.glob("*/*.sbz"))}
    streams = {
        name.replace("/", "-"): path.read_bytes()
        for name, path in paths.items()
        if name not in RELEASED
    }
    refusals = refusals_by(release, streams)
    print("", *(f"{name}: {refusals.get(name, 'decoded')}" for name in streams), sep="\n")
    assert refusals


def test_a_release_misreads_nothing_that_the_encoders_write(release, fresh_streams):
    assert 0 < len(refusals_by(release, fresh_streams)) < len(fresh_streams)


@pytest.mark.parametrize("target", [["--quality", "50"], ["--lossless"]])
def test_what_a_release_writes_decodes_as_it_does_there(target, release):
    Path("files").mkdir()
    for name in ("a.png", "b.jpg"):
        Image.fromarray(photo()[100:180, 200:290]).save(Path("files", name))
    soundfile.write("files/c.wav", music()[16_000:26_000], 44_100)
    tifffile.imwrite("files/d.tif", volume()[:6, :30, :40], photometric="minisblack")
    rows = [it for it in release("encode", "files", "streams", *target) if it["status"] == "done"]
    assert len(rows) >= 3  # The first release takes no stack.
    streams = {Path(row["output"]).name: Path(row["output"]).read_bytes() for row in rows}
    assert not refusals_by(release, streams)
    for row in rows:
        assert subband.verify(row["output"], row["input"])["ok"], row
