"""What a user of the command line pays before any coding is done, and what a release paid."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import process_cost, subband_command

_REPEATS = 7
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
_BARE_PROCESS = """
import numba
import PIL.Image

@numba.njit(cache=True)
def add(x):
    return x + 1

add(1)
"""


def startup(run: Run) -> Iterator[Row]:
    """`--help`, a fast encode, and the first run. With --release, also beside that version."""
    photo, stream, script = run.files("kodak")[0], run.scratch / "a.sbz", run.scratch / "bare.py"
    script.write_text(_BARE_PROCESS)
    steps = ("encode", photo, stream), ("decode", stream, run.scratch / "a.png")
    fast = subband_command(*steps[0], "--force", "--effort", "fast")
    for what, commands, most in (
        ("--help, over `import numba`", (subband_command("--help"), ["-c", "import numba"]), 1),
        ("A fast encode, over a bare process with numba and Pillow", (fast, [str(script)]), 2),
    ):
        pair = commands[0], [sys.executable, *commands[1]]
        ours, theirs = np.min(
            [[process_cost(it).seconds for it in pair] for _ in range(_REPEATS)], 0
        )
        yield Row(f"{what} ({ours:.2f} s)", ours / theirs, "×", most)

    def trip(cache: int, folder: Path) -> float:
        kept = {**os.environ, "NUMBA_CACHE_DIR": f"{run.scratch}/{cache}-{folders.index(folder)}"}
        return sum(process_cost([folder / "subband", *it, "--force"], kept).seconds for it in steps)

    folders = [Path(sys.executable).parent, *([run.release / "bin"] if run.release else [])]
    cold, warm = (
        np.min([[trip(n, it) for it in folders] for n in [*range(_COLD_ROUNDS)] * rounds], axis=0)
        for rounds in (1, _WARM_ROUNDS)
    )
    yield Row("Compiling, in the first encode and decode", cold[0] - warm[0], "s", 30, digits=1)
    for case, (ours, *releases), share in (("empty", cold, 0.55), ("full", warm, 0.75)):
        yield Row(what := f"Encode and decode, {case} cache", ours, "s")
        yield from (Row(f"{what}, over the release's", ours / it, "×", share) for it in releases)
    if run.release:
        yield from _kernels(folders)


def _kernels(folders: list[Path]) -> Iterator[Row]:
    def times(folder: Path) -> list[float]:
        command = [str(folder / "python"), "-P", "-c", _KERNEL_TIMES, *_BANKS]
        return [*map(float, subprocess.check_output(command).split())]

    rounds = [[times(folder) for folder in folders] for _ in range(_KERNEL_ROUNDS)]
    cases = (f"{bank}, 1080×1920: {step}" for bank in _BANKS for step in ("analyze", "synthesize"))
    for case, ours, theirs in zip(cases, *np.min(rounds, axis=0), strict=True):
        yield Row(f"{case} ({1000 * ours:.1f} ms) over the release's", ours / theirs, "×", 0.6)
