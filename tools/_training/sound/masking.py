"""Fitting the masking model to speech: the detector that notices it, and its constants."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from subband._audio.allocation.bands import BANDS
from subband._audio.allocation.profiles import EMPHASIS_HZ, Profile, Profiles
from subband._audio.allocation.speech import CUES
from subband._audio.encoder import DEFAULT_QUALITY
from subband._audio.lossy.analysis import analyze_chunks
from subband._audio.lossy.chunk import write_chunk
from subband._audio.rate_control import step_for_quality
from subband._audio.report import CodedChunk
from subband._audio.scale import SignalStats
from subband._audio.settings import Settings, settings_for
from subband._audio.transform.overlap_add import join
from subband._rate.search import Goal, Guess, search
from subband._values.options import EncodeOptions
from subband._values.signals import Sound
from subband.corpus._measure.metrics import estoi, pesq
from subband.design._banks.bank import FloatArray
from subband.tools._benchmark.sound.beside_opus import Clip, zimtohrli
from subband.tools._benchmark.sound.speech import speakers
from subband.tools._cli.terminal import say
from subband.tools._training.outputs import save_model
from subband.tools._training.run import Run
from subband.tools._training.sound.detector import fit_detector

_STEPS = 400
_CLIP_SECONDS = 4
_KBPS = (12, 26)
_LEARNING_RATE = 0.45
# Each metric's weight makes a change that is just worth having count about the same.
_METRICS = ((pesq, 1.0), (estoi, 8.0), (zimtohrli, 2.0))
# For each constant: where the search starts, its stride, and its bounds. A number is a frequency,
# and stands for the emphasis there less music's. Higher ones follow the last.
_SEARCHED: dict[str | int, tuple[float, float, float, float]] = {
    "upward_db_per_bark": (35, 8, 10, 70),
    "downward_db_per_bark": (50, 12, 15, 100),
    "forward_db_per_second": (500, 150, 100, 1500),
    "short_allowance_db": (6, 2.5, 0, 15),
    "compression": (0.6, 0.06, 0.35, 0.9),
    # Slower loudness would score better here, but blur a distant voice that answers a near one.
    "hold_seconds": (0.5, 0.15, 0, 0.7),
    "fall_db_per_second": (50, 10, 40, 120),
    "smear": (0.06, 0.03, 0, 0.2),
    "scalefactor_tolerance": (1.1, 0.25, 0.5, 2.5),
    "noise_tolerance": (0.9, 0.3, 0.5, 2.0),
    "noise_among_levels_db": (-2, 2, -12, 0),
    **dict.fromkeys((0, 200, 500, 1000, 2000, 4000, 8000), (0, 1.5, -8, 8)),
}


def train(run: Run) -> None:
    """The masking model's detector of speech, and its constants for speech.

    The constants are searched for on PESQ, ESTOI and Zimtohrli at once.
    """
    rng = np.random.default_rng(run.seed)
    talks = [Clip.read(path) for path in speakers(run.data, held_out=False)]
    detector = fit_detector(run, talks, rng)
    profile = _at_the_same_rate(_search_profile(talks, run.count(_STEPS), rng), talks[: run.limit])
    save_model(run.output, {"detector": detector, **asdict(profile)})


def _search_profile(talks: list[Clip], steps: int, rng: np.random.Generator) -> Profile:
    """An evolution strategy: each step tries a random change both ways, on one short clip."""
    point, strides, low, high = np.array(list(_SEARCHED.values())).T
    path = []
    for number in range(steps):
        talk = talks[number % len(talks)]
        start = rng.integers(max(len(talk.samples) - _CLIP_SECONDS * talk.rate, 1))
        clip = Clip(talk.samples[start:][: _CLIP_SECONDS * talk.rate], talk.rate)
        kbps, change = rng.uniform(*_KBPS), strides * rng.choice((-1, 1), len(point))
        one, other = (
            _score(clip, kbps, _always(_profile(np.clip(point + way * change, low, high))))
            for way in (1, -1)
        )
        gain = np.clip(np.nan_to_num(one - other), -0.4, 0.4)
        path.append(point := np.clip(point + _LEARNING_RATE * gain * change, low, high))
        if number % 50 == 49:
            say(f"{number + 1}: {np.round(point, 2).tolist()}")
    return _profile(np.mean(path[steps // 2 :], axis=0))


def _profile(point: FloatArray) -> Profile:
    found = dict(zip(_SEARCHED, np.round(point, 3).tolist(), strict=True))
    hertz = [name for name in found if isinstance(name, int)]
    emphasis = Profile().emphasis_db + np.interp(EMPHASIS_HZ, hertz, [found[it] for it in hertz])
    named = {name: value for name, value in found.items() if isinstance(name, str)}
    return Profile(emphasis_db=tuple(emphasis.tolist()), **named)


def _always(profile: Profile) -> Profiles:
    """With a detector that hears no speech, so that no speech model is used either."""
    deaf = np.zeros((CUES + 2, BANDS), np.float32)
    deaf[CUES:, 0] = 1, -99
    return Profiles(profile, profile, deaf)


def _prepared(clip: Clip, profiles: Profiles) -> tuple[Sound, Settings]:
    sound = clip.as_sound()
    return sound, replace(settings_for(sound, EncodeOptions()), profiles=profiles)


def _coded(sound: Sound, settings: Settings, step: float) -> Iterator[CodedChunk]:
    return analyze_chunks(sound, settings, step, 1, lambda it: write_chunk(it, step, True))


def _score(clip: Clip, kbps: float, profiles: Profiles) -> float:
    sound, settings = _prepared(clip, profiles)

    def attempt(precision: float) -> tuple[float, list[CodedChunk]]:
        chunks = list(_coded(sound, settings, 2**-precision))
        return sum(len(it.data) for it in chunks), chunks

    goal = Goal("size", math.log2(125 * kbps * len(clip.samples) / clip.rate), 0.015)
    chunks = search(attempt, goal, Guess(math.log2(kbps / 16), 0.7), (-12, 12)).result
    decoded = np.concatenate([*join((it.piece for it in chunks if it.piece), settings.header)])
    return sum(weight * metric(clip.samples, decoded, clip.rate) for metric, weight in _METRICS)


def _at_the_same_rate(profile: Profile, talks: list[Clip]) -> Profile:
    """With its emphasis moved, so that the default quality spends what music's constants would."""

    def size(of: Profile) -> int:
        prepared = [_prepared(talk, _always(of)) for talk in talks]
        step = step_for_quality(DEFAULT_QUALITY, prepared[0][1], SignalStats(0, 0, 0.0))
        return sum(len(it.data) for pair in prepared for it in _coded(*pair, step))

    def attempt(decibels: float) -> tuple[float, Profile]:
        emphasis = tuple(round(it - decibels, 2) for it in profile.emphasis_db)
        return size(moved := replace(profile, emphasis_db=emphasis)), moved

    goal = Goal("size", math.log2(size(Profile())), 0.02)
    return search(attempt, goal, Guess(0, 0.08), (-30, 30)).result
