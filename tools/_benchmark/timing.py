"""The time of a call, and the time and memory of a whole process."""

from __future__ import annotations

import json
import math
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from subband.design._errors import SubbandError

# A child's peak memory starts from its parent's, so a small process stands between the two.
_METER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
mib = peak / 2 ** (20 if sys.platform == "darwin" else 10)
print(json.dumps([time.perf_counter() - start, mib]))
sys.exit(status)
"""


@dataclass(frozen=True)
class Cost:
    """`peak_mib` is the resident memory of the largest process that the command ran."""

    seconds: float
    peak_mib: float


def best_times(calls: Mapping[str, Callable[[], object]], repeats: int = 3) -> dict[str, float]:
    """Each call's best time in seconds. They take turns, so that a slow spell hits all alike.

    A first call that compiles or loads something is never the best, so the times are warm.
    """
    best = dict.fromkeys(calls, math.inf)
    for _ in range(repeats):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def mean_times(
    cases: Sequence[Mapping[str, Callable[[], object]]], repeats: int = 3
) -> dict[str, float]:
    """The mean over the cases of each call's best time."""
    times = [best_times(calls, repeats) for calls in cases]
    return {name: fmean(it[name] for it in times) for name in times[0]}


def process_cost(command: Sequence[str | Path], env: Mapping[str, str] | None = None) -> Cost:
    """Run a command to its end."""
    meter = [sys.executable, "-I", "-S", "-c", _METER, *map(str, command)]
    done = subprocess.run(meter, capture_output=True, text=True, env=env, check=False)
    if done.returncode:
        raise SubbandError(f"`{' '.join(map(str, command))}` failed: {done.stderr.strip()}")
    return Cost(*json.loads(done.stdout))


def subband_command(*arguments: object) -> list[str]:
    """The installed command, beside this interpreter."""
    return [str(Path(sys.executable).with_name("subband")), *map(str, arguments)]
