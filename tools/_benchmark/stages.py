"""What each stage of the codec is worth, and how far the trained ones favour a bank."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any
from unittest import mock

import numpy as np

import subband
from subband._audio import model
from subband._entropy.tokens import plain_priors
from subband._image.coefficients.models import build_model
from subband._image.header import Lossy, read_header
from subband._image.lossy import encoder
from subband._kernels.threads import in_parallel
from subband._stream.container import Stream, write_stream
from subband.corpus._measure.bd_rate import bd_rate
from subband.corpus._measure.metrics import METRICS, psnr_db
from subband.corpus._measure.peers import PEERS
from subband.corpus._measure.signal import load_signal
from subband.tools._benchmark.suite import Row, Run

_RATES = (0.25, 0.5, 1.0, 2.0)
_PEER_RATES = (0.125, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
# Each adds to the one before. None has the post-filter; the suite `size` measures the whole.
_STAGES: dict[str, dict[str, Any]] = {
    "lp-8x16/lp-4x8^2, dead zone": {"effort": "fast", "bank": "lp-8x16/lp-4x8^2"},
    "the banks trained on photos": {"effort": "fast"},
    "TCQ with 16 states": {"effort": "fast", "quantizer": "trellis"},
    "the context network, 256 states and noise feedback": {"effort": "default"},
}
# The folder, the target, and the banks: first the anchor, then ours, then another's.
_CASES: tuple[tuple[str, dict[str, Any], tuple[str, ...]], ...] = (
    ("kodak", {"quality": 60}, ("dct-8", "photo-8x48", "lp-8x32", "pywt:bior4.4^3")),
    ("audio", {"quality": 50, "tune": "psnr"}, ("dct-8^^2", "lp-8x32^^2", "pywt:db8^^6")),
)


def stages(run: Run) -> Iterator[Row]:
    """BD-rate on Kodak as the stages of the default effort are added; and their bias for a bank."""
    photos = list(in_parallel(_bd_rates, run.files("kodak"), None))
    for name, rates in zip(_STAGES, zip(*photos, strict=True), strict=True):
        yield Row(f"Kodak, {name}: BD-rate against JPEG 2000", fmean(rates), "%")
    yield from _bias(run)


def _bd_rates(path: Path) -> list[float]:
    photo, peer = load_signal(path), PEERS["jpeg2000"]
    theirs = [peer.encode(photo, rate) for rate in _PEER_RATES]
    anchor = [psnr_db(photo.samples, peer.decode(stream, photo)) for stream in theirs]
    rates = []
    for options in _STAGES.values():
        ours = [
            _without_postfilter(subband.encode(photo.samples, bpp=n, **options)) for n in _RATES
        ]
        scores = [psnr_db(photo.samples, subband.decode(stream)) for stream in ours]
        sizes = [[len(stream) for stream in streams] for streams in (ours, theirs)]
        rate = bd_rate(sizes[0], scores, sizes[1], anchor, ceiling=METRICS["psnr"].ceiling)
        rates.append(float("nan") if rate is None else rate)
    return rates


def _without_postfilter(data: bytes) -> bytes:
    stream, sink = Stream(io.BytesIO(data)), io.BytesIO()
    header = read_header(stream)
    if isinstance(header.main, Lossy):
        header = replace(header, main=replace(header.main, postfilter=b""))
    chunks = [stream.chunk(number) for number in range(len(stream.chunk_sizes))]
    write_stream(sink, "image", header.pack(), stream.metadata, chunks)
    return sink.getvalue()


def _bias(run: Run) -> Iterator[Row]:
    """What training saves each bank at one step, beyond what it saves the DCT."""
    for folder, options, banks in _CASES:
        signals, shares = run.signals(folder), []
        for bank in banks:
            encode = partial(
                subband.encode, bank=bank, effort="fast", quantizer="deadzone", **options
            )
            calls = [partial(encode, it.samples, sample_rate=it.sample_rate) for it in signals]
            trained = sum(len(call()) for call in calls)
            with _untrained():
                shares.append(trained / sum(len(call()) for call in calls))
        for bank, share in zip(banks[1:], shares[1:], strict=True):
            yield Row(f"Bias, {folder}: {bank} over {banks[0]}", 100 * (share / shares[0] - 1), "%")


def _untrained() -> ExitStack:
    """Plain tables; and for sound no network, which leaves a plain mean of nearby magnitudes."""
    stack, sound = ExitStack(), model.shipped_model()
    priors = np.resize(plain_priors(1), sound.priors.shape)
    plain = replace(sound, networks=np.zeros_like(sound.networks), priors=priors)
    stack.enter_context(mock.patch.object(model, "shipped_model", lambda: plain))
    stack.enter_context(
        mock.patch.object(encoder, "load_model", lambda *it: build_model(it[0], it[1], {}))
    )
    return stack
