"""Time to encode and to decode a photo at 1 bpp, and what meeting a target costs and gives."""

from __future__ import annotations

import json
import math
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
from PIL import Image

import subband
from subband._values.options import Effort
from subband.corpus._measure.metrics import psnr_db
from subband.corpus._measure.peers import PEERS
from subband.corpus._measure.signal import Signal
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import mean_times, subband_command

Calls = Mapping[str, Callable[[], object]]

_BPP = 1.0
_RATE_TOLERANCE = 0.02
# Encode and decode, over OpenJPEG's.
_TARGETS: dict[Effort, tuple[float, float]] = {
    "fast": (0.22, 0.55),
    "default": (1.3, 2.6),
    "best": (80, 80),
}
_SEARCH_TARGET = 2.5
# Unless the run is thorough, the slow cases take every so many photos.
_STRIDES: dict[Effort, tuple[int, int]] = {"fast": (1, 1), "default": (1, 6), "best": (6, 12)}
# The quality at which AVIF comes nearest to 1 bpp on Kodak as a whole.
_AVIF_QUALITY = 60
_BYTES = 20_000
_PSNR_DB = 38


def speed(run: Run) -> Iterator[Row]:
    """Each effort's time on Kodak over OpenJPEG's, and the cost of meeting a target."""
    photos = run.signals()
    for effort, limits in _TARGETS.items():
        fixed, searched = (photos[:: 1 if run.thorough else n] for n in _STRIDES[effort])
        repeats = 3 if effort == "best" else 7
        times = mean_times([_fixed_quality_calls(effort, it) for it in fixed], repeats)
        for step, limit in zip(("encode", "decode"), limits, strict=True):
            what = f"{effort}, {_count(fixed)}: {step} ({1000 * times[step]:.0f} ms)"
            peer = times[f"peer {step}"]
            what += f" over OpenJPEG's ({1000 * peer:.0f} ms)"
            yield Row(what, times[step] / peer, "×", at_most=limit)
        repeats = 1 if effort == "best" and not run.thorough else 3
        times = mean_times([_target_calls(effort, it) for it in searched], repeats)
        for target in ("bpp", "psnr"):
            what = f"{effort}, {_count(searched)}: encode to a --{target} over a fixed --quality"
            yield Row(what, times[target] / times["quality"], "×", at_most=_SEARCH_TARGET)
    some = photos[:: 1 if run.thorough else 6]
    times = mean_times([_avif_calls(it) for it in some])
    yield Row(f"AVIF, {_count(some)}: encode over OpenJPEG's", times["avif"] / times["peer"], "×")


def _count(photos: Sequence[Signal]) -> str:
    return f"{len(photos)} photo{'s' * (len(photos) != 1)}"


def _fixed_quality_calls(effort: Effort, photo: Signal) -> Calls:
    peer = PEERS["jpeg2000"]
    (quality, ours), theirs = _quality_for_rate(photo, effort), peer.encode(photo, _BPP)
    return {
        "encode": lambda: subband.encode(photo.samples, quality=quality, effort=effort, threads=1),
        "decode": lambda: subband.decode(ours, threads=1),
        "peer encode": lambda: peer.encode(photo, _BPP),
        "peer decode": lambda: peer.decode(theirs, photo),
    }


def _target_calls(effort: Effort, photo: Signal) -> Calls:
    quality, stream = _quality_for_rate(photo, effort)
    psnr = psnr_db(photo.samples, subband.decode(stream))
    encode = partial(subband.encode, photo.samples, effort=effort, threads=1)
    return {
        "quality": lambda: encode(quality=quality),
        "bpp": lambda: encode(bpp=_BPP),
        "psnr": lambda: encode(psnr=psnr),
    }


def _avif_calls(photo: Signal) -> Calls:
    return {
        "avif": lambda: PEERS["avif"].encode(photo, _AVIF_QUALITY),
        "peer": lambda: PEERS["jpeg2000"].encode(photo, _BPP),
    }


@cache
def _quality_for_rate(photo: Signal, effort: Effort) -> tuple[float, bytes]:
    """A quality that gives 1 bpp, and its stream. Each effort starts from the one before it."""

    def attempt(quality: float, effort: Effort) -> tuple[float, bytes]:
        stream = subband.encode(photo.samples, quality=quality, effort=effort)
        return math.log(photo.rate(len(stream)) / _BPP), stream

    efforts = list(_TARGETS)
    place = efforts.index(effort)
    quality = _quality_for_rate(photo, efforts[place - 1])[0] if place else 50.0
    for _ in range(12):
        miss, stream = attempt(quality, effort)
        if abs(miss) < _RATE_TOLERANCE:
            break
        lower = max(quality - 5, 0)
        slope = (attempt(lower + 5, "fast")[0] - attempt(lower, "fast")[0]) / 5
        quality = min(max(quality - miss / slope, 0), 100)
    return quality, stream


def targets(run: Run) -> Iterator[Row]:
    """`--size` and `--psnr` on Kodak, and the PSNR that `encode` reports."""
    photos = run.files("kodak")[:: 1 if run.thorough else 8]
    for effort in ("fast", "default"):
        sized = [_code(run, photo, "--effort", effort, "--size", _BYTES) for photo in photos]
        aimed = [_code(run, photo, "--effort", effort, "--psnr", _PSNR_DB) for photo in photos]
        used = [100 * size / _BYTES for size, _, _ in sized]
        passed = [psnr - _PSNR_DB for _, psnr, _ in aimed]
        gap = max(abs(psnr - reported) for _, psnr, reported in (*sized, *aimed))
        case = f"{effort}, {len(photos)} photos"
        yield Row(f"{case}: least use of --size", min(used), "%", at_least=98)
        yield Row(f"{case}: most use of --size", max(used), "%", at_most=100)
        yield Row(f"{case}: least excess over --psnr", min(passed), "dB", at_least=0, digits=3)
        yield Row(f"{case}: most excess over --psnr", max(passed), "dB", at_most=0.1, digits=3)
        yield Row(f"{case}: reported PSNR against the file's", gap, "dB", at_most=1e-3, digits=4)


def _code(run: Run, photo: Path, *flags: object) -> tuple[int, float, float]:
    """The stream's size, the decoded file's PSNR, and the PSNR that the command reported."""
    stream, decoded = run.scratch / "photo.sbz", run.scratch / "photo.png"
    command = subband_command("encode", photo, stream, "--json", "--force", *flags)
    report = json.loads(subprocess.check_output(command))
    subband.decode_file(stream, decoded, force=True)
    psnr = psnr_db(np.asarray(Image.open(photo)), np.asarray(Image.open(decoded)))
    return stream.stat().st_size, psnr, report["psnr_db"]
