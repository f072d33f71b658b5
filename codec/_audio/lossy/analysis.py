"""From sound to the coefficients of its chunks, with what each error will weigh."""

from __future__ import annotations

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from subband._audio.allocation.masking import Weights, masking_weights
from subband._audio.allocation.pauses import LOUDEST_PAUSE
from subband._audio.allocation.profiles import Profile
from subband._audio.allocation.programme import Passage, Programme
from subband._audio.header import LLOYD_MAX, Header, Place
from subband._audio.layout import Tiling, groups
from subband._audio.parts import split_channels
from subband._audio.samples import Segment, segments, to_floats
from subband._audio.settings import Settings
from subband._audio.transform.block_switching import choose_sizes
from subband._audio.transform.constant_runs import (
    ConstantRun,
    find_constant_runs,
    take_outliers,
    with_outliers,
)
from subband._audio.transform.mdct import Blocks, analyze_blocks
from subband._audio.transform.noise_shaping import NO_SHAPING, Shaping, choose_shaping
from subband._audio.transform.stereo import band_angles, choose_angles, rotate, rotated_weights
from subband._audio.transform.tree import TreeBands
from subband._kernels.threads import in_parallel, thread_count
from subband._kernels.types import Floats, Ints, Longs
from subband._values.signals import Sound
from subband.design._banks.bank import Tree

Result = TypeVar("Result")

# An inexact bank may leave this share of a squared step as error.
_BANK_ERROR = 0.002
# A faint opening waits for the programme's level for so many samples: 87 s of stereo at 48 kHz.
_LOOKAHEAD_SAMPLES = 1 << 23


@dataclass(frozen=True, eq=False)
class PartAnalysis:
    """Some channels of a chunk, ready to quantize. Pairs are rotated, each SFB by its angle.

    `weights` has one for each channel and SFB, and `angles` one for each group and SFB. Noise makes
    up `noise_shares` of what the SFBs lose. The `profile` suits its share of speech. The
    `planes` have been through the filters of `shaping`.
    """

    settings: Settings
    place: Place
    runs: list[ConstantRun]
    bank: Blocks | TreeBands
    shaping: Shaping
    planes: Floats
    weights: Floats
    noise_shares: Floats
    angles: Ints
    profile: Profile


@dataclass(frozen=True, eq=False)
class ChunkAnalysis:
    segment: Segment
    parts: list[PartAnalysis]


@dataclass(frozen=True, eq=False)
class _Heard:
    """A chunk as floats, without the `outliers` that its samples have."""

    segment: Segment
    signal: Floats
    outliers: Floats | None
    passage: Passage | None

    def at_level(self, level: float) -> _Heard:
        return replace(self, passage=self.passage and replace(self.passage, level=level))


@dataclass(frozen=True, eq=False)
class _Plan:
    """What can be settled of a part without the chunks before and after it."""

    segment: Segment
    channels: slice
    signal: Floats
    runs: list[ConstantRun]
    weights: Weights | None
    sizes: Longs


