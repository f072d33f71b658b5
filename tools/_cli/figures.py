"""The figures of an encode: as people read them, and as `--json` gives them."""

import math
from dataclasses import asdict
from typing import Any

from subband._values.report import Report


def report_data(report: Report, bands: bool) -> dict[str, Any]:
    unwanted = {"kbps" if report.bpp is not None else "bpp", *([] if bands else ["bands"])}
    return {name: value for name, value in asdict(report).items() if name not in unwanted}


def size_text(size: int) -> str:
    return f"{size:,} bytes"


def decibels(value: float) -> str:
    if value == math.inf:
        return "exact"
    return f"{value:.2f} dB" if math.isfinite(value) else "undefined"


def error_text(rmse: float | None, max_error: float | None) -> str | None:
    known = {"{:.4g} RMS": rmse, "{:.4g} at most": max_error}
    return ", ".join(form.format(value) for form, value in known.items() if value) or None


def promise_text(figures: dict[str, Any]) -> str | None:
    """Of a report or a header, if it is stable."""
    text, floor = "coding the result again changes nothing", figures.get("error_floor")
    if share := figures.get("relative_error"):
        beside = f", or within {floor:.4g}" if floor else ""
        text = f"each sample within {100 * share:.4g}% of itself{beside}; {text}"
    return text if figures.get("stable") else None


def rate_text(bpp: float | None, kbps: float | None) -> str | None:
    if bpp is not None:
        return f"{bpp:.4g} bpp"
    return None if kbps is None else f"{kbps:.1f} kbit/s"
