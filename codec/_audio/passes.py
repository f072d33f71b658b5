"""One pass over the sound: all of its chunks, coded with one step or without loss."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from subband._audio.header import Header
from subband._audio.lossy.analysis import ChunkAnalysis, analyze_chunks
from subband._audio.lossy.chunk import write_chunk
from subband._audio.parts import split_channels
from subband._audio.report import CodedChunk, Meter, joined_parts
from subband._audio.samples import Segment, full_scale, segments
from subband._audio.settings import Settings, settings_for
from subband._audio.transform.overlap_add import ChunkSignal, join
from subband._kernels.threads import in_parallel
from subband._rate.bulk import warn_if_ruined
from subband._rate.distortion import Distortion
from subband._rate.draft import Draft, Exactness
from subband._stream.container import ChunkSpool
from subband._values.options import EncodeOptions
from subband._values.report import Report
from subband._values.signals import Samples, Sound

# Sound of up to this many samples stays analyzed from one pass to the next.
KEPT_SAMPLES = 1 << 23


@dataclass(frozen=True, eq=False)
class SoundDraft(Draft):
    """A lossy pass knows its error only if a report or a PSNR was asked for."""

    header: Header
    meter: Meter
    options: EncodeOptions

    @property
    def exactness(self) -> Exactness:
        return Exactness.EXACT if self.header.coding == "lossless" else Exactness.LOSSY

    @property
    def psnr_db(self) -> float:
        return self.meter.psnr_db

    @property
    def error(self) -> Distortion:
        """The largest error is not measured."""
        count = self.header.frames * self.header.channels
        return Distortion(count, self.peak * 10 ** (-self.psnr_db / 20))

    def warn(self) -> None:
        """Where noise stands in for what is lost, it adds as much error again."""
        loss, has_noise = self.meter.loss, self.header.coding == "perceptual"
        if not has_noise or 2 * loss.zero > loss.all:
            samples = max(self.header.frames * self.header.channels, 1)
            rmse, deviation = (
                math.sqrt(energy / samples) * self.peak * 2.0**self.header.exponent
                for energy in (loss.zero * (1 + has_noise), loss.all)
            )
            warn_if_ruined(rmse, deviation, self.options, self.peak)

    def report(self) -> Report:
        header, (gain, bands) = self.header, self.meter.bands()
        return replace(
            self._plain_report(),
            coding_gain_db=gain,
            bank=header.bank_name,
            tree=header.tree_name,
            quantizer=header.quantizer,
            kbps=self.size * 8 * header.sample_rate / header.frames / 1000
            if header.frames
            else 0.0,
            bands=bands,
            max_error=None if self.error.rmse else 0.0,
        )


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
        self._sound, self._settings, self._options = sound, settings, options
        self._planned = planned
        self._kept: list[ChunkAnalysis] | None = None
        if repeated and sound.frames and sound.frames * sound.channels <= KEPT_SAMPLES:
            self._kept = list(
                analyze_chunks(sound, settings, planned, options.threads, lambda a: a)
            )

    def run(self, step: float) -> SoundDraft:
        sound, settings, options = self._sound, self._settings, self._options
        measure = options.wants_report or options.psnr is not None

        def write(analysis: ChunkAnalysis) -> tuple[Segment, CodedChunk]:
            return analysis.segment, write_chunk(analysis, step, measure)

        if self._kept is None:
            chunks = analyze_chunks(sound, settings, self._planned, options.threads, write)
        else:
            chunks = in_parallel(write, self._kept, options.threads)
        return collect(chunks, sound, settings.header, options)


def lossless_pass(sound: Sound, options: EncodeOptions) -> SoundDraft:
    from subband._audio.lossless import chunk as lossless

    settings = settings_for(sound, EncodeOptions(lossless=True, effort=options.effort))

    def write(segment: Segment) -> tuple[Segment, CodedChunk]:
        parts = []
        for channels in split_channels(segment.samples, settings.speakers):
            own, samples = settings.of_part(channels), segment.samples[:, channels]
            parts.append((own.header, lossless.write_chunk(samples, own, options.wants_report)))
        return segment, joined_parts(parts)

    parts = segments(sound, settings.header.chunk_frames, 1, 0)
    return collect(in_parallel(write, parts, options.threads), sound, settings.header, options)


def collect(
    chunks: Iterable[tuple[Segment, CodedChunk]],
    sound: Sound,
    header: Header,
    options: EncodeOptions,
) -> SoundDraft:
    spool, meter, frames = ChunkSpool(), Meter(header), 0
    originals: deque[Samples] = deque()

    def pieces() -> Iterator[ChunkSignal]:
        nonlocal frames
        for segment, written in chunks:
            spool.append(written.data)
            meter.add_chunk(written)
            frames += segment.place.frames
            if options.progress:
                options.progress(frames, sound.frames)
            if written.piece:
                originals.append(segment.samples)
                yield written.piece

    for decoded in join(pieces(), header):
        meter.add_samples(originals.popleft(), decoded)
    return SoundDraft(
        replace(header, frames=frames),
        sound.metadata,
        spool,
        full_scale(sound.dtype),
        meter,
        options,
    )
