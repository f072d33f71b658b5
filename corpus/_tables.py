"""Results in words and in tables, the same for the terminal and for the report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from subband.corpus._contender import Contender
from subband.corpus._material import RATE_UNITS
from subband.corpus._metrics import Metric
from subband.corpus._results import Comparison, Section

_NONE = "–"
_NO_OVERLAP = "no overlap"


@dataclass(frozen=True)
class Table:
    """Each row starts with its name."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def heading(section: Section) -> str:
    count = len(section.sources)
    return f"{count} {'image' if section.medium == 'image' else 'recording'}{'s' * (count != 1)}"


def verdict(section: Section) -> list[str]:
    """The best bank against each peer, and each other bank against the first."""
    metric, ours = section.metrics[0].name, [codec.name for codec in section.ours]
    if not ours:
        return []
    among_banks = [section.comparisons[name, ours[0], metric] for name in ours[1:]]
    savings = {ours[0]: 0.0} | {c.codec.name: c.mean for c in among_banks if c.mean is not None}
    best = min(savings, key=savings.__getitem__)
    peers = [anchor.name for anchor in section.anchors if anchor.name not in ours]
    against_peers = [section.comparisons[best, peer, metric] for peer in peers]
    among_banks.sort(key=lambda comparison: savings.get(comparison.codec.name, math.inf))
    return [_sentence(comparison) for comparison in (*against_peers, *among_banks)]


def caveat(section: Section) -> str:
    """A warning, where the verdict's metric is not what the peers were built for."""
    peers = [codec for codec in section.lossy if not isinstance(codec, Contender)]
    if section.metrics[0].name == "snr" and peers:
        return (
            "SNR counts squared error, which these peers give up on purpose to sound better, so it "
            "does not say which sounds best. For that, measure with --metric visqol."
        )
    by_eye = [peer.title for peer in peers if peer.name in ("jpeg", "jxl")]
    if section.metrics[0].name == "psnr" and by_eye:
        return (
            f"{' and '.join(by_eye)} aim{'s' * (len(by_eye) == 1)} at the eye and not at PSNR. "
            "For a verdict nearer to what people see, measure with --metric ssimulacra2."
        )
    return ""


def bd_rate_table(section: Section, metric: Metric) -> Table:
    rows = [
        [codec.title]
        + [
            _bd_cell(section.comparisons.get((codec.name, anchor.name, metric.name)))
            for anchor in section.anchors
        ]
        for codec in section.lossy
        if any(anchor is not codec for anchor in section.anchors)
    ]
    return Table(
        f"Size at equal {metric.title} (BD-rate)",
        ["", *(f"against {anchor.title}" for anchor in section.anchors)],
        rows,
        "Negative is smaller. The mean over the files, with its 95% bootstrap interval.",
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
        notes.append("A dash marks a rate that the codec does not reach.")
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
            str(len(bank.variances)),
            *map(_number, (bank.coding_gain_db, bank.klt_gain_db, bank.pcfb_gain_db)),
            _number(bank.limit_gain_db),
        ]
        for name, bank in section.figures.items()
    ]
    along = "the rows and columns of all images" if section.medium == "image" else "all recordings"
    return Table(
        "Coding gain on this data (dB)",
        ["", "bands", "bank", "KLT", "ideal PCFB", "limit"],
        rows,
        f"In one dimension, on the spectrum of {along} together. The KLT and the principal "
        "component filter bank (PCFB) have as many bands as the bank.",
    )


def criteria_table(section: Section) -> Table:
    return Table("", [], [])


def file_table(section: Section) -> Table:
    """Each bank against the first anchor that is not itself."""
    metric = section.metrics[0].name
    columns = [
        section.comparisons[codec.name, anchor.name, metric]
        for anchor in section.anchors[:1]
        for codec in section.lossy
        if codec is not anchor
    ]
    rows = [
        [source.name]
        + [
            _percent(column.files[source.name]) if source.name in column.files else _NONE
            for column in columns
        ]
        for source in section.sources
        if columns
    ]
    anchor = columns[0].anchor.title if columns else ""
    return Table(
        f"Size of each file against {anchor}, at equal {section.metrics[0].title}",
        ["", *(column.codec.title for column in columns)],
        rows,
    )


def _sentence(comparison: Comparison) -> str:
    codec, anchor, mean = comparison.codec.title, comparison.anchor.title, comparison.mean
    metric, counted, total = comparison.metric.title, len(comparison.values), len(comparison.files)
    if not total:
        return f"{codec} and {anchor} have no file in common."
    if mean is None:
        return f"The {metric} curves of {codec} and {anchor} do not overlap."
    low, high = comparison.interval or (mean, mean)
    where = f", on the {counted} of {total} files whose curves overlap" if counted < total else ""
    if low <= 0 <= high or abs(mean) < 0.05:
        return f"{codec} and {anchor} are level in {metric} ({_percent(mean)} in size){where}."
    change = f"{abs(mean):.1f}% {'fewer' if mean < 0 else 'more'}"
    return f"{codec} needs {change} bits than {anchor} for the same {metric}{where}."


def _bd_cell(comparison: Comparison | None) -> str:
    if comparison is None or not comparison.files:
        return _NONE
    cell, counted = _percent(comparison.mean), len(comparison.values)
    if comparison.interval:
        cell += " ({:+.1f} to {:+.1f})".format(*comparison.interval)
    if 0 < counted < len(comparison.files):
        cell += f" [{counted} of {len(comparison.files)} overlap]"
    return cell


def _percent(value: float | None) -> str:
    return _NO_OVERLAP if value is None else f"{value:+.1f}%"


def _number(value: float, digits: int = 2) -> str:
    return _NONE if math.isnan(value) else f"{value:.{digits}f}"
