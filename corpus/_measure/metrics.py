"""How close a decoded picture or sound is to its original. Higher is closer."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from subband._rate.distortion import Distortion
from subband._values.signals import Samples
from subband.corpus._measure.signal import Medium, Signal, full_scale, resample
from subband.design._banks.bank import FloatArray
from subband.design._errors import SubbandError

_SSIM_WINDOW = 7
_SSIMULACRA2_SIDE = 8
_VISQOL_SAMPLE_RATE = 48_000
_SPEECH_SAMPLE_RATE = 16_000
# PESQ's reference code has room for 50 utterances of 0.2 s, 0.2 s apart, and overruns it unchecked.
_SPEECH_PIECE_SECONDS = 18


def psnr_db(original: Samples, decoded: Samples, peak: float = 255) -> float:
    """Over all samples of all channels. Equal arrays give infinity."""
    return Distortion.between(original, decoded).psnr_db(peak)


def snr_db(original: Samples, decoded: Samples) -> float:
    """Of two sounds, over all channels. Their sample types may differ."""
    signal = full_scale(original)
    return snr_of(
        Distortion.between(signal, full_scale(decoded)), Distortion.of(signal, signal.size)
    )


def snr_of(error: Distortion, level: Distortion) -> float:
    """In dB. A signal's `level` is the error of silence."""
    return error.psnr_db(1) - level.psnr_db(1) if error.rmse else math.inf


def ssim(original: Samples, decoded: Samples, peak: float = 255) -> float:
    """scikit-image's, averaged over the channels. NaN for a picture smaller than its window."""
    from skimage.metrics import structural_similarity

    if min(original.shape[:2]) < _SSIM_WINDOW:
        return math.nan
    pair = np.atleast_3d(original), np.atleast_3d(decoded)
    return float(structural_similarity(*pair, data_range=peak, channel_axis=2))


def ssimulacra2(original: Samples, decoded: Samples, peak: float = 255) -> float:
    """Of grey or sRGB pixels, at 8 bits. NaN for other pictures and for tiny ones."""
    from PIL import Image
    from ssimulacra2 import compute_ssimulacra2

    def as_file(pixels: Samples) -> io.BytesIO:
        file = io.BytesIO()
        shown = np.clip(np.round(pixels * (255 / peak)), 0, 255).astype(np.uint8)
        Image.fromarray(shown).save(file, "PPM")
        return file

    if min(original.shape[:2]) < _SSIMULACRA2_SIDE or original.shape[2:] not in ((), (3,)):
        return math.nan
    return float(compute_ssimulacra2(as_file(original), as_file(decoded)))


def visqol(original: Samples, decoded: Samples, sample_rate: int) -> float:
    """ViSQOL's opinion score in audio mode. NaN for a sound that is too short for it.

    Each channel is scored by itself, since a mono mix would reward throwing the stereo away.
    """
    references, others = (
        resample(full_scale(sound).reshape(len(sound), -1), sample_rate, _VISQOL_SAMPLE_RATE).T
        for sound in (original, decoded)
    )
    try:
        scores = [
            _visqol_model().measure_from_arrays(reference, other, _VISQOL_SAMPLE_RATE).moslqo
            for reference, other in zip(references, others, strict=True)
            if reference.any()
        ]
    except ValueError:
        return math.nan
    return float(np.mean(scores)) if scores else math.nan


@cache
def _visqol_model() -> Any:
    from visqol import VisqolApi

    model = VisqolApi()
    model.create(mode="audio")
    return model


def pesq(original: Samples, decoded: Samples, sample_rate: int) -> float:
    """Wide-band PESQ (ITU-T P.862.2), from 1 to 4.64. NaN where it finds no utterance."""
    from pesq import BufferTooShortError, NoUtterancesError
    from pesq import pesq as measure

    def score(reference: FloatArray, other: FloatArray) -> float:
        if not other.any():  # The reference code cannot align the level of silence.
            return 1.0
        try:
            return float(measure(_SPEECH_SAMPLE_RATE, reference, other, "wb"))
        except (BufferTooShortError, NoUtterancesError):
            return math.nan

    return _of_speech(score, original, decoded, sample_rate)


