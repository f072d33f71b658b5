"""From a sound to a draft of its stream: through a bank at the step that suits, or exact."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from subband._audio.header import MAX_EXPONENT
from subband._audio.layout import groups
from subband._audio.passes import LossyPasses, SoundDraft, lossless_pass
from subband._audio.rate_control import RateControl, excerpt_of, step_for_quality, whole_size
from subband._audio.samples import full_scale, to_floats
from subband._audio.scale import SignalStats, has_any_scale, signal_stats
from subband._audio.settings import Settings, check_sound, coding_of, settings_for
from subband._kernels.threads import thread_count
from subband._rate.search import USED_SHARE
from subband._rate.target import Target
from subband._stream.container import stream_size
from subband._transform.bank_choice import chosen_tree
from subband._values.options import EncodeOptions
from subband._values.signals import Sound
from subband.design._banks.bank import FloatArray, Tree
from subband.design._errors import OptionError

DEFAULT_QUALITY = 75.0
# The bits a sample that a bank is fitted for, where the target does not say.
_USUAL_RATE = 1.5
# A quality that takes more than this share of the plain size may be cheaper without loss.
_HEAVY_SHARE = 0.25
# Lossless coding is tried from this many bits a sample on, unless an excerpt is this far off.
_LEAST_LOSSLESS_RATE = 1.5
_LOSSLESS_DOUBT = 1.2
# Unless more are asked for. Each holds about 35 MiB of chunks, and the whole stays under 500.
_MOST_THREADS = 6
_OWN_BANK = ("auto", "cosine-modulated")


def encode(sound: Sound, options: EncodeOptions) -> SoundDraft:
    check_sound(sound)
    options = options.with_psnr_for_rmse(full_scale(sound.dtype))
    if options.bank in _OWN_BANK:
        options = replace(options, bank="auto")
    options = replace(options, threads=options.threads or min(thread_count(None), _MOST_THREADS))
    if options.lossless and options.bank != "auto":
        raise OptionError("Lossless sound is coded with the integer MDCT; leave out the bank.")
    if options.lossless:
        return lossless_pass(sound, options)
    stats = SignalStats(0, 0, 0.0)
    is_searched = options.size or options.kbps or options.psnr
    if options.psnr or has_any_scale(sound) or coding_of(options) == "psnr":
        stats = signal_stats(sound, MAX_EXPONENT)
        sound = replace(sound, frames=stats.frames)
    elif is_searched:
        stats = replace(stats, frames=sound.count_frames())
        sound = replace(sound, frames=stats.frames)
    target = Target.of(options, sound)
    tree = _tree(sound, options, stats, target.budget)
    settings = settings_for(sound, options, tree, stats.exponent)
    profiles = settings.profiles.for_target(
        sound.sample_rate, _kbps(sound, target), _quality(target)
    )
    settings = replace(settings, profiles=profiles, ceiling=stats.ceiling)
    candidates = _searched if is_searched else _at_quality
    return target.best(candidates(sound, settings, options, stats, target))


def _quality(target: Target) -> float:
    return DEFAULT_QUALITY if target.quality is None else target.quality


def _kbps(sound: Sound, target: Target) -> float | None:
    """What a budget leaves for each pair of channels."""
    if target.budget is None or not sound.frames:
        return None
    room = target.budget - stream_size(b"", sound.metadata, [])
    return room / 125 * sound.sample_rate / sound.frames / len(groups(sound.channels))


def _at_quality(
    sound: Sound, settings: Settings, options: EncodeOptions, stats: SignalStats, target: Target
) -> Iterator[SoundDraft]:
    step = step_for_quality(_quality(target), settings, stats)
    yield (lossy := LossyPasses(sound, settings, options, step, repeated=False).run(step))
    sound = replace(sound, frames=lossy.header.frames)
    is_heavy = 8 * lossy.size > _HEAVY_SHARE * lossy.error.count * sound.depth
    if is_heavy and _may_fit_exactly(sound, partial(excerpt_of, sound), options, lossy.size):
        yield lossless_pass(sound, options)


def _searched(
    sound: Sound, settings: Settings, options: EncodeOptions, stats: SignalStats, target: Target
) -> Iterator[SoundDraft]:
    """For a size or a PSNR. Lossless coding is tried first where it may fit, or else last."""
    excerpt = cache(partial(excerpt_of, sound))
    control = RateControl(sound, excerpt, settings, options, stats)
    if target.budget is None:
        yield (lossy := control.for_psnr(options.psnr or 0))
        is_promising = _may_fit_exactly(sound, excerpt, options, lossy.size)
    elif _may_fit_exactly(sound, excerpt, options, target.budget):
        yield (exact := lossless_pass(sound, options))
        if not target.is_met(exact):
            yield control.for_size(target.budget)
        return
    else:
        yield (lossy := control.for_size(target.budget))
        is_promising = lossy.size < USED_SHARE * target.budget
    if options.may_choose and (is_promising or not target.is_met(lossy)):
        yield lossless_pass(sound, options)


def _may_fit_exactly(
    sound: Sound, excerpt: Callable[[], Sound], options: EncodeOptions, size: int
) -> bool:
    """Whether a lossless draft is allowed, and may take no more than `size` bytes."""
    frames = sound.frames or 0
    if not options.may_choose or 8 * size < _LEAST_LOSSLESS_RATE * max(frames * sound.channels, 1):
        return False
    if excerpt().frames == frames:
        return True
    return (
        whole_size(lossless_pass(excerpt(), options.for_trial()), frames) <= _LOSSLESS_DOUBT * size
    )


def _tree(
    sound: Sound, options: EncodeOptions, stats: SignalStats, size: int | None
) -> Tree | None:
    def signals() -> list[FloatArray]:
        whole = replace(sound, frames=sound.count_frames())
        return [
            to_floats(it, stats.exponent).astype(np.float64) for it in excerpt_of(whole).blocks()
        ]

    rate = 8 * size / max(stats.frames * sound.channels, 1) if size else _USUAL_RATE
    return chosen_tree(options.bank, signals, "audio", rate)
