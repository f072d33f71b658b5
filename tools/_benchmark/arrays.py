"""The size of each array over that of the best peer for it, and the time of volumes."""

from __future__ import annotations

import math
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

import subband
from subband._values.options import Effort
from subband._values.signals import Samples
from subband.corpus._measure.peer import Peer
from subband.corpus._measure.peers import PEERS
from subband.corpus._measure.signal import Signal, filled, is_multichannel
from subband.design._errors import SubbandError
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import best_times

TARGETS = {
    ("rmse", 1e-2): 0.60,
    ("rmse", 1e-3): 0.76,
    ("rmse", 1e-4): 0.89,
    ("max_error", 1e-2): 0.75,
    ("max_error", 1e-3): 0.85,
    ("lossless", True): 0.95,
}
BOUNDED_SPERR = replace(PEERS["sperr"], options={"mode": "pwe", "numthreads": 1})
_WORST_TARGET, _GAPS_TARGET = 1.1, 1.05
_BOUND = 1e-3
# For each effort: its peer, and the targets of the encoder's time, the decoder's time and the size.
_VOLUME_TARGETS: dict[Effort, tuple[Peer, tuple[float, float, float | None]]] = {
    "fast": (PEERS["sz3"], (2.5, 3, 0.92)),
    "default": (BOUNDED_SPERR, (4, 4, None)),
}
# White noise in each channel, and some that all share, through 1 / (1 - 0.7 / z).
_RECORDING = """
import timeit, numpy as np, scipy.signal, subband
rng = np.random.default_rng(0)
noise = rng.normal(0, 8, (30_000, 384)) + rng.normal(0, 4, (30_000, 1))
x = np.int16(np.rint(scipy.signal.lfilter([1], [1, -0.7], noise, axis=0)))
encode = lambda: subband.encode(x, medium="array", effort="fast", threads=1)
stream = encode()
calls = encode, lambda: subband.decode(stream, threads=1)
print(*(min(timeit.repeat(it, number=1, repeat=3)) for it in calls), len(stream))
"""


def arrays(run: Run) -> Iterator[Row]:
    """Arrays against the best of SPERR, SZ3 and ZFP, and of pcodec and JPEG XL, for each."""
    paths = run.files("arrays")
    for (name, error), target in TARGETS.items():
        ratios = {}
        for path in paths:
            if (samples := prepared(path, name, error)) is not None:
                options: dict[str, Any] = {name: error}
                ours = len(subband.encode(samples, medium="array", **options))
                ratios[path.stem] = ours / best_peer_size(samples, name, error)
        what = name if name == "lossless" else f"{name} {error:g}"
        worst = max(ratios, key=ratios.__getitem__)
        mean = geometric_mean(ratios.values())
        yield Row(f"{what}, {len(ratios)} arrays", mean, at_most=target, digits=3)
        yield Row(f"{what}, the worst ({worst})", ratios[worst], at_most=_WORST_TARGET, digits=3)
    for path in paths:
        if np.isnan(samples := np.load(path)).any():
            for name, error in list(TARGETS)[:-1]:
                options = {name: error * np.ptp(filled(samples))}
                gappy, whole = (
                    len(subband.encode(it, **options)) for it in (samples, filled(samples))
                )
                what = f"{path.stem}, {name} {error:g}, over the same filled"
                yield Row(what, gappy / whole, at_most=_GAPS_TARGET, digits=3)


def prepared(path: Path, name: str, error: float) -> Samples | None:
    """For a lossy target, float32 with a range of 1. None if the error is finer than its step."""
    samples: Samples = np.load(path)
    if name == "lossless":
        return samples
    values = filled(samples).astype(np.float64)
    if samples.dtype.kind != "f" and error * np.ptp(values) < 1:
        return None
    return np.asarray((values - values.min()) / np.ptp(values), np.float32)


def best_peer_size(samples: Samples, name: str, error: float) -> float:
    """A signal goes to a peer both channel by channel and end to end."""
    layouts = [samples, samples.T.ravel()] if is_multichannel(samples) else [samples]
    signals = [Signal(layout, is_array=True) for layout in layouts]
    if name == "lossless":
        rows = samples.T if is_multichannel(samples) else samples.reshape(-1, samples.shape[-1])
        if rows.dtype == np.int16:
            rows = (rows.astype(np.int32) - rows.min()).astype(np.uint16)
        sizes = [len(PEERS["pcodec"].encode(signal)) for signal in signals]
        return min(*sizes, len(PEERS["jxl-lossless"].encode(Signal(rows))))
    peers = [BOUNDED_SPERR if name == "max_error" else PEERS["sperr"], PEERS["sz3"], PEERS["zfp"]]
    if name == "max_error":
        return min(len(peer.encode(signal, error)) for peer in peers for signal in signals)
    return min(_size_at_rmse(peer, signal, error) for peer in peers for signal in signals)


def _size_at_rmse(peer: Peer, signal: Signal, rmse: float) -> float:
    """Interpolated between two real runs, whose settings are an octave apart."""
    setting, last = rmse * peer.ladder[-1] / PEERS["sperr"].ladder[-1], None
    for _ in range(20):
        stream = peer.encode(signal, setting)
        errors = peer.decode(stream, signal) - signal.samples.astype(np.float64)
        miss = math.log(max(np.square(errors).mean(), 1e-30) / rmse**2)
        if last and last[0] * miss <= 0:
            return len(stream) + (last[1] - len(stream)) * miss / (miss - last[0])
        setting, last = setting * (0.5 if miss > 0 else 2), (miss, len(stream))
    raise SubbandError(f"{peer.title} does not reach an RMS error of {rmse:g}.")


def volumes(run: Run) -> Iterator[Row]:
    """Volumes at a max_error of 1e-3 of their range, on one thread, over SZ3 and SPERR.

    With --release, also a lossless recording of 384 channels, over that version.
    """
    fields = [prepared(path, "max_error", _BOUND) for path in run.files("arrays")]
    names = "encode time", "decode time", "size"
    for effort, (peer, targets) in _VOLUME_TARGETS.items():
        ratios = [_ratios(it, effort, peer) for it in fields if it is not None and it.ndim > 2]
        for name, column, target in zip(names, zip(*ratios, strict=True), targets, strict=True):
            what = f"{effort} over {peer.title}: {name} (worst of {len(column)} {max(column):.2f})"
            yield Row(what, geometric_mean(column), "×", at_most=target)
    if run.release:
        ours, theirs = (
            map(float, subprocess.check_output([python, "-P", "-c", _RECORDING]).split())
            for python in (sys.executable, str(run.release / "bin" / "python"))
        )
        for name, own, other, most in zip(names, ours, theirs, (0.45, 0.45, 1.03), strict=True):
            yield Row(f"fast over the release: {name}, 384 channels", own / other, "×", most)


def _ratios(samples: Samples, effort: Effort, peer: Peer) -> tuple[float, float, float]:
    signal = Signal(samples, is_array=True)
    ours = partial(subband.encode, samples, max_error=_BOUND, effort=effort, threads=1)
    theirs = partial(peer.encode, signal, _BOUND)
    stream, rival = ours(), theirs()
    decodes = (
        partial(subband.decode, stream, threads=1),
        partial(peer.decode, rival, signal),
    )
    pairs = (best_times({"ours": it, "theirs": other}) for it, other in ((ours, theirs), decodes))
    encode, decode = (times["ours"] / times["theirs"] for times in pairs)
    return encode, decode, len(stream) / len(rival)
