"""Time to encode and to decode a photo at 1 bpp: warm, in memory, on one thread."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial

import subband
from subband._values.options import Effort
from subband.corpus._measure.metrics import psnr_db
from subband.corpus._measure.peers import PEERS
from subband.corpus._measure.signal import Signal, load_signal
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import best_times

Calls = Mapping[str, Callable[[], object]]

_BPP = 1.0
_RATE_TOLERANCE = 0.02
# Encode and decode, over OpenJPEG's.
_TARGETS: dict[Effort, tuple[float, float]] = {
    "fast": (0.22, 0.55),
    "default": (1.1, 2.6),
    "best": (80, 45),
}
_SEARCH_TARGET = 2.5
# Unless the run is thorough, the slow cases take every so many photos.
_STRIDES: dict[Effort, tuple[int, int]] = {"fast": (1, 1), "default": (1, 6), "best": (6, 12)}
# The quality at which AVIF comes nearest to 1 bpp on Kodak as a whole.
_AVIF_QUALITY = 60


def speed(run: Run) -> Iterator[Row]:
    """Each effort's time on Kodak over OpenJPEG's, and the cost of meeting a target."""
    photos = [load_signal(path) for path in run.files("kodak")]
    for effort, limits in _TARGETS.items():
        fixed, searched = (photos[:: 1 if run.thorough else n] for n in _STRIDES[effort])
        times = _total_times(
            partial(_fixed_quality_calls, effort), fixed, 3 if effort == "best" else 7
        )
        for step, limit in zip(("encode", "decode"), limits, strict=True):
            what = f"{effort}, {_count(fixed)}: {step} ({1000 * times[step]:.0f} ms)"
            peer = times[f"peer {step}"]
            what += f" over OpenJPEG's ({1000 * peer:.0f} ms)"
            yield Row(what, times[step] / peer, "×", at_most=limit)
        repeats = 1 if effort == "best" and not run.thorough else 3
        times = _total_times(partial(_target_calls, effort), searched, repeats)
        for target in ("bpp", "psnr"):
            what = f"{effort}, {_count(searched)}: encode to a --{target} over a fixed --quality"
            yield Row(what, times[target] / times["quality"], "×", at_most=_SEARCH_TARGET)
    some = photos[:: 1 if run.thorough else 6]
    times = _total_times(_avif_calls, some)
    yield Row(f"AVIF, {_count(some)}: encode over OpenJPEG's", times["avif"] / times["peer"], "×")


def _count(photos: Sequence[Signal]) -> str:
    return f"{len(photos)} photo{'s' * (len(photos) != 1)}"


def _total_times(
    calls: Callable[[Signal], Calls], photos: Sequence[Signal], repeats: int = 3
) -> dict[str, float]:
    """The mean over the photos of each call's best time."""
    totals: Counter[str] = Counter()
    for photo in photos:
        totals.update(best_times(calls(photo), repeats))
    return {name: total / len(photos) for name, total in totals.items()}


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
