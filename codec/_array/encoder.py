"""From an array to a draft of its stream.

samples ┬ slabs → copies ──────────────────────────────────────────────────────┐
        └ blocks ┬ lossless                                                    │
                 ├ stable, or under a relative bound: rounded to a fixed grid │
                 ├ under a bound: prediction, or transforms with corrections   ├ container
                 └ one step for all, searched for an RMS error or a size ──────┘
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from subband._array.blocks import Blocks
from subband._array.draft import ArrayDraft, BlockSource
from subband._array.efforts import EFFORTS
from subband._array.header import Header
from subband._array.methods import Rounded, WithinBound
from subband._array.probes import own_step, probe_places
from subband._array.rate_control import RateControl
from subband._array.rounding.rounder import BIAS_SHARE
from subband._array.transform.choice import coded_tree
from subband._rate.bulk import bulk_fence, deviation_of, warn_if_ruined
from subband._rate.target import Target
from subband._stream.container import MAX_CHUNKS
from subband._transform.bank_choice import check_bank, chosen_tree
from subband._values.options import EncodeOptions
from subband._values.signals import MAX_AXES, Array, PictureRole
from subband.design._banks.bank import FloatArray
from subband.design._errors import OptionError, SubbandError, warn

# A quality is a PSNR over the bulk of the samples: this many dB at 0, and so many more at 100.
_QUALITY_DB = 20, 40
# Lossless coding is tried past this share of the plain size, and for few values or many repeats.
_HEAVY_SHARE, _FEW_VALUES, _REPEATS = 0.25, 64, 0.8
# The RMS error that is aimed at shrinks by this factor, for as long as a draft has a bias.
_TIGHTENING = 0.8
# The bits a sample that a bank is fitted for, where the target does not say.
_FITTED_RATE = 2.0
# A width or an RMS error beyond these would take a step out of float64's range.
_LEAST_WIDTH, _MOST_WIDTH, _LEAST_RMSE = 1e-280, 1e280, 1e-300


def encode(array: Array, options: EncodeOptions) -> ArrayDraft:
    target, source, bound = Target.of(options, array), _source(array, options), options.max_error
    if source.header.is_stable:
        draft = source.code(Rounded(bound or 0, options.relative_error or 0, array.role))
    elif bound is not None:
        draft = source.code(WithinBound(bound, source.effort, array.role))
    elif options.is_lossy and _LEAST_WIDTH < source.width < _MOST_WIDTH:
        return _at_one_step(source, target)
    else:
        draft = source.lossless()
    return target.best(_with_copies(source, target, [draft]))


def _with_copies(
    source: BlockSource, target: Target, drafts: Iterable[ArrayDraft]
) -> Iterator[ArrayDraft]:
    """Those drafts, and then the whole array as copies, if that can win."""
    yield from (drafts := list(drafts))
    room = target.room_beside(filter(target.is_met, drafts))
    if source.options.may_choose and (copies := source.as_copies(room)):
        yield copies


def _source(array: Array, options: EncodeOptions) -> BlockSource:
    shape, effort = tuple(array.samples.shape), EFFORTS[options.effort]
    if options.tune == "perceptual" or options.quantizer == "lloyd-max":
        raise OptionError("An array, or a max_error, has no perceptual tuning and no lloyd-max.")
    has_alpha = isinstance(array.role, PictureRole) and array.role.alpha
    blocks = Blocks.of(shape, (*shape[:2], shape[2] - 1) if has_alpha else None)
    if has_alpha and (shape[2] - 1) % blocks.block[2]:
        blocks = Blocks.of(shape, (*shape[:2], 1))
    if len(shape) > MAX_AXES or blocks.count > MAX_CHUNKS:
        raise SubbandError(
            f"An array of shape {shape} is over the limit of {MAX_AXES} axes and "
            f"{MAX_CHUNKS:,} blocks; use Zarr."
        )
    states = {None: effort.tools.states, "deadzone": 1, "trellis": max(effort.tools.states, 16)}
    tools = replace(effort.tools, states=states[options.quantizer])
    dtype = array.samples.dtype.newbyteorder("=")
    header = Header(blocks, dtype, np.ma.isMaskedArray(array.samples), array.role, tools)
    check_bank(options.bank)
    if options.is_stable:
        if options.bank != "auto" or options.quantizer:
            warn("Stable coding has no transform, so the bank and the quantizer are not used.")
        relative = options.relative_error and (options.relative_error, options.max_error or 0.0)
        header = replace(header, is_stable=True, relative=relative or None)
        return BlockSource(array, header, options, effort)
    source = BlockSource(array, header, options, effort)
    if options.is_lossy and array.size:
        rate = options.rate_over(array.size) or _FITTED_RATE
        tree = chosen_tree(options.bank, lambda: _lines(source), "array", rate)
        tree = tree and coded_tree(tree, max(blocks.block, default=1), as_given=options.as_given)
        tools = replace(tools, tree=tree, as_given=options.as_given)
        source = replace(source, header=replace(header, tools=tools))
    return source


def _lines(source: BlockSource) -> list[FloatArray]:
    """What a bank is fitted to: the middle block, along its longest axis."""
    block = source.block(source.header.blocks.count // 2)
    shares = block.shares(block.range)[0] if block.range else np.zeros(block.samples.shape)
    lines = np.moveaxis(shares, int(np.argmax(shares.shape)), -1)
    return [lines.reshape(-1, lines.shape[-1]).astype(np.float64)]


def _at_one_step(source: BlockSource, target: Target) -> ArrayDraft:
    """A PSNR or a quality is first turned into an RMS error."""
    probes, recurs = _probes(source)
    low, high = bulk_fence(probes)
    bulk, rmse = probes[(probes >= low) & (probes <= high)], target.rmse
    if target.psnr_db is not None:
        rmse = source.width * 10 ** (-min(target.psnr_db, 400) / 20)
    elif target.quality is not None:
        width = float(np.ptp(bulk)) if 0 < len(bulk) < len(probes) else source.width
        rmse = width * 10 ** (-(_QUALITY_DB[0] + _QUALITY_DB[1] * target.quality / 100) / 20)
    # Spikes are set aside, and so do not coarsen the finest step.
    scale = rmse or (float(np.ptp(bulk)) if len(bulk) else 0) or source.width
    control = RateControl(source, min(source.width, max(scale, _LEAST_WIDTH) * 2.0**40))
    target = Target(target.budget, rmse=None if rmse is None else max(rmse, _LEAST_RMSE))

    def candidates() -> Iterator[ArrayDraft]:
        step, lossy = control.nearest(target.budget, target.rmse)
        # A bias is never above the RMS error, so it is gone once that is a tenth of the target.
        aim, most = target.rmse or 0, BIAS_SHARE * (source.options.rmse or math.inf)
        while abs(lossy.bias) > most and aim > most:
            aim = _TIGHTENING * min(aim, lossy.error.rmse)
            step, lossy = control.nearest(None, aim)
        if abs(lossy.bias) > most:
            lossy = source.lossless()
        yield lossy
        values = np.unique(probes)
        is_fine = len(values) <= _FEW_VALUES or step < 2 * own_step(values)
        is_heavy = lossy.size > _HEAVY_SHARE * source.array.size * source.header.dtype.itemsize
        is_promising = is_fine or is_heavy or recurs
        # An array's error is a guarantee, so it is kept even past a bank that was named.
        if (is_promising and source.options.may_choose) or not target.is_met(lossy):
            yield source.lossless()

    draft = target.best(_with_copies(source, target, candidates()))
    if source.options.rmse is None:
        warn_if_ruined(draft.error.rmse, deviation_of(bulk), source.options, source.width)
    return draft


def _probes(source: BlockSource) -> tuple[FloatArray, bool]:
    """Some valid samples of the middle block, and whether its samples recur."""
    block = source.block(source.header.blocks.count // 2)
    samples = block.samples.ravel() if block.skipped is None else block.samples[~block.skipped]
    places = probe_places(len(samples))
    probes = samples[places].astype(np.float64)
    repeats = (samples[places] == samples[places - 1]).mean()
    return probes[np.isfinite(probes)], bool(repeats > _REPEATS) or block.recurs
