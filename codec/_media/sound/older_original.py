"""Only for older streams, which hold the rest of a sound's file in their entry `original`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from subband._media.metadata import Metadata
from subband._media.sound.pcm import WIDTHS, Pcm
from subband._stream.container import inflate
from subband._stream.fields import FieldReader, malformed
from subband._values.signals import Sound

_MAX_BYTES = 24 << 20

_CODINGS = (None, *WIDTHS)
_NEGATIVE_ZERO, _POSITIVE_ZERO = 0x7F, 0xFF
_MOST_COPIES = 1024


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


def _read_copying(reader: FieldReader, metadata: Metadata) -> bytes:
    data = bytearray()
    for _ in range(reader.uint("number of copies", high=_MOST_COPIES)):
        data += reader.blob("original")
        entry, offset = metadata.get(reader.text("copied entry"), b""), reader.uint("offset")
        data += entry[offset : offset + reader.uint("copy", high=max(_MAX_BYTES - len(data), 0))]
    return bytes(data) + reader.blob("original")
