"""The report: one HTML page that holds its own charts, pictures and sounds."""

from __future__ import annotations

import base64
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import jinja2
from matplotlib import style
from matplotlib.figure import Figure

from subband.corpus._measure.metrics import Metric
from subband.corpus._measure.own_codec import codec_version
from subband.corpus._measure.signal import RATE_UNITS, Signal
from subband.corpus._measure.theory import ALLOCATED_RATE
from subband.corpus._report import charts, tables
from subband.corpus._report.mosaic import mosaic
from subband.corpus._report.side_by_side import png, side_by_side
from subband.corpus._report.verdict import caveat, heading, verdict
from subband.corpus._run.results import Results, Section
from subband.design._errors import SubbandError

# Small, so that the lettering can still be read at the width of a phone.
_CHART_INCHES = (4.5, 3.2)


def as_html(results: Results, threads: int | None) -> bytes:
    """Every name is escaped, and the page's own policy forbids scripts and requests besides."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["uri"] = _uri
    template = (files("subband.corpus") / "data" / "report.html").read_text("utf-8")
    with style.context("default"):
        parts = [_part(section, threads) for section in results.sections]
    page = environment.from_string(template).render(
        results=results, parts=parts, version=codec_version(), allocated_rate=ALLOCATED_RATE
    )
    return page.encode("utf-8", "backslashreplace")


def _part(section: Section, threads: int | None) -> dict[str, Any]:
    shown = side_by_side(section, threads)
    return {
        "section": section,
        "heading": heading(section),
        "unit": RATE_UNITS[section.medium],
        "verdict": verdict(section),
        "caveat": caveat(section),
        "strokes": charts.strokes(section),
        "metrics": [_metric(section, metric) for metric in section.metrics if section.lossy],
        "lossless": tables.lossless_table(section),
        "bank_tables": tables.bank_tables(section),
        "banks": [_bank(section, name, shown.signal) for name in section.figures],
        "side_by_side": shown,
        "files": tables.file_table(section),
    }


def _metric(section: Section, metric: Metric) -> dict[str, Any]:
    return {
        "metric": metric,
        "curves": _chart(charts.rate_distortion, section, metric),
        "savings": _chart(charts.savings, section, metric) if section.anchors else None,
        "tables": [tables.bd_rate_table(section, metric), tables.score_table(section, metric)],
    }


def _bank(section: Section, name: str, signal: Signal) -> dict[str, Any]:
    """A tree may be too large to draw. The page then gives the reason."""
    assert section.spectrum is not None
    bank = section.trees[name]
    try:
        return {
            "name": name,
            "responses": _chart(charts.responses, bank, section.spectrum),
            "allocation": _chart(charts.allocation, bank, section.figures[name]),
            "mosaic": _uri(png(mosaic(signal, bank)), "image/png"),
        }
    except SubbandError as error:
        return {"name": name, "refusal": str(error)}


def _chart(draw: Callable[..., None], *subject: object) -> str:
    figure = Figure(_CHART_INCHES, layout="constrained")
    draw(*subject, figure)
    return _uri(charts.svg(figure), "image/svg+xml")


def _uri(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
