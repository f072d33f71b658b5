"""Training the network that notices speech, on talks, on music, and on one over the other."""

from __future__ import annotations

import numpy as np
import torch
from scipy.signal import fftconvolve, lfilter, resample_poly

from subband._audio.allocation.bands import BANDS
from subband._audio.allocation.programme import Programme
from subband._audio.allocation.speech import CUES, WINDOW_SECONDS, speech_cues
from subband._kernels.types import Floats
from subband.corpus._measure.signal import full_scale
from subband.design._banks.bank import FloatArray
from subband.tools._benchmark.sound.beside_opus import Clip
from subband.tools._cli.terminal import say
from subband.tools._training.run import Run

_EXAMPLES = 3000
_STEPS = 4000
_BATCH = 48
_RATE = 16_000
_FRAMES = round((WINDOW_SECONDS + 0.5) * _RATE)
# The detector hears nothing above 4 kHz, and below that these have the frames of all usual rates.
_RATES = (8000, 11000, 12000, 16000)
_VOTES = 96
# Speech over music counts as speech from this far above it, and as music from no higher.
_CLEAR_DB = 12.0


def fit_detector(run: Run, talks: list[Clip], rng: np.random.Generator) -> Floats:
    voices = [_at_rate(talk) for talk in talks]
    folders = sorted(run.data.glob("train/audio/*")), sorted(run.more)
    music = [[_at_rate(Clip.read(it)) for it in paths] for paths in folders if paths]
    examples = [_example(number, voices, music, rng) for number in range(run.count(_EXAMPLES))]
    cues, attention, wanted = (torch.tensor(np.array(it)) for it in zip(*examples, strict=True))
    detector = (0.15 * torch.randn(CUES + 2, BANDS)).requires_grad_()

    def odds(chosen: torch.Tensor | slice) -> torch.Tensor:
        hidden = (cues[chosen] @ detector[:CUES] + detector[CUES]).relu()
        return (hidden @ detector[CUES + 1] * attention[chosen]).sum(1)

    steps = run.count(_STEPS)
    optimizer = torch.optim.AdamW([detector], weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.02, total_steps=steps)
    for _ in range(steps):
        optimizer.zero_grad()
        chosen = torch.randint(len(cues), (_BATCH,))
        torch.binary_cross_entropy_with_logits(odds(chosen), wanted[chosen]).mean().backward()
        optimizer.step()
        schedule.step()
    wrong = ((odds(slice(None)) > 0) != (wanted > 0.5)).float().mean()
    say(f"The detector errs on {wrong:.1%} of its examples")
    return np.asarray(detector.detach().numpy())


def _at_rate(clip: Clip) -> FloatArray:
    return np.asarray(resample_poly(full_scale(clip.samples[:, 0]), _RATE, clip.rate))


def _example(
    number: int, voices: list[FloatArray], music: list[list[FloatArray]], rng: np.random.Generator
) -> tuple[Floats, Floats, np.float32]:
    """The cues of some of a window's moments, their shares of the vote, and the right answer."""
    above_db = (-99, 99, -99, 99, -99, rng.uniform(-6, 24))[number % 6]
    mix = np.zeros(_FRAMES)
    if above_db > -99:
        mix += _in_a_room(_cut(voices[rng.integers(len(voices))], 2, rng), rng)
    for _ in range(rng.integers(1, 3) * (above_db < 99)):
        kind = rng.integers(len(music) + 1)
        tune = music[kind][rng.integers(len(music[kind]))] if kind < len(music) else _melody(rng)
        mix += _cut(tune, 6, rng) * 10 ** (-max(above_db, -6) / 20)
    rate = int(rng.choice(_RATES))
    signal = lfilter([1, -rng.uniform(-0.5, 1)], [1, -rng.uniform(0, 0.95)], mix)
    signal = resample_poly(signal, rate, _RATE).astype(np.float32)
    cues, attention = speech_cues(Programme(rate, 1).hear(signal[None], 0))
    moments = np.linspace(len(cues) / 8, len(cues) - 2, _VOTES).astype(int)
    share = np.float32(np.clip(above_db / _CLEAR_DB, 0, 1))
    return cues[moments], attention[moments] / attention[moments].sum(), share


def _cut(sound: FloatArray, leeway: int, rng: np.random.Generator) -> FloatArray:
    """A stretch of deviation 1, up to `leeway` twentieths off in speed. A short sound repeats."""
    speed = 20 + int(rng.integers(-leeway, leeway + 1))
    frames = _FRAMES * speed // 20 + 20
    if len(sound) < frames:
        sound = np.pad(sound, (0, int(rng.integers(_RATE // 3))))
    sound = np.resize(sound[rng.integers(max(len(sound) - frames, 1)) :], frames)
    sound = resample_poly(sound, 20, speed)[:_FRAMES]
    return np.asarray(sound / (sound.std() or 1))


def _in_a_room(sound: FloatArray, rng: np.random.Generator) -> FloatArray:
    """With some echo and some noise."""
    times = np.arange(_RATE // 2) / _RATE
    room = rng.normal(size=len(times)) * np.exp(-7 * times / rng.uniform(0.15, 0.6))
    echo = fftconvolve(sound, room / np.linalg.norm(room))[: len(sound)]
    noise = lfilter([1], [1, -rng.uniform(0, 0.99)], rng.normal(size=len(sound)))
    echo_gain, noise_gain = 10 ** (-rng.uniform((3, 10), (40, 70)) / 20)
    return np.asarray(sound + echo_gain * echo + noise_gain * sound.std() * noise / noise.std())


def _melody(rng: np.random.Generator) -> FloatArray:
    """A made-up solo, plucked or blown, since the recordings have few."""
    phases = np.linspace(0, 2 * np.pi, 512)
    partials = np.arange(1, 13)[:, None]
    gains = rng.random(partials.shape) * partials ** -rng.uniform(0.5, 2)
    wave = (gains * np.sin(partials * phases)).sum(axis=0)
    low, beat, fall = rng.uniform(60, 400), rng.uniform(0.1, 0.4), rng.uniform(0, 3.5) ** 2
    rise, vibrato, notes = rng.uniform(0.002, 0.06), rng.uniform(0, 0.15) ** 2, list[FloatArray]()
    while sum(map(len, notes)) < 1.4 * _FRAMES:
        times = np.arange(round(beat * rng.integers(1, 4) * _RATE)) / _RATE
        hertz = low * 2 ** (rng.integers(13) / 12) * (1 + vibrato * np.sin(35 * times))
        envelope = np.minimum(np.minimum(times, times[::-1]) / rise, 1) * np.exp(-fall * times)
        tone = np.interp(2 * np.pi * (hertz.cumsum() / _RATE % 1), phases, wave)
        notes.append(tone * envelope * rng.uniform(0.3, 1) * (rng.random() > 0.1))
    return _in_a_room(np.concatenate(notes), rng)
