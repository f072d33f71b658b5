import csv
import json

import pytest
from PIL import Image

from subband.corpus import evaluate
from subband.corpus._samples import photo
from subband.tools._cli import main

JOB = ("photos", "--bank", "lp-8x16", "--against", "jpeg", "--no-cache", "--threads", "1")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "photos").mkdir()
    Image.fromarray(photo()[:160, 160:320]).save("photos/face.png")

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main(["evaluate", *arguments])
        return ending.value.code, *capsys.readouterr()

    return run


def test_json_is_what_the_python_call_returns(run):
    status, printed, _ = run(*JOB, "--json")
    assert status == 0
    assert json.loads(printed) == evaluate("photos", bank="lp-8x16", against="jpeg", cache=False)


def test_the_verdict_comes_before_the_tables(run):
    _, printed, _ = run(*JOB)
    assert "fewer bits than JPEG" in printed.splitlines()[1]
    assert "ideal PCFB" in printed


def test_a_csv_on_standard_output_is_alone_there(run):
    _, printed, _ = run(*JOB, "--csv", "-")
    assert {row["file"] for row in csv.DictReader(printed.splitlines())} == {"face.png"}


def test_a_bad_file_fails_the_run_but_not_its_outputs(run, tmp_path):
    (tmp_path / "photos" / "red\x1b[31m.png").touch()
    status, _, complaints = run(*JOB, "--csv", "rows.csv")
    assert status == 1
    assert r"red\x1b[31m.png" in complaints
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
    status, printed, complaints = run(*JOB, *flags)
    assert (status, printed, complaints.count("\n")) == (2, "", 1)
