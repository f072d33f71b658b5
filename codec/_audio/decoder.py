"""A stream to sound, chunk by chunk."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from subband._audio.header import Header, Place, period_and_margin, read_header
from subband._audio.parts import read_parts
from subband._audio.samples import silence_of
from subband._audio.transform.overlap_add import ChunkSignal, join
from subband._kernels.threads import in_parallel
from subband._stream.container import Stream
from subband._values.options import DecodeOptions
from subband._values.signals import Samples, Sound
from subband.design._errors import SubbandError, warn

Part = TypeVar("Part")

_SPANS_NAMED = 5


def decode(stream: Stream, options: DecodeOptions) -> Sound:
    """Nothing is decoded until the sound's blocks are asked for."""
    header = read_header(stream)
    if not options.salvage:
        stream.check_length()
    wanted = options.frames_of(header.frames, header.sample_rate)
    return Sound(
        lambda: _blocks(stream, header, wanted, options),
        header.sample_rate, header.channels, len(wanted), header.dtype, header.depth,
        header.flat, stream.metadata,
    )  # fmt: skip


def _blocks(
    stream: Stream, header: Header, wanted: range, options: DecodeOptions
) -> Iterator[Samples]:
    if not wanted:
        return
    reach = _reach(header)
    first = max(wanted.start - reach, 0) // header.chunk_frames
    numbers = range(first, min(-(-(wanted.stop + reach) // header.chunk_frames), header.chunks))
    lost: list[int] = []
    start = first * header.chunk_frames
    for samples in _chunks(stream, header, numbers, options, lost):
        part = samples[max(wanted.start - start, 0) : max(wanted.stop - start, 0)]
        start += len(samples)
        if len(part):
            if options.progress:
                options.progress(min(start, wanted.stop) - wanted.start, len(wanted))
            yield part
    if lost:
        warn(_loss(header, sorted(lost)))


def _chunks(
    stream: Stream, header: Header, numbers: range, options: DecodeOptions, lost: list[int]
) -> Iterator[Samples]:
    """With salvage, a chunk that cannot be read is silent, and its number is added to `lost`."""

    def read_all(
        read: Callable[[bytes, Header, Place], Part], silent: Callable[[int], Part]
    ) -> Iterator[Part]:
        def read_one(number: int) -> Part:
            try:
                return read(stream.chunk(number), header, header.place(number))
            except SubbandError:
                if not options.salvage:
                    raise
                lost.append(number)
                return silent(header.place(number).frames)

        return in_parallel(read_one, numbers, options.threads)

    if header.coding == "lossless":
        import subband._audio.lossless.chunk as lossless

        def read_exact(data: bytes, header: Header, place: Place) -> Samples:
            parts = list(itertools.starmap(lossless.read_chunk, read_parts(data, header, place)))
            return np.hstack(parts) if len(parts) > 1 else parts[0]

        zero = silence_of(header.dtype)
        return read_all(read_exact, lambda n: np.full((n, header.channels), zero, header.dtype))
    from subband._audio.lossy import chunk as lossy

    return join(read_all(lossy.read_chunk, ChunkSignal), header)


def _reach(header: Header) -> int:
    """How many frames of its neighbours a chunk adds to."""
    return 0 if header.coding == "lossless" else period_and_margin(header.bank)[1]


def _loss(header: Header, lost: list[int]) -> str:
    spans, reach = [], _reach(header)
    for _, run in itertools.groupby(enumerate(lost), lambda item: item[1] - item[0]):
        numbers = [number for _, number in run]
        start = max(numbers[0] * header.chunk_frames - reach, 0)
        stop = min((numbers[-1] + 1) * header.chunk_frames + reach, header.frames)
        spans.append(f"{start / header.sample_rate:.2f} to {stop / header.sample_rate:.2f} s")
    more = f" and {len(spans) - _SPANS_NAMED} more spans" if len(spans) > _SPANS_NAMED else ""
    return (
        f"{len(lost)} of the stream's {header.chunks} chunks cannot be read, so silence stands "
        f"in for the sound from {', '.join(spans[:_SPANS_NAMED])}{more}."
    )
