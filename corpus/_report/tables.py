"""Results in tables, the same for the terminal and for the report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from subband.corpus._measure.metrics import Metric
from subband.corpus._measure.signal import RATE_UNITS
from subband.corpus._measure.theory import KEPT_SHARE, NOISE_DB
from subband.corpus._run.results import Comparison, Section
from subband.design._banks.bank import as_tree, spelling
from subband.design._theory.properties import ROUNDING_DB

_NONE = "–"
_NO_OVERLAP = "no overlap"


@dataclass(frozen=True)
class Table:
    """Each row starts with its name."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def size_tables(section: Section) -> list[Table]:
    """What the streams gave, without the tables that would be empty."""
    kinds = bd_rate_table, score_table
    tables = [kind(section, metric) for metric in section.metrics for kind in kinds]
    return [table for table in (*tables, lossless_table(section)) if table.rows]


def bank_tables(section: Section) -> list[Table]:
    return [gain_table(section), criteria_table(section)] if section.figures else []


def bd_rate_table(section: Section, metric: Metric) -> Table:
    rows = [
        [codec.title]
        + [
            _bd_cell(section.comparisons.get((codec.name, anchor.name, metric.name)))
            for anchor in section.anchors
        ]
        for codec in section.lossy
        if any(anchor is not codec for anchor in section.anchors) and len(section.plan.rates) > 1
    ]
    is_partial = any(cell.endswith("]") for row in rows for cell in row[1:])
    return Table(
        f"Size at equal {metric.title} (BD-rate)",
        ["", *(f"against {anchor.title}" for anchor in section.anchors)],
        rows,
        "Negative is smaller. The mean over the files, with its 95% bootstrap interval."
        + " [2/3] says that the curves overlap on 2 files of 3." * is_partial,
    )


def score_table(section: Section, metric: Metric) -> Table:
    count, unit = len(section.common_files(metric)), RATE_UNITS[section.medium]
    rows = [
        [codec.title, *(_number(x, metric.digits) for x in section.mean_scores(codec, metric))]
        for codec in section.lossy
    ]
    notes = []
    if count < len(section.sources):
        notes.append(f"Over the {count} of {len(section.sources)} files that all have a score for.")
    if count and any(_NONE in row for row in rows):
        notes.append("A dash marks a rate that the codec does not reach on these files.")
    headers = ["", *(f"{rate:g} {unit}" for rate in section.plan.rates)]
    return Table(f"Mean {metric.label}", headers, rows, " ".join(notes))


def lossless_table(section: Section) -> Table:
    rates = section.lossless_rates()
    titles = {codec.name: codec.title for codec in section.codecs}
    rows = [
        [titles[name], f"{rate:.2f}", f"{rate / min(rates.values()):.3f}"]
        for name, rate in rates.items()
    ]
    return Table("Lossless size", ["", RATE_UNITS[section.medium], "× the smallest"], rows)


def gain_table(section: Section) -> Table:
    rows = [
        [
            name,
            spelling(as_tree(section.trees[name])),
            str(len(figures.variances)),
            *(_number(each.coding_gain_db) for each in (figures.bank, figures.klt, figures.pcfb)),
            _number(figures.gain_limit_db),
            _number(median(section.gains_db[name].values())),
        ]
        for name, figures in section.figures.items()
    ]
    is_image = section.medium != "audio"
    return Table(
        "Coding gain on this data (dB)",
        ["", "tree", "bands", "bank", "KLT", "ideal PCFB", "limit", "per file"],
        rows,
        "Each figure is of the whole tree that codes the median file. "
        f"In one dimension, on the spectrum of all {'rows and columns' if is_image else 'files'} "
        "together. The KLT and the principal component filter bank (PCFB) have as many equal "
        "bands as the bank. Per file is the median gain on each file's own "
        f"{'two-dimensional ' * is_image}bands, and so may pass the limit.",
    )


def criteria_table(section: Section) -> Table:
    criteria = "multiresolution_error_db", "denoising_error_db", "dmt_power_db"
    rows = []
    for name, it in section.figures.items():
        cells = (f"{getattr(it.bank, x):.2f} ({getattr(it.pcfb, x):.2f})" for x in criteria)
        rows.append([name, *cells, _level(it.reconstruction_error_db)])
    return Table(
        "Other uses (dB over the data's variance)",
        ["", "multiresolution", "denoising", "DMT power", "reconstruction error"],
        rows,
        "Lower is better; the ideal PCFB is in brackets. Multiresolution is the error when only "
        f"the strongest {KEPT_SHARE:.0%} of the bands are kept, and denoising the error left of "
        f"white noise at {NOISE_DB} dB. DMT is the power to send 2 to 5 bits a symbol, with the "
        "data as the channel's noise.",
    )


def file_table(section: Section) -> Table:
    """Each codec against the first anchor."""
    metric = section.metrics[0].name
    columns = [
        section.comparisons[codec.name, anchor.name, metric]
        for anchor in section.anchors[:1]
        for codec in section.lossy
        if codec is not anchor
    ]
    names = [source.name for source in section.sources] if columns else []
    rows = [
        [name, *(_percent(it.files[name]) if name in it.files else _NONE for it in columns)]
        for name in names
    ]
    anchor = columns[0].anchor.title if columns else ""
    return Table(
        f"Size of each file against {anchor}, at equal {section.metrics[0].title}",
        ["", *(column.codec.title for column in columns)],
        rows,
    )


def _bd_cell(comparison: Comparison | None) -> str:
    if comparison is None or not comparison.files:
        return _NONE
    cell, counted = _percent(comparison.mean), len(comparison.values)
    if comparison.interval:
        cell += " ({:+.1f} to {:+.1f})".format(*comparison.interval)
    if 0 < counted < len(comparison.files):
        cell += f" [{counted}/{len(comparison.files)}]"
    return cell


def _percent(value: float | None) -> str:
    return _NO_OVERLAP if value is None else f"{value:+.1f}%"


def _number(value: float, digits: int = 2) -> str:
    return _NONE if math.isnan(value) else f"{value:.{digits}f}"


def _level(decibels: float) -> str:
    return "none" if decibels < ROUNDING_DB else f"{decibels:.1f}"
