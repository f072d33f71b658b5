"""Add the golden bank files that are missing: `python tests/design/golden/make.py`.

Every later version must read these files as this one does, so none is ever replaced.
"""

import json
import tempfile
from pathlib import Path

import numpy as np

from subband.design import (
    Filters,
    Spectrum,
    Subbands,
    Tree,
    bank_to_json,
    design_bank,
    equivalent_filters,
    load_bank,
    quantize_bank,
    save_bank,
)

FOLDER = Path(__file__).parent
SOURCE = Spectrum.from_ar([1, -1.2, 0.5])
TABLES = "csv", "npz", "mat"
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
    pair = design_bank("linear-phase", SOURCE, channels=2, length=7, biorthogonal=True, starts=2)
    yield "lifted.json", bank_to_json(pair)
    yield "rounded.json", bank_to_json(quantize_bank("lp-4x8", 6))
    yield "unequal.json", bank_to_json(no_tree())
    tables = {"sides": "lp-4x8", "tree": "pywt:db2^2", "unequal": no_tree(), "pair": pair}
    names = [f"{it}.{suffix}" for it in tables for suffix in TABLES]
    tables["titled"] = "pywt:bior4.4"
    for name in (*names, "sides.npy", "titled.csv"):
        with tempfile.TemporaryDirectory() as folder:
            save_bank(tables[Path(name).stem], path := Path(folder, name))
            yield name, path.read_bytes()


def no_tree():
    """Soman's figure 2.13."""
    three, haar = design_bank("klt", SOURCE, channels=3), Tree(load_bank("dct-2"))
    tree = equivalent_filters(Tree(three, (haar, None, haar)))
    first, one, middle, other, last = tree.analysis
    filters = first, (one + other) / 2**0.5, middle, (one - other) / 2**0.5, last
    return load_bank(Filters(filters, tuple(it[::-1] for it in filters), tree.decimation))


def main():
    index = FOLDER / "expected.jsonl"
    for name, content in files():
        if not (FOLDER / name).exists():
            (FOLDER / name).write_bytes(content.encode() if isinstance(content, str) else content)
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
