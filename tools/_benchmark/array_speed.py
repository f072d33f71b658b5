"""The time of volumes beside SPERR's, and the memory and time of a large file."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from statistics import geometric_mean

import numpy as np

import subband
from subband._values.options import Effort
from subband._values.signals import Samples
from subband.corpus._measure.signal import Signal
from subband.tools._benchmark.array_sizes import BOUNDED_SPERR, prepared
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import Cost, best_times, process_cost, subband_command

_BOUND = 1e-3
# Of the encoder's time, the decoder's time and the size.
_TARGETS: dict[Effort, tuple[float, float, float | None]] = {
    "fast": (1, 1, 0.92),
    "default": (4, 4, None),
}
_PLANE, _LARGE_SLICES = 1024, 512


def volumes(run: Run) -> Iterator[Row]:
    """Volumes at a max_error of 1e-3 of their range, on one thread, over SPERR."""
    fields = [prepared(path, "max_error", _BOUND) for path in run.files("arrays")]
    for effort, targets in _TARGETS.items():
        ratios = [_ratios(it, effort) for it in fields if it is not None and it.ndim > 2]
        names = "encode time", "decode time", "size"
        for name, column, target in zip(names, zip(*ratios, strict=True), targets, strict=True):
            what = f"{effort}: {name}, {len(column)} volumes (worst {max(column):.2f})"
            yield Row(what, geometric_mean(column), "×", at_most=target)


def large_array(run: Run) -> Iterator[Row]:
    """A .npy of 2 GiB from file to file at a max_error of 1e-3, through the installed command."""
    slices = _LARGE_SLICES // (16 if run.limit else 1)
    _, tiny, small, large = (_round_trip(run, n) for n in (0, 0, slices // 10, slices))
    for step, cost in large.items():
        yield Row(f"{step}, peak memory", cost.peak_mib, "MiB", at_most=600, digits=0)
        work = [trip[step].seconds - tiny[step].seconds for trip in (large, small)]
        what = f"{step} ({cost.seconds:.0f} s), time a sample over that at a tenth the size"
        yield Row(what, work[0] / work[1] * (slices // 10) / slices, "×", at_most=1.2)


def _ratios(samples: Samples, effort: Effort) -> tuple[float, float, float]:
    signal = Signal(samples, is_array=True)
    ours = partial(subband.encode, samples, max_error=_BOUND, effort=effort, threads=1)
    theirs = partial(BOUNDED_SPERR.encode, signal, _BOUND)
    stream, rival = ours(), theirs()
    encodes = best_times({"ours": ours, "theirs": theirs})
    decodes = best_times(
        {
            "ours": partial(subband.decode, stream, threads=1),
            "theirs": partial(BOUNDED_SPERR.decode, rival, signal),
        }
    )
    encode, decode = (times["ours"] / times["theirs"] for times in (encodes, decodes))
    return encode, decode, len(stream) / len(rival)


def _round_trip(run: Run, slices: int) -> dict[str, Cost]:
    """Of waves and noise. With no slices, of a small corner, which measures start-up."""
    source, stream, back = (run.scratch / name for name in ("in.npy", "in.sbz", "out.npy"))
    shape, rng = (slices, _PLANE, _PLANE) if slices else (8, 64, 64), np.random.default_rng(0)
    y, x = np.ogrid[: shape[1], : shape[2]]
    with source.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for z in range(shape[0]):
            waves = np.sin(x / 37 + z / 9) * np.cos(y / 23 - z / 14) / 2
            file.write((waves + rng.random(shape[1:]) / 100).astype("<f4").tobytes())
    encode = subband_command("encode", source, stream, "--max-error", _BOUND, "--force")
    return {
        "encode": process_cost(encode),
        "decode": process_cost(subband_command("decode", stream, back, "--force")),
    }
