"""FITS files (standard 4.0): units of a header and data, of which the images are placed."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from subband._media.arrays import as_picture, check_sample_count, samples_of, suits_image
from subband._media.findings import counted, damaged
from subband._media.image.pages import page_index
from subband._media.places.layout import Layout, Part, run_of
from subband._media.places.packing import Packing
from subband._media.places.scaling import Scaled, Scaling
from subband._media.span import Span
from subband._media.stored import Stored
from subband._values.nodata import nodata_entry
from subband._values.options import ReadOptions
from subband._values.signals import MAX_AXES, Array, Samples, Signal
from subband.design._errors import SubbandError

_BLOCK_BYTES, _CARD_BYTES, _VALUE_COLUMN = 2880, 80, 10
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_ALL_ONES = 2**32 - 1
# A checksum's text has only digits and letters.
_PUNCTUATION = {*range(0x3A, 0x41), *range(0x5B, 0x61)}


@dataclass(frozen=True)
class _Unit:
    """`cards` has each keyword's offset in the file. `data` is without its padding."""

    header: Span
    cards: dict[bytes, int]
    data: Span

    def card(self, keyword: bytes) -> bytes:
        return self.header.read(self.cards[keyword] - self.header.start, _CARD_BYTES)

    def value(self, keyword: bytes) -> bytes:
        text = self.card(keyword)[_VALUE_COLUMN - 1 :] if keyword in self.cards else b""
        return text.partition(b"/")[0].strip(b" '")

    def number(self, keyword: bytes, default: int = 0) -> Any:
        text = self.value(keyword).upper().replace(b"D", b"E").replace(b" ", b"")
        return int(text) if re.fullmatch(rb"[+-]?\d+", text) else float(text) if text else default

    @property
    def shape(self) -> tuple[int, ...]:
        """The fastest axis is the last."""
        return tuple(int(self.number(b"NAXIS%d" % n)) for n in range(self.number(b"NAXIS"), 0, -1))

    @property
    def is_image(self) -> bool:
        is_plain = self.value(b"XTENSION") in (b"", b"IMAGE") and len(self.shape) <= MAX_AXES
        return is_plain and bool(self.shape) and all(self.shape)


def layout(file: BinaryIO) -> Layout:
    parts = [_part(unit) for unit in _units(file) if unit.is_image]
    # A scaled picture is left to the reader.
    shows_first = bool(parts) and not (parts[0].scaling and parts[0].page_shape)
    return Layout(file, ".fits", parts, shows_first, is_plural=len(parts) > 1, needs_keeping=True)


def read(file: BinaryIO, options: ReadOptions) -> Signal:
    """The first image, or that of `page`, as astropy shows it. One of two axes is a picture."""
    units = list(_units(file))
    if not (images := [unit for unit in units if unit.is_image]):
        raise SubbandError(
            "The FITS file holds only tables or compressed images, so it can only be kept and "
            "given back whole, with no target; `funpack` unpacks such images."
        )
    page = options.page or (1 if options.takes_first else None)
    part = _part(images[page_index(len(images), page, "image")])
    others = sum(bool(len(unit.data)) for unit in units) - 1
    dropped = ("the FITS header", *[counted(others, "further FITS unit")] * bool(others))
    array = part.read()
    assert isinstance(array, Array)
    if part.scaling:
        array = Array(Scaled(array.samples, part.scaling))
    if not part.page_shape or options.medium == "array":
        return replace(array, dropped=dropped)
    check_sample_count(array.size, options.max_samples)
    picture = as_picture(samples_of(array, array.size))
    return replace(picture, metadata=array.metadata, dropped=dropped)


def renew_checksums(file: BinaryIO) -> None:
    """Those of each image that has any (the standard's appendix J)."""
    for unit in [it for it in _units(file) if it.is_image]:
        if not unit.cards.keys() & {b"DATASUM", b"CHECKSUM"}:
            continue
        total = _sum(Span(file, unit.data.start, unit.data.start + _padded(len(unit.data))))
        _set_text(unit, b"DATASUM", b"%d" % total)
        _set_text(unit, b"CHECKSUM", b"0" * 16)
        _set_text(unit, b"CHECKSUM", _as_text(_ALL_ONES - _folded(_sum(unit.header) + total)))


def _units(file: BinaryIO) -> Iterator[_Unit]:
    rest = Span.whole(file)
    while rest.startswith(b"XTENSION" if rest.start else b"SIMPLE  "):
        cards: dict[bytes, int] = {}
        for offset in range(0, len(rest), _CARD_BYTES):
            keyword = rest.read(offset, 8).strip().upper()
            cards.setdefault(keyword, rest.start + offset)
            if keyword == b"END":
                break
        else:
            raise damaged("a FITS header has no end")
        header = rest[: _padded(offset + _CARD_BYTES)]
        rest = rest[len(header) :]
        size = _data_bytes(unit := _Unit(header, cards, rest))
        if size > len(rest):
            raise damaged(f"its last {counted(size - len(rest), 'byte')} are missing")
        yield replace(unit, data=rest[:size])
        rest = rest[_padded(size) :]


