"""Banks for other programs: as JSON, CSV, NumPy, MATLAB and C."""

import io
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from subband.design._banks.alignment import aligned
from subband.design._banks.bank import Bank, FloatArray, Tree, as_tree, distinct_banks, same_taps
from subband.design._banks.equivalent import Filters, filters_of
from subband.design._banks.filtered import Filtered
from subband.design._errors import OptionError, SubbandError, collected_warnings
from subband.design._io.arrays import WHOLE_FILE
from subband.design._io.bank_file import VERSION, bank_of_bytes
from subband.design._io.load import BankLike, load_bank

_ROW = re.compile(r"\[\n[-+0-9.e,\s]+\]")
_TAPS_A_LINE = 4
# Version 0.1 takes a text that has this key for JSON, and so refuses what it might misread.
_TITLE = '"analysis": the first half of the columns\n'


def bank_to_json(bank: BankLike) -> str:
    """The text of a bank file, which `load_bank` reads back exactly.

    Parameters
    ----------
    bank : Bank, Tree, or whatever `load_bank` takes
        What to store.

    Returns
    -------
    str
        JSON with the filters of every band, and the bank's `structure`.

    Examples
    --------
    >>> json.loads(bank_to_json("dct-2"))["decimation"]
    [2, 2]
    """
    text = json.dumps(_fields(load_bank(bank)), indent=1, allow_nan=False)
    return _ROW.sub(lambda row: "[" + " ".join(row[0][1:-1].split()) + "]", text) + "\n"


def save_bank(bank: BankLike, path: str | os.PathLike[str], *, force: bool = False) -> None:
    """Write a bank's analysis and synthesis filters, in the format that the suffix names.

    Parameters
    ----------
    bank : Bank, Tree, or whatever `load_bank` takes
    path : path
        Ending in .csv, .npy, .npz, .mat, or .h for a C header. Any other gets JSON. `load_bank`
        reads all but the header.
    force : bool
        Replace the file if it exists.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_bank("lp-4x8", f"{folder}/bank.npz")
    ...     np.load(f"{folder}/bank.npz")["synthesis"].shape
    (4, 8)
    """
    data = bank_bytes(load_bank(bank), Path(path))
    try:
        with Path(path).open("wb" if force else "xb") as file:
            file.write(data)
    except OSError as error:
        advice = "; force=True replaces it" * isinstance(error, FileExistsError)
        raise SubbandError(f"Cannot write {path}: {error.strerror}{advice}.") from error


def bank_bytes(bank: Bank | Tree, path: Path) -> bytes:
    """The content of a file of that name.

    Filters alone do not give back a tree, a bank that does not reconstruct, or the base of MMSE
    filters. A whole bank file then goes beside them.
    """
    suffix = path.suffix.lower()
    if suffix == ".h":
        return _c_header(filters_of(bank), path.stem).encode()
    if suffix not in (".csv", ".npy", ".npz", ".mat"):
        return bank_to_json(bank).encode()
    filters = filters_of(bank)
    plain = _table_file(filters, suffix, None)
    is_enough = _loads_again(plain, bank)
    if suffix == ".npy" and not is_enough:
        raise OptionError(
            f"One matrix cannot hold all of {bank.name}; name the file {path.stem}.npz."
        )
    if suffix == ".npy" or (is_enough and not Filtered.of(as_tree(bank).bank)):
        return plain
    return _table_file(filters, suffix, json.dumps(_fields(bank), allow_nan=False))


def _fields(bank: Bank | Tree) -> dict[str, Any]:
    filters = filters_of(bank)
    data = {"version": VERSION, "name": bank.name, "decimation": filters.decimation}
    data |= _entry(bank, filters)
    if isinstance(bank, Tree):
        banks = distinct_banks(bank)
        data["tree"] = _node(bank, banks)
        data["banks"] = [_entry(node, filters_of(Tree(node))) for node in banks]
    return data


