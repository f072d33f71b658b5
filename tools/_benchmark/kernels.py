"""The polyphase kernels, beside other libraries and beside a copy of the same memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

import subband
from subband._kernels.types import Reals
from subband.design._banks.bank import as_tree
from subband.design._io.load import load_bank
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import best_times

_REPEATS = 15


def kernels(run: Run) -> Iterator[Row]:
    """`analyze` and `synthesize` on one thread in float32, beside PyWavelets, SciPy and a copy."""
    import pywt
    from scipy.signal import upfirdn

    rng = np.random.default_rng(0)
    frame = rng.standard_normal((1080, 1920), np.float32)
    signal = rng.standard_normal(2_000_000, np.float32)
    filters = as_tree(load_bank("lp-8x32")).bank.analysis.astype(np.float32)

    def wavelet() -> object:
        return pywt.dwt2(frame, "db4", mode="periodization")

    def channel_by_channel() -> object:
        return [upfirdn(taps, signal, down=len(filters)) for taps in filters]

    yield from _race("db4, 1080×1920", frame, "pywt:db4", ("pywt.dwt2", wavelet, 3))
    yield from _race("lp-8x32, 2M samples", signal, "lp-8x32", ("upfirdn", channel_by_channel, 10))
    yield from _race("lp-8x32, 1080×1920", frame, "lp-8x32")


def _race(
    case: str, signal: Reals, name: str, *peers: tuple[str, Callable[[], object], float]
) -> Iterator[Row]:
    """Each peer is its title, its call, and how many times as fast `analyze` should be."""
    bank, spare = load_bank(name), np.empty_like(signal)
    bands = subband.analyze(signal, bank, threads=1)
    calls = {
        "analyze": lambda: subband.analyze(signal, bank, threads=1),
        "synthesize": lambda: subband.synthesize(bands, threads=1),
        "copy": lambda: np.copyto(spare, signal),
    }
    times = best_times(calls | {title: call for title, call, _ in peers}, _REPEATS)
    for title, _, least in peers:
        speed = times[title] / times["analyze"]
        yield Row(f"{case}: speed of analyze over {title}'s", speed, "×", at_least=least, digits=1)
    yield Row(f"{case}: time of a memory copy", 1000 * times["copy"], "ms")
    for step in ("analyze", "synthesize"):
        yield Row(f"{case}: time of {step} over the copy's", times[step] / times["copy"], "×")
