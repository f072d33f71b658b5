"""Numbers as people read them."""

from __future__ import annotations

import math


def size_text(size: int) -> str:
    return f"{size:,} bytes"


def decibels(value: float) -> str:
    if value == math.inf:
        return "exact"
    return f"{value:.2f} dB" if math.isfinite(value) else "undefined"


def rate_text(bpp: float | None, kbps: float | None) -> str | None:
    if bpp is not None:
        return f"{bpp:.4g} bpp"
    return None if kbps is None else f"{kbps:.1f} kbit/s"
