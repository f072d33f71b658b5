"""Test signals that need no input: photos that ship with scikit-image, music and a volume."""

from __future__ import annotations

from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from subband.design._banks.bank import FloatArray

# In the public domain or under CC0, and stored losslessly inside the scikit-image wheel.
PHOTOS = ("astronaut", "chelsea", "coffee")
MUSIC_SAMPLE_RATE = 44_100

_BEAT_SECONDS = 0.375
_TAIL_SECONDS = 1.0
# MIDI note numbers: a chord to a bar of four beats, and a note of the tune to a beat.
_CHORDS = ((45, 57, 60, 64), (41, 57, 60, 65), (48, 55, 60, 64), (43, 55, 59, 62))
_TUNE = (76, 72, 69, 72, 77, 76, 72, 69, 79, 76, 72, 76, 74, 71, 67, 69)
_ARPEGGIO = (1, 2, 3, 2, 1, 3, 2, 3)


def photo(name: str = PHOTOS[0]) -> NDArray[np.uint8]:
    """One of `PHOTOS`, as RGB pixels."""
    from PIL import Image

    with (files("skimage") / "data" / f"{name}.png").open("rb") as file:
        return np.asarray(Image.open(file).convert("RGB"))


def music(seed: int = 0) -> NDArray[np.int16]:
    """Seven seconds of strings, bass and drums in a room, in stereo at `MUSIC_SAMPLE_RATE`."""
    rng = np.random.default_rng(seed)
    mix = np.zeros((len(_times(len(_TUNE) * _BEAT_SECONDS + _TAIL_SECONDS)), 2))

    def play(sound: FloatArray, beat: float, level: float, pan: float) -> None:
        span = mix[round(beat * _BEAT_SECONDS * MUSIC_SAMPLE_RATE) :][: len(sound)]
        gains = level * rng.uniform(0.8, 1) * np.sqrt([1 - pan, pan])
        span += sound[: len(span), None] * gains

    for bar, chord in enumerate(_CHORDS):
        play(_string(chord[0], 1.5, rng), 4 * bar, level=0.9, pan=0.5)
        for step, voice in enumerate(_ARPEGGIO):
            play(_string(chord[voice], 0.6, rng), 4 * bar + step / 2, level=0.35, pan=0.2)
    for beat, note in enumerate(_TUNE):
        play(_string(note, 1.0, rng), beat, level=0.55, pan=0.7)
        play(_snare(rng) if beat % 2 else _kick(), beat, level=0.7, pan=0.5)
        play(_hat(rng), beat + 0.5, level=0.06, pan=0.85)
    mix += 0.25 * _reverberation(mix, rng)
    return np.asarray(np.round(mix * (0.9 * 2**15 / abs(mix).max())), np.int16)


def _times(seconds: float) -> FloatArray:
    return np.arange(round(seconds * MUSIC_SAMPLE_RATE), dtype=np.float64) / MUSIC_SAMPLE_RATE


def _string(note: int, seconds: float, rng: np.random.Generator) -> FloatArray:
    """A plucked string: its upper partials are a little sharp, and die first."""
    time = _times(seconds).astype(np.float32)
    partial = np.arange(1, 13, dtype=np.float32)[:, None]
    hertz = 440 * 2 ** ((note - 69) / 12) * partial * np.sqrt(1 + 1e-4 * partial**2)
    phase = 2 * np.pi * (hertz * time + rng.random(partial.shape, np.float32))
    partials = np.sin(phase) * np.exp(-(2 + partial) * time / seconds) / partial**1.3
    envelope = np.minimum(1, np.minimum(time / 0.003, (seconds - time) / 0.1))
    return np.asarray(partials.sum(axis=0) * envelope, np.float64)


def _kick() -> FloatArray:
    time = _times(0.3)
    cycles = 50 * time + 3 * (1 - np.exp(-30 * time))
    return np.asarray(np.sin(2 * np.pi * cycles) * np.exp(-22 * time))


def _snare(rng: np.random.Generator) -> FloatArray:
    time = _times(0.25)
    rattle = np.convolve(rng.normal(size=len(time)), np.hanning(6) / 8, "same")
    return (rattle + 0.5 * np.sin(2 * np.pi * 185 * time)) * np.exp(-28 * time)


def _hat(rng: np.random.Generator) -> FloatArray:
    time = _times(0.1)
    return np.diff(rng.normal(size=len(time) + 1)) * np.exp(-70 * time)


def _reverberation(mix: FloatArray, rng: np.random.Generator) -> FloatArray:
    time = _times(_TAIL_SECONDS)[:, None]
    room = rng.normal(size=(len(time), 2)) * np.exp(-7 * time)
    room /= np.linalg.norm(room, axis=0)
    size = len(mix) + len(room)
    spectrum = np.fft.rfft(mix, size, axis=0) * np.fft.rfft(room, size, axis=0)
    return np.fft.irfft(spectrum, size, axis=0)[: len(mix)]


def volume() -> NDArray[np.float32]:
    """Made-up temperatures in kelvin, by level, latitude and longitude: a front among eddies."""
    shape = 24, 80, 96
    radii = sum(np.square(axis) for axis in np.ix_(*map(np.fft.fftfreq, shape)))
    noise = np.fft.fftn(np.random.default_rng(0).normal(size=shape))
    eddies = np.fft.ifftn(noise / (radii + 1e-3) ** 1.75).real
    level, latitude, _ = np.ix_(*(np.linspace(-1, 1, length) for length in shape))
    eddies /= eddies.std()
    return np.asarray(270 - 12 * level + 8 * np.tanh(5 * latitude + eddies) + eddies, np.float32)
