"""From sound to the coefficients of its chunks, with what each error will weigh."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from subband._audio.allocation.masking import Weights, masking_weights
from subband._audio.header import LLOYD_MAX, Header
from subband._audio.layout import Tiling, groups
from subband._audio.samples import Segment, segments, to_floats
from subband._audio.settings import Settings
from subband._audio.transform.block_switching import choose_sizes
from subband._audio.transform.constant_runs import ConstantRun, find_constant_runs
from subband._audio.transform.mdct import Blocks, analyze_blocks
from subband._audio.transform.stereo import band_angles, choose_angles, rotate, rotated_weights
from subband._audio.transform.tree import TreeBands
from subband._kernels.threads import in_parallel, thread_count
from subband._kernels.types import Floats, Ints, Longs
from subband._values.signals import Sound
from subband.design._banks.bank import Tree

Result = TypeVar("Result")

# An inexact bank may leave this share of a squared step as error.
_BANK_ERROR = 0.002


@dataclass(frozen=True, eq=False)
class ChunkAnalysis:
    """A chunk, ready to quantize. Pairs of channels are rotated, each SFB by its angle.

    `weights` has one for each channel and SFB, and `angles` one for each group and SFB.
    """

    segment: Segment
    runs: list[ConstantRun]
    bank: Blocks | TreeBands
    planes: Floats
    weights: Floats
    angles: Ints


@dataclass(frozen=True, eq=False)
class _Plan:
    """What can be settled of a chunk without its neighbours."""

    segment: Segment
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

    def plan(segment: Segment) -> _Plan:
        with turn:
            return _plan(segment, settings, step)

    def complete(job: tuple[_Plan, int, int]) -> Result:
        plan, before, after = job
        with turn:
            return finish(_analyze(plan, before, after, settings, step))

    parts = segments(sound, settings.header.chunk_frames, settings.period, settings.margin)
    # Planning is under half of the work, and every waiting plan holds memory.
    plans = in_parallel(plan, parts, 1 if workers == 1 else max(workers // 2, 2))
    return in_parallel(complete, _with_overlaps(plans), workers)


def _plan(segment: Segment, settings: Settings, step: float) -> _Plan:
    header, margin = settings.header, segment.margin
    signal = to_floats(segment.padded, header.exponent)
    runs = find_constant_runs(signal, margin, segment.place.frames)
    _clear_constant_channels(signal, segment, runs)
    weights = None
    if header.coding == "perceptual":
        weights = masking_weights(signal, margin, header.sample_rate)
    sizes = np.zeros(1, np.int64)
    if not isinstance(header.bank, Tree):
        sizes = choose_sizes(signal, margin, weights, step, settings.choices)
    return _Plan(segment, signal, runs, weights, sizes)


def _clear_constant_channels(signal: Floats, segment: Segment, runs: list[ConstantRun]) -> None:
    """A channel that is flat through both margins needs no coefficients."""
    for run in runs:
        channel = signal[run.start // segment.place.frames]
        whole = run.stop - run.start == segment.place.frames
        if whole and (channel[segment.within_sound] == run.value).all():
            channel[:] = 0


def _with_overlaps(plans: Iterator[_Plan]) -> Iterator[tuple[_Plan, int, int]]:
    before = 0
    for plan, later in itertools.pairwise(itertools.chain(plans, [None])):
        assert plan
        after = int(min(plan.sizes[-1], later.sizes[0])) if later else 0
        yield plan, before, after
        before = after


def _analyze(
    plan: _Plan, before: int, after: int, settings: Settings, step: float
) -> ChunkAnalysis:
    header, segment = settings.header, plan.segment
    bank: Blocks | TreeBands
    if isinstance(header.bank, Tree):
        bank = TreeBands(header.bank, segment.place)
        scale = float(plan.weights.values.max()) if plan.weights else 1.0
        planes = bank.analyze(plan.signal, segment.margin, _BANK_ERROR * step**2 / scale)
    else:
        bank = Blocks(plan.sizes, before, after)
        planes = analyze_blocks(plan.signal, segment.margin, bank.spans)
    weights = np.ones((header.channels, len(bank.tiling.bands)), np.float32)
    if plan.weights and isinstance(bank, TreeBands):
        weights = bank.weights(plan.weights.of_sfbs)
    elif plan.weights:
        weights = plan.weights.of_sfbs(bank.tiling)
    angles = [
        _angle(planes[group], weights[group], bank.tiling, step, header)
        for group in groups(header.channels)
    ]
    return ChunkAnalysis(segment, plan.runs, bank, planes, weights, np.array(angles))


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
