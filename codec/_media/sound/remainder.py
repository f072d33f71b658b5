"""All that an uncompressed sound's file holds beside its samples, so that it can be rebuilt."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from subband._media.metadata import Metadata
from subband._media.sound.contents import Contents
from subband._media.sound.pcm import WIDTHS, Pcm
from subband._media.span import Span
from subband._stream.container import inflate
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.signals import Sound

MAX_BYTES = 24 << 20

_CODINGS = (None, *WIDTHS)
_NEGATIVE_ZERO, _POSITIVE_ZERO = 0x7F, 0xFF
# Runs that the metadata holds too, such as cover art, are looked for by a probe at every stride.
_PROBE, _STRIDE, _MOST_PROBES = 64, 1024, 64
_MOST_COPIES = 1024


def remainder_of(file: BinaryIO, contents: Contents, metadata: Metadata) -> bytes | None:
    """None if it would be over MAX_BYTES. Compressed sound is all remainder."""
    whole, pcm, writer = Span.whole(file), contents.pcm, FieldWriter()
    samples = whole[:0]
    if pcm and isinstance(data := contents.data[0], Span):
        samples = data[: len(data) - len(data) % pcm.frame_bytes]
    if len(whole) - len(samples) > MAX_BYTES:
        return None
    writer.choice(pcm.coding if pcm else None, _CODINGS)
    if pcm:
        for number in (pcm.width, pcm.order == ">", len(contents.order or ())):
            writer.uint(number)
        for channel in contents.order or ():
            writer.uint(channel)
        writer.blob(_signs_of_zeros(samples) if pcm.coding == "ULAW" else b"")
    for part in (whole[: samples.start], whole[samples.stop :]):
        _write_copying(writer, bytes(part), metadata)
    return bytes(writer.data)


def rebuilt_file(remainder: bytes, sound: Sound) -> Iterator[bytes]:
    """In pieces. `sound` has the stream's samples and metadata."""
    reader = FieldReader(remainder)
    samples: Iterable[bytes] = ()
    if coding := reader.choice("coding of samples", _CODINGS):
        width, order = reader.uint("sample width"), reader.choice("byte order", "<>")
        count = reader.uint("number of channels", high=sound.channels)
        places = [reader.uint("channel", high=count - 1) for _ in range(count)]
        if width not in WIDTHS[coding] or count not in (0, sound.channels):
            raise malformed("its original does not fit its sound")
        pcm = Pcm(coding, width, order, sound.channels, sound.sample_rate)
        blocks = (it.take(np.argsort(places), 1) if places else it for it in sound.blocks())
        samples = _with_signs(map(pcm.pack, blocks), reader.blob("signs of zeros"), sound)
    head, tail = (_read_copying(reader, sound.metadata) for _ in range(2))
    reader.finish()
    yield head
    yield from samples
    yield tail


def _signs_of_zeros(samples: Span) -> bytes:
    """µ-law has two codes for 0. A bit for each zero, deflated; nothing if all are positive."""
    packer, parts, held, is_needed = zlib.compressobj(9, wbits=-15), [], np.zeros(0, bool), False
    for block in samples.blocks():
        codes = np.frombuffer(block, np.uint8)
        held = np.append(held, codes[codes | 0x80 == _POSITIVE_ZERO] == _NEGATIVE_ZERO)
        is_needed, whole = is_needed or bool(held.any()), len(held) - len(held) % 8
        parts.append(packer.compress(np.packbits(held[:whole]).tobytes()))
        held = held[whole:]
    parts += [packer.compress(np.packbits(held).tobytes()), packer.flush()]
    return b"".join(parts) if is_needed else b""


def _with_signs(blocks: Iterable[bytes], signs: bytes, sound: Sound) -> Iterator[bytes]:
    if not signs:
        yield from blocks
        return
    most = (sound.frames or 0) * sound.channels // 8 + 1
    bits, done = np.frombuffer(inflate(signs, most, "signs of zeros"), np.uint8), 0
    for block in blocks:
        codes = np.frombuffer(block, np.uint8).copy()
        zeros = np.flatnonzero(codes == _POSITIVE_ZERO)
        own = np.unpackbits(bits[done // 8 :], count=done % 8 + len(zeros))[done % 8 :]
        codes[zeros[own > 0]] = _NEGATIVE_ZERO
        done += len(zeros)
        yield codes.tobytes()


def _write_copying(writer: FieldWriter, data: bytes, metadata: Metadata) -> None:
    done, copies = 0, []
    for start, name, offset, size in sorted(_shared_runs(data, metadata))[:_MOST_COPIES]:
        if start >= done:
            copies.append((data[done:start], name, offset, size))
            done = start + size
    writer.uint(len(copies))
    for literal, name, offset, size in copies:
        writer.blob(literal)
        writer.text(name)
        writer.uint(offset)
        writer.uint(size)
    writer.blob(data[done:])


def _read_copying(reader: FieldReader, metadata: Metadata) -> bytes:
    data = bytearray()
    for _ in range(reader.uint("number of copies", high=_MOST_COPIES)):
        data += reader.blob("original")
        entry, offset = metadata.get(reader.text("copied entry"), b""), reader.uint("offset")
        data += entry[offset : offset + reader.uint("copy", high=max(MAX_BYTES - len(data), 0))]
    return bytes(data) + reader.blob("original")


def _shared_runs(data: bytes, metadata: Metadata) -> Iterator[tuple[int, str, int, int]]:
    """Each as its start in `data`, its entry, its start there, and its size."""
    for name, entry in metadata.items():
        offset = _STRIDE
        for _ in range(_MOST_PROBES):
            if offset + _PROBE > len(entry):
                break
            if (start := data.find(entry[offset : offset + _PROBE])) >= 0:
                size = min(len(data) - start, len(entry) - offset)
                ours = np.frombuffer(data, np.uint8, size, start)
                differs = ours != np.frombuffer(entry, np.uint8, size, offset)
                size = int(differs.argmax()) if differs.any() else size
                yield start, name, offset, size
                offset += size
            offset += _STRIDE
