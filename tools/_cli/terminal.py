"""Printing. Results go to standard output and all else to standard error, always as plain text."""

from __future__ import annotations

import json
import sys
import threading
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from subband.corpus._report.json_data import json_data

if TYPE_CHECKING:
    from subband._values.options import Progress

# Controls, line separators and undecodable bytes; then the marks that reorder text.
_UNPRINTABLE = {"Cc", "Cs", "Zl", "Zp"}
_DIRECTION_OVERRIDES = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
# How long work goes on before it gets a bar, and how often that then moves.
_PATIENCE_SECONDS, _REFRESH_SECONDS = 0.5, 0.1


def printable(text: object) -> str:
    """`text` on one line, with whatever could steer a terminal written as an escape."""
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in _UNPRINTABLE or letter in _DIRECTION_OVERRIDES
        else letter
        for letter in str(text)
    )


def say(line: object = "", file: TextIO | None = None) -> None:
    """Print one line of a result."""
    file = file or sys.stdout
    encoding = file.encoding or "utf-8"
    print(printable(line).encode(encoding, "backslashreplace").decode(encoding), file=file)


def note(line: object) -> None:
    """Print one line that is not a result."""
    say(line, sys.stderr)


def print_json(data: object, file: TextIO | None = None) -> None:
    """Print strict JSON: NaN and infinity become null, and arrays and paths plain data."""
    print(json.dumps(json_data(data), indent=2, allow_nan=False), file=file or sys.stdout)


def print_fields(fields: Mapping[str, object], file: TextIO | None = None) -> None:
    """Print names and values in two columns, leaving out the values that are None."""
    shown = {printable(name): value for name, value in fields.items() if value is not None}
    width = max(map(len, shown), default=0)
    for name, value in shown.items():
        say(f"{name:<{width}}  {value}", file)


def print_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    left: int = 1,
    file: TextIO | None = None,
) -> None:
    """Print a table that never cuts a cell. The first `left` columns align left, the rest right."""
    lines = [[printable(cell) for cell in row] for row in (headers, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = (
            cell.ljust(width) if column < left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        say("  ".join(cells).rstrip(), file)


@contextmanager
def progress_bar(label: str, *, quiet: bool = False) -> Iterator[Progress]:
    """A callback `(done, total)` that draws a bar on a terminal, if the work goes on for long."""
    if quiet or not sys.stderr.isatty():
        yield lambda done, total: None
        return

    state: list[tuple[int, int | None]] = []
    has_ended = threading.Event()

    def advance(done: int, total: int | None) -> None:
        state[:] = [(done, total)]

    painter = threading.Thread(target=_paint, args=(label, state, has_ended), daemon=True)
    painter.start()
    try:
        yield advance
    finally:
        has_ended.set()
        painter.join()


def _paint(label: str, state: list[tuple[int, int | None]], has_ended: threading.Event) -> None:
    """From the first report of progress on. Short work ends before Rich is even imported."""
    while not has_ended.wait(_PATIENCE_SECONDS) and not state:
        pass
    if has_ended.is_set():
        return

    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(label), total=None)
        while not has_ended.wait(_REFRESH_SECONDS):
            done, total = state[0]
            bar.update(task, completed=done, total=total)
