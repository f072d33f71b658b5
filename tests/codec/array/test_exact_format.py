"""Golden streams that decode to the same bits on every machine."""

import json
import runpy
from pathlib import Path

import pytest

import subband

GOLDEN = Path(__file__).parents[1] / "golden" / "exact"
DIGESTS = json.loads((GOLDEN / "digests.json").read_text())
MAKE = runpy.run_path(str(GOLDEN / "make.py"))


@pytest.mark.parametrize("name", DIGESTS)
def test_a_golden_stream_decodes_as_it_always_has(name):
    assert MAKE["digest"](GOLDEN / f"{name}.sbz") == DIGESTS[name]


def test_the_golden_streams_take_the_ways_that_they_are_named_for():
    assert subband.info(GOLDEN / "image-screen.sbz")["bank"] == "screen"
    assert subband.info(GOLDEN / "jpeg-default.sbz")["bank"] == "jpeg"
    assert not subband.info(GOLDEN / "image-overlay.sbz")["lossless"]
