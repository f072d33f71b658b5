"""What each stage of the image codec is worth."""

from __future__ import annotations

import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import subband
from subband._image.header import Lossy, read_header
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
    "the context network and 64 states": {"effort": "default"},
}


def stages(run: Run) -> Iterator[Row]:
    """BD-rate on Kodak as the stages of the default effort are added one by one."""
    photos = list(in_parallel(_bd_rates, run.files("kodak"), None))
    for name, rates in zip(_STAGES, zip(*photos, strict=True), strict=True):
        yield Row(f"Kodak, {name}: BD-rate against JPEG 2000", fmean(rates), "%")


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
