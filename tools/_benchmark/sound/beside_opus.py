"""Clips, their trip through Opus and through subband at the same size, and a second opinion."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import numpy as np
import soundfile

import subband
from subband._values.signals import Samples, Sound
from subband.corpus._measure.signal import full_scale, resample
from subband.design._errors import SubbandError

SONIC_PI = Path("/usr/share/sonic-pi/samples")
_ZIMTOHRLI_RATE = 48_000


@dataclass(frozen=True, eq=False)
class Clip:
    """16-bit `samples`, by frame and channel."""

    samples: Samples
    rate: int

    @classmethod
    def read(cls, path: Path, seconds: float | None = None) -> Clip:
        samples, rate = soundfile.read(path, dtype="int16", always_2d=True)
        return cls(samples[: seconds and round(seconds * rate)], rate)

    @classmethod
    def of_floats(cls, sound: Samples, rate: int) -> Clip:
        whole = np.rint(sound * 2**15).clip(-(2**15), 2**15 - 1).astype(np.int16)
        return cls(whole.reshape(len(whole), -1), rate)

    def as_sound(self) -> Sound:
        frames, channels = self.samples.shape
        return Sound([self.samples].__iter__, self.rate, channels, frames, self.samples.dtype, 16)

    def through_opus(self, kbps: int) -> tuple[Samples, int]:
        """The decoded samples and the file's size. It has no tags, which would count toward it."""
        with tempfile.TemporaryDirectory() as folder:
            wav, opus = Path(folder, "clip.wav"), Path(folder, "clip.opus")
            soundfile.write(wav, self.samples, self.rate)
            call("opusenc", "--quiet", "--padding", 0, "--bitrate", kbps, wav, opus)
            call("opusdec", "--quiet", "--no-dither", opus, wav)
            return Clip.read(wav).samples, opus.stat().st_size

    def through_subband(self, size: int) -> Samples:
        stream = subband.encode(self.samples, sample_rate=self.rate, size=size, threads=1)
        return subband.decode(stream, threads=1)


def call(program: str, *arguments: object) -> None:
    if not shutil.which(program):
        raise SubbandError(f"{program} is missing; install opus-tools and flac.")
    subprocess.run([program, *map(str, arguments)], check=True)


def zimtohrli(original: Samples, decoded: Samples, sample_rate: int) -> float:
    """Its opinion score, averaged over the channels."""
    from zimtohrli import mos_from_signals

    pair = (
        np.ascontiguousarray(
            resample(full_scale(sound), sample_rate, _ZIMTOHRLI_RATE).T, np.float32
        )
        for sound in (original, decoded)
    )
    return fmean(mos_from_signals(*channels) for channels in zip(*pair, strict=True))
