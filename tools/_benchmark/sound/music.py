"""Music beside `opusenc`, `opusdec` and `flac`, which Debian's opus-tools and flac install."""

from __future__ import annotations

import hashlib
import json
import math
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from importlib import metadata, util
from pathlib import Path
from statistics import fmean

import numpy as np
import soundfile

import subband
from subband._values.signals import Samples
from subband.corpus._measure.metrics import METRICS, snr_db, visqol
from subband.corpus._measure.signal import full_scale, resample
from subband.corpus._run.executor import run_jobs
from subband.design._errors import SubbandError
from subband.tools._benchmark.sound.beside_opus import SONIC_PI, Clip, call, zimtohrli
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import best_times, process_cost, subband_command

_SPEECH = Path("/usr/share/codec2/raw/speech_orig_16k.wav")
_SHORTEST_SECONDS = 3  # ViSQOL cannot score less.
_OPUS_KBPS = (48, 96)
_TREE = "lp-8x32^^3"
_RATE = 48_000
# A clip whose side lies further than this below its mid is mono, and has no width to keep.
_MONO_DB = -50
_RELEASE_ROUNDS = 3
_WAYS = ("encode", "encode_file", "decode", "decode_file")
# The best time of each way. It uses only what every release offers.
_DEFAULT_TIMES = """
import sys, timeit
import soundfile, subband

wav, stream, back = sys.argv[1], sys.argv[1] + ".sbz", sys.argv[1] + ".wav"
samples, rate = soundfile.read(wav, dtype="int16")
for call in (
    lambda: subband.encode(samples, sample_rate=rate, threads=1),
    lambda: subband.encode_file(wav, stream, threads=1, force=True),
    lambda: subband.decode(stream, threads=1),
    lambda: subband.decode_file(stream, back, threads=1, force=True),
):
    print(min(timeit.repeat(call, number=1, repeat=4)))
"""


def audio(run: Run) -> Iterator[Row]:
    """Sound: SNR, lossless size, memory and perceptual scores, beside Opus and FLAC."""
    music = run.files("audio")
    yield from _snr(music)
    yield from _lossless(run, "Music", music)
    yield from _hour(run, music)
    yield from _perceptual(run, "Music", music)
    debian = _debian_clips(run)
    yield from _lossless(run, "Debian clips", debian)
    yield from _perceptual(run, "Debian clips", debian)


def _debian_clips(run: Run) -> list[Path]:
    if not (SONIC_PI.is_dir() and _SPEECH.is_file()):
        raise SubbandError(
            "The Debian clips are missing; install sonic-pi-samples and codec2-examples."
        )
    clips = sorted(SONIC_PI.glob("*.flac"))
    clips = [_SPEECH, *(c for c in clips if soundfile.info(c).duration >= _SHORTEST_SECONDS)]
    return clips[:: math.ceil(len(clips) / (run.limit or len(clips)))]


def _stereo_clips(paths: list[Path]) -> list[Clip]:
    return [clip for clip in map(Clip.read, paths) if clip.samples.shape[1] == 2]


def _snr(paths: list[Path]) -> Iterator[Row]:
    clips = _stereo_clips(paths)
    for bank, target in (("auto", 35), (_TREE, 29)):
        encode = partial(subband.encode, kbps=64, tune="psnr", bank=bank)
        streams = (encode(it.samples, sample_rate=it.rate) for it in clips)
        snrs = map(snr_db, (it.samples for it in clips), map(subband.decode, streams))
        what = f"Stereo music, --tune psnr --kbps 64 --bank {bank}: mean SNR"
        yield Row(what, fmean(snrs), "dB", at_least=target)


