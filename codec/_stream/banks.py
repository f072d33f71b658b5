"""A bank or a tree in a stream's header."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from subband._stream.compact_banks import (
    LARGEST_TAP,
    lattice_fields,
    lifted_fields,
    modulated_fields,
    read_lattice,
    read_lifted,
    read_modulated,
    read_short_filters,
    suits_short_filters,
    write_short_filters,
)
from subband._stream.fields import FieldReader, FieldWriter, malformed, unsupported
from subband.design._banks.bank import Bank, FloatArray, Tree, same_taps
from subband.design._banks.edges import MAX_EDGED_TAPS, EdgedBank, are_affordable, edged_bank
from subband.design._banks.filtered import Filtered
from subband.design._banks.limits import MAX_BANDS, MAX_CHANNELS, MAX_DEPTH, MAX_TAPS
from subband.design._banks.pyramid import from_chain, lowest_chain
from subband.design._errors import SubbandError
from subband.design._io.load import catalogue_bank

# A stream names a shipped bank by its place here, so this list only ever grows at its end.
SHIPPED = (
    "lp-4x8", "lp-4x16", "lp-8x16", "lp-8x24", "lp-8x32", "lp-16x32",
    "dct-2", "dct-4", "dct-8", "dct-16", "dct-32", "photo-8x48", "photo-4x24",
)  # fmt: skip

_BY_TAPS, _REPEATED, _FIRST_SHIPPED = range(3)
# These follow the shipped banks' numbers, and leave them room to grow.
_LATTICE, _FILTERED, _EDGED, _MODULATED, _PYRAMID, _LIFTED = range(120, 126)
# The kinds that wrap another bank. Each may wrap those after it.
_WRAPPERS = _EDGED, _FILTERED
# The fields that each carried bank was read from. Written again, it must be the very same bank.
_FIELDS: WeakKeyDictionary[Bank, bytes] = WeakKeyDictionary()
_NAME_BYTES = 64


class _Compact(NamedTuple):
    """A kind that is a name and a blob of parameters. `fields` is None for other kinds of bank."""

    fields: Callable[[Bank], bytes | None]
    read: Callable[[bytes, str], Bank]


_COMPACT = {
    _LATTICE: _Compact(lattice_fields, read_lattice),
    _MODULATED: _Compact(modulated_fields, read_modulated),
    _LIFTED: _Compact(lifted_fields, read_lifted),
}


def write_tree(writer: FieldWriter, tree: Tree) -> None:
    """Banks that are not shipped go in rounded: code with `as_carried(tree)`."""
    added = _added_levels(tree)
    writer.text(_short(tree.label or "") if added is None else "")
    if added is not None:
        writer.uint(_PYRAMID)
        writer.uint(added)
    _write_node(writer, tree, [])


def read_tree(reader: FieldReader) -> Tree:
    label, start, added = reader.text("tree name"), reader.position, None
    if reader.uint("bank") == _PYRAMID:
        added = reader.uint("number of repeats")
    else:
        reader.position = start
    root = _NodeReader(reader).node()
    if added is not None:
        if added >= len(chain := lowest_chain(root)):
            raise malformed("its tree has fewer levels than it repeats")
        label = from_chain(chain[: len(chain) - added]).name
    return _shared_tree(root.bank, root.children, label or None)


def as_carried(tree: Tree) -> Tree:
    """The tree as the decoder will have it."""
    writer = FieldWriter()
    write_tree(writer, tree)
    return read_tree(FieldReader(bytes(writer.data)))


def _added_levels(tree: Tree) -> int | None:
    """The levels below the tree that the label spells, if all repeat its last bank."""
    chain = lowest_chain(tree)
    for count in range(len(chain) if tree.label else 0, 0, -1):
        if from_chain(chain[:count]).name == tree.label:
            return len(chain) - count
        if chain[count - 2].bank is not chain[-1].bank:
            break
    return None


def _write_node(writer: FieldWriter, tree: Tree, carried: list[Bank]) -> None:
    bank = tree.bank
    earlier = [n for n, other in enumerate(carried) if same_taps(bank, other)]
    if bank.name in SHIPPED and same_taps(bank, catalogue_bank(bank.name)):
        writer.uint(_FIRST_SHIPPED + SHIPPED.index(bank.name))
    elif earlier:
        writer.uint(_REPEATED)
        writer.uint(earlier[0])
    else:
        writer.raw(_FIELDS.get(bank) or _carried_fields(bank))
        carried.append(bank)
    children = [(channel, child) for channel, child in enumerate(tree.children) if child]
    writer.uint(len(children))
    for channel, child in children:
        writer.uint(channel)
        _write_node(writer, child, carried)


def _carried_fields(bank: Bank) -> bytes:
    writer = FieldWriter()
    compact = ((kind, fields) for kind, it in _COMPACT.items() if (fields := it.fields(bank)))
    if isinstance(bank, EdgedBank):
        writer.uint(_EDGED)
        _write_node(writer, Tree(bank.base), [])
        for number in (*bank.shifts, bank.lead):
            writer.uint(number)
    elif (filtered := Filtered.of(bank)) and suits_short_filters(filtered):
        writer.uint(_FILTERED)
        writer.text(_short(bank.name))
        _write_node(writer, Tree(filtered.base), [])
        write_short_filters(writer, filtered)
    elif found := next(compact, None):
        kind, fields = found
        writer.uint(kind)
        writer.text(_short(bank.name))
        writer.blob(fields)
    else:
        writer.uint(_BY_TAPS)
        _write_bank(writer, bank)
    return bytes(writer.data)


class _NodeReader:
    """A few bytes can stand for many taps or much work, so limits are checked as banks come."""

    def __init__(self, reader: FieldReader, wrappers: tuple[int, ...] = _WRAPPERS) -> None:
        self._reader, self._wrappers = reader, wrappers
        self._carried: list[Bank] = []
        self._bands = 1

    def node(self, depth: int = 1) -> Tree:
        reader, bank = self._reader, self._bank()
        self._bands += bank.channels - 1
        count = reader.uint("number of subtrees", high=bank.channels)
        if self._bands > MAX_BANDS or (count and depth == MAX_DEPTH):
            raise malformed("its tree is too large")
        children: list[Tree | None] = [None] * bank.channels
        channel = -1
        for _ in range(count):
            channel = reader.uint("channel", channel + 1, bank.channels - 1)
            children[channel] = self.node(depth + 1)
        return _shared_tree(bank, tuple(children), None)

    def _bank(self) -> Bank:
        reader = self._reader
        start, kind = reader.position, reader.uint("bank")
        if kind in (_BY_TAPS, *_COMPACT, *self._wrappers):
            self._carried.append(bank := self._carried_bank(kind))
            _FIELDS[bank] = reader.since(start)
            return bank
        if kind == _REPEATED:
            return self._carried[reader.uint("repeated bank", high=len(self._carried) - 1)]
        if kind - _FIRST_SHIPPED < len(SHIPPED):
            return catalogue_bank(SHIPPED[kind - _FIRST_SHIPPED])
        raise unsupported(f"bank number {kind}")

    def _carried_bank(self, kind: int) -> Bank:
        reader = self._reader
        if kind == _BY_TAPS:
            return _read_bank(reader)
        if kind == _EDGED:
            return self._edged(self._base(kind))
        name = reader.text("bank name")
        if kind in _COMPACT:
            return _COMPACT[kind].read(reader.blob("bank's parameters"), name)
        bank = read_short_filters(reader, self._base(kind)).bank(name)
        if np.abs([bank.analysis, bank.synthesis]).max() > LARGEST_TAP:
            raise malformed("a filter's taps are out of range")
        return bank

    def _base(self, wrapper: int) -> Bank:
        """A node with no subtrees, and with a count of carried banks of its own."""
        inner = _WRAPPERS[_WRAPPERS.index(wrapper) + 1 :]
        return _NodeReader(self._reader, inner).node(MAX_DEPTH).bank

    def _edged(self, base: Bank) -> Bank:
        reader, most = self._reader, (MAX_EDGED_TAPS - base.length) // base.channels
        shifts = tuple(reader.uint("channel's shift", high=most) for _ in range(base.channels))
        lead = reader.uint("lead", high=base.length + (max(shifts) - 1) * base.channels)
        bank = edged_bank(base, shifts, lead)
        if not are_affordable([*self._carried, bank]):
            raise malformed("its tree has too many boundary filters")
        if not has_tame_edges(bank):
            raise malformed("its bank has no boundary filters")
        return bank


def has_tame_edges(bank: EdgedBank) -> bool:
    """Whether a stream can have its boundary filters."""
    return all((np.abs(edge.synthesis) <= LARGEST_TAP).all() for edge in bank.edges)


def _write_bank(writer: FieldWriter, bank: Bank) -> None:
    if max(np.abs(bank.analysis).max(), np.abs(bank.synthesis).max()) > LARGEST_TAP:
        raise SubbandError(f"{bank.name} has taps beyond {LARGEST_TAP:g}; scale its filters.")
    analysis, synthesis = bank.analysis.astype("<f4"), bank.synthesis.astype("<f4")
    paraunitary = np.array_equal(analysis[:, ::-1], synthesis)
    writer.text(_short(bank.name))
    writer.uint(bank.channels)
    writer.uint(bank.length)
    writer.uint(int(paraunitary))
    for taps in synthesis if paraunitary else (*synthesis, *analysis):
        symmetry = next((s for s in (1, -1) if np.array_equal(taps, s * taps[::-1])), 0)
        writer.sint(symmetry)
        writer.raw(taps[: (len(taps) + 1) // 2 if symmetry else None].tobytes())


def _read_bank(reader: FieldReader) -> Bank:
    name = reader.text("bank name")
    channels = reader.uint("number of channels", 2, MAX_CHANNELS)
    length = reader.uint("filter length", channels, MAX_TAPS)
    paraunitary = reader.uint("bank kind", high=1)
    rows = [_read_filter(reader, length) for _ in range(channels * (2 - paraunitary))]
    return _shared_bank(name, channels, length, np.array(rows).tobytes())


def _read_filter(reader: FieldReader, length: int) -> FloatArray:
    symmetry = reader.sint("filter symmetry", -1, 1)
    stored = (length + 1) // 2 if symmetry else length
    taps = np.frombuffer(reader.raw("filter", 4 * stored), "<f4")
    if not (np.abs(taps) <= LARGEST_TAP).all():
        raise malformed("a filter's taps are out of range")
    return np.concatenate([taps, symmetry * taps[: length - stored][::-1]], dtype=np.float64)


# The transform caches its tables by identity, so equal banks and trees are made one object.
_shared_tree = functools.lru_cache(maxsize=256)(Tree)


@functools.lru_cache(maxsize=16)
def _shared_bank(name: str, channels: int, length: int, taps: bytes) -> Bank:
    synthesis, *analysis = np.frombuffer(taps).reshape(-1, channels, length)
    return Bank(analysis[0] if analysis else synthesis[:, ::-1], synthesis, name, verbatim=True)


def _short(name: str) -> str:
    printable = "".join(letter if letter.isprintable() else "?" for letter in name)
    return printable.encode()[:_NAME_BYTES].decode(errors="ignore")
