"""What each design method is worth on Kodak and on music: the table in docs/evaluate.md."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from subband.corpus._measure.signal import load_signal
from subband.design._banks.bank import Bank, Tree
from subband.design._io.load import load_bank
from subband.design._methods.registry import design_bank
from subband.design._theory.spectrum import Spectrum
from subband.tools._benchmark.image.sizes import measure
from subband.tools._benchmark.suite import Run

_ANCHOR = "dct-8"
_LAPPED = {"channels": 8, "length": 32}
_FITTED = {**_LAPPED, "weighted": True, "starts": 2}
# All have eight channels, so that the method is what differs. The tree picks its own count.
_OPTIONS: dict[str, dict[str, Any]] = {
    "klt": {"channels": 8},
    "generalized-polyphase": {"channels": 8},
    "linear-phase": _LAPPED,
    "mirror-image": _LAPPED,
    "compaction": _LAPPED,
    "greedy": _FITTED,
    "givens": _FITTED,
    "givens-minimax": _FITTED,
    "cosine-modulated": _LAPPED,
    "mmse": {"base": "lp-8x32", "length": 7, "rate": 1},
    "tree": {"channels": 2, "length": 8, "depth": 5},
}
_TRAINING_FILES = 24
_HEADERS = ("Method", "Kodak: gain", "Kodak: size", "Music: gain", "Music: size")


def methods(run: Run) -> Iterator[str]:
    """Design a bank by each method on the training data, and measure it on Kodak and on music."""
    photos = _cells(run, run.files("train/cid22"), run.files("kodak"), "psnr")
    clips = run.files("audio")
    # The clips under train/ are far brighter than these, so their banks do not carry over.
    music = _cells(run, clips[::3], [it for it in clips if it not in clips[::3]] or clips, "snr")
    names = [f"`{_ANCHOR}`, for comparison", *(f"`{method}`" for method in _OPTIONS)]
    rows = [(name, *left, *right) for name, left, right in zip(names, photos, music, strict=True)]
    rule = ("---", *["---:"] * (len(_HEADERS) - 1))
    lines = [f"| {' | '.join(row)} |" for row in (_HEADERS, rule, *rows)]
    yield from lines
    if not run.limit:
        page = run.docs / "evaluate.md"
        old = re.compile(rf"^\| {_HEADERS[0]} \|.*(\n\|.*)*", re.MULTILINE)
        page.write_text(old.sub("\n".join(lines), page.read_text("utf-8")), "utf-8")


def _cells(
    run: Run, training: list[Path], measured: list[Path], metric: str
) -> list[tuple[str, str]]:
    """The coding gain and the BD-rate of the anchor, then of each method."""
    section = measure(run, measured, bank=_banks(training), metric=metric)
    names = [codec.name for codec in section.ours]
    gains = [f"{section.figures[name].bank.coding_gain_db:.2f} dB" for name in names]
    savings = [section.comparisons[name, names[0], metric].mean for name in names[1:]]
    sizes = ["no overlap" if saving is None else f"{saving:+.1f}%" for saving in savings]
    return list(zip(gains, ["0", *(size.replace("-", "−") for size in sizes)], strict=True))


def _banks(training: Sequence[Path]) -> list[Bank | Tree]:
    planes = chain.from_iterable(load_signal(p).planes() for p in training[:_TRAINING_FILES])
    spectrum = Spectrum.from_signals(planes)
    designed = (design_bank(method, spectrum, **options) for method, options in _OPTIONS.items())
    return [load_bank(_ANCHOR), *designed]