def _entry(bank: Bank | Tree, filters: Filters) -> dict[str, Any]:
    return {
        "name": bank.name,
        "analysis": [taps.tolist() for taps in filters.analysis],
        "synthesis": [taps.tolist() for taps in filters.synthesis],
        "structure": dict(bank.structure),
    }


def _node(tree: Tree, banks: list[Bank]) -> dict[str, Any]:
    node: dict[str, Any] = {"bank": banks.index(tree.bank)}
    if any(tree.children):
        node["children"] = [child and _node(child, banks) for child in tree.children]
    return node


def _sides(filters: Filters) -> dict[str, FloatArray]:
    """A row for each band, with zeros after a short filter."""
    longest = max(map(len, filters.analysis))
    return {
        side: np.array([np.pad(taps, (0, longest - len(taps))) for taps in getattr(filters, side)])
        for side in ("analysis", "synthesis")
    }


def _table_file(filters: Filters, suffix: str, whole: str | None) -> bytes:
    file, sides = io.BytesIO(), _sides(filters)
    arrays: dict[str, Any] = {**sides, "decimation": np.array(filters.decimation)}
    if whole:
        arrays |= {"lengths": np.array(list(map(len, filters.analysis))), WHOLE_FILE: whole}
    if suffix == ".csv":
        names = ",".join(f"{side}{n}" for side, rows in sides.items() for n in range(len(rows)))
        title = _TITLE if _is_ambiguous(filters) else ""
        footer = f"{WHOLE_FILE}: {whole}" if whole else ""
        columns = np.vstack([*sides.values()]).T
        np.savetxt(file, columns, "%.17g", ",", header=title + names, footer=footer)
    elif suffix == ".npy":
        np.save(file, np.vstack([*sides.values()]))
    elif suffix == ".npz":
        np.savez(file, **arrays)
    else:
        from scipy.io import savemat

        savemat(file, arrays)
    return file.getvalue()


def _loads_again(data: bytes, bank: Bank | Tree) -> bool:
    if isinstance(bank, Tree) and bank.depth > 1:
        return False
    try:
        with collected_warnings():
            found = bank_of_bytes(data, bank.name)
    except SubbandError:
        return False
    own = as_tree(bank).bank
    return isinstance(found, Bank) and type(found) is type(own) and same_taps(found, own)


def _is_ambiguous(filters: Filters) -> bool:
    """Whether a reader that skips the comments would take both sides for one analysis bank."""
    try:
        aligned([*filters.analysis, *filters.synthesis], None)
    except SubbandError:
        return False
    return True


def _c_header(filters: Filters, stem: str) -> str:
    """The bank's own name is left out, as it could hold anything."""
    name = re.sub(r"^(?![a-z])", "bank_", re.sub(r"[^a-z0-9]", "_", stem.lower()))
    sides, macro = _sides(filters), name.upper()
    lines = [
        "/* Band k is the input convolved with analysis[k], of which one sample in decimation[k]",
        "   is kept, from the first on. The bands, expanded and convolved with synthesis[k], add",
        "   up to the input, once each is moved lengths[k] - 1 samples earlier. */",
        f"#ifndef {macro}_H",
        f"#define {macro}_H",
        "",
        f"#define {macro}_BANDS {len(filters.decimation)}",
        f"#define {macro}_TAPS {sides['analysis'].shape[1]}",
        "",
    ]
    counts = {"decimation": filters.decimation, "lengths": tuple(map(len, filters.analysis))}
    for title, numbers in counts.items():
        listed = ", ".join(map(str, numbers))
        lines.append(f"static const int {name}_{title}[{macro}_BANDS] = {{{listed}}};")
    for side, rows in sides.items():
        lines += ["", f"static const double {name}_{side}[{macro}_BANDS][{macro}_TAPS] = {{"]
        for taps in rows.tolist():
            runs = (taps[n : n + _TAPS_A_LINE] for n in range(0, len(taps), _TAPS_A_LINE))
            lines.append(
                "    {" + ",\n     ".join(", ".join(map(repr, run)) for run in runs) + "},"
            )
        lines.append("};")
    return "\n".join([*lines, "", "#endif", ""])
