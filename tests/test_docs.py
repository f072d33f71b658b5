"""Runs each page's examples in order, in a folder with photo.png, music.wav and photos/.

`python` blocks run whole. Of `sh` blocks, the lines that call `subband` run, and so installing
and benchmarking are left out. `text` blocks do not run.
"""

import doctest
import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
import soundfile
from PIL import Image

from subband.corpus._measure.samples import MUSIC_SAMPLE_RATE, music, photo
from subband.tools._cli import COMMANDS, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
CALL = re.compile(r"(^|\| *)subband ")
PACKAGES = {"codec": (), "design": ("design",), "corpus": ("corpus",), "tools": ("tools",)}


def examples(page):
    for language, block in BLOCK.findall(page.read_text()):
        if language == "python":
            yield language, block
        elif language in ("sh", "bash"):
            lines = block.replace("\\\n", " ").splitlines()
            yield from (("sh", line) for line in lines if CALL.search(line))


def modules_with_examples():
    for folder, package in PACKAGES.items():
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text():
                parts = path.relative_to(ROOT / folder).with_suffix("").parts
                yield ".".join(("subband", *package, *parts)).removesuffix(".__init__")


@pytest.mark.parametrize("page", [it for it in PAGES if any(examples(it))], ids=lambda it: it.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    Path("photos").mkdir()
    for name, pixels in {
        "photo.png": photo()[:256, 96:416],
        "photos/cat.png": photo("chelsea"),
    }.items():
        Image.fromarray(pixels).save(name)
    soundfile.write("music.wav", music()[: 2 * MUSIC_SAMPLE_RATE], MUSIC_SAMPLE_RATE)
    names = {}
    for language, example in examples(page):
        if language == "python":
            exec(compile(example, page.name, "exec"), names)
        else:
            shell = ["bash", "-o", "pipefail", "-c", example]
            result = subprocess.run(shell, capture_output=True, text=True)
            assert result.returncode == 0, f"{example}\n{result.stderr}"


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_the_docstring_examples_hold(name):
    result = doctest.testmod(import_module(name))
    assert result.attempted > result.failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda it: it.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text())
    for name, anchor in re.findall(r"\]\((?!https?:)([\w./-]*)#?([\w-]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in headings
            ]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_in_the_docs(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"--[\w-]+", capsys.readouterr().out)) - {"--help"}
    documented = set(re.findall(r"--[\w-]+", "".join(page.read_text() for page in PAGES)))
    assert flags
    assert flags - documented == set()
