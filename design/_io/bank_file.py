"""Bank files: JSON, which holds any bank or tree, and tables and arrays of filters."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, Tree
from subband.design._banks.equivalent import filters_of, of_unequal_bands
from subband.design._banks.limits import MAX_DEPTH
from subband.design._errors import SubbandError
from subband.design._io.arrays import WHOLE_FILE, is_array_file, read_arrays
from subband.design._io.filter_sets import (
    bank_of_arrays,
    bank_of_filters,
    checked_bank,
    is_filter_name,
)
from subband.design._io.printed import bank_of_text
from subband.design._io.text import as_number, decode_text, parse_table

VERSION = 1

_LONGEST_NAME = 100
_JSON_KEY = re.compile(r'^(?!#).*?"analysis":', re.MULTILINE)
_EMBEDDED = re.compile(rf"^# {WHOLE_FILE}: (.*)$", re.MULTILINE)


def bank_of_bytes(data: bytes, name: str) -> Bank | Tree:
    """The bank in a file, whose kind is told from its content."""
    name = _printable(name)
    with np.errstate(all="ignore"):
        if is_array_file(data):
            arrays, whole = read_arrays(data)
            if whole:
                return _embedded(whole, arrays.get("analysis"), name)
            if len(set(factors := arrays.get("decimation", np.ones(1)).ravel())) > 1:
                rows = [np.trim_zeros(it, "b").tolist() for it in arrays.get("analysis", ())]
                return _from_json({"analysis": rows, "decimation": factors.tolist()}, name)
            arrays.pop("decimation", None)
            return bank_of_arrays(arrays, name)
        text = re.sub(r"\r\n?", "\n", decode_text(data))
        if found := _EMBEDDED.search(text):
            columns = parse_table(text[: found.start()]).values.T
            return _embedded(found[1], columns[: len(columns) // 2], name)
        if text.lstrip().startswith(("{", "[")) or _JSON_KEY.search(text):
            return _from_json(_parse_json(text), name)
        return bank_of_text(text, name)


def _embedded(text: str, analysis: FloatArray | None, name: str) -> Bank | Tree:
    """The bank file that goes beside a table of filters, if they are still its own."""
    bank = _from_json(_parse_json(text), name)
    own = filters_of(bank).analysis
    if (
        analysis is None
        or analysis.shape != (len(own), max(map(len, own)))
        or not all(np.allclose(row[: len(it)], it) for row, it in zip(analysis, own, strict=True))
    ):
        raise SubbandError(
            f"its filters are not those of its {WHOLE_FILE}; remove that if they were edited on "
            "purpose."
        )
    return bank


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise SubbandError(
            f"it is not valid JSON at line {error.lineno}, column {error.colno} ({error.msg})."
        ) from error
    except (RecursionError, ValueError) as error:
        raise SubbandError("its JSON is nested too deeply or has too long a number.") from error


def _from_json(fields: Any, file_name: str) -> Bank | Tree:
    """A bare list of filters, a filter under each of several names, or a whole bank file."""
    if not isinstance(fields, dict):
        return bank_of_filters(_filters({"analysis": fields}, "analysis"), (), file_name)
    _check_version(fields.get("version"))
    names = [key for key in fields if is_filter_name(key) and isinstance(fields[key], list)]
    if names and "analysis" not in fields:
        filters = _filters({"analysis": [fields[key] for key in names]}, "analysis")
        return bank_of_filters(filters, names, _printable(_name(fields, file_name)))
    analysis = _filters(fields, "analysis")
    decimation = _decimation(fields, len(analysis))
    name = _name(fields, file_name)
    if "tree" in fields:
        return _tree_from_json(fields, analysis, name)
    if set(decimation) - {len(analysis)}:
        return of_unequal_bands(analysis, decimation, _printable(name))
    return _bank_from_json(fields, name)


def _check_version(version: object) -> None:
    """It may be a number, or text such as "1" or "v1.0"."""
    if version is None:
        return
    number = re.fullmatch(r"\s*v?([0-9]{1,9})(\.[0-9]+)*\s*", str(version), re.IGNORECASE)
    if not number or int(number[1]) < VERSION:
        raise SubbandError(
            f'its "version" is {str(version)[:20]!r}; write {VERSION}, or leave it out.'
        )
    if int(number[1]) > VERSION:
        raise SubbandError(
            f"its version is {number[1]}, and this program reads version {VERSION}; "
            "upgrade subband."
        )


def _bank_from_json(fields: Mapping[str, Any], name: str) -> Bank:
    analysis = _filters(fields, "analysis")
    synthesis = None if fields.get("synthesis") is None else _filters(fields, "synthesis")
    structure = _structure(fields)
    # Only a design may reconstruct badly on purpose, so only its filters are taken unchecked.
    if structure and synthesis and len({len(taps) for taps in analysis + synthesis}) == 1:
        return Bank(np.array(analysis), np.array(synthesis), _printable(name), structure)
    bank = checked_bank(analysis, synthesis, name)
    return Bank(bank.analysis, bank.synthesis, _printable(name), structure, verbatim=True)


def _tree_from_json(fields: Mapping[str, Any], analysis: list[FloatArray], name: str) -> Tree:
    entries = fields.get("banks")
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise SubbandError('a "tree" needs "banks", a list of the banks at its nodes.')
    banks = [_bank_from_json(entry, _name(entry, "custom")) for entry in entries]
    tree = _node_from_json(fields["tree"], banks, MAX_DEPTH)
    expected = filters_of(tree).analysis
    if len(expected) != len(analysis) or not all(
        one.shape == other.shape and np.allclose(one, other, atol=1e-4)
        for one, other in zip(expected, analysis, strict=True)
    ):
        raise SubbandError(
            'its "analysis" filters are not those of its "tree"; remove "tree" if they were '
            "edited on purpose."
        )
    label = None if fields.get("name") == tree.name else _printable(name)
    return Tree(tree.bank, tree.children, label, _structure(fields))


def _node_from_json(node: Any, banks: list[Bank], levels: int) -> Tree:
    if not levels:
        raise SubbandError(f"its tree has more than {MAX_DEPTH} levels.")
    if not (
        isinstance(node, dict)
        and type(node.get("bank")) is int
        and 0 <= node["bank"] < len(banks)
        and isinstance(children := node.get("children", []), list)
    ):
        raise SubbandError(
            'each node of its "tree" needs "bank", an index into "banks", and may have a list '
            'of "children".'
        )
    below = (None if one is None else _node_from_json(one, banks, levels - 1) for one in children)
    return Tree(banks[node["bank"]], tuple(below))


def _filters(fields: Mapping[str, Any], key: str) -> list[FloatArray]:
    rows = fields.get(key)
    # A large bank has a million taps, which must not be looked at one by one.
    if isinstance(rows, list) and all(
        isinstance(row, list) and set(map(type, row)) == {float} for row in rows
    ):
        arrays = [np.array(row) for row in rows]
        if all(abs(taps).max() < 1e12 for taps in arrays):
            return arrays
    if isinstance(rows, list):
        rows = [list(map(as_number, row)) if isinstance(row, list) else row for row in rows]
    if not isinstance(rows, list) or not all(
        isinstance(row, list) and row and set(map(type, row)) <= {int, float} for row in rows
    ):
        raise SubbandError(
            f'it needs "{key}", a list of filters that are each a list of numbers, such as '
            "[[0.7071, 0.7071], [0.7071, -0.7071]]."
        )
    if not all(abs(tap) < 1e12 for row in rows for tap in row):
        raise SubbandError(f'every tap of "{key}" must be finite, and below 1e12 in size.')
    return [np.array(row, np.float64) for row in rows]


def _decimation(fields: Mapping[str, Any], bands: int) -> list[int]:
    given = fields.get("decimation", bands)
    factors: list[Any] = list(map(as_number, given if isinstance(given, list) else [given] * bands))
    if len(factors) != bands or not all(
        type(factor) in (int, float) and 1 <= factor < 2**31 and factor % 1 == 0
        for factor in factors
    ):
        raise SubbandError(f'"decimation" must list a whole number for each of {bands} filters.')
    return [int(factor) for factor in factors]


def _structure(fields: Mapping[str, Any]) -> dict[str, Any]:
    structure = fields.get("structure")
    return structure if isinstance(structure, dict) else {}


def _name(fields: Mapping[str, Any], default: str) -> str:
    name = fields.get("name")
    return name if isinstance(name, str) and name.strip() else default


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name[:_LONGEST_NAME])
