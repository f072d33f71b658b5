"""Which of a file's numbers are a filter, and which of its filters are the synthesis side."""

import contextlib
import re
from collections.abc import Mapping, Sequence

import numpy as np

from subband.design._banks.alignment import WORST_ERROR, aligned
from subband.design._banks.bank import Bank, FloatArray
from subband.design._banks.limits import check_size
from subband.design._errors import SubbandError
from subband.design._io.text import Table, without_padding

# As PyWavelets, MATLAB and the textbooks name them: dec_lo, Lo_D, analysis 0, h0; not decimation.
_ANALYSIS = re.compile(r"dec(?!im)|ana|^(lo|hi)d$|^h[0-9]*$")
_SYNTHESIS = re.compile(r"rec|syn|^(lo|hi)r$|^f[0-9]*$|^g[0-9]+$")


def checked_bank(
    analysis: Sequence[FloatArray], synthesis: Sequence[FloatArray] | None, name: str
) -> Bank:
    """Filters that are far from reconstructing are refused."""
    reading = aligned(analysis, synthesis)
    if not reading.error <= WORST_ERROR:
        raise SubbandError(
            f"its synthesis filters do not undo its analysis filters (the error is "
            f"{10 * np.log10(reading.error):.0f} dB); check their order and signs, or leave them "
            "out."
        )
    return Bank(reading.analysis, reading.synthesis, name, verbatim=True)


def is_filter_name(name: str) -> bool:
    return bool(_ANALYSIS.search(_plain(name)) or _SYNTHESIS.search(_plain(name)))


def bank_of_filters(filters: Sequence[FloatArray], names: Sequence[str], name: str) -> Bank:
    """The synthesis filters are those named so, or a second half that undoes the first."""
    sides = _named_sides(filters, names)
    if sides and _are_words(names):
        return checked_bank(*sides, name)
    return _two_sided(filters, names, name) or checked_bank(filters, None, name)


def bank_of_table(table: Table, name: str) -> Bank:
    """The longer side is the taps, unless the names of the other are those of both sides."""
    rows, columns = table.values.shape
    check_size(*sorted((rows, columns)))
    labels = table.row_names, table.column_names

    def filters(transposed: bool) -> list[FloatArray]:
        count = columns if transposed else rows
        return [without_padding(table, n, transposed=transposed) for n in range(count)]

    for transposed in (True, False):
        names = labels[transposed]
        if len(names) >= 4 and _named_sides([np.ones(1)] * len(names), names) and _are_words(names):
            return bank_of_filters(filters(transposed), names, name)
    for transposed in (False, True):
        count, taps = (columns, rows) if transposed else (rows, columns)
        # Both sides of a short bank, such as Haar's, are more filters than each has taps.
        if taps <= count <= 2 * taps:
            with contextlib.suppress(SubbandError):
                if bank := _two_sided(filters(transposed), labels[transposed], name):
                    return bank
    transposed = rows > columns
    if rows == columns and not np.array_equal(table.values, table.values.T, equal_nan=True):
        transposed = _square_is_in_columns(table)
    return bank_of_filters(filters(transposed), labels[transposed], name)


def bank_of_arrays(arrays: Mapping[str, FloatArray], name: str) -> Bank:
    """One table, a table for each side, or a vector for each filter."""
    named = {key: array for key, array in arrays.items() if is_filter_name(key)}
    if len(named) > 1 or any(array.ndim > 1 for array in named.values()):
        arrays = named
    dimensions = [array.ndim for array in arrays.values()]
    if dimensions == [2]:
        return bank_of_table(Table(next(iter(arrays.values()))), name)
    if set(dimensions) == {1} and len(dimensions) > 1:
        return bank_of_filters(list(arrays.values()), list(arrays), name)
    if dimensions == [2, 2] and (sides := _named_sides(list(arrays.values()), list(arrays))):
        (analysis,), (synthesis,) = sides
        table = Table(analysis)
        rows, columns = analysis.shape
        if _square_is_in_columns(table) if rows == columns else rows > columns:
            analysis, synthesis = analysis.T, synthesis.T
        return checked_bank(list(analysis), list(synthesis), name)
    shapes = ", ".join(f"{key[:20]} {array.shape}".strip() for key, array in arrays.items())
    raise SubbandError(
        f"it holds {shapes[:200] or 'no arrays of numbers'}; save one matrix with a filter in "
        "each row, two named analysis and synthesis, or one vector for each filter."
    )


def _plain(name: str) -> str:
    return re.sub(r"\([nkz]\)|\[[nk]\]|[\W_]", "", name.lower())


def _are_words(names: Sequence[str]) -> bool:
    """Letters such as h and g mean other things to other authors."""
    return any(len(_plain(name).rstrip("0123456789")) > 1 for name in names)


def _named_sides(
    filters: Sequence[FloatArray], names: Sequence[str]
) -> tuple[list[FloatArray], list[FloatArray]] | None:
    """Each side with its low-pass filter first, and else in the order of its numbers."""

    def side(pattern: re.Pattern[str]) -> list[FloatArray]:
        found = [n for n, name in enumerate(plain) if pattern.search(name)]
        found.sort(key=lambda n: ("hi" in plain[n], int(re.sub(r"\D", "", plain[n])[:9] or 0)))
        return [filters[n] for n in found]

    plain = [_plain(name) for name in names]
    analysis, synthesis = side(_ANALYSIS), side(_SYNTHESIS)
    return (
        (analysis, synthesis) if 0 < 2 * len(analysis) == 2 * len(synthesis) == len(names) else None
    )


def _two_sided(filters: Sequence[FloatArray], names: Sequence[str], name: str) -> Bank | None:
    half = len(filters) // 2
    sides = _named_sides(filters, names) or (filters[:half], filters[half:])
    try:
        return checked_bank(*sides, name) if len(filters) == 2 * half >= 4 else None
    except SubbandError:
        return None


def _square_is_in_columns(table: Table) -> bool:
    """Whichever way the first filter is the low-pass one; failing that, the way with names."""
    values = np.nan_to_num(table.values)
    by_rows, by_columns = (
        sums[0] ** 2 > 0.9 * sums @ sums for sums in (values.sum(axis=1), values.sum(axis=0))
    )
    if by_rows != by_columns:
        return bool(by_columns)
    if bool(table.column_names) != bool(table.row_names):
        return bool(table.column_names)
    raise SubbandError(
        "the table is square, so it is ambiguous whether its rows or its columns are the filters; "
        "start each row with a name such as h0, or put such a name above each column."
    )