def _lossless(run: Run, name: str, paths: list[Path]) -> Iterator[Row]:
    ours = theirs = wrong = 0
    wav, flac = run.scratch / "plain.wav", run.scratch / "plain.flac"
    for clip in map(Clip.read, paths):
        stream = subband.encode(clip.samples, sample_rate=clip.rate, lossless=True)
        wrong += not np.array_equal(subband.decode(stream), clip.samples)
        soundfile.write(wav, clip.samples, clip.rate)
        call("flac", "-8", "-s", "-f", "--no-padding", "--no-seektable", wav, "-o", flac)
        ours, theirs = ours + len(stream), theirs + flac.stat().st_size
    yield Row(f"{name}, --lossless: clips that differ", wrong, at_most=0, digits=0)
    yield Row(f"{name}, --lossless: size against flac -8", ours / theirs, "×", at_most=1, digits=3)


def _medley(paths: list[Path]) -> Samples:
    """The stereo clips one after the other, at 48 kHz."""
    clips = [resample(full_scale(it.samples), it.rate, _RATE) for it in _stereo_clips(paths)]
    return Clip.of_floats(np.concatenate(clips), _RATE).samples


def audio_speed(run: Run) -> Iterator[Row]:
    """Sound: the time at the default quality and for a rate, against Opus's tools.

    With --release, also the default quality's time over that version's.
    """
    samples = _medley(run.files("audio"))
    yield from _times(run, samples)
    if run.release:
        yield from _over_the_release(run.release, run.scratch / "t.wav", samples)
    samples = np.resize(samples, (120 * _RATE, 2))
    wav, opus, stream = (run.scratch / name for name in ("t.wav", "t.opus", "t.sbz"))
    soundfile.write(wav, samples, _RATE)
    times = best_times(
        {
            "opusenc": partial(call, "opusenc", "--quiet", "--bitrate", 64, wav, opus),
            "encode": partial(subband.encode, samples, sample_rate=_RATE, kbps=64, threads=1),
            "encode_file": partial(
                subband.encode_file, wav, stream, kbps=64, threads=1, force=True
            ),
        }
    )
    case = "Two minutes at --kbps 64, one thread"
    for way in ("encode", "encode_file"):
        yield Row(f"{case}, {way}: time against opusenc", times[way] / times["opusenc"], "×", 1.2)
    yield Row(f"{case}: budget used", stream.stat().st_size / (120 * 80), "%", 100, 98)


def _times(run: Run, samples: Samples) -> Iterator[Row]:
    wav, opus, stream, back = (run.scratch / n for n in ("t.wav", "t.opus", "t.sbz", "back.wav"))
    soundfile.write(wav, samples, _RATE)
    times = best_times(
        {
            "opusenc": partial(call, "opusenc", "--quiet", wav, opus),
            "encode": partial(subband.encode, samples, sample_rate=_RATE, threads=1),
            "encode_file": partial(subband.encode_file, wav, stream, threads=1, force=True),
            "opusdec": partial(call, "opusdec", "--quiet", "--no-dither", opus, back),
            "decode": partial(subband.decode, stream, threads=1),
            "decode_file": partial(subband.decode_file, stream, back, threads=1, force=True),
        },
        repeats=9,
    )
    kbps = stream.stat().st_size / 125 * _RATE / len(samples)
    yield Row("Stereo music at 48 kHz, default settings: rate", kbps, "kbit/s", digits=0)
    for step, peer, most in (("encode", "opusenc", 0.65), ("decode", "opusdec", 0.5)):
        for way in (step, f"{step}_file"):
            yield Row(
                f"One thread, {way}: time against {peer}", times[way] / times[peer], "×", most
            )


def _over_the_release(release: Path, wav: Path, samples: Samples) -> Iterator[Row]:
    """The two take turns, so that a slow spell hits both alike."""
    soundfile.write(wav, samples, _RATE)
    pythons = sys.executable, release / "bin" / "python"
    rounds = [
        [subprocess.check_output([it, "-P", "-c", _DEFAULT_TIMES, wav]).split() for it in pythons]
        for _ in range(_RELEASE_ROUNDS)
    ]
    ours, theirs = np.array(rounds, float).min(axis=0)
    for way, ratio in zip(_WAYS, ours / theirs, strict=True):
        yield Row(f"One thread, {way}: time over the release's", ratio, "×", at_most=1.1)


