"""Add the golden bank files that are missing: `python tests/design/golden/make.py`.

Every later version must read these files as this one does, so none is ever replaced.
"""

import json
from pathlib import Path

import numpy as np

from subband.design import (
    Spectrum,
    Subbands,
    bank_to_json,
    design_bank,
    equivalent_filters,
    load_bank,
)

FOLDER = Path(__file__).parent
SOURCE = Spectrum.from_ar([1, -1.2, 0.5])
DESIGNS = {
    "linear-phase": {"channels": 4, "length": 8},
    "linear-phase-odd": {"channels": 3, "length": 9},
    "mirror-image": {"channels": 2, "length": 6},
    "greedy": {"channels": 3, "length": 6, "iterations": 20},
    "givens": {"channels": 2, "length": 4},
    "givens-minimax": {"channels": 2, "length": 4, "iterations": 5},
    "compaction": {"channels": 3, "length": 6},
    "klt": {"channels": 3},
    "generalized-polyphase": {"channels": 3, "stride": 2},
    "tree": {"length": 4, "depth": 2},
    "mmse": {"base": "dct-2", "length": 3, "iterations": 10},
    "mmse-windowed": {"channels": 2, "length": 15},
    "cosine-modulated": {"channels": 4, "length": 8},
}


def files():
    for name, options in DESIGNS.items():
        method = name.removesuffix("-odd").removesuffix("-windowed")
        yield f"{name}.json", bank_to_json(design_bank(method, SOURCE, **options))
    yield "named-tree.json", bank_to_json(load_bank("dct-4/pywt:bior2.2,2=dct-2"))
    yield "analysis-only.json", json.dumps({"analysis": [[-1, 2, 6, 2, -1], [-1, 2, -1]]}) + "\n"
    octaves = equivalent_filters(load_bank("pywt:db2^2"))
    basis = {"decimation": octaves.decimation, "analysis": [f.tolist() for f in octaves.analysis]}
    yield "non-uniform.json", json.dumps(basis) + "\n"
    yield "rows.csv", "1,3,3,1\n1,3,-3,-1\n"
    rows = load_bank("lp-4x8").analysis.T.astype(str)
    yield (
        "columns.csv",
        "h0;h1;h2;h3\n" + "".join(";".join(r).replace(".", ",") + "\n" for r in rows),
    )


def main():
    index = FOLDER / "expected.jsonl"
    for name, text in files():
        if not (FOLDER / name).exists():
            (FOLDER / name).write_text(text)
            bank = load_bank(FOLDER / name)
            filters = equivalent_filters(bank)
            expected = {
                "file": name,
                "name": bank.name,
                "decimation": filters.decimation,
                # Sums that depend on every tap, and on its place.
                "sums": [
                    float(taps @ np.cos(np.arange(len(taps))))
                    for taps in filters.analysis + filters.synthesis
                ],
                "coding_gain_db": Subbands.of(bank, SOURCE).coding_gain_db(),
            }
            with index.open("a") as file:
                print(json.dumps(expected), file=file)


if __name__ == "__main__":
    main()