def estoi(original: Samples, decoded: Samples, sample_rate: int) -> float:
    """Extended short-time objective intelligibility, up to 1. NaN for under 0.4 s of sound."""
    from pystoi import stoi

    def score(reference: FloatArray, other: FloatArray) -> float:
        # With too few frames pystoi warns, and returns 1e-5. With none it fails.
        with warnings.catch_warnings(action="ignore"):
            try:
                found = float(stoi(reference, other, _SPEECH_SAMPLE_RATE, extended=True))
            except ValueError:
                return math.nan
        return math.nan if found == 1e-5 else found

    return _of_speech(score, original, decoded, sample_rate)


def _of_speech(
    score: Callable[[FloatArray, FloatArray], float],
    original: Samples,
    decoded: Samples,
    sample_rate: int,
) -> float:
    """The mean over the channels, and over equal pieces of a long sound, that have a score."""
    count = max(math.ceil(len(original) / sample_rate / _SPEECH_PIECE_SECONDS), 1)
    scores = []
    for pair in zip(np.array_split(original, count), np.array_split(decoded, count), strict=True):
        if not len(pair[0]):
            continue
        references, others = (
            resample(full_scale(it).reshape(len(it), -1), sample_rate, _SPEECH_SAMPLE_RATE).T
            for it in pair
        )
        scores += [score(*both) for both in zip(references, others, strict=True) if both[0].any()]
    scores = [it for it in scores if not math.isnan(it)]
    return float(np.mean(scores)) if scores else math.nan


@dataclass(frozen=True)
class Metric:
    """`column` names the score in rows of results. A BD-rate counts scores up to `ceiling`.

    `extra` is the one of subband's that installs the `library`.
    """

    name: str
    title: str
    medium: Medium
    library: str
    score: Callable[[Signal, Samples], float]
    unit: str = ""
    digits: int = 2
    ceiling: float = math.inf
    extra: str = "metrics"

    @property
    def column(self) -> str:
        name = self.name.removeprefix("range-")
        return f"{name}_{self.unit.lower()}" if self.unit else name

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def version(self) -> str:
        from importlib import metadata

        try:
            return f"{self.library} {metadata.version(self.library)}"
        except metadata.PackageNotFoundError:
            raise SubbandError(
                f"{self.title} needs {self.library}; install subband with its `{self.extra}` extra."
            ) from None


def _of_pictures(
    score: Callable[[Samples, Samples, float], float],
) -> Callable[[Signal, Samples], float]:
    return lambda original, decoded: score(original.samples, decoded, original.peak)


def _snr(original: Signal, decoded: Samples) -> float:
    return snr_db(original.samples, decoded)


def _of_sounds(
    score: Callable[[Samples, Samples, int], float],
) -> Callable[[Signal, Samples], float]:
    return lambda original, decoded: score(original.samples, decoded, original.sample_rate or 0)


METRICS = {
    metric.name: metric
    for metric in (
        # Above 48 dB, rounding to 8 bits decides the PSNR more than the codec does.
        Metric("psnr", "PSNR", "image", "numpy", _of_pictures(psnr_db), "dB", ceiling=48),
        Metric("ssim", "SSIM", "image", "scikit-image", _of_pictures(ssim), digits=4),
        Metric("ssimulacra2", "SSIMULACRA2", "image", "ssimulacra2", _of_pictures(ssimulacra2)),
        Metric("range-psnr", "PSNR over the range", "array", "numpy", _of_pictures(psnr_db), "dB"),
        Metric("snr", "SNR", "audio", "numpy", _snr, "dB"),
        Metric("visqol", "ViSQOL", "audio", "visqol-python", _of_sounds(visqol), digits=3),
        Metric("pesq", "PESQ", "audio", "pesq", _of_sounds(pesq), extra="speech"),
        Metric("estoi", "ESTOI", "audio", "pystoi", _of_sounds(estoi), digits=3, extra="speech"),
    )
}
