"""Pre-echo beside Opus: the noise that runs ahead of a sharp hit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import butter, sosfiltfilt

from subband._values.signals import Samples
from subband.corpus._measure.signal import full_scale
from subband.design._banks.bank import FloatArray
from subband.design._errors import SubbandError
from subband.tools._benchmark.sound.beside_opus import SONIC_PI, Clip
from subband.tools._benchmark.suite import Row, Run

_OPUS_KBPS = (32, 48, 64)
_RATE = 44_100
_HITS = ("perc_snap", "elec_wood", "elec_tick", "drum_cowbell")
_LOOPS = ("loop_tabla", "loop_perc1")
_SECONDS = 5
_LOWEST_HZ = 6000
# An attack starts where the power reaches this share of its peak.
_ONSET_SHARE = 1 / 30


def pre_echo(run: Run) -> Iterator[Row]:
    """Attacks: the power above 6 kHz just before a hit, beside Opus's at the same size."""
    clips = list(percussion().items())[: run.limit]
    for kbps in _OPUS_KBPS:
        for name, clip in clips:
            theirs, size = clip.through_opus(kbps)
            ours, opus = (pre_echo_db(clip, it) for it in (clip.through_subband(size), theirs))
            what = f"{name}, at the size of Opus at {kbps} kbit/s: pre-echo over its {opus:.1f} dB"
            yield Row(what, ours - opus, "dB", at_most=0.5)


def percussion() -> dict[str, Clip]:
    """Loops as they are; and single hits and made-up clicks, again and again over faint noise."""
    if not SONIC_PI.is_dir():
        raise SubbandError("The Debian clips are missing; install sonic-pi-samples.")
    rng = np.random.default_rng(0)
    hits = {name: full_scale(Clip.read(SONIC_PI / f"{name}.flac").samples) for name in _HITS}
    hits["clicks"] = 0.3 * rng.normal(size=(2000, 1)) * np.exp(-np.arange(2000) / 130)[:, None]
    clips = {}
    for name, hit in hits.items():
        sound = 3e-4 * rng.normal(size=(_SECONDS * _RATE, hit.shape[1]))
        for start in np.arange(0.2, _SECONDS - 0.3, 0.23):
            span = sound[round((start + rng.uniform(0, 0.05)) * _RATE) :][: len(hit)]
            span += rng.uniform(0.5, 0.9) * hit[: len(span)]
        clips[name] = Clip.of_floats(sound, _RATE)
    return clips | {name: Clip.read(SONIC_PI / f"{name}.flac") for name in _LOOPS}


def pre_echo_db(clip: Clip, decoded: Samples) -> float:
    """The median over the attacks of the power 1 to 6 ms before each, against the original's."""
    ms = round(clip.rate / 1000)
    original, coded = (_high_power(it, clip.rate, ms) for it in (clip.samples, decoded))
    near = maximum_filter1d(original, 100 * ms)
    ratios = []
    for peak in np.flatnonzero((original == near) & (original > original.max() / 100)):
        start = max(peak - 20 * ms, 0)
        quiet = np.flatnonzero(original[start:peak] < _ONSET_SHARE * original[peak])
        if len(quiet) and (onset := start + quiet[-1]) >= 6 * ms:
            ahead = slice(onset - 6 * ms, onset - ms)
            ratios.append(coded[ahead].sum() / original[ahead].sum())
    return float(10 * np.log10(np.median(ratios)))


def _high_power(samples: Samples, rate: int, window: int) -> FloatArray:
    highs = sosfiltfilt(butter(6, _LOWEST_HZ, "high", fs=rate, output="sos"), samples.T / 2**15)
    return np.asarray(uniform_filter1d(np.square(highs).mean(axis=0), window))
