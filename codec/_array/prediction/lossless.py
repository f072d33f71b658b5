"""A block of any type, coded so that every bit comes back.

Samples become the whole numbers that DPCM takes in one of three ways, whichever codes smallest:
their own codes, their ranks in a table of those in use, or their levels on a `lattice`. Where
samples recur, `labels`, `copies` and `ranks` are tried too. Each leaves a shorter row to code.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._array.prediction.copies import (
    LEAST_SHARE,
    copied,
    copied_share,
    find_copies,
    fresh_places,
)
from subband._array.prediction.integers import (
    Layout,
    read_integers,
    read_noise,
    write_integers,
    write_noise,
)
from subband._array.prediction.labels import decode_labels, encode_labels, has_labels
from subband._array.prediction.lattice import Lattice, corrected, from_short_codes, lattices, misses
from subband._array.prediction.ranks import MOST_RANKS, decode_ranks, encode_ranks, entropy_bytes
from subband._array.probes import probe_places, trial_boxes
from subband._kernels.types import Longs
from subband._raster.codes import Codes, from_codes, narrow_codes
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.signals import Samples

_FORMS = ("constant", "stored", "codes", "table", "lattice", "labels", "copies", "ranks")
_MOST_LISTED = 1 << 16
_TRIAL_SAMPLES = 1 << 15
_TAIL_PROBES = 8
# A table may pay where less than this share of the values in a range are in use.
_SPARSE_SHARE = 0.9
# The rows within a form can take only forms of a lower rank, so that nesting has an end.
_TABLE, _LABELS, _COPIES = (_FORMS.index(it) for it in ("table", "labels", "copies"))
_NESTING = {"table": _TABLE, "ranks": _TABLE, "labels": _LABELS, "copies": _COPIES}
_LEAST_RECURRING = 64
# Up to so many copies are written as plain numbers.
_FEW_COPIES = 8
_RANKS_SHARE = 0.98


@dataclass(frozen=True, eq=False)
class _Mapping:
    """`head` names the form and gives its fields. `finish` writes what follows the `levels`."""

    head: bytes
    levels: NDArray[np.integer]
    finish: Callable[[FieldWriter, Any, Layout], None] = lambda writer, window, layout: None


def write_lossless(
    writer: FieldWriter, samples: Samples, layout: Layout, *, within: int = len(_FORMS)
) -> None:
    """Samples that are skipped must have the value of some other. `within` is the outer form."""
    stored = np.asarray(layout.coded(samples), samples.dtype.newbyteorder("<"))
    bits = stored.view(f"<u{stored.itemsize}")
    if (bits == bits[0]).all():
        writer.choice("constant", _FORMS)
        writer.raw(stored[:1].tobytes())
        return
    mappings = list(_mappings(samples, within > _TABLE, layout.is_quick))
    best = min(mappings, key=lambda it: _trial_size(it, layout) if len(mappings) > 1 else 0)
    rivals = [best.head + _body(best, ..., layout)]
    if len(rivals[0]) > stored.nbytes:
        rivals = [bytes([_FORMS.index("stored")]) + stored.tobytes()]
    if len(bits) >= _LEAST_RECURRING:
        if within > _LABELS and has_labels(whole := samples.view(f"u{samples.itemsize}")):
            rivals.append(_as_labels(whole, samples.dtype, layout))
        if within > _COPIES and copied_share(bits) > LEAST_SHARE:
            rivals.append(_as_copies(stored.astype(samples.dtype), find_copies(bits)))
        # Ranks are slow, and gain much only on bytes.
        may_rank = within > _TABLE and (stored.itemsize == 1 or not layout.is_quick)
        if may_rank and entropy_bytes(bits) < _RANKS_SHARE * min(map(len, rivals)):
            rivals += _as_ranks(stored.astype(samples.dtype))
    writer.raw(min(rivals, key=len))


def read_lossless(
    reader: FieldReader, dtype: np.dtype[Any], layout: Layout, *, within: int = len(_FORMS)
) -> Samples:
    form, skipped = reader.choice("lossless form", _FORMS), layout.skipped
    count = math.prod(layout.shape) - (0 if skipped is None else int(skipped.sum()))
    if _NESTING.get(form, 0) >= within:
        raise malformed("a block has a form that it cannot have")
    if form == "ranks":
        table = read_row(reader, dtype, reader.uint("table size", 1, MOST_RANKS), _TABLE)
        ranks = decode_ranks(reader.blob("ranks"), count, len(table))
        return layout.scattered(table.take(ranks, mode="clip"))
    if form == "labels":
        flags, new = reader.blob("labels"), reader.uint("new labels", high=count)
        values = read_row(reader, dtype, new, _LABELS).view(f"u{dtype.itemsize}")
        return decode_labels(flags, values, layout).view(dtype)
    if form == "copies":
        copies, left = read_copies(reader, count)
        return layout.scattered(copied(read_row(reader, dtype, left, _COPIES), copies, []))
    if form in ("constant", "stored"):
        data = reader.raw("samples", (count if form == "stored" else 1) * dtype.itemsize)
        bits = np.frombuffer(data, f"<u{dtype.itemsize}").astype(f"u{dtype.itemsize}")
        bits = layout.scattered(np.resize(bits, count) if form == "stored" else bits.repeat(count))
        return bits != 0 if dtype.kind == "b" else bits.view(dtype)
    zeros = reader.uint("zero bits", high=np.finfo(dtype).nmant if dtype.kind == "f" else 0)
    if form == "codes":
        least, unit = (np.uint64(reader.uint(name, high=2**64 - 1)) for name in ("least", "unit"))
        codes = read_integers(reader, layout).astype(np.uint64) * unit + least
        return from_short_codes(codes, zeros, dtype) if zeros else from_codes(codes, dtype)
    if form == "table":
        table = read_row(reader, dtype, reader.uint("table size", 1, _MOST_LISTED), _TABLE)
        return table.take(read_integers(reader, layout).astype(np.int64), mode="clip")
    if dtype.kind != "f":
        raise malformed("a block has a form that it cannot have")
    lattice = Lattice.read(reader)
    points = lattice.points(read_integers(reader, layout), dtype)
    folded = read_noise(reader, lattice.widths(layout.coded(points), zeros))
    return corrected(points, layout.scattered(folded), zeros)


def write_row(writer: FieldWriter, values: Samples, within: int = _LABELS) -> None:
    if len(values):
        row = np.ascontiguousarray(values)[None, None]
        write_lossless(writer, row, Layout.of_row(len(values)), within=within)


def read_row(
    reader: FieldReader, dtype: np.dtype[Any], count: int, within: int = _LABELS
) -> Samples:
    if not count:
        return np.empty(0, dtype)
    return read_lossless(reader, dtype, Layout.of_row(count), within=within).ravel()


def write_copies(writer: FieldWriter, copies: Longs) -> None:
    writer.uint(len(copies))
    for numbers in copies.T:
        if len(copies) > _FEW_COPIES:
            write_row(writer, numbers.astype(np.int32), _LABELS)
        else:
            for number in numbers.tolist():
                writer.uint(number)


def read_copies(reader: FieldReader, count: int) -> tuple[Longs, int]:
    """The copies among that many samples, and how many are fresh."""
    number = reader.uint("number of copies", high=count)
    if number > _FEW_COPIES:
        numbers: Any = [read_row(reader, np.dtype(np.int32), number, _LABELS) for _ in range(3)]
    else:
        numbers = [reader.uint("copy", high=2**31 - 1) for _ in range(3 * number)]
    copies = np.array(numbers, np.int64).reshape(3, number).T
    return copies, int(np.count_nonzero(fresh_places(copies, count)))


def _as_labels(bits: Samples, dtype: np.dtype[Any], layout: Layout) -> bytes:
    writer, (flags, new) = FieldWriter(), encode_labels(bits, layout)
    writer.uint(_LABELS)
    writer.blob(flags)
    writer.uint(len(new))
    write_row(writer, new.view(dtype), _LABELS)
    return bytes(writer.data)


def _as_copies(row: Samples, copies: Longs) -> bytes:
    writer = FieldWriter()
    writer.uint(_COPIES)
    write_copies(writer, copies)
    write_row(writer, row[fresh_places(copies, len(row))], _COPIES)
    return bytes(writer.data)


def _as_ranks(row: Samples) -> list[bytes]:
    """Empty if it has too many values."""
    writer, (used, ranks) = FieldWriter(), _distinct(narrow_codes(row))
    if len(used) > MOST_RANKS:
        return []
    writer.choice("ranks", _FORMS)
    writer.uint(len(used))
    write_row(writer, from_codes(used, row.dtype), _TABLE)
    writer.blob(encode_ranks(ranks(), len(used)))
    return [bytes(writer.data)]


def _distinct(codes: Samples) -> tuple[Codes, Callable[[], Longs]]:
    """Those in use, sorted, and what finds each one's rank. A narrow range needs no sorting."""
    least = codes.min()
    if int(codes.max() - least) > codes.size:
        used = np.sort(codes, axis=None)
        used = used[np.append(True, used[1:] != used[:-1])]
        return used.astype(np.uint64), lambda: np.searchsorted(used, codes)
    heights = (codes - least).astype(np.intp)
    is_used = np.bincount(heights.ravel()) > 0
    return np.flatnonzero(is_used).astype("u8") + least, lambda: (np.cumsum(is_used) - 1)[heights]


