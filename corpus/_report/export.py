"""Results as plain data, and as a table for a spreadsheet."""

from __future__ import annotations

import csv
import io
import math
from dataclasses import asdict
from typing import Any

from subband.corpus._report.json_data import json_data
from subband.corpus._report.verdict import verdict
from subband.corpus._run.results import Results, Section
from subband.design._banks.bank import as_tree, spelling

_RATE_COLUMNS = {"image": "bpp", "audio": "kbps", "array": "bpp"}
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_data(results: Results) -> dict[str, Any]:
    """Lists of flat records, in strict JSON: a score that is infinite or missing is None."""
    parts = {"rows": _rows, "means": _means, "bd_rates": _bd_rates, "banks": _banks}
    data: dict[str, Any] = {
        name: [
            {"medium": section.medium, **record}
            for section in results.sections
            for record in records(section)
        ]
        for name, records in {**parts, "codecs": _codecs}.items()
    }
    data["verdict"] = [line for section in results.sections for line in verdict(section)]
    data["failures"] = [asdict(failure) for failure in results.failures]
    data["notes"] = [asdict(note) for note in results.notes]
    data["missing_peers"] = list(results.missing)
    return {name: json_data(value) for name, value in data.items()}


def as_csv(results: Results) -> bytes:
    """A row for each file, codec and rate. A lossless copy's score is `inf`."""
    rows = [{"medium": each.medium, **row} for each in results.sections for row in _rows(each)]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(column for row in rows for column in row)))
    writer.writeheader()
    writer.writerows({column: _cell(value) for column, value in row.items()} for row in rows)
    return text.getvalue().encode("utf-8", "backslashreplace")


def _rows(section: Section) -> list[dict[str, Any]]:
    return [
        {
            "file": source.name,
            "codec": codec.name,
            "setting": None if codec.lossless else point.setting,
            "bytes": point.bytes,
            _RATE_COLUMNS[section.medium]: point.rate,
            **{metric.column: point.scores.get(metric.name) for metric in section.metrics},
            "tree": point.tree,
        }
        for source in section.sources
        for codec in section.codecs
        for point in section.curves[codec.name].get(source.name, ())
    ]


def _means(section: Section) -> list[dict[str, Any]]:
    column, records = _RATE_COLUMNS[section.medium], []
    for codec in section.lossy:
        scores = {metric.column: section.mean_scores(codec, metric) for metric in section.metrics}
        for place, rate in enumerate(section.plan.rates):
            at_rate = {name: values[place] for name, values in scores.items()}
            records.append({"codec": codec.name, column: rate, **at_rate})
    lossless = section.lossless_rates().items()
    return [*records, *({"codec": name, column: rate} for name, rate in lossless)]


def _bd_rates(section: Section) -> list[dict[str, Any]]:
    return [
        {
            "codec": codec,
            "anchor": anchor,
            "metric": metric,
            "percent": comparison.mean,
            "interval": comparison.interval,
            "outliers": list(comparison.outliers),
            "files": dict(comparison.files),
        }
        for (codec, anchor, metric), comparison in section.comparisons.items()
    ]


def _banks(section: Section) -> list[dict[str, Any]]:
    records = []
    for name, figures in section.figures.items():
        fields = asdict(figures)
        gains = dict(section.gains_db[name])
        names = {"codec": name, "tree": spelling(as_tree(section.trees[name]))}
        records.append({**names, **fields.pop("bank"), **fields, "file_gains_db": gains})
    return records


def _codecs(section: Section) -> list[dict[str, Any]]:
    return [
        {"codec": codec.name, "settings": codec.settings, "version": codec.version()}
        for codec in section.codecs
    ]


def _cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_MARKS):
        return f"'{value}"
    return None if isinstance(value, float) and math.isnan(value) else value
