"""Screenshots that nothing was trained or tuned on, at the sizes of AVIF's."""

from __future__ import annotations

import time
from collections.abc import Iterator
from statistics import fmean

import subband
from subband.corpus._measure.metrics import psnr_db
from subband.corpus._measure.peers import PEERS
from subband.corpus._measure.signal import load_signal
from subband.tools._benchmark.image.render import rendered
from subband.tools._benchmark.suite import Row, Run

_QUALITIES = (25, 45, 65, 85)
_MOST_LEAD_DB = 3


def screen(run: Run) -> Iterator[Row]:
    """Our lead in PSNR over AVIF at its sizes, and our time over its own, on rendered pages."""
    avif, leads, ours, theirs = PEERS["avif"], [], 0.0, 0.0
    for number, path in enumerate(rendered(run.data, run.cache / "pages", "held-out")[: run.limit]):
        signal = load_signal(path)
        if not number:  # So that no time of loading the kernels counts.
            subband.encode(signal.samples, size=len(avif.encode(signal, _QUALITIES[0])))
        for quality in _QUALITIES:
            start = time.perf_counter()
            rival, middle = avif.encode(signal, quality), time.perf_counter()
            stream = subband.encode(signal.samples, size=len(rival), threads=1)
            ours, theirs = ours + time.perf_counter() - middle, theirs + middle - start
            decoded = subband.decode(stream), avif.decode(rival, signal)
            own, other = (psnr_db(signal.samples, it) for it in decoded)
            leads.append(own - other)
    mean = fmean(min(lead, _MOST_LEAD_DB) for lead in leads)
    yield Row(f"Mean lead over {avif.version()}, each 3 dB at most", mean, "dB", at_least=-1)
    yield Row("The least lead", min(leads), "dB")
    yield Row("Encode time over AVIF's", ours / theirs, "×", at_most=3)
