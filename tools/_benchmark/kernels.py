"""The polyphase kernels, beside other libraries and beside what the machine allows."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

import subband
from subband._kernels.jit import kernel
from subband._kernels.simd import LANES, fma, load, store
from subband._kernels.types import Floats, Reals
from subband._transform.boundary import boundary_of
from subband.design._banks.bank import Bank, as_tree
from subband.design._io.load import load_bank
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import best_times

_REPEATS = 15
# Enough chains of multiply-adds to keep the CPU's multipliers busy.
_CHAINS = 6


def kernels(run: Run) -> Iterator[Row]:
    """`analyze` and `synthesize` on one thread in float32, beside PyWavelets, SciPy and a limit."""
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
    count, factors = (
        _multiplications(signal, as_tree(bank).bank),
        np.full(2 * LANES, 0.5, np.float32),
    )
    calls = {
        "analyze": lambda: subband.analyze(signal, bank, threads=1),
        "synthesize": lambda: subband.synthesize(bands, threads=1),
        "copy": lambda: np.copyto(spare, signal),
        "peak": lambda: _multiply_add(factors, count // (_CHAINS * LANES)),
    }
    times = best_times(calls | {title: call for title, call, _ in peers}, _REPEATS)
    for title, _, least in peers:
        speed = times[title] / times["analyze"]
        yield Row(f"{case}: speed of analyze over {title}'s", speed, "×", at_least=least, digits=1)
    yield Row(f"{case}: time of a memory copy", 1000 * times["copy"], "ms")
    yield Row(f"{case}: time of its multiplications at the CPU's peak", 1000 * times["peak"], "ms")
    limit = max(times["copy"], times["peak"])
    for step in ("analyze", "synthesize"):
        yield Row(f"{case}: time of {step} over the larger", times[step] / limit, "×")


def _multiplications(signal: Reals, bank: Bank) -> int:
    """One for each tap, sample and axis. Symmetric filters need half."""
    return signal.size * signal.ndim * bank.length // (2 if boundary_of(bank).kind == "half" else 1)


@kernel
def _multiply_add(factors: Floats, rounds: int) -> None:
    a, b, c = load(factors, 0), load(factors, 1), load(factors, 2)
    d, e, f, half = load(factors, 3), load(factors, 4), load(factors, 5), load(factors, LANES)
    for _ in range(rounds):
        a, b, c = fma(a, half, half), fma(b, half, half), fma(c, half, half)
        d, e, f = fma(d, half, half), fma(e, half, half), fma(f, half, half)
    store(factors, 0, a + b + c + d + e + f)
