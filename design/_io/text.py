"""Text files and tables of numbers, however an editor or a spreadsheet saved them."""

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from subband.design._banks.bank import FloatArray
from subband.design._banks.limits import MAX_FILE_BYTES
from subband.design._errors import SubbandError

Item = TypeVar("Item")

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([de][+-]?[0-9]+)?", re.IGNORECASE)
# What was meant as a number, and so must not be skipped as a title or a label.
_NUMBER_LIKE = re.compile(
    r"[+-]?([.,]?[0-9]|(nan|inf|infinity|n/?a|null|none)$)|#[A-Z]", re.IGNORECASE
)
_COMMENT = re.compile(r"\s*([#%](\s|$)|sep=)")
_INDEX = re.compile(r"(\D*)([0-9]{1,9})\W*")
# How a writer of CSV marks a blank cell that is alone in its line.
_BLANK_CELL = '""'
_PLAIN = str.maketrans({"−": "-", "–": "-", "\ufeff": None, "\u200b": None, "\x1a": None})


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers, with NaN for blank cells.

    The names of the columns and of the rows are empty if there are none. `lines` and `columns` say
    where each row and column stands in the file, counted from 1.
    """

    values: FloatArray
    column_names: tuple[str, ...] = ()
    row_names: tuple[str, ...] = ()
    lines: tuple[int, ...] = ()
    columns: tuple[int, ...] = ()

    def part(self, rows: Sequence[int], columns: Sequence[int]) -> "Table":
        def pick(items: tuple[Item, ...], places: Sequence[int]) -> tuple[Item, ...]:
            return tuple(items[place] for place in places) if items else ()

        return Table(
            self.values[np.ix_(rows, columns)],
            pick(self.column_names, columns),
            pick(self.row_names, rows),
            pick(self.lines, rows),
            pick(self.columns, columns),
        )

    def without_empty(self) -> "Table":
        filled = ~np.isnan(self.values)
        return self.part(*(np.flatnonzero(filled.any(axis=axis)).tolist() for axis in (1, 0)))

    def cell(self, row: int, column: int) -> str:
        return f"the cell in line {self.lines[row]}, column {self.columns[column]}"


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise _too_large()
    return data


def decode_text(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # code pages differ only in titles and labels
    if "\0" in text:
        raise SubbandError("it is not a text file; save the numbers as CSV, JSON, .npy or .mat.")
    return text.lstrip("\ufeff")


def parse_table(text: str) -> Table:
    """The numbers below any title and header, less columns of labels, indices or notes."""
    return _without_indices(_table(text, one_column=False).without_empty()).without_empty()


def parse_sequence(text: str) -> FloatArray:
    """One row or one column of numbers, whose places are their lags."""
    whole = _table(text, one_column=True)
    table = _without_indices(whole)
    if 1 not in (shape := table.without_empty().values.shape):
        raise SubbandError(
            f"it holds {shape[0]} rows of {shape[1]} numbers; "
            "keep one row or one column, with lag 0 first."
        )
    # An index that a data frame adds may count from 1, but one that is called the lag means it.
    title = "".join((*whole.column_names[:1], *whole.row_names[:1])).lower()
    if title in ("lag", "lags") and whole.values.size > table.values.size and whole.values[0, 0]:
        raise SubbandError(f"{whole.cell(0, 0)} is lag 1; the list must start with lag 0.")
    filled = np.argwhere(~np.isnan(table.values))
    (top, left), (bottom, right) = filled.min(axis=0), filled.max(axis=0)
    rows, columns = slice(0 if shape[0] > 1 else top, bottom + 1), slice(left, right + 1)
    if shape[0] == 1 and shape[1] > 1:
        columns = slice(right + 1)
    values = table.values[rows, columns]
    for row, column in np.argwhere(np.isnan(values)):
        place = table.cell(row + rows.start, column + (columns.start or 0))
        raise SubbandError(f"{place} is blank, and lag {row + column} belongs there.")
    return values.ravel()


def _table(text: str, *, one_column: bool) -> Table:
    """With its indices, and with the blank rows and columns that have a name or an index.

    Lines such as `0,95` hold two integers, or one decimal if `one_column` is expected.
    """
    lines = {
        number: line
        for number, line in enumerate(
            unicodedata.normalize("NFKC", text).translate(_PLAIN).splitlines(), 1
        )
        if (re.search(r"\w", line) or line == _BLANK_CELL) and not _COMMENT.match(line)
    }
    delimiter = _delimiter(list(lines.values()), one_column)
    rows = {number: _cells(line, delimiter) for number, line in lines.items()}
    numeric = [cells for cells in rows.values() if any(map(_NUMBER_LIKE.match, cells))]
    if not numeric:
        raise SubbandError("it holds no numbers.")
    margin = next(i for i, cell in enumerate(numeric[-1]) if cell)
    labels = 0 if _NUMBER_LIKE.match(numeric[-1][margin]) else margin + 1
    end = max(i for cells in numeric for i, cell in enumerate(cells, 1) if _NUMBER_LIKE.match(cell))
    numbers, cells = list(rows), [[*row, *[""] * (end - len(row))] for row in rows.values()]
    start = next((n for n, row in enumerate(cells) if _is_data(row[labels:end])), 0)
    while start and _precedes(cells[start - 1], cells[start], margin):
        start -= 1
    if (len(cells) - start) * end > MAX_FILE_BYTES // 8:
        raise _too_large()
    body = zip(numbers[start:], cells[start:], strict=True)
    values = np.array([[_number(cell, line) for cell in row[labels:end]] for line, row in body])
    filled = ~np.isnan(values)
    if not filled.any():
        raise SubbandError("it holds no numbers.")
    header = cells[start - 1] if start else []
    names = header[labels:end] if sum(map(bool, header)) >= filled.any(axis=0).sum() else []
    row_names = tuple(row[margin] for row in cells[start:]) if labels else ()
    places = tuple(numbers[start:]), tuple(range(labels + 1, end + 1))
    table = Table(values, tuple(names), row_names, *places)
    is_lone_row = one_column and len(values) == 1 and delimiter in ",;" and filled[0, 0]
    columns = np.flatnonzero(filled.any(axis=0) | ([*map(bool, names)] or [is_lone_row]))
    is_blank_cell = [lines[line] == _BLANK_CELL for line in table.lines]
    kept = (
        filled.any(axis=1) | is_blank_cell | [bool(re.search(r"\d", n)) for n in row_names or [""]]
    )
    return table.part(np.flatnonzero(kept).tolist(), columns.tolist())


def _precedes(above: list[str], row: list[str], margin: int) -> bool:
    """Whether a line without numbers is data all the same: a lone blank, or r0 above r1."""
    earlier, later = (_INDEX.fullmatch(cells[margin]) for cells in (above, row))
    if earlier and later:
        return earlier[1] == later[1] and int(earlier[2]) + 1 == int(later[2])
    return not any(above)


def parse_list(text: str) -> FloatArray:
    """Numbers as typed on a command line, with commas or spaces between them."""
    cells = re.split(r"\s*,\s*|\s+", text.translate(_PLAIN).strip("[]() ").rstrip(", "))
    for place, cell in enumerate(cells, 1):
        if not cell:
            raise SubbandError(f"number {place} of the list is missing; write it like 1,0.9,0.7.")
        if not _NUMBER.fullmatch(cell):
            raise SubbandError(
                f"there is no such file, and {cell[:40]!r} is not a number; write a list such as "
                "1,0.9,0.7."
            )
    return np.array([_number(cell, 1) for cell in cells])


def without_padding(table: Table, row: int, *, transposed: bool) -> FloatArray:
    """A row, or if `transposed` a column, without the blank cells at its ends."""
    cells = table.values[:, row] if transposed else table.values[row]
    filled = np.flatnonzero(~np.isnan(cells))
    for gap in filled[:-1][np.diff(filled) > 1] + 1:
        place = table.cell(gap, row) if transposed else table.cell(row, gap)
        raise SubbandError(f"{place} is blank between two numbers; write 0 if that is meant.")
    return np.asarray(cells[filled])


def as_number(value: object) -> object:
    """The number that a text spells, as a form or a spreadsheet exports it; all else as it is."""
    text = value.translate(_PLAIN).strip() if isinstance(value, str) else ""
    return float(_with_point(text)) if _NUMBER.fullmatch(text) else value


def _with_point(number: str) -> str:
    return number.lower().replace(",", ".").replace("d", "e")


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
        value = float(_with_point(cell))
        if math.isfinite(value):
            return value
    raise SubbandError(
        f"line {line} has {cell[:40]!r} where a finite number belongs; write it like -0.125 or "
        "1.2e-3, with one kind of separator in the whole file."
    )


def _without_indices(table: Table) -> Table:
    """Drop a first row or column that counts from 0 or 1, as data frames write them."""
    values = table.values
    rows, columns = values.shape
    corner = bool(np.isnan(values[0, 0]))  # blank above the row numbers
    across = rows > 1 and _counts(values[0, corner:], values[1:])
    down = columns > 1 and _counts(values[:, 0], values[:, 1:])
    if across and down:  # as with lag 0 beside a variance of 1: the longer run is the index
        across, down = columns > rows, columns <= rows
    return table.part(range(across, rows), range(down or (across and corner), columns))


def _counts(cells: FloatArray, rest: FloatArray) -> bool:
    # Two integers beside more integers are as likely to be coefficients.
    if len(cells) < (2 if np.nansum(rest % 1) else 3):
        return False
    return bool(cells[0] in (0, 1) and (np.diff(cells) == 1).all())
