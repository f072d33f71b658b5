"""The bytes of a file that are not samples. They are one chunk, deflated where that pays."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import BinaryIO

import numpy as np

from subband._kept.header import MAX_COPIES, Copy
from subband._kernels.threads import in_parallel
from subband._media.span import Span
from subband._stream.container import LongChunk, Stream
from subband._stream.fields import malformed
from subband._stream.temporary import temporary_file
from subband._values.options import EncodeOptions

_BLOCK_BYTES = 1 << 20
# Past this size, deflate is tried only if one of a few probes shrinks to that share.
_PROBED_BYTES, _PROBES, _PROBE_BYTES, _PROMISING_SHARE = 32 << 20, 64, 1 << 16, 0.98
# Runs that the metadata holds too, such as cover art, are looked for by a key at every stride.
_KEY_BYTES, _STRIDE, _MOST_KEYS = 64, 1024, 64
_MOST_SEARCHED_BYTES = 64 << 20


def gaps_between(holes: Iterable[Sequence[int]], size: int) -> Iterator[range]:
    """What is left of a file. Each hole starts with its offset and its size."""
    done = 0
    for offset, length, *_ in sorted(tuple(hole) for hole in holes if hole[1]):
        yield range(done, offset)
        done = offset + length
    yield range(done, size)


def chunk_of(spans: Sequence[Span], options: EncodeOptions) -> tuple[LongChunk, bool]:
    """The chunk, and whether it is deflated. Blocks are deflated apart, so each may take a core."""
    plain = LongChunk(sum(map(len, spans)), lambda: _blocks(spans))
    if len(plain) > _PROBED_BYTES and not _is_promising(max(spans, key=len)):
        return plain, False

    def deflated(block: bytes) -> bytes:
        packer = zlib.compressobj(9 if len(plain) < _BLOCK_BYTES else 6, wbits=-15, memLevel=9)
        is_all = len(block) == len(plain)
        return packer.compress(block) + packer.flush(zlib.Z_FINISH if is_all else zlib.Z_SYNC_FLUSH)

    def blocks() -> Iterator[bytes]:
        return Span.whole(file).blocks()

    file = temporary_file()
    for done, block in enumerate(in_parallel(deflated, plain.blocks(), options.threads), 1):
        file.write(block)
        if options.progress and len(plain) > _BLOCK_BYTES:
            options.progress(min(done * _BLOCK_BYTES, len(plain)), len(plain))
    if len(plain) > _BLOCK_BYTES:
        file.write(zlib.compress(b"", wbits=-15))
    return (LongChunk(file.tell(), blocks), True) if file.tell() < len(plain) else (plain, False)


def read_kept(stream: Stream, is_deflated: bool) -> Iterator[bytes]:
    """The inverse of `chunk_of`, in blocks."""
    if not is_deflated:
        yield from stream.chunk_blocks(0)
        return
    inflater = zlib.decompressobj(wbits=-15)
    try:
        for block in stream.chunk_blocks(0):
            while data := inflater.decompress(block, _BLOCK_BYTES):
                yield data
                block = inflater.unconsumed_tail
    except zlib.error:
        stream.check_chunk(0)
        raise malformed("its kept bytes cannot be unpacked") from None


def find_copies(file: BinaryIO, gaps: Iterable[range], metadata: Mapping[str, bytes]) -> list[Copy]:
    entries = {name: it for name, it in metadata.items() if len(it) >= _STRIDE + _KEY_BYTES}
    copies, done, searched = list[Copy](), 0, 0
    for gap in gaps if entries else ():
        if len(gap) > _STRIDE and (searched := searched + len(gap)) <= _MOST_SEARCHED_BYTES:
            for copy in sorted(_shared_runs(Span(file, gap.start, gap.stop), entries)):
                if copy.offset >= done:
                    copies.append(copy)
                    done = copy.offset + copy.size
    return copies[:MAX_COPIES]


def _shared_runs(span: Span, entries: Mapping[str, bytes]) -> Iterator[Copy]:
    data = bytes(span)
    for name, entry in entries.items():
        start = _STRIDE
        for _ in range(_MOST_KEYS):
            if start + _KEY_BYTES > len(entry):
                break
            if (offset := data.find(entry[start : start + _KEY_BYTES])) >= 0:
                size = min(len(data) - offset, len(entry) - start)
                ours = np.frombuffer(data, np.uint8, size, offset)
                differs = ours != np.frombuffer(entry, np.uint8, size, start)
                size = int(differs.argmax()) if differs.any() else size
                yield Copy(span.start + offset, size, name, start)
                start += size
            start += _STRIDE


def _blocks(spans: Iterable[Span]) -> Iterator[bytes]:
    held = bytearray()
    for block in (block for span in spans for block in span.blocks(_BLOCK_BYTES)):
        held += block
        if len(held) >= _BLOCK_BYTES:
            yield bytes(held[:_BLOCK_BYTES])
            del held[:_BLOCK_BYTES]
    if held:
        yield bytes(held)


def _is_promising(span: Span) -> bool:
    probes = (span.read(len(span) * n // _PROBES, _PROBE_BYTES) for n in range(_PROBES))
    return any(len(zlib.compress(it, 1)) < _PROMISING_SHARE * len(it) for it in probes)