def analyze_chunks(
    sound: Sound,
    settings: Settings,
    step: float,
    threads: int | None,
    finish: Callable[[ChunkAnalysis], Result],
) -> Iterator[Result]:
    """Choose blocks and stereo angles for `step`, and `finish` each chunk on the same thread."""
    # A chunk's overlaps wait for its neighbours' blocks, so two pools share the threads allowed.
    workers = thread_count(threads)
    turn = threading.Semaphore(workers)

    def plan(heard: _Heard) -> list[_Plan]:
        with turn:
            samples = heard.signal[:, heard.segment.within_sound].T
            parts = split_channels(samples, settings.speakers)
            return [_plan(heard, channels, settings, step) for channels in parts]

    def complete(job: tuple[list[_Plan], int, int]) -> Result:
        plans, before, after = job
        with turn:
            parts = [_analyze(it, before, after, settings, step) for it in plans]
            return finish(ChunkAnalysis(plans[0].segment, parts))

    # Planning is under half of the work, and every waiting plan holds memory.
    heard = _looking_ahead(_hear(sound, settings))
    plans = in_parallel(plan, heard, 1 if workers == 1 else max(workers // 2, 2))
    return in_parallel(complete, _with_overlaps(plans), workers)


def _hear(sound: Sound, settings: Settings) -> Iterator[_Heard]:
    header = settings.header
    programme = Programme(header.sample_rate, header.channels)
    for segment in segments(sound, header.chunk_frames, settings.period, settings.margin):
        signal, passage = to_floats(segment.padded, header.exponent), None
        outliers = take_outliers(signal, settings.ceiling)
        if header.coding == "perceptual":
            passage = programme.hear(signal, segment.place.frames)
        yield _Heard(segment, signal, outliers, passage)


def _looking_ahead(chunks: Iterator[_Heard]) -> Iterator[_Heard]:
    """While all so far may be a pause, chunks are held back, and get the level that follows."""
    held: deque[_Heard] = deque()
    for heard in chunks:
        held.append(heard)
        level = heard.passage.level if heard.passage else 1.0
        room = _LOOKAHEAD_SAMPLES // heard.signal.size if level < LOUDEST_PAUSE else 0
        while len(held) > room:
            yield held.popleft().at_level(level)
    while held:
        yield held.popleft().at_level(level)


def _plan(heard: _Heard, channels: slice, settings: Settings, step: float) -> _Plan:
    segment, signal, margin = heard.segment, heard.signal[channels], heard.segment.margin
    runs = find_constant_runs(signal, margin, segment.place.frames)
    _clear_constant_channels(signal, segment, runs)
    if heard.outliers is not None:
        runs = with_outliers(runs, heard.outliers[channels, margin:][:, : segment.place.frames])
    weights, smear = None, 0.0
    if heard.passage:
        passage = heard.passage.of_channels(channels)
        weights = masking_weights(signal, margin, passage, settings.profiles)
        smear = settings.profiles.blend(float(weights.speech.mean())).smear
    sizes = np.zeros(1, np.int64)
    if not isinstance(settings.header.bank, Tree):
        sizes = choose_sizes(signal, margin, weights, step, settings.choices, smear=smear)
    return _Plan(segment, channels, signal, runs, weights, sizes)


def _clear_constant_channels(signal: Floats, segment: Segment, runs: list[ConstantRun]) -> None:
    """A channel that is flat through both margins needs no coefficients."""
    for run in runs:
        channel = signal[run.start // segment.place.frames]
        whole = run.stop - run.start == segment.place.frames
        if whole and (channel[segment.within_sound] == run.value).all():
            channel[:] = 0


def _with_overlaps(chunks: Iterator[list[_Plan]]) -> Iterator[tuple[list[_Plan], int, int]]:
    """All parts share an overlap, since the next chunk may pair its channels otherwise."""
    before = 0
    for plans, later in itertools.pairwise(itertools.chain(chunks, [None])):
        assert plans
        after = 0
        if later:
            after = int(min(*(it.sizes[-1] for it in plans), *(it.sizes[0] for it in later)))
        yield plans, before, after
        before = after


def _analyze(plan: _Plan, before: int, after: int, settings: Settings, step: float) -> PartAnalysis:
    segment, tree = plan.segment, settings.header.bank
    speech = float(plan.weights.speech.mean()) if plan.weights else 0.0
    bank: Blocks | TreeBands
    if isinstance(tree, Tree):
        bank = TreeBands(tree, segment.place)
        scale = float(plan.weights.values.max()) if plan.weights else 1.0
        planes = bank.analyze(plan.signal, segment.margin, _BANK_ERROR * step**2 / scale)
    else:
        bank = Blocks(plan.sizes, before, after)
        planes = analyze_blocks(plan.signal, segment.margin, bank.spans)
    weights = np.ones((len(planes), len(bank.tiling.bands)), np.float32)
    shares = weights[0]
    if plan.weights:
        of_sfbs = plan.weights.of_sfbs
        weights = bank.weights(of_sfbs) if isinstance(bank, TreeBands) else of_sfbs(bank.tiling)
        shares = plan.weights.attacks.noise_shares(bank.tiling, segment.margin)
    settings = settings.of_part(plan.channels, speech > 0.5 and isinstance(bank, Blocks))
    shaping, rate = NO_SHAPING, settings.header.sample_rate
    if plan.weights and isinstance(bank, Blocks) and settings.header.has_shaping:
        has_attack = plan.weights.attacks.are_within(bank.spans, segment.margin)
        shaping = choose_shaping(planes, weights * np.float32(step**-2), bank, has_attack, rate)
        shaping.apply(planes, bank, rate)
    angles = [
        _angle(planes[group], weights[group], bank.tiling, step, settings.header)
        for group in groups(len(planes))
    ]
    place, profile = segment.place.of_part(plan.channels.start), settings.profiles.blend(speech)
    return PartAnalysis(
        settings,
        place,
        plan.runs,
        bank,
        shaping,
        planes,
        weights,
        shares,
        np.array(angles),
        profile,
    )


def _angle(pair: Floats, weights: Floats, tiling: Tiling, step: float, header: Header) -> Ints:
    """Rotate a pair and its weights in place."""
    angles = np.zeros(len(tiling.bands), np.int32)
    if len(pair) == 2:
        if header.states == LLOYD_MAX:
            angles = band_angles(pair, tiling)
        else:
            scaled, noise_fill = weights * np.float32(step**-2), header.coding == "perceptual"
            choose_angles(pair, scaled, tiling.layout, False, noise_fill, angles)
        rotate(pair, tiling.layout.edges, angles, 1)
        weights[:] = rotated_weights(weights, angles)
    return angles
