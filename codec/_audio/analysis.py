"""From sound to the coefficients of its chunks, with what each error will weigh."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from subband._audio.allocation.masking import Weights, masking_weights
from subband._audio.flats import Flat, find_flats
from subband._audio.header import LLOYD_MAX, Header
from subband._audio.layout import Tiling, groups
from subband._audio.recipe import Recipe
from subband._audio.samples import Segment, segments, to_floats
from subband._audio.transform.block_switching import choose_sizes
from subband._audio.transform.mdct import Blocks, analyze_blocks
from subband._audio.transform.stereo import band_mixes, choose_mixes, rotate, rotated_weights
from subband._audio.transform.tree import Branches
from subband._kernels.threads import in_parallel, thread_count
from subband._kernels.types import Floats, Ints, Longs
from subband._values.signals import Sound
from subband.design._banks.bank import Tree

Result = TypeVar("Result")

# An inexact bank may leave this share of a squared step as error.
_BANK_ERROR = 0.002


@dataclass(frozen=True, eq=False)
class Analysis:
    """A chunk, ready to quantize. Pairs of channels are rotated, each cell by its mix.

    `weights` has one for each channel and cell, and `mixes` one for each group and cell.
    """

    segment: Segment
    flats: list[Flat]
    bank: Blocks | Branches
    planes: Floats
    weights: Floats
    mixes: Ints


@dataclass(frozen=True, eq=False)
class _Plan:
    """What can be settled of a chunk without its neighbours."""

    segment: Segment
    signal: Floats
    flats: list[Flat]
    weights: Weights | None
    sizes: Longs


def analyze_chunks(
    sound: Sound,
    recipe: Recipe,
    step: float,
    threads: int | None,
    finish: Callable[[Analysis], Result],
) -> Iterator[Result]:
    """Choose blocks and mixes that suit `step`, and `finish` each chunk on the same thread."""
    # A chunk's overlaps wait for its neighbours' blocks, so two pools share the threads allowed.
    workers = thread_count(threads)
    turn = threading.Semaphore(workers)

    def plan(segment: Segment) -> _Plan:
        with turn:
            return _plan(segment, recipe, step)

    def complete(job: tuple[_Plan, int, int]) -> Result:
        with turn:
            return finish(_analyze(*job, recipe, step))

    parts = segments(sound, recipe.header.chunk_frames, recipe.period, recipe.margin)
    # Planning is under half of the work, and every waiting plan holds memory.
    plans = in_parallel(plan, parts, 1 if workers == 1 else max(workers // 2, 2))
    return in_parallel(complete, _with_overlaps(plans), workers)


def _plan(segment: Segment, recipe: Recipe, step: float) -> _Plan:
    header, margin = recipe.header, segment.margin
    signal = to_floats(segment.padded, header.exponent)
    flats = find_flats(signal, margin, segment.place.frames)
    _clear_flat_channels(signal, segment, flats)
    weights = None
    if header.coding == "perceptual":
        weights = masking_weights(signal, margin, header.sample_rate)
    sizes = np.zeros(1, np.int64)
    if not isinstance(header.bank, Tree):
        sizes = choose_sizes(signal, margin, weights, step, recipe.choices)
    return _Plan(segment, signal, flats, weights, sizes)


def _clear_flat_channels(signal: Floats, segment: Segment, flats: list[Flat]) -> None:
    """A channel that is flat through both margins needs no coefficients."""
    for flat in flats:
        channel = signal[flat.start // segment.place.frames]
        whole = flat.stop - flat.start == segment.place.frames
        if whole and (channel[segment.within_sound] == flat.value).all():
            channel[:] = 0


def _with_overlaps(plans: Iterator[_Plan]) -> Iterator[tuple[_Plan, int, int]]:
    before = 0
    for plan, later in itertools.pairwise(itertools.chain(plans, [None])):
        assert plan
        after = int(min(plan.sizes[-1], later.sizes[0])) if later else 0
        yield plan, before, after
        before = after


def _analyze(plan: _Plan, before: int, after: int, recipe: Recipe, step: float) -> Analysis:
    header, segment = recipe.header, plan.segment
    bank: Blocks | Branches
    if isinstance(header.bank, Tree):
        bank = Branches(header.bank, segment.place)
        scale = float(plan.weights.values.max()) if plan.weights else 1.0
        planes = bank.analyze(plan.signal, segment.margin, _BANK_ERROR * step**2 / scale)
    else:
        bank = Blocks(plan.sizes, before, after)
        planes = analyze_blocks(plan.signal, segment.margin, bank.spans)
    weights = np.ones((header.channels, len(bank.tiling.bands)), np.float32)
    if plan.weights:
        weights = plan.weights.of_cells(bank.tiling)
    mixes = [
        _mix(planes[group], weights[group], bank.tiling, step, header)
        for group in groups(header.channels)
    ]
    return Analysis(segment, plan.flats, bank, planes, weights, np.array(mixes))


def _mix(pair: Floats, weights: Floats, tiling: Tiling, step: float, header: Header) -> Ints:
    """Rotate a pair and its weights in place."""
    mixes = np.zeros(len(tiling.bands), np.int32)
    if len(pair) == 2:
        if header.states == LLOYD_MAX:
            mixes = band_mixes(pair, tiling)
        else:
            scaled, noisy = weights * np.float32(step**-2), header.coding == "perceptual"
            choose_mixes(pair, scaled, tiling.layout, False, noisy, mixes)
        rotate(pair, tiling.layout.edges, mixes, 1)
        weights[:] = rotated_weights(weights, mixes)
    return mixes
