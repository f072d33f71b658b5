"""Time beside an earlier release, which is installed in an environment of its own."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from subband.design._errors import SubbandError
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import process_cost

_COLD_ROUNDS, _WARM_ROUNDS, _KERNEL_ROUNDS = 3, 4, 5
_BANKS = ("pywt:db4", "lp-8x32")
# It uses only what every release offers.
_KERNEL_TIMES = """
import sys, timeit
import numpy as np, subband

frame = np.random.default_rng(0).standard_normal((1080, 1920), np.float32)
for bank in map(subband.design.load_bank, sys.argv[1:]):
    bands = subband.analyze(frame, bank, threads=1)
    for call, arguments in ((subband.analyze, (frame, bank)), (subband.synthesize, (bands,))):
        print(min(timeit.repeat(lambda: call(*arguments, threads=1), number=1, repeat=30)))
"""


def release(run: Run) -> Iterator[Row]:
    """Start-up and the polyphase kernels, beside the release that --release names."""
    if run.release is None:
        raise SubbandError(
            "Install a release in a virtual environment, and name it with --release."
        )
    folders = Path(sys.executable).parent, run.release / "bin"
    yield from _start_up(run, folders)
    rounds = [[_kernel_times(folder) for folder in folders] for _ in range(_KERNEL_ROUNDS)]
    cases = (f"{bank}, 1080×1920: {step}" for bank in _BANKS for step in ("analyze", "synthesize"))
    for case, ours, theirs in zip(cases, *np.min(rounds, axis=0), strict=True):
        yield Row(f"{case} ({1000 * ours:.1f} ms) over the release's", ours / theirs, "×", 0.6)


def _start_up(run: Run, folders: tuple[Path, Path]) -> Iterator[Row]:
    photo, stream, back = run.files("kodak")[0], run.scratch / "a.sbz", run.scratch / "a.png"

    def trip(side: int, cache: int) -> float:
        kept = {**os.environ, "NUMBA_CACHE_DIR": str(run.scratch / f"kernels-{side}-{cache}")}
        command = [folders[side] / "subband"]
        steps: list[list[str | Path]] = [["encode", photo, stream], ["decode", stream, back]]
        return sum(process_cost([*command, *step, "--force"], kept).seconds for step in steps)

    caches = range(_COLD_ROUNDS)
    for case, numbers, most in (("empty", caches, 0.55), ("full", [*caches] * _WARM_ROUNDS, 0.75)):
        ours, theirs = np.min([[trip(side, n) for side in range(2)] for n in numbers], axis=0)
        what = f"encode and decode, {case} cache ({ours:.2f} s), over the release's"
        yield Row(what, ours / theirs, "×", most)


def _kernel_times(folder: Path) -> list[float]:
    command = [str(folder / "python"), "-P", "-c", _KERNEL_TIMES, *_BANKS]
    return [*map(float, subprocess.check_output(command).split())]
