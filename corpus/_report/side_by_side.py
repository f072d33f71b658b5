"""One file through every codec at one size, to be looked at or listened to."""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from statistics import median_low

import numpy as np

from subband._values.signals import Samples
from subband.corpus._measure.metrics import METRICS
from subband.corpus._measure.own_codec import OwnCodec
from subband.corpus._measure.peer import Peer
from subband.corpus._measure.peers import PEERS
from subband.corpus._measure.signal import Signal, full_scale, is_multichannel, resample
from subband.corpus._measure.sources import CorpusItem
from subband.corpus._measure.sweep import Curve
from subband.corpus._run.executor import Outcome, run_jobs
from subband.corpus._run.results import Section

_CROP_SIDE = 160
_SLICE_SIDE = 256
_EXCERPT_SECONDS = 6
_SIZE_TOLERANCE = 0.01
_MOST_ATTEMPTS = 7
# An exact copy counts as this, so that errors still have a scale.
_HIGHEST_PSNR_DB = 200
# Every browser plays these.
_PLAYABLE_RATES = range(8000, 96_001)


@dataclass(frozen=True)
class CodedClip:
    """`file` is a PNG crop or a FLAC excerpt. The rate and the score are of all that was coded."""

    file: bytes
    rate: float
    score: float


@dataclass(frozen=True)
class SideBySide:
    """`original` is the clip of `signal`, and `coded` goes by the codecs' titles."""

    source: CorpusItem
    signal: Signal
    rate: float
    original: bytes
    coded: Mapping[str, Outcome[CodedClip]]


def side_by_side(section: Section, threads: int | None) -> SideBySide:
    source = _typical_source(section)
    signal, metric = _shown_part(source), section.metrics[0].name
    coded = ((codec, section.curves[codec.name].get(source.name)) for codec in section.lossy)
    jobs = [(codec, curve) for codec, curve in coded if curve]
    curves = [curve for _, curve in jobs]
    rate = _shown_rate(section.plan.rates, curves)
    scale = _error_scale(signal, rate, curves, metric) if signal.is_array and jobs else 0.0
    work = partial(_coded_clip, signal, rate, metric, scale)
    clips = {codec.name: clip for (codec, _), clip in run_jobs(work, jobs, threads=threads)}
    in_order = {codec.title: clips[codec.name] for codec, _ in jobs}
    return SideBySide(source, signal, rate, _clip(signal, signal.samples), in_order)


def _typical_source(section: Section) -> CorpusItem:
    """The file of median BD-rate, so that the choice flatters no codec."""
    common = set(section.common_files(section.metrics[0]))
    sources = [source for source in section.sources if source.name in common] or section.sources
    for comparison in section.comparisons.values():
        savings = {s: x for s in sources if (x := comparison.files.get(s.name)) is not None}
        if savings:
            middle = median_low(savings.values())
            return next(source for source, saving in savings.items() if saving == middle)
    return sources[0]


def _shown_rate(rates: tuple[float, ...], curves: list[Curve]) -> float:
    """The lowest of the plan's rates that every codec gets down to, since faults show there."""
    floor = max((curve[0].rate for curve in curves), default=0)
    return next((rate for rate in rates if rate * (1 + _SIZE_TOLERANCE) >= floor), rates[-1])


