"""A block of any type, coded so that every bit comes back.

Samples become the whole numbers that DPCM takes in one of three ways, whichever codes smallest:
their own codes, their ranks in a table of those in use, or their levels on a `lattice`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._array.prediction.integers import (
    Layout,
    read_integers,
    read_noise,
    write_integers,
    write_noise,
)
from subband._array.prediction.lattice import Lattice, corrected, from_short_codes, lattices, misses
from subband._raster.codes import from_codes, to_codes
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.signals import Samples

_FORMS = ("constant", "stored", "codes", "table", "lattice")
_MOST_LISTED = 1 << 16
_TRIAL_SAMPLES = 1 << 15
_TRIAL_PARTS = 4


@dataclass(frozen=True, eq=False)
class _Mapping:
    """`head` names the form and gives its fields. `finish` writes what follows the `levels`."""

    head: bytes
    levels: NDArray[np.integer]
    finish: Callable[[FieldWriter, Any, Layout], None] = lambda writer, window, layout: None


def write_lossless(
    writer: FieldWriter, samples: Samples, layout: Layout, *, may_list: bool = True
) -> None:
    """Samples that are skipped must have the value of some other."""
    stored = np.asarray(layout.coded(samples), samples.dtype.newbyteorder("<"))
    bits = stored.view(f"u{stored.itemsize}")
    if (bits == bits[0]).all():
        writer.choice("constant", _FORMS)
        writer.raw(stored[:1].tobytes())
        return
    mappings = list(_mappings(samples, may_list))
    best = (
        min(mappings, key=lambda it: _trial_size(it, layout)) if len(mappings) > 1 else mappings[0]
    )
    data = best.head + _body(best, ..., layout)
    writer.raw(
        data if len(data) <= stored.nbytes else bytes([_FORMS.index("stored")]) + stored.tobytes()
    )


def read_lossless(
    reader: FieldReader, dtype: np.dtype[Any], layout: Layout, *, may_list: bool = True
) -> Samples:
    form, skipped = reader.choice("lossless form", _FORMS), layout.skipped
    if form in ("constant", "stored"):
        count = math.prod(layout.shape) - (0 if skipped is None else int(skipped.sum()))
        data = reader.raw("samples", (count if form == "stored" else 1) * dtype.itemsize)
        bits = np.frombuffer(data, f"<u{dtype.itemsize}").astype(f"u{dtype.itemsize}")
        bits = layout.scattered(np.resize(bits, count) if form == "stored" else bits.repeat(count))
        return bits != 0 if dtype.kind == "b" else bits.view(dtype)
    zeros = reader.uint("zero bits", high=np.finfo(dtype).nmant if dtype.kind == "f" else 0)
    if form == "codes":
        least, unit = (np.uint64(reader.uint(name, high=2**64 - 1)) for name in ("least", "unit"))
        codes = read_integers(reader, layout).astype(np.uint64) * unit + least
        return from_short_codes(codes, zeros, dtype) if zeros else from_codes(codes, dtype)
    if form == "table" and may_list:
        row = Layout.of_row(reader.uint("table size", 1, _MOST_LISTED))
        table = read_lossless(reader, dtype, row, may_list=False).ravel()
        return table.take(read_integers(reader, layout).astype(np.int64), mode="clip")
    if form == "table" or dtype.kind != "f":
        raise malformed("a block has a form that it cannot have")
    lattice = Lattice.read(reader)
    points = lattice.points(read_integers(reader, layout), dtype)
    folded = read_noise(reader, lattice.widths(layout.coded(points), zeros))
    return corrected(points, layout.scattered(folded), zeros)


def _mappings(samples: Samples, may_list: bool) -> Iterator[_Mapping]:
    zeros, codes = _zero_bits(samples), to_codes(samples)
    used = np.unique(codes)
    short, values = used >> np.uint64(zeros), from_codes(used, samples.dtype)
    unit = np.gcd.reduce(np.diff(short))

    def head(form: str, *fields: int) -> FieldWriter:
        writer = FieldWriter()
        for field in (_FORMS.index(form), zeros, *fields):
            writer.uint(field)
        return writer

    levels = ((codes >> np.uint64(zeros)) - short[0]) // unit
    yield _Mapping(bytes(head("codes", int(short[0]), int(unit)).data), levels)
    is_sparse = len(used) < 0.9 * int((short[-1] - short[0]) // unit)
    if may_list and is_sparse and len(used) <= min(_MOST_LISTED, codes.size // 4):
        writer = head("table", len(used))
        write_lossless(writer, values[None, None], Layout.of_row(len(used)), may_list=False)
        yield _Mapping(bytes(writer.data), np.searchsorted(used, codes))
    if samples.dtype.kind == "f" and np.isfinite(values).all():
        for lattice in lattices(values, zeros):
            lattice.write(writer := head("lattice"))
            finish = functools.partial(_write_misses, lattice, samples, zeros)
            yield _Mapping(bytes(writer.data), lattice.levels(samples), finish)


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
    box = list(layout.shape)
    parts = _TRIAL_PARTS if math.prod(box) > _TRIAL_PARTS * _TRIAL_SAMPLES else 1
    while parts > 1 and math.prod(box) > _TRIAL_SAMPLES:
        box[int(np.argmax(box))] = -(-max(box) // 2)
    size = 0
    for part in range(parts):
        starts = (
            (n - side) * (2 * part + 1) // (2 * parts)
            for n, side in zip(layout.shape, box, strict=True)
        )
        window = tuple(slice(start, start + side) for start, side in zip(starts, box, strict=True))
        skipped = None if layout.skipped is None else layout.skipped[window]
        size += len(
            _body(mapping, window, replace(layout, shape=tuple(box), skipped=skipped, scheme=0))
        )
    return len(mapping.head) + size * math.prod(layout.shape) / (parts * math.prod(box))