def _hour(run: Run, paths: list[Path]) -> Iterator[Row]:
    wav, stream, back = (run.scratch / name for name in ("long.wav", "long.sbz", "back.wav"))
    samples, peaks = _medley(paths), {}
    longest = 12 if run.limit else 60
    for minutes in (6, longest):
        with soundfile.SoundFile(wav, "w", _RATE, 2, "PCM_16") as file:
            while (left := minutes * 60 * _RATE - file.frames) > 0:
                file.write(samples[:left])
        for step, files in (("encode", (wav, stream)), ("decode", (stream, back))):
            peaks[step, minutes] = process_cost(subband_command(step, *files, "--force")).peak_mib
    for step in ("encode", "decode"):
        what, peak = f"{longest} minutes of stereo, {step}: peak memory", peaks[step, longest]
        yield Row(what, peak, "MiB", at_most=500, digits=0)
        yield Row(f"{what} against 6 minutes", peak / peaks[step, 6], "×", at_most=1.1)
    decode = partial(subband.decode_file, stream, back, force=True)
    whole = best_times({"whole": decode}, repeats=1)["whole"]
    part = best_times({"part": partial(decode, start=longest * 30, duration=1)})["part"]
    yield Row(
        f"One second of those {longest} minutes: share of a decode", 100 * part / whole, "%", 2
    )
    for path in (wav, stream, back):
        path.unlink()


@dataclass(frozen=True)
class _ClipAtRate:
    """One clip at one of Opus's rates."""

    path: Path
    kbps: int
    run: Run


def _perceptual(run: Run, name: str, paths: list[Path]) -> Iterator[Row]:
    METRICS["visqol"].version()
    for kbps in _OPUS_KBPS:
        results = []
        for job, outcome in run_jobs(_score_both, [_ClipAtRate(path, kbps, run) for path in paths]):
            if outcome.result is None:
                raise SubbandError(f"{job.path}: {outcome.error}")
            results.append(outcome.result)
        case = f"{name}, at the size of Opus at {kbps} kbit/s"
        for metric, allowance in (("ViSQOL", 0), ("Zimtohrli", 0.1)):
            if metric in results[0][0]:
                ours, opus = (fmean(pair[side][metric] for pair in results) for side in (0, 1))
                yield Row(f"{case}: {metric} of Opus", opus, digits=3)
                yield Row(f"{case}: {metric}", ours, at_least=round(opus - allowance, 3), digits=3)
        widest = max(ours["width"] for ours, _ in results)
        yield Row(f"{case}: most change of stereo width", widest, "dB", at_most=1.5)


def _score_both(job: _ClipAtRate) -> tuple[dict[str, float], dict[str, float]]:
    """Our scores and Opus's."""
    clip = Clip.read(job.path)
    theirs, size = clip.through_opus(job.kbps)
    score = partial(_scores, job.run.cache / "audio", clip.samples, clip.rate)
    return score(clip.through_subband(size)), score(theirs)


def _scores(cache: Path, original: Samples, rate: int, decoded: Samples) -> dict[str, float]:
    """Zimtohrli is a second opinion, taken where its package is installed."""
    packages = ["visqol-python", *["zimtohrli"] * bool(util.find_spec("zimtohrli"))]
    setting = repr((rate, original.shape, [metadata.version(package) for package in packages]))
    digest = hashlib.sha256(setting.encode() + original.tobytes() + decoded.tobytes())
    path = cache / f"{digest.hexdigest()}.json"
    if not path.exists():
        scores = {"ViSQOL": visqol(original, decoded, rate)}
        if "zimtohrli" in packages:
            scores["Zimtohrli"] = zimtohrli(original, decoded, rate)
        cache.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(scores))
        path.with_suffix(".part").replace(path)
    width = _width_db(original)
    change = abs(_width_db(decoded) - width) if width > _MONO_DB else 0.0
    return {**json.loads(path.read_text()), "width": change}


def _width_db(samples: Samples) -> float:
    """The energy of the side against that of the mid."""
    left, right = samples.T[[0, -1]].astype(np.float64)
    return 10 * math.log10((np.sum((left - right) ** 2) + 1) / (np.sum((left + right) ** 2) + 1))
