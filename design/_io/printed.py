"""Tables as programs and papers print them: names in a comment, half of each filter, or no
high-pass filters. A reading counts only if it reconstructs, so none is a blind guess."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from subband.design._banks.alignment import white_noise_error
from subband.design._banks.bank import Bank, FloatArray
from subband.design._errors import SubbandError, warn
from subband.design._io.filter_sets import bank_of_filters, bank_of_table, is_filter_name
from subband.design._io.text import Table, parse_table, without_padding

# An index such as ±2, +-2 or +/-2, which says that the tap stands on both sides of the centre.
_BOTH_SIDES = re.compile(r"(?:±|\+/?[-−])\s*(?=[0-9])")
_COMMENT = re.compile(r"^\s*[#%]+(.{1,100000})$", re.MULTILINE)
# A reading that the table does not ask for must reconstruct as well as four digits do.
_GUESSED_ERROR = 1e-6
_MOST_GUESSED_TAPS = 4096


def bank_of_text(text: str, name: str) -> Bank:
    plain, marks = _BOTH_SIDES.subn("", text)
    table = _with_names(_without_centred_index(parse_table(plain)), text)
    if not marks and (whole := _orthonormal_from_halves(table)):
        warn(f"{name} was read as the first half of each filter, since that is orthonormal.")
        return bank_of_filters(whole, (), name)
    if marks:  # The index may stand in any column.
        rows, columns = (range(count) for count in table.values.shape)
        table = table.part(rows, [n for n in columns if (table.values[:, n] != rows).any()])
    try:
        if marks:
            raise SubbandError("its taps on both sides of the centre do not make a bank.")
        return bank_of_table(table, name)
    except SubbandError:
        for filters, names, how in _readings(table, is_marked=bool(marks)):
            if bank := _reconstructing(filters, names, name):
                if not marks:
                    warn(f"{name} was read as {how}, since only that reconstructs.")
                return bank
        raise


def _orthonormal_from_halves(table: Table) -> list[FloatArray] | None:
    """This comes first, as half of a linear-phase lattice has an inverse too."""
    if table.values.size > _MOST_GUESSED_TAPS or not np.isfinite(table.values).all():
        return None
    for halves in (table.values, table.values.T):
        for filters, _ in _unfolded(list(halves)) if 4 <= len(halves) <= len(halves.T) else ():
            taps = np.array(filters)
            if white_noise_error(taps, taps[:, ::-1]) < _GUESSED_ERROR:
                return filters
    return None


def _with_names(table: Table, text: str) -> Table:
    """From comments, such as the header of `numpy.savetxt`, or one above each row."""
    names = []
    for comment in _COMMENT.findall("\n".join(text.splitlines())):
        cells = re.split(r"[\t,;|]", comment)
        words = [word for word in (cells if len(cells) > 1 else comment.split()) if word.strip()]
        own = list(filter(is_filter_name, words))
        names += own if 2 * len(own) > len(words) else []
    rows, columns = table.values.shape
    if len(names) == columns and not table.column_names:
        return replace(table, column_names=tuple(names))
    return (
        replace(table, row_names=table.row_names or tuple(names)) if len(names) == rows else table
    )


def _without_centred_index(table: Table) -> Table:
    """Drop a first column or row that counts up through 0."""
    rows, columns = (range(count) for count in table.values.shape)
    down, across = (
        len(it) > 2 and it[0] < 0 and 0 in it and (np.diff(it) == 1).all()
        for it in (table.values[:, 0], table.values[0])
    )
    return table.part(rows[int(across) :], columns[int(down) :]) if down or across else table


def _readings(
    table: Table, *, is_marked: bool
) -> Iterator[tuple[list[FloatArray], tuple[str, ...], str]]:
    """Whole filters, their names, and what was assumed. The longer side is taken for the taps."""
    rows, columns = table.values.shape
    for transposed in (True, False) if table.values.size <= _MOST_GUESSED_TAPS else ():
        count, taps = (columns, rows) if transposed else (rows, columns)
        if count >= taps and not is_marked:
            continue
        names = table.column_names if transposed else table.row_names
        try:
            given = [without_padding(table, n, transposed=transposed) for n in range(count)]
        except SubbandError:
            continue
        for filters, how in (*([] if is_marked else [(given, "")]), *_unfolded(given)):
            if how:
                yield filters, names, how
            if count == 2 and all(abs(it.sum()) > abs(it).max() for it in filters):
                # The high-pass filters are the other side's low-pass ones, with signs alternating.
                low, other = filters[::-1] if names and _is_synthesis(names[0]) else filters
                pair = "the low-pass filters of analysis and synthesis"
                high = other * (-1.0) ** np.arange(len(other))
                yield [low, high], (), f"{pair}, as {how}" if how else pair


def _is_synthesis(name: str) -> bool:
    return bool(re.match(r"rec|syn|lo_?r", name.strip().lower()))


def _unfolded(halves: list[FloatArray]) -> Iterator[tuple[list[FloatArray], str]]:
    numbers = np.arange(len(halves))
    for step, part in ((1, "from their centres on"), (-1, "up to their centres")):
        outward, how = [half[::step] for half in halves], f"symmetric filters {part}"
        yield [np.r_[half[:0:-1], half] for half in outward], how
        for signs in ((-1.0) ** numbers, np.where(2 * numbers < len(halves), 1.0, -1.0)):
            sides = zip(signs, outward, strict=True)
            yield [np.r_[sign * half[::-1], half][::step] for sign, half in sides], how


def _reconstructing(filters: list[FloatArray], names: tuple[str, ...], name: str) -> Bank | None:
    try:
        bank = bank_of_filters(filters, names, name)
    except SubbandError:
        return None
    return bank if white_noise_error(bank.analysis, bank.synthesis) < _GUESSED_ERROR else None