def _shown_part(source: CorpusItem) -> Signal:
    """A whole picture, or the loudest few seconds of a sound."""
    signal = source.load(quiet=True)
    if signal.sample_rate is None:
        return signal
    length = _EXCERPT_SECONDS * signal.sample_rate
    starts = range(0, max(len(signal.samples) - length, 0) + 1, length // 2)
    excerpts = (signal.samples[start : start + length] for start in starts)
    return replace(signal, samples=max(excerpts, key=lambda sound: full_scale(sound).var()))


def _coded_clip(
    signal: Signal, rate: float, metric: str, error_scale: float, job: tuple[Peer, Curve]
) -> CodedClip:
    codec, curve = job
    if isinstance(codec, OwnCodec):
        stream = codec.encode(signal, rate)
    else:
        stream = _nearest_stream(codec, signal, rate, curve)
    decoded = codec.decode(stream, signal)
    score = METRICS[metric].score(signal, decoded)
    clip = _error_slice(signal, decoded, error_scale) if signal.is_array else _clip(signal, decoded)
    return CodedClip(clip, signal.rate(len(stream)), score)


def _error_scale(signal: Signal, rate: float, curves: list[Curve], metric: str) -> float:
    """One for all codecs: three times the median of their RMS errors."""
    scores = [
        np.interp(rate, [it.rate for it in curve], [it.scores[metric] for it in curve])
        for curve in curves
    ]
    psnr_db = min(float(np.median(scores)), _HIGHEST_PSNR_DB)
    return 3 * signal.peak * float(10 ** (-psnr_db / 20))


def _error_slice(original: Signal, decoded: Samples, scale: float) -> bytes:
    from matplotlib import colormaps

    errors = (_middle_slice(decoded).astype(np.float64) - _middle_slice(original.samples)) / scale
    return png(colormaps["RdBu_r"](errors.clip(-1, 1) / 2 + 0.5, bytes=True)[..., :3])


def _middle_slice(samples: Samples) -> Samples:
    """At most a few hundred samples a side. A signal has a row for each channel, or is folded."""
    if samples.ndim == 1:
        rows = min(-(-len(samples) // _SLICE_SIDE), _SLICE_SIDE)
        samples = np.resize(samples, (rows, _SLICE_SIDE))
    samples = samples.T.repeat(4, 0) if is_multichannel(samples) else samples
    plane = samples[tuple(length // 2 for length in samples.shape[:-2])]
    starts = (max(length - _SLICE_SIDE, 0) // 2 for length in plane.shape)
    return np.asarray(plane[*(slice(start, start + _SLICE_SIDE) for start in starts)])


def _clip(original: Signal, samples: Samples) -> bytes:
    """`samples` in a lossless file that a browser shows: of a picture, its most detailed square."""
    if original.is_array:
        return png(_shown_pixels(original, _middle_slice(samples)))
    if original.sample_rate is None:
        return png(_shown_pixels(original, samples[_most_detailed_square(original.samples)]))
    return _flac(full_scale(samples), original.sample_rate)


def png(pixels: Samples) -> bytes:
    from PIL import Image

    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG")
    return file.getvalue()


def _nearest_stream(peer: Peer, signal: Signal, rate: float, curve: Curve) -> bytes:
    """Search the peer's parameter for `rate`, starting from what its curve has shown."""
    known = {point.setting: point.rate for point in curve}
    streams: dict[float, bytes] = {}
    for _ in range(_MOST_ATTEMPTS):
        settings = sorted(known, key=known.__getitem__)
        setting = float(np.interp(np.log(rate), np.log(sorted(known.values())), settings))
        setting = round(setting) if peer.parameter == "quality" else setting
        if setting in streams:
            break
        streams[setting] = peer.encode(signal, setting)
        known[setting] = signal.rate(len(streams[setting]))
        if abs(known[setting] / rate - 1) < _SIZE_TOLERANCE:
            break
    return min(streams.values(), key=lambda stream: abs(signal.rate(len(stream)) - rate))


def _most_detailed_square(pixels: Samples) -> tuple[slice, slice]:
    """It depends on the original alone, and so favours no codec."""

    def detail(square: tuple[slice, slice]) -> float:
        patch = pixels[square].astype(np.float32)
        return sum(float(abs(np.diff(patch, axis=axis)).sum()) for axis in (0, 1))

    starts = (range(0, max(size - _CROP_SIDE, 0) + 1, _CROP_SIDE // 2) for size in pixels.shape[:2])
    rows, columns = ([slice(at, at + _CROP_SIDE) for at in axis] for axis in starts)
    return max(product(rows, columns), key=detail)


def _shown_pixels(original: Signal, pixels: Samples) -> Samples:
    """Samples deeper than 8 bits are stretched over the original's range."""
    if pixels.shape[2:] not in ((), (3,)):
        pixels = pixels[..., 0]
    if pixels.dtype == np.uint8:
        return pixels
    low, high = float(original.samples.min()), float(original.samples.max())
    return np.interp(pixels, [low, high], [0, 255]).round().astype(np.uint8)


def _flac(sound: Samples, sample_rate: int) -> bytes:
    if sample_rate not in _PLAYABLE_RATES:
        sound, sample_rate = resample(sound, sample_rate, 48_000), 48_000
    samples = np.round(np.clip(sound[:, :2], -1, 1) * (2**15 - 1)).astype(np.int16)
    return PEERS["flac"].encode(Signal(samples, sample_rate))
