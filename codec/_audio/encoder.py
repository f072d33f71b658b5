"""Sound to a stream that meets its target."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from subband._audio.header import MAX_EXPONENT
from subband._audio.passes import LossyPasses, Outcome, lossless_pass
from subband._audio.recipe import check_sound, coding_of, recipe_for
from subband._audio.samples import Survey, excerpt, has_any_scale, survey, to_floats
from subband._audio.targets import Search, step_for_quality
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
    if options.bank in _OWN_BANK:
        options = replace(options, bank="auto")
    options = replace(options, threads=options.threads or min(thread_count(None), _MOST_THREADS))
    outcome = (_lossless if options.lossless else _lossy)(signal, options, measure)
    size = write_stream(sink, "audio", outcome.header.pack(), signal.metadata, outcome.chunks)
    return outcome.meter.report(size, outcome.header.frames) if measure else None


def _lossless(sound: Sound, options: EncodeOptions, measure: bool) -> Outcome:
    if options.bank != "auto":
        raise OptionError(
            "Lossless sound is coded with the integer cosine-modulated bank; leave out the bank."
        )
    return lossless_pass(sound, recipe_for(sound, options), options, measure)


def _lossy(sound: Sound, options: EncodeOptions, measure: bool) -> Outcome:
    sized = options.size is not None or options.kbps is not None
    facts = Survey(0, 0, 0.0)
    if sized or has_any_scale(sound) or options.psnr or coding_of(options) == "psnr":
        facts = survey(sound, MAX_EXPONENT)
        sound = replace(sound, frames=facts.frames)
    size = options.size
    if options.kbps is not None:
        size = math.floor(options.kbps * 125 * facts.frames / sound.sample_rate)
    recipe = recipe_for(sound, options, _tree(sound, options, facts, size), facts.exponent)
    if size is not None:
        return Search(sound, recipe, options, facts, measure).meet_size(size)
    if options.psnr is not None:
        return Search(sound, recipe, options, facts, measure).meet_psnr(options.psnr)
    quality = DEFAULT_QUALITY if options.quality is None else options.quality
    step = step_for_quality(quality, recipe, facts)
    outcome = LossyPasses(sound, recipe, options, step, repeated=False).run(step, measure)
    frames = outcome.header.frames
    if 8 * sum(outcome.chunks.sizes) <= _HEAVY_SHARE * frames * sound.channels * sound.depth:
        return outcome
    sound, facts = replace(sound, frames=frames), replace(facts, frames=frames)
    return Search(sound, recipe, options, facts, measure).or_lossless(outcome)


def _tree(sound: Sound, options: EncodeOptions, facts: Survey, size: int | None) -> Tree | None:
    def signals() -> list[FloatArray]:
        whole = replace(sound, frames=facts.frames or survey(sound, 0).frames)
        return [to_floats(part, facts.exponent).astype(np.float64) for part in excerpt(whole)]

    rate = 8 * size / max(facts.frames * sound.channels, 1) if size else _USUAL_RATE
    return chosen_tree(options.bank, signals, rate)
