"""One pass over the sound: all of its chunks, coded with one step or without loss."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from subband._audio.header import Header
from subband._audio.lossy.analysis import ChunkAnalysis, analyze_chunks
from subband._audio.lossy.chunk import write_chunk
from subband._audio.report import CodedChunk, Meter
from subband._audio.samples import Segment, segments
from subband._audio.settings import Settings
from subband._audio.transform.overlap_add import ChunkSignal, join
from subband._kernels.threads import in_parallel
from subband._stream.container import ChunkSpool, stream_size
from subband._values.options import EncodeOptions
from subband._values.signals import Samples, Sound

# Sound of up to this many samples stays analyzed from one pass to the next.
KEPT_SAMPLES = 1 << 23


@dataclass(frozen=True, eq=False)
class CodedStream:
    """A stream, ready to write. `size` counts all of it."""

    header: Header
    chunks: ChunkSpool
    size: int
    meter: Meter

    @property
    def psnr_db(self) -> float:
        return self.meter.psnr_db


class LossyPasses:
    """Passes whose blocks and stereo angles all suit one `planned` step."""

    def __init__(
        self,
        sound: Sound,
        settings: Settings,
        options: EncodeOptions,
        planned: float,
        repeated: bool,
    ) -> None:
        self._sound, self._settings, self._options, self._planned = (
            sound,
            settings,
            options,
            planned,
        )
        self._kept: list[ChunkAnalysis] | None = None
        if repeated and sound.frames and sound.frames * sound.channels <= KEPT_SAMPLES:
            self._kept = list(
                analyze_chunks(sound, settings, planned, options.threads, lambda a: a)
            )

    def run(self, step: float, measure: bool) -> CodedStream:
        sound, settings, threads = self._sound, self._settings, self._options.threads

        def write(analysis: ChunkAnalysis) -> tuple[Segment, CodedChunk]:
            written = write_chunk(analysis, settings.header, settings.model, step, measure)
            return analysis.segment, written

        if self._kept is None:
            chunks = analyze_chunks(sound, settings, self._planned, threads, write)
        else:
            chunks = in_parallel(write, self._kept, threads)
        return _collect(chunks, sound, settings.header, self._options, measure)


def lossless_pass(
    sound: Sound, settings: Settings, options: EncodeOptions, measure: bool
) -> CodedStream:
    from subband._audio.lossless import chunk as lossless

    def write(segment: Segment) -> tuple[Segment, CodedChunk]:
        return segment, lossless.write_chunk(segment.samples, settings, measure)

    parts = segments(sound, settings.header.chunk_frames, 1, 0)
    chunks = in_parallel(write, parts, options.threads)
    return _collect(chunks, sound, settings.header, options, compare=False)


def _collect(
    chunks: Iterable[tuple[Segment, CodedChunk]],
    sound: Sound,
    header: Header,
    options: EncodeOptions,
    compare: bool,
) -> CodedStream:
    spool, meter, frames = ChunkSpool(), Meter(header), 0
    originals: deque[Samples] = deque()

    def pieces() -> Iterator[ChunkSignal]:
        nonlocal frames
        for segment, written in chunks:
            spool.append(written.data)
            meter.add_bands(written.tally)
            frames += segment.place.frames
            if options.progress:
                options.progress(frames, sound.frames)
            if compare and written.piece:
                originals.append(segment.samples)
                yield written.piece

    for decoded in join(pieces(), header):
        meter.add_samples(originals.popleft(), decoded)
    header = replace(header, frames=frames)
    size = stream_size(header.pack(), sound.metadata, spool.sizes)
    return CodedStream(header, spool, size, meter)
