import csv
import json

import pytest
from PIL import Image

from subband.corpus import evaluate
from subband.corpus._measure.samples import photo

JOB = ("evaluate", "photos", "--bank", "lp-8x16", "--against", "jpeg", "--no-cache", "--threads=1")


@pytest.fixture(autouse=True)
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "photos").mkdir()
    Image.fromarray(photo()[:160, 160:320]).save("photos/face.png")


def test_json_is_what_the_python_call_returns(run):
    printed = run(*JOB, "--json").out
    assert json.loads(printed) == evaluate(
        "photos", bank="lp-8x16", against="jpeg", cache=False, threads=1
    )


def test_the_verdict_comes_before_the_tables(run):
    printed = run(*JOB).out
    assert "fewer bits than JPEG" in printed.splitlines()[1]
    assert "ideal PCFB" in printed


def test_a_csv_on_standard_output_is_alone_there(run):
    printed = run(*JOB, "--csv", "-").out
    assert {row["file"] for row in csv.DictReader(printed.splitlines())} == {"face.png"}


def test_a_bad_file_fails_the_run_but_not_its_outputs(run, tmp_path):
    (tmp_path / "photos" / "red\x1b[31m.png").touch()
    complaints = run(*JOB, "--csv", "rows.csv", status=1).err
    assert r"red\x1b[31m.png" in complaints
    assert "face.png" in (tmp_path / "rows.csv").read_text()


def test_the_outputs_are_written_even_if_nobody_reads_the_tables(run, monkeypatch, tmp_path):
    def hang_up(line):
        raise BrokenPipeError

    monkeypatch.setattr("subband.tools._cli.commands.evaluate.say", hang_up)
    assert not run(*JOB, "--csv", "rows.csv", status=1).err
    assert "face.png" in (tmp_path / "rows.csv").read_text()


@pytest.mark.parametrize(
    "flags",
    [
        ("--against", "heic"),
        ("--csv", "-", "--json"),
        ("--csv", "a", "--report", "a"),
        ("--bpp", ""),
    ],
)
def test_bad_usage_is_one_line_and_status_2(run, flags):
    _, printed, complaints = run(*JOB, *flags, status=2)
    assert (printed, complaints.count("\n")) == ("", 1)
