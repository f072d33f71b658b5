"""How good and how quick the design methods are."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from subband._api.arrays import decode, encode
from subband.corpus._measure.signal import full_scale, load_signal
from subband.design._banks.bank import Bank, FloatArray, Tree
from subband.design._methods.greedy import approximate_paraunitary
from subband.design._methods.registry import design_bank
from subband.design._theory.criteria import Subbands
from subband.design._theory.pcfb import pcfb_target
from subband.design._theory.spectrum import Spectrum
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import best_times

# The least gain in dB at AR(1) 0.95, by channels and taps.
_LINEAR_PHASE = {
    (4, 16): 8.35,
    (6, 18): 8.98,
    (8, 16): 9.26,
    (8, 32): 9.44,
    (16, 32): 9.8,
    (5, 15): 8.5,
}
# The widest gap in dB to the PCFB of the reference AR(4), with 4 channels of 40 taps.
_GAPS = {"greedy": 0.45, "givens": 0.45, "compaction": 0.22}
_REFERENCE_POLES = np.array([0.92, 0.92, 0.8, 0.8]) * np.exp([1.1j, -1.1j, 2.6j, -2.6j])
_MOST_SECONDS = 30
_ITERATIONS = 200
_RATES = (1, 2, 3, 5)  # bits a sample
# Room for the filters' taps, so that both banks get the same whole bits.
_HEADER_BYTES = 3000


def designs(run: Run) -> Iterator[Row]:
    """The coding gain and the time of designs, and what MMSE filters gain in the codec."""
    ar1, ar4 = Spectrum.ar1(0.95), Spectrum.from_ar(np.poly(_REFERENCE_POLES).real)
    for (channels, length), least in _LINEAR_PHASE.items():
        gain, timing = _timed("linear-phase", ar1, channels=channels, length=length)
        yield Row(f"linear-phase {channels} × {length}", gain, "dB", at_least=least, digits=3)
        yield timing
    ideal = Subbands.of_pcfb(ar4, 4).coding_gain_db()
    for method, gap in _GAPS.items():
        gain, timing = _timed(method, ar4, channels=4, length=40)
        yield Row(f"{method} 4 × 40, below the PCFB", ideal - gain, "dB", at_most=gap, digits=3)
        yield timing

    half = pcfb_target(ar4, channels=4, order=9)
    desired = np.concatenate([half.response, half.response.conj()])
    frequencies = np.concatenate([half.frequencies, -half.frequencies])
    fit = partial(
        approximate_paraunitary,
        desired,
        frequencies,
        9,
        phase_feedback=True,
        iterations=_ITERATIONS,
    )
    seconds = best_times(
        {"fast": partial(fit, algorithm="fast"), "general": partial(fit, algorithm="general")}
    )
    for name, total in seconds.items():
        what = f"A {name} greedy iteration at {len(frequencies)} frequencies"
        yield Row(what, 1000 * total / _ITERATIONS, "ms", at_most=3)
    yield from _mmse_gains(run)


def _mmse_gains(run: Run) -> Iterator[Row]:
    """What MMSE filters add to the SNR of a bank in the real coder, at the same rate."""
    from scipy.signal import lfilter

    noise = np.random.default_rng(0).normal(size=(2**20, 1))
    music = load_signal(run.files("audio")[0])
    sounds = {
        "white noise": (0.05 * noise, "pywt:db8"),
        "AR(1) 0.8": (lfilter([0.05], [1, -0.8], noise, axis=0), "pywt:db8"),
        "AR(1) 0.95": (lfilter([0.03], [1, -0.95], noise, axis=0), "lp-8x16"),
        "music": (full_scale(music.samples), "lp-8x32"),
    }
    for name, (sound, base) in sounds.items():
        source = Spectrum.from_signals(sound.T)
        for quantizer, rate in product(("lloyd-max", "deadzone"), _RATES):
            filtered = design_bank("mmse", source, base=base, rate=rate)
            without, with_filters = (
                _error(sound, bank, rate, quantizer) for bank in (base, filtered)
            )
            least = 0 if name.startswith("AR") and quantizer == "lloyd-max" else None
            gain = 10 * np.log10(without / with_filters)
            yield Row(f"{name}, {base}, {quantizer}, {rate} bit", gain, "dB", at_least=least)


def _error(sound: FloatArray, bank: str | Bank | Tree, rate: int, quantizer: Any) -> float:
    size = rate * sound.size // 8 + _HEADER_BYTES
    stream = encode(
        sound.astype(np.float32),
        sample_rate=44100,
        size=size,
        bank=bank,
        quantizer=quantizer,
        tune="psnr",
        effort="fast",
    )
    return float(np.mean((decode(stream) - sound) ** 2))


def _timed(method: str, source: Spectrum, **options: Any) -> tuple[float, Row]:
    start = time.perf_counter()
    bank = design_bank(method, source, **options)
    timing = Row("  its design", time.perf_counter() - start, "s", at_most=_MOST_SECONDS, digits=1)
    return Subbands.of(bank, source).coding_gain_db(), timing
