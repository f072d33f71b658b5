"""Sound to a stream that meets its target."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from subband._audio.header import MAX_EXPONENT
from subband._audio.passes import CodedStream, LossyPasses, lossless_pass
from subband._audio.rate_control import RateControl, step_for_quality
from subband._audio.samples import (
    SignalStats,
    excerpt,
    full_scale,
    has_any_scale,
    signal_stats,
    to_floats,
)
from subband._audio.settings import check_sound, coding_of, settings_for
from subband._kernels.threads import thread_count
from subband._stream.container import write_stream
from subband._transform.bank_choice import chosen_tree
from subband._values.options import EncodeOptions
from subband._values.report import Report
from subband._values.signals import Sound
from subband.design._banks.bank import FloatArray, Tree
from subband.design._errors import OptionError

DEFAULT_QUALITY = 75.0
# The bits a sample that a bank is fitted for, where the target does not say.
_USUAL_RATE = 1.5
# A quality that takes more than this share of the plain size may be cheaper without loss.
_HEAVY_SHARE = 0.25
# Unless more are asked for. Each holds about 35 MiB of chunks, and the whole stays under 500.
_MOST_THREADS = 6
_OWN_BANK = ("auto", "cosine-modulated")


def encode(
    signal: Sound, sink: BinaryIO, options: EncodeOptions, *, measure: bool
) -> Report | None:
    check_sound(signal)
    if options.bpp is not None:
        raise OptionError("bpp is a target for pictures; for sound, give kbps.")
    options = options.with_psnr_for_rmse(full_scale(signal.dtype))
    if options.bank in _OWN_BANK:
        options = replace(options, bank="auto")
    options = replace(options, threads=options.threads or min(thread_count(None), _MOST_THREADS))
    coded = (_lossless if options.lossless else _lossy)(signal, options, measure)
    size = write_stream(sink, "audio", coded.header.pack(), signal.metadata, coded.chunks)
    if not measure:
        return None
    report = coded.meter.report(size, coded.header.frames)
    rmse = full_scale(signal.dtype) * 10 ** (-report.psnr_db / 20)
    return replace(report, rmse=rmse, max_error=None if rmse else 0.0)


def _lossless(sound: Sound, options: EncodeOptions, measure: bool) -> CodedStream:
    if options.bank != "auto":
        raise OptionError("Lossless sound is coded with the integer MDCT; leave out the bank.")
    return lossless_pass(sound, settings_for(sound, options), options, measure)


def _lossy(sound: Sound, options: EncodeOptions, measure: bool) -> CodedStream:
    sized = options.size is not None or options.kbps is not None
    stats = SignalStats(0, 0, 0.0)
    if sized or has_any_scale(sound) or options.psnr or coding_of(options) == "psnr":
        stats = signal_stats(sound, MAX_EXPONENT)
        sound = replace(sound, frames=stats.frames)
    size = options.size
    if options.kbps is not None:
        size = math.floor(options.kbps * 125 * stats.frames / sound.sample_rate)
    settings = settings_for(sound, options, _tree(sound, options, stats, size), stats.exponent)
    if size is not None:
        return RateControl(sound, settings, options, stats, measure).meet_size(size)
    if options.psnr is not None:
        return RateControl(sound, settings, options, stats, measure).meet_psnr(options.psnr)
    quality = DEFAULT_QUALITY if options.quality is None else options.quality
    step = step_for_quality(quality, settings, stats)
    coded = LossyPasses(sound, settings, options, step, repeated=False).run(step, measure)
    frames = coded.header.frames
    if 8 * sum(coded.chunks.sizes) <= _HEAVY_SHARE * frames * sound.channels * sound.depth:
        return coded
    sound, stats = replace(sound, frames=frames), replace(stats, frames=frames)
    return RateControl(sound, settings, options, stats, measure).or_lossless(coded)


def _tree(
    sound: Sound, options: EncodeOptions, stats: SignalStats, size: int | None
) -> Tree | None:
    def signals() -> list[FloatArray]:
        whole = replace(sound, frames=stats.frames or signal_stats(sound, 0).frames)
        return [to_floats(part, stats.exponent).astype(np.float64) for part in excerpt(whole)]

    rate = 8 * size / max(stats.frames * sound.channels, 1) if size else _USUAL_RATE
    return chosen_tree(options.bank, signals, "audio", rate)
