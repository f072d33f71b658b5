"""Ways to spoil bytes."""

from __future__ import annotations

import io
import struct
import zlib
from dataclasses import replace
from random import Random

from subband._jpeg import header as jpeg_header
from subband._kept import header as kept_header
from subband._stream.container import MAGIC, MEDIA, Stream, write_stream
from subband._stream.fields import FieldReader, FieldWriter

_EDGES = (0, 1, 2, 3, 127, 128, 255, 256, 2**11, 2**16 - 1, 2**22, 2**31, 2**32, 2**63 - 1, 2**64)
_FLOATS = (0.0, -1.0, 1e-45, 1e-20, 1e20, 3e38, float("inf"), float("nan"))
_LEAD_BYTES = len(MAGIC) + 1


def damaged(data: bytes, rng: Random) -> bytes:
    """`data` after one or a few accidents. It always differs from `data`."""
    spoiled = data
    while spoiled == data or rng.random() < 0.3:
        spoiled = _accident(spoiled, rng)
    return spoiled


def fuzzed(data: bytes, rng: Random, donor: bytes) -> bytes:
    """A stream with nonsense in it, and checksums that are valid."""
    stream = Stream(io.BytesIO(data))
    medium, fields, metadata = stream.medium, stream.fields, dict(stream.metadata)
    chunks = _chunks(stream)
    part = rng.random()
    if part < 0.05:
        return _with_fuzzed_frame(data, rng)
    # Damage to deflated bytes seldom gets past inflating them, so these are spoiled inside.
    if part < 0.2 and medium == "file" and (kept := kept_header.read_header(stream)).parts:
        table = damaged(zlib.decompress(kept.table, wbits=-15), rng)
        fields = replace(kept, table=zlib.compress(table, wbits=-15)).pack()
    elif part < 0.3 and medium == "jpeg":
        own = jpeg_header.read_header(stream)
        skeleton, choices = jpeg_header.read_skeleton(stream, own)
        if part < 0.1:
            choices = damaged(choices, rng)
        else:
            skeleton = damaged(skeleton, rng)
        chunks[0] = jpeg_header.pack_skeleton(skeleton, choices, own)
    elif part < 0.5:
        fields = damaged(fields, rng)
    elif part < 0.6 and metadata:
        name = rng.choice(list(metadata))
        metadata[name] = damaged(metadata[name], rng)
    elif 0.6 <= part < 0.63:
        medium = rng.choice(MEDIA)
        chunks = rng.choices([*chunks, b""], k=rng.randrange(2 * len(chunks) + 2))
    elif 0.63 <= part < 0.68:
        foreign = _chunks(Stream(io.BytesIO(donor))) or [b""]
        chunks = [rng.choice(foreign) for _ in chunks]
    elif chunks:
        number = rng.randrange(len(chunks))
        chunks[number] = damaged(chunks[number], rng)
    sink = io.BytesIO()
    write_stream(sink, medium, fields, metadata, chunks)
    return sink.getvalue()


def _chunks(stream: Stream) -> list[bytes]:
    return [stream.chunk(number) for number in range(len(stream.chunk_sizes))]


def _with_fuzzed_frame(data: bytes, rng: Random) -> bytes:
    """The container's own fields, which `write_stream` would never get wrong."""
    reader, writer = FieldReader(data), FieldWriter()
    writer.raw(reader.raw("lead", _LEAD_BYTES))
    writer.blob(damaged(reader.blob("header"), rng))
    writer.raw(zlib.crc32(writer.data).to_bytes(4, "little"))
    return bytes(writer.data) + data[reader.position + 4 :]


def _accident(data: bytes, rng: Random) -> bytes:
    # Half the time near the start, where the fields that steer everything else are.
    at = rng.randrange(max(1, len(data) if rng.random() < 0.5 else min(len(data), 48)))
    length = 1 << rng.randrange(10)
    old = data[at] if data else 0
    number = FieldWriter()
    number.uint(rng.choice(_EDGES))
    removed, inserted = rng.choice(
        [
            *[(1, bytes([old ^ 1 << rng.randrange(8)]))] * 3,
            *[(1, bytes([(old + rng.choice((-2, -1, 1, 2))) % 256]))] * 2,
            *[(1, rng.randbytes(1))] * 2,
            *[(rng.choice((1, 1, 2)), bytes(number.data))] * 2,
            (4, struct.pack("<f", rng.choice(_FLOATS))),
            (length, rng.randbytes(length)),
            (length, bytes([rng.choice((0, 255))]) * length),
            (length, b""),
            (len(data), b""),
            (0, data[at : at + length]),
            (len(data), data[at:] + rng.randbytes(length)),
        ]
    )
    return data[:at] + inserted + data[at + removed :]
