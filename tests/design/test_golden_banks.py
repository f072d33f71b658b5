"""Every later version reads the bank files of version 1 as this one does."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from subband.design import Spectrum, Subbands, bank_to_json, equivalent_filters, load_bank

FOLDER = Path(__file__).parent / "golden"
EXPECTED = [json.loads(line) for line in (FOLDER / "expected.jsonl").read_text().splitlines()]
WRITTEN = [path for path in sorted(FOLDER.glob("*.json")) if '"version"' in path.read_text()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("expected", EXPECTED, ids=lambda expected: expected["file"])
def test_a_golden_file_gives_the_same_bank(expected):
    bank = load_bank(FOLDER / expected["file"])
    filters = equivalent_filters(bank)
    sums = [taps @ np.cos(np.arange(len(taps))) for taps in filters.analysis + filters.synthesis]
    # The recorded gains leave out what a bank loses.
    gain = replace(Subbands.of(bank, Spectrum.from_ar([1, -1.2, 0.5])), lost=0).coding_gain_db()
    assert (bank.name, list(filters.decimation)) == (expected["name"], expected["decimation"])
    assert sums == pytest.approx(expected["sums"], abs=1e-10)
    assert gain == pytest.approx(expected["coding_gain_db"], abs=1e-8)


@pytest.mark.parametrize("path", WRITTEN, ids=lambda path: path.name)
def test_a_golden_file_is_written_again_with_all_its_fields(path):
    def parsed(text):
        # The last digits of a tree's equivalent filters depend on the CPU.
        return json.loads(text, parse_float=lambda digits: round(float(digits), 9))

    assert parsed(bank_to_json(load_bank(path))) == parsed(path.read_text())
