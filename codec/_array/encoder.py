"""From an array to a stream.

samples → blocks ┬ lossless
                 ├ under a bound: prediction, or transforms with corrections   ┬ container
                 └ one step for all, searched for an RMS error or a size ──────┘
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from subband._array.blocks import MAX_AXES, Blocks
from subband._array.draft import BlockSource, Draft
from subband._array.efforts import EFFORTS
from subband._array.header import Header
from subband._array.methods import within_bound
from subband._array.probes import own_step, probe_places
from subband._array.rate_control import RateControl
from subband._rate.bulk import bulk_fence, deviation_of, warn_if_ruined
from subband._rate.fallback import lossy_or_lossless
from subband._stream.container import MAX_CHUNKS
from subband._transform.bank_choice import check_bank, chosen_tree
from subband._values.options import EncodeOptions
from subband._values.report import Report
from subband._values.signals import Array, PictureRole
from subband.design._banks.bank import FloatArray
from subband.design._errors import OptionError, SubbandError

# A quality is a PSNR over the bulk of the samples: this many dB at 0, and so many more at 100.
_QUALITY_DB = 20, 40
# Lossless coding is tried past this share of the plain size, and for few values or many repeats.
_HEAVY_SHARE, _FEW_VALUES, _REPEATS = 0.25, 64, 0.8
# The bits a sample that a bank is fitted for, where the target does not say.
_FITTED_RATE = 2.0
# A width or an RMS error beyond these would take a step out of float64's range.
_LEAST_WIDTH, _MOST_WIDTH, _LEAST_RMSE = 1e-280, 1e280, 1e-300


def encode(array: Array, sink: BinaryIO, options: EncodeOptions, *, measure: bool) -> Report | None:
    source = _source(array, options, measure)
    budget = options.size if options.bpp is None else int(options.bpp * array.size / 8)
    bound, everything = options.max_error, range(source.header.blocks.count)
    if bound is not None:
        draft = source.code(
            lambda _, block, measures: within_bound(block, bound, source.effort, measures),
            everything,
        )
    elif options.is_lossy:
        draft = _at_one_step(source, options, budget)
    else:
        draft = source.lossless()
    size = draft.write(sink)
    return _report(source, draft, size) if measure else None


def _source(array: Array, options: EncodeOptions, measure: bool) -> BlockSource:
    shape, effort = tuple(array.samples.shape), EFFORTS[options.effort]
    if options.kbps is not None:
        raise OptionError("kbps is a rate for sound; give an array bpp or size instead.")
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
    source = BlockSource(array, header, options, effort, measure)
    check_bank(options.bank)
    if options.is_lossy and array.size:
        rate = options.rate_over(array.size) or _FITTED_RATE
        tree = chosen_tree(options.bank, lambda: _lines(source), "array", rate)
        source = replace(source, header=replace(header, tools=replace(tools, tree=tree)))
    return source


def _lines(source: BlockSource) -> list[FloatArray]:
    """What a bank is fitted to: the middle block, along its longest axis."""
    block = source.block(source.header.blocks.count // 2)
    shares = block.shares(block.range)[0] if block.range else np.zeros(block.samples.shape)
    lines = np.moveaxis(shares, int(np.argmax(shares.shape)), -1)
    return [lines.reshape(-1, lines.shape[-1]).astype(np.float64)]


def _at_one_step(source: BlockSource, options: EncodeOptions, budget: int | None) -> Draft:
    if not _LEAST_WIDTH < source.width < _MOST_WIDTH:
        return lossy_or_lossless(source.lossless(), lambda: None, promising=False, budget=budget)
    probes, repeats = _probes(source)
    low, high = bulk_fence(probes)
    bulk, rmse = probes[(probes >= low) & (probes <= high)], options.rmse
    if options.psnr is not None:
        rmse = source.width * 10 ** (-min(options.psnr, 400) / 20)
    elif options.quality is not None:
        width = float(np.ptp(bulk)) if 0 < len(bulk) < len(probes) else source.width
        rmse = width * 10 ** (-(_QUALITY_DB[0] + _QUALITY_DB[1] * options.quality / 100) / 20)
    # Spikes are set aside, and so do not coarsen the finest step.
    scale = rmse or (float(np.ptp(bulk)) if len(bulk) else 0) or source.width
    control = RateControl(source, min(source.width, max(scale, _LEAST_WIDTH) * 2.0**40))
    rmse = None if rmse is None else max(rmse, _LEAST_RMSE)
    lossy = control.meet_size(budget or 0) if rmse is None else control.meet_rmse(rmse)
    values = np.unique(probes)
    is_fine = len(values) <= _FEW_VALUES or lossy.step < 2 * own_step(values)
    is_heavy = lossy.size > _HEAVY_SHARE * source.array.size * source.header.dtype.itemsize
    draft = lossy_or_lossless(
        lossy,
        source.lossless,
        promising=source.header.tools.tree is None and (is_fine or is_heavy or repeats > _REPEATS),
        budget=budget,
        psnr_db=None if rmse is None else -20 * math.log10(rmse),
    )
    if options.rmse is None:
        warn_if_ruined(draft.error.rmse, deviation_of(bulk), options, source.width)
    return draft


def _probes(source: BlockSource) -> tuple[FloatArray, float]:
    """Some valid samples of the middle block, and the share of its samples that repeat the last."""
    block = source.block(source.header.blocks.count // 2)
    samples = block.samples.ravel() if block.skipped is None else block.samples[~block.skipped]
    places = probe_places(len(samples))
    probes = samples[places].astype(np.float64)
    return probes[np.isfinite(probes)], float((samples[places] == samples[places - 1]).mean())


def _report(source: BlockSource, draft: Draft, size: int) -> Report:
    array, error, spectrum = source.array, draft.error, draft.spectrum
    bits, role, shape = 8 * size, array.role, array.samples.shape
    is_float = source.header.dtype.kind == "f"
    bpp = kbps = None
    if isinstance(role, PictureRole):
        peak = max(source.width, 1) if is_float else 2.0**role.depth - 1
        bpp = bits / math.prod(shape[:2])
    elif role:
        peak = 1.0 if is_float else 2.0 ** (8 * source.header.dtype.itemsize - 1)
        kbps = bits * role.sample_rate / max(shape[0], 1) / 1000
    else:
        peak = source.width if error.rmse else 1.0
        bpp = bits / max(array.size, 1)
    return Report(
        size,
        error.psnr_db(peak),
        spectrum.coding_gain_db if spectrum else 0.0,
        spectrum.bank if spectrum else "prediction",
        source.header.tools.quantizer if spectrum else "uniform" if error.rmse else "none",
        bpp,
        kbps,
        bands=spectrum.bands if spectrum else (),
        rmse=error.rmse,
        max_error=error.max_error,
    )
