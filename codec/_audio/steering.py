"""Meeting a size in one pass over a long sound, at nearly one step throughout.

A window of chunks is analyzed and kept, and each gets a forecast of its size at any step. An
excerpt stands for the sound past the window. The window is coded in rounds that are spread over it,
and each round's true sizes correct the forecasts, and so the next round's step. The rounds are the
same for any number of threads.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from statistics import fmean, median

import numpy as np

from subband._audio.lossy.analysis import ChunkAnalysis, analyze_chunks
from subband._audio.lossy.chunk import write_chunk
from subband._audio.lossy.forecast import OCTAVES, forecast
from subband._audio.report import CodedChunk
from subband._audio.samples import Segment, segments
from subband._audio.settings import Settings
from subband._kernels.threads import in_parallel
from subband._rate.search import USED_SHARE
from subband._values.options import EncodeOptions
from subband._values.signals import Samples, Sound
from subband.design._banks.bank import FloatArray

# Fewer chunks than this leave too little to steer with.
LEAST_CHUNKS = 4
# Three minutes of stereo at 48 kHz. Each sample holds about 8 bytes, or 12 if it is measured.
_WINDOW_SAMPLES = 1 << 24
_MOST_WINDOW_CHUNKS = 64
# The excerpt has one part in so many of each chunk.
_THINNING = 8
_ROUNDS = 4
# The step stays as it is while the stream is headed for between these shares of its budget.
_AIM = (0.988, 0.997)
# Chunks are coded again, so many times at most, if their step is so many octaves off the rest.
_REPAIRS, _LEEWAY = 4, 0.2


class _Chunk:
    """With its forecast, and as it was last coded."""

    def __init__(self, analysis: ChunkAnalysis) -> None:
        self.analysis, self.sizes = analysis, forecast(analysis)
        self.coded, self.step, self.size, self.foreseen = CodedChunk(b""), 0.0, 0, 0.0

    def code(self, step: float, options: EncodeOptions) -> None:
        self.coded, self.step = write_chunk(self.analysis, 2**step, options.wants_report), step
        self.size, self.foreseen = len(self.coded.data), float(np.interp(step, OCTAVES, self.sizes))

    def corrected(self, scale: float) -> FloatArray:
        """The forecast, by its own true size if it has one, and else by the others' `scale`."""
        return self.sizes * (self.size / self.foreseen if self.size else scale)


def _tally_of(chunks: list[_Chunk]) -> FloatArray:
    """The bytes of those that are coded: true, and as foreseen."""
    return np.asarray(np.sum([(it.size, it.foreseen) for it in chunks], axis=0))


class Steering:
    """`room` is the bytes that the chunks may take. Steps are as their log2, within `bounds`.

    `steps` has that of each chunk that was coded.
    """

    def __init__(
        self, sound: Sound, settings: Settings, room: int, bounds: tuple[float, float]
    ) -> None:
        self._sound, self._settings, self._room, self._bounds = sound, settings, room, bounds
        header = replace(settings.header, frames=sound.frames or 0)
        most = min(_WINDOW_SAMPLES // (header.chunk_frames * header.channels), _MOST_WINDOW_CHUNKS)
        windows = -(-header.chunks // max(most, LEAST_CHUNKS))
        self._ends = [header.chunks * (number + 1) // windows for number in range(windows)]
        self._tally = np.zeros(2)  # That of the windows before the present one.
        self.steps: list[float] = []

    def chunks(self, guess: float, options: EncodeOptions) -> Iterator[tuple[Segment, CodedChunk]]:
        """Blocks and stereo angles suit the step that the excerpt calls for, and it the `guess`."""
        surveyed = self._survey(guess, options.threads)
        step = self._step_for(surveyed(0), self._room)
        chunks = analyze_chunks(self._sound, self._settings, 2**step, options.threads, _Chunk)
        seen = np.zeros(len(OCTAVES))
        for start, stop in itertools.pairwise([0, *self._ends]):
            window = list(itertools.islice(chunks, stop - start))
            seen += sum(it.sizes for it in window)
            later = surveyed(stop) * seen / (surveyed(0) - surveyed(stop))
            yield from self._code_window(window, later, options)
            window.clear()

    def _survey(self, guess: float, threads: int | None) -> Callable[[int], FloatArray]:
        """What gives the excerpt's forecast for the sound from a chunk on."""
        chunk_frames = self._settings.header.chunk_frames

        def blocks() -> Iterator[Samples]:
            for segment in segments(self._sound, chunk_frames, 1, 0):
                yield segment.samples[: -(-segment.place.frames // _THINNING)]

        # With one window, the excerpt only has to give the step that blocks are chosen for.
        settings = self._settings if len(self._ends) > 1 else self._settings.for_estimate()
        excerpt = replace(self._sound, blocks=blocks, frames=None)
        sizes = np.array([*analyze_chunks(excerpt, settings, 2**guess, threads, forecast)])
        firsts = _THINNING * np.arange(len(sizes))
        stops = np.minimum(firsts + _THINNING, self._ends[-1])

        def surveyed(chunk: int) -> FloatArray:
            shares = np.clip((stops - chunk) / np.maximum(stops - firsts, 1), 0, 1)
            return np.asarray(np.einsum("c,cs->s", _THINNING * shares, sizes))

        return surveyed

    def _code_window(
        self, window: list[_Chunk], later: FloatArray, options: EncodeOptions
    ) -> list[tuple[Segment, CodedChunk]]:
        """`later` is the forecast of all that follows the window."""

        def code(chunks: list[_Chunk], step: float) -> None:
            list(in_parallel(lambda it: it.code(step, options), chunks, options.threads))

        def steps_for(chunks: list[_Chunk]) -> list[float]:
            """Those at which these chunks and the later ones reach each end of the aim."""
            sums = self._tally + _tally_of(window)
            scale = sums[0] / sums[1] if sums[1] else 1
            sizes = sum((it.corrected(scale) for it in chunks), scale * later)
            spent = sums[0] - sum(it.size for it in chunks)
            return [self._step_for(sizes, share * self._room - spent) for share in _AIM]

        waiting = [it for first in range(_ROUNDS) for it in window[first::_ROUNDS]]
        step = fmean(steps_for(waiting))
        while waiting:
            step = median([step, *steps_for(waiting)])
            count = min(-(-len(window) // _ROUNDS), -(-len(waiting) // 2))
            code(waiting[:count], step)
            waiting = waiting[count:]
        for _ in range(_REPAIRS):
            even = fmean(steps_for(window))
            furthest = sorted(window, key=lambda it: -abs(it.step - even))
            count = sum(abs(it.step - even) > _LEEWAY for it in window)
            used = (self._tally + _tally_of(window))[0] / self._room
            if not count and (later.any() or USED_SHARE < used <= 1):
                break
            again = furthest[: max(count, len(window) // _ROUNDS)]
            code(again, median([even, *steps_for(again)]))
        self._tally += _tally_of(window)
        self.steps += [it.step for it in window]
        return [(it.analysis.segment, it.coded) for it in window]

    def _step_for(self, sizes: FloatArray, size: float) -> float:
        step = np.interp(-math.log(max(size, 1)), -np.log(sizes), OCTAVES)
        return float(np.clip(step, *self._bounds))