def _data_bytes(unit: _Unit) -> int:
    bits, groups = unit.number(b"BITPIX"), unit.number(b"GCOUNT", 1)
    if bits not in _TYPES or not 0 <= unit.number(b"NAXIS") <= 999:
        raise damaged("a FITS header has a BITPIX or NAXIS that it cannot have")
    lengths, heap = unit.shape, unit.number(b"PCOUNT")
    if min(groups, heap, *lengths) < 0:
        raise damaged("a FITS header has a negative length")
    if unit.value(b"GROUPS") == b"T":
        lengths = lengths[:-1]
    count = int(groups * (heap + math.prod(lengths))) if lengths else 0
    return abs(bits) // 8 * max(count, math.prod(lengths) * unit.is_image)  # type: ignore[no-any-return]


def _part(unit: _Unit) -> Part:
    shape, dtype = unit.shape, np.dtype(_TYPES[unit.number(b"BITPIX")])
    slope, intercept = unit.number(b"BSCALE", 1), unit.number(b"BZERO")
    if not (slope and math.isfinite(slope) and math.isfinite(intercept)):
        raise damaged(f"its BSCALE is {slope} and its BZERO {intercept}")
    samples: Any = Stored(unit.data.file, unit.data.start, shape, dtype)
    packing, scaling, metadata = Packing(order=">"), None, {}
    blank = unit.number(b"BLANK") if dtype.kind != "f" and unit.value(b"BLANK") else None
    if not (isinstance(blank, int) and np.iinfo(dtype).min <= blank <= np.iinfo(dtype).max):
        blank = None
    top_bit = 2 ** (8 * dtype.itemsize - 1)
    if dtype.kind != "f" and (slope, intercept) == (1, top_bit if dtype.kind == "i" else -top_bit):
        samples, packing = _OtherSign(samples), replace(packing, coding="offset")
        blank = None if blank is None else blank + int(intercept)
    elif (slope, intercept, blank) != (1, 0, None):
        shown = np.dtype("f4" if dtype.itemsize <= 2 or dtype == ">f4" else "f8")
        scaling = Scaling(float(slope), float(intercept), shown, blank)
    if blank is not None:
        metadata = nodata_entry(blank, samples.dtype)
    storage, places = run_of(unit.data.start, math.prod(shape), dtype.itemsize, packing)
    is_picture = len(shape) == 2 and suits_image(shape, scaling.dtype if scaling else samples.dtype)
    array = Array(samples, metadata)
    return Part(storage, places, lambda: array, scaling, page_shape=shape * is_picture)


@dataclass(frozen=True)
class _OtherSign:
    """FITS lacks unsigned words and signed bytes, and stores them half their range off."""

    stored: Stored

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        size = self.stored.dtype.itemsize
        return np.dtype("i1" if size == 1 else f"u{size}")

    def __getitem__(self, box: Any) -> Samples:
        size = self.dtype.itemsize
        return np.asarray(self.stored[box].astype(f"u{size}") ^ 1 << 8 * size - 1).view(self.dtype)


def _padded(size: int) -> int:
    return size + -size % _BLOCK_BYTES


def _sum(span: Span) -> int:
    """The ones' complement sum of its 32-bit words."""
    words = (np.frombuffer(it + bytes(-len(it) % 4), ">u4") for it in span.blocks())
    return _folded(sum(int(it.sum(dtype=np.uint64)) for it in words))


def _folded(total: int) -> int:
    return total and (total - 1) % _ALL_ONES + 1


def _as_text(checksum: int) -> bytes:
    """Each byte is spread over four letters that sum to it, in four words."""
    columns = []
    for byte in checksum.to_bytes(4):
        letters = [ord("0") + byte // 4] * 4
        letters[0] += byte % 4
        for first in (0, 2):
            while _PUNCTUATION & {letters[first], letters[first + 1]}:
                letters[first : first + 2] = letters[first] + 1, letters[first + 1] - 1
        columns.append(letters)
    text = bytes(letter for word in zip(*columns, strict=True) for letter in word)
    return text[-1:] + text[:-1]  # It starts one byte before a word.


def _set_text(unit: _Unit, keyword: bytes, text: bytes) -> None:
    if keyword in unit.cards:
        card = unit.card(keyword)
        comment = card.find(b" /", _VALUE_COLUMN)
        start = (b"%-8s= '%-8s'" % (keyword, text)).ljust(max(comment, 0))
        unit.header.file.seek(unit.cards[keyword])
        unit.header.file.write(
            (start + card[comment:] * (comment > 0)).ljust(_CARD_BYTES)[:_CARD_BYTES]
        )
