"""Run suites, and print each figure beside its target. The exit status is 1 if one is missed."""

from __future__ import annotations

import argparse
import inspect
import os
import platform
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from subband._kernels.threads import thread_count
from subband.corpus._run.resume import default_cache
from subband.design._errors import SubbandError
from subband.tools._benchmark import (
    archive,
    arrays,
    kernels,
    large,
    scaling,
    stable,
    stages,
    startup,
)
from subband.tools._benchmark.design import gains, methods, savings
from subband.tools._benchmark.image import recipe, sizes, speed
from subband.tools._benchmark.sound import attacks, music, speech
from subband.tools._benchmark.suite import Row, Run
from subband.tools._cli.terminal import note, say

_SUITES: tuple[Callable[[Run], Iterator[Row]], ...] = (
    kernels.kernels,
    speed.speed,
    startup.startup,
    startup.install,
    scaling.scaling,
    large.huge,
    speed.targets,
    sizes.size,
    stages.stages,
    sizes.lossless,
    sizes.screen,
    sizes.vvc,
    recipe.steps,
    recipe.grounds,
    recipe.cuts,
    sizes.perceptual,
    music.audio,
    music.audio_speed,
    speech.speech,
    speech.pauses,
    attacks.pre_echo,
    arrays.arrays,
    arrays.volumes,
    stable.stable,
    large.large_array,
    large.large_stack,
    archive.archive,
    archive.originals,
    gains.designs,
    savings.photo_banks,
    savings.sound_banks,
)
SUITES = {suite.__name__: suite for suite in _SUITES}
# These have no targets. They renew a part of the docs, and yield lines to print.
_ILLUSTRATIONS = {"methods": methods.methods, "plot": sizes.plot}


def main() -> int:
    options = vars(_parser().parse_args())
    say(f"{platform.machine()}, {thread_count(None)} cores, Python {platform.python_version()}")
    if options["limit"]:
        say("A quick look: the targets are meant for the whole sets, at full size.")
    misses, options["data"] = 0, options["data"].resolve()
    for name in chain.from_iterable(
        SUITES if it == "all" else [it] for it in options.pop("suites")
    ):
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as scratch:
            run = Run(scratch=Path(scratch), **options)
            try:
                if name in SUITES:
                    misses += _print_suite(name, run)
                else:
                    for line in _ILLUSTRATIONS[name](run):
                        say(line)
            except (SubbandError, OSError) as error:
                note(f"{name} stopped: {error}")
                misses += 1
        note(f"{name} took {time.perf_counter() - start:.0f} s")
    return min(misses, 1)


def _print_suite(name: str, run: Run) -> int:
    """Print a Markdown table, each row as soon as it is measured. Returns the count of misses."""
    misses = 0
    say()
    say(f"| {name:<80} | {'target':>22} | {'measured':>14} |        |")
    say(f"| {'-' * 80} | {'-' * 21}: | {'-' * 13}: | ------ |")
    for row in SUITES[name](run):
        mark = "MISSED" if row.missed else "met" if row.target else ""
        say(f"| {row.what:<80} | {row.target:>22} | {row.figure:>14} | {mark:<6} |")
        sys.stdout.flush()
        misses += row.missed
    return misses


def _parser() -> argparse.ArgumentParser:
    summaries = {name: inspect.getdoc(suite) or "" for name, suite in SUITES.items()}
    summaries["all"] = "Every suite above."
    summaries |= {name: inspect.getdoc(draw) or "" for name, draw in _ILLUSTRATIONS.items()}
    parser = argparse.ArgumentParser(
        "python -m subband.tools._benchmark",
        description=__doc__,
        epilog="\n".join(f"  {name:<12}{text.splitlines()[0]}" for name, text in summaries.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("suites", nargs="+", choices=summaries, metavar="SUITE")
    data = os.environ.get("SUBBAND_DATA", "data")
    add("--data", type=Path, default=data, help="the public data sets [$SUBBAND_DATA, or data]")
    add("--cache", type=Path, default=default_cache(), help="sizes and scores, never times")
    add("--docs", type=Path, default=Path("docs"), help="for methods and plot [%(default)s]")
    add("--limit", type=int, metavar="N", help="a quick look, on N files of each set")
    add("--thorough", action="store_true", help="time the slow cases on every file too")
    add("--release", type=Path, metavar="VENV", help="an earlier version, to time against")
    add("--sources", nargs=2, metavar="URL", help="this version and an earlier one, for install")
    return parser


if __name__ == "__main__":
    sys.exit(main())