def _mappings(samples: Samples, may_list: bool, is_quick: bool) -> Iterator[_Mapping]:
    zeros, codes = _zero_bits(samples), narrow_codes(samples)

    def head(form: str, *fields: int) -> FieldWriter:
        writer = FieldWriter()
        for field in (_FORMS.index(form), zeros, *fields):
            writer.uint(field)
        return writer

    # For speed, unused values count only within the bulk, and are not looked for if it has none.
    bulk = np.unique(np.sort(codes.ravel()[probe_places(codes.size)])[_TAIL_PROBES:-_TAIL_PROBES])
    if is_quick and samples.dtype.kind != "f" and len(bulk) > 2 and not _is_sparse(bulk, 1):
        yield _Mapping(bytes(head("codes", int(least := codes.min()), 1).data), codes - least)
        return
    used, ranks = _distinct(codes)
    short, values = used >> np.uint64(zeros), from_codes(used, samples.dtype)
    unit = int(np.gcd.reduce(np.diff(short)))
    levels = (codes >> zeros if zeros else codes) - int(short[0])
    levels = levels // unit if unit > 1 else levels
    yield _Mapping(bytes(head("codes", int(short[0]), unit).data), levels)
    if is_quick and len(bulk) > 1:
        short = short[(used >= bulk[0]) & (used <= bulk[-1])]
    if may_list and _is_sparse(short, unit) and len(used) <= min(_MOST_LISTED, codes.size // 4):
        writer = head("table", len(used))
        write_row(writer, values, _TABLE)
        yield _Mapping(bytes(writer.data), ranks())
    if samples.dtype.kind == "f" and np.isfinite(values).all():
        for lattice in lattices(values, zeros):
            lattice.write(writer := head("lattice"))
            finish = functools.partial(_write_misses, lattice, samples, zeros)
            yield _Mapping(bytes(writer.data), lattice.levels(samples), finish)


def _is_sparse(used: Samples, unit: int) -> bool:
    return len(used) < _SPARSE_SHARE * (int(used[-1] - used[0]) // unit)


def _zero_bits(samples: Samples) -> int:
    """How many of the lowest bits of the mantissa are clear in every sample."""
    if samples.dtype.kind != "f":
        return 0
    union = int(np.bitwise_or.reduce(samples.view(f"u{samples.itemsize}"), axis=None))
    return min((union & -union).bit_length() - 1, int(np.finfo(samples.dtype).nmant))


def _write_misses(
    lattice: Lattice, samples: Samples, zeros: int, writer: FieldWriter, window: Any, layout: Layout
) -> None:
    coded = layout.coded(samples[window])
    points = lattice.points(lattice.levels(coded), samples.dtype)
    write_noise(writer, misses(coded, points, zeros), lattice.widths(points, zeros))


def _body(mapping: _Mapping, window: Any, layout: Layout) -> bytes:
    writer = FieldWriter()
    write_integers(writer, mapping.levels[window], layout)
    mapping.finish(writer, window, layout)
    return bytes(writer.data)


def _trial_size(mapping: _Mapping, layout: Layout) -> float:
    """Estimated from a few boxes along the block's diagonal, with the quickest scheme."""
    parts = [(box, layout.part(box)) for box in trial_boxes(layout.shape, _TRIAL_SAMPLES)]
    size = sum(len(_body(mapping, box, part)) for box, part in parts)
    tried = sum(math.prod(part.shape) for _, part in parts)
    return len(mapping.head) + size * math.prod(layout.shape) / tried
