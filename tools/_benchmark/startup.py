"""What a user of the command line pays before any coding is done."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence

from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import process_cost, subband_command

_REPEATS = 7
_BARE_PROCESS = """
import numba
import PIL.Image

@numba.njit(cache=True)
def add(x):
    return x + 1

add(1)
"""


def startup(run: Run) -> Iterator[Row]:
    """`--help`, a fast encode, and the compiling of the first run."""
    photo, stream, script = run.files("kodak")[0], run.scratch / "a.sbz", run.scratch / "bare.py"
    script.write_text(_BARE_PROCESS)
    encode = subband_command("encode", photo, stream, "--force")
    decode = subband_command("decode", stream, run.scratch / "a.png", "--force")

    ours, theirs = _race(subband_command("--help"), [sys.executable, "-c", "import numba"])
    yield Row(f"--help ({ours:.2f} s) over `import numba`", ours / theirs, "×", at_most=1)
    ours, theirs = _race([*encode, "--effort", "fast"], [sys.executable, str(script)])
    what = f"A fast encode ({ours:.2f} s) over a bare process with numba and Pillow"
    yield Row(what, ours / theirs, "×", at_most=2)

    fresh = {**os.environ, "NUMBA_CACHE_DIR": str(run.scratch / "kernels")}
    cold, warm = (sum(process_cost(c, fresh).seconds for c in (encode, decode)) for _ in range(2))
    yield Row("Compiling, in the first encode and decode", cold - warm, "s", at_most=30, digits=1)


def _race(ours: Sequence[str], theirs: Sequence[str]) -> tuple[float, float]:
    rounds = [(process_cost(ours).seconds, process_cost(theirs).seconds) for _ in range(_REPEATS)]
    return min(first for first, _ in rounds), min(second for _, second in rounds)
