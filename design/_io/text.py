"""Text files and tables of numbers, however an editor or a spreadsheet saved them."""

import codecs
import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from subband.design._banks.bank import FloatArray
from subband.design._banks.limits import MAX_FILE_BYTES
from subband.design._errors import SubbandError

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([de][+-]?[0-9]+)?", re.IGNORECASE)
# What was meant as a number, and so must not be skipped as a title or a label.
_NUMBER_LIKE = re.compile(r"[+-]?([.,]?[0-9]|(nan|inf|infinity|n/a|null)$)|#[A-Z]", re.IGNORECASE)
_COMMENT = re.compile(r"\s*([#%](\s|$)|sep=)")
_PLAIN = str.maketrans({"−": "-", "–": "-", "\ufeff": None, "\u200b": None, "\x1a": None})


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers, with NaN for blank cells, and whether the columns and the rows had names."""

    values: FloatArray
    named_columns: bool
    named_rows: bool


def read_text(path: Path) -> str:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise _too_large()
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)  # a pipe has no size
    if len(data) > MAX_FILE_BYTES:
        raise _too_large()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # code pages differ only in titles and labels
    if "\0" in text:
        raise SubbandError("it is not a text file; save the numbers as CSV or JSON.")
    return text.lstrip("\ufeff")


def parse_table(text: str, *, one_column: bool = False) -> Table:
    """The numbers below any title and header, less columns of labels, indices or notes.

    Lines such as `0,95` hold two integers, or one decimal if `one_column` is expected.
    """
    lines = {
        number: line
        for number, line in enumerate(
            unicodedata.normalize("NFKC", text).translate(_PLAIN).splitlines(), 1
        )
        if re.search(r"\w", line) and not _COMMENT.match(line)
    }
    delimiter = _delimiter(list(lines.values()), one_column)
    rows = {number: _cells(line, delimiter) for number, line in lines.items()}
    numeric = [cells for cells in rows.values() if any(map(_NUMBER_LIKE.match, cells))]
    if not numeric:
        raise SubbandError("it holds no numbers.")
    margin = next(i for i, cell in enumerate(numeric[-1]) if cell)
    labels = 0 if _NUMBER_LIKE.match(numeric[-1][margin]) else margin + 1
    end = max(i for cells in numeric for i, cell in enumerate(cells, 1) if _NUMBER_LIKE.match(cell))
    start = next((number for number, cells in rows.items() if _is_data(cells[labels:end])), 0)
    body = [
        [_number(cell, number) for cell in cells[labels:end]]
        for number, cells in rows.items()
        if number >= start
    ]
    values = _rectangle(body)
    headers = [cells for number, cells in rows.items() if number < start]
    named_columns = any(sum(map(bool, cells)) >= values.shape[1] for cells in headers[-1:])
    return _without_indices(Table(values, named_columns, labels > 0))


def parse_sequence(text: str) -> FloatArray:
    """One row or one column of numbers."""
    values = parse_table(text, one_column=True).values
    if 1 not in values.shape:
        raise SubbandError(
            f"it holds {len(values)} rows of {values.shape[1]} numbers; "
            "keep one row or one column, with lag 0 first."
        )
    return without_padding(values.ravel())


def parse_list(text: str) -> FloatArray:
    """Numbers as typed on a command line, with commas or spaces between them."""
    cells = re.split(r"\s*,\s*|\s+", text.translate(_PLAIN).strip("[](), "))
    for cell in cells:
        if not _NUMBER.fullmatch(cell):
            raise SubbandError(
                f"there is no such file, and {cell[:40]!r} is not a number; write a list such as "
                "1,0.9,0.7."
            )
    return np.array([_number(cell, 1) for cell in cells])


def without_padding(cells: FloatArray) -> FloatArray:
    """A row or a column without the blank cells at its ends."""
    filled = np.flatnonzero(~np.isnan(cells))
    if np.ptp(filled) >= len(filled):
        raise SubbandError("a cell between two numbers is blank; write 0 if that is meant.")
    return cells[filled]


def _too_large() -> SubbandError:
    return SubbandError(f"it is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB.")


def _delimiter(lines: list[str], one_column: bool) -> str:
    """The one that leaves the most digits in well-formed numbers."""
    sample = [line[:4096] for line in lines[:64]]
    sample = [
        line for line in sample if sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))
    ] or sample

    def digits(delimiter: str) -> int:
        cells = (cell for line in sample for cell in _cells(line, delimiter))
        return sum(sum(map(str.isdigit, cell)) for cell in cells if _NUMBER.fullmatch(cell))

    return max(";,\t| " if one_column and len(sample) > 1 else ",;\t| ", key=digits)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip().strip("'") for cell in cells]


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_NUMBER_LIKE.match(cell)) for cell in filled) > len(filled)


def _number(cell: str, line: int) -> float:
    if not cell:
        return math.nan
    if _NUMBER.fullmatch(cell):
        value = float(cell.lower().replace(",", ".").replace("d", "e"))
        if math.isfinite(value):
            return value
    raise SubbandError(
        f"line {line} has {cell[:40]!r} where a finite number belongs; write it like -0.125 or "
        "1.2e-3, with one kind of separator in the whole file."
    )


def _rectangle(rows: list[list[float]]) -> FloatArray:
    width = max(map(len, rows))
    if len(rows) * width > MAX_FILE_BYTES // 8:
        raise _too_large()
    values = np.full((len(rows), width), np.nan)
    for target, row in zip(values, rows, strict=True):
        target[: len(row)] = row
    filled = ~np.isnan(values)
    if not filled.any():
        raise SubbandError("it holds no numbers.")
    return np.asarray(values[filled.any(axis=1)][:, filled.any(axis=0)])


def _without_indices(table: Table) -> Table:
    """Drop a first row or column that counts from 0 or 1, as data frames write them."""
    values = table.values
    rows, columns = values.shape
    corner = bool(np.isnan(values[0, 0]))  # blank above the row numbers
    across = rows > 1 and _counts(values[0, corner:], values[1:])
    down = columns > 1 and _counts(values[:, 0], values[:, 1:])
    if across and down:  # as with lag 0 beside a variance of 1: the longer run is the index
        across, down = columns > rows, columns <= rows
    values = values[across:, down or (across and corner) :]
    return Table(values, table.named_columns, table.named_rows)


def _counts(cells: FloatArray, rest: FloatArray) -> bool:
    # Two integers beside more integers are as likely to be coefficients.
    if len(cells) < (2 if np.nansum(rest % 1) else 3):
        return False
    return bool(cells[0] in (0, 1) and (np.diff(cells) == 1).all())
