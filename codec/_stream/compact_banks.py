"""Banks that a stream carries by a few rounded parameters, in place of their taps."""

from __future__ import annotations

import functools

import numpy as np

from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband.design._banks import lifting
from subband.design._banks.bank import Bank, FloatArray
from subband.design._banks.filtered import Filtered
from subband.design._banks.lapped import lapped_bank, matrices_of
from subband.design._banks.limits import MAX_CHANNELS, MAX_TAPS
from subband.design._banks.modulated import angles_of, modulated_bank
from subband.design._errors import SubbandError

LARGEST_TAP = 2.0**16

_MOST_CHANNELS, _MOST_BLOCKS, _MOST_SHORT_TAPS = 32, 32, 255
_MOST_STEPS = 32
_MANTISSA_BITS, _EXPONENTS = 15, 16
# A lattice must give the taps to within this share of the largest.
_TOLERANCE = 1e-3
# The steps of an angle in a full circle.
_TURN = 1 << 16


@functools.lru_cache(maxsize=64)
def lattice_fields(bank: Bank) -> bytes | None:
    """Those of a linear-phase lattice, if the bank's taps are one's."""
    if bank.channels > _MOST_CHANNELS or bank.length > _MOST_BLOCKS * bank.channels:
        return None
    with np.errstate(all="ignore"):
        if (found := matrices_of(bank)) is None or not np.abs(found[0]).max() < 2**_EXPONENTS:
            return None
        (matrices, is_symmetric), writer = found, FieldWriter()
        writer.uint(bank.channels // 2)
        writer.uint(len(matrices) - 1)
        writer.uint(int(is_symmetric @ 2 ** np.arange(bank.channels)))
        for matrix in matrices:
            _write_numbers(writer, matrix)
        rebuilt = _rebuilt(FieldReader(bytes(writer.data)), bank.name)
    if rebuilt is None:
        return None
    sides = (rebuilt.analysis, bank.analysis), (rebuilt.synthesis, bank.synthesis)
    is_near = all(np.abs(a - b).max() < _TOLERANCE * np.abs(b).max() for a, b in sides)
    return bytes(writer.data) if is_near else None


@functools.lru_cache(maxsize=16)
def read_lattice(fields: bytes, name: str) -> Bank:
    with np.errstate(all="ignore"):
        bank = _rebuilt(reader := FieldReader(fields), name)
    reader.finish()
    if bank is None:
        raise malformed("its lattice has no inverse")
    return bank


@functools.lru_cache(maxsize=16)
def modulated_fields(bank: Bank) -> bytes | None:
    """The lattice of the prototype, if the bank's taps are a cosine-modulated bank's."""
    if (angles := angles_of(bank)) is None:
        return None
    writer = FieldWriter()
    writer.uint(bank.channels)
    writer.uint(len(angles))
    writer.raw((np.rint(angles * (_TURN / 2 / np.pi)) % _TURN).astype("<u2").tobytes())
    return bytes(writer.data)


@functools.lru_cache(maxsize=4)
def read_modulated(fields: bytes, name: str) -> Bank:
    reader = FieldReader(fields)
    channels = reader.uint("number of channels", 2, MAX_CHANNELS)
    stages = reader.uint("number of stages", 1, MAX_TAPS // (2 * channels))
    steps = np.frombuffer(reader.raw("angles", 2 * stages * (channels // 2)), "<u2")
    reader.finish()
    return modulated_bank(steps.astype(np.int64).reshape(stages, -1), _TURN, channels, name)


def lifted_fields(bank: Bank) -> bytes | None:
    """The lifting steps and the two scales, if the bank's taps are such a pair's."""
    if not (found := lifting.steps_of(bank)) or len(found[0]) > _MOST_STEPS:
        return None
    fields = np.concatenate(found).astype("<f4").tobytes()
    return fields if _lifted_sides(fields) else None


@functools.lru_cache(maxsize=16)
def read_lifted(fields: bytes, name: str) -> Bank:
    if len(fields) % 4 or not 3 <= len(fields) // 4 <= _MOST_STEPS + 2:
        raise malformed("its lifting steps are too few or too many")
    if not (sides := _lifted_sides(fields)):
        raise malformed("a filter's taps are out of range")
    return Bank(*sides, name, verbatim=True)


def _lifted_sides(fields: bytes) -> tuple[FloatArray, FloatArray] | None:
    with np.errstate(all="ignore"):
        numbers = np.frombuffer(fields, "<f4").astype(np.float64)
        sides = lifting.scaled(numbers[:-2], numbers[-2:])
    return sides if (np.abs(sides) <= LARGEST_TAP).all() else None


def write_short_filters(writer: FieldWriter, filtered: Filtered) -> None:
    reach = filtered.pre.shape[1] // 2
    writer.uint(reach)
    for halves in np.stack([filtered.pre, filtered.post], axis=1)[..., reach:]:
        writer.uint(is_used := bool((halves != np.eye(1, reach + 1)).any()))
        if is_used:
            _write_numbers(writer, halves)


def suits_short_filters(filtered: Filtered) -> bool:
    is_small = np.abs([filtered.pre, filtered.post]).max() < 2 ** (_EXPONENTS - 1)
    return bool(is_small) and filtered.pre.shape[1] <= _MOST_SHORT_TAPS


def read_short_filters(reader: FieldReader, base: Bank) -> Filtered:
    most = min(_MOST_SHORT_TAPS // 2, (MAX_TAPS - base.length) // (2 * base.channels))
    reach = reader.uint("length of the short filters", high=most)
    halves = np.tile(np.eye(1, reach + 1), (base.channels, 2, 1))
    for band in halves:
        if reader.uint("use of the short filters", high=1):
            band[...] = _read_numbers(reader, band.shape)
    whole = np.concatenate([halves[..., :0:-1], halves], axis=2)
    return Filtered(base, whole[:, 0], whole[:, 1])


def _rebuilt(reader: FieldReader, name: str) -> Bank | None:
    half = reader.uint("half of the channels", 1, _MOST_CHANNELS // 2)
    blocks = reader.uint("number of blocks", 1, _MOST_BLOCKS)
    is_symmetric = reader.uint("symmetries", high=4**half - 1) >> np.arange(2 * half) & 1 > 0
    matrices = np.array([_read_numbers(reader, (half, half)) for _ in range(blocks + 1)])
    if is_symmetric.sum() != half:
        return None
    try:
        bank = lapped_bank(matrices, is_symmetric, name)
    except SubbandError:
        return None
    return bank if np.abs([bank.analysis, bank.synthesis]).max() <= LARGEST_TAP else None


def _write_numbers(writer: FieldWriter, rows: FloatArray) -> None:
    """With one exponent for all. A row whose sum is 0 keeps it, so that no DC leaks."""
    exponent = max(int(np.frexp(np.abs(rows).max() * 1.001)[1]), 0)
    sums = np.rint(np.ldexp(rows, _MANTISSA_BITS - exponent).cumsum(axis=1))
    writer.uint(exponent)
    writer.raw(np.diff(sums, prepend=0).astype("<i2").tobytes())


def _read_numbers(reader: FieldReader, shape: tuple[int, ...]) -> FloatArray:
    exponent = reader.uint("exponent", high=_EXPONENTS + 1)
    numbers = np.frombuffer(reader.raw("parameters", 2 * shape[0] * shape[1]), "<i2")
    return np.ldexp(numbers.reshape(shape).astype(np.float64), exponent - _MANTISSA_BITS)
