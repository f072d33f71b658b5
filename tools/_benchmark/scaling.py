"""How `subband evaluate` scales: with workers, on Dask, and with the number of files."""

from __future__ import annotations

import shutil
import threading
from collections.abc import Iterator
from pathlib import Path

from subband.tools._benchmark.cluster import loopback_cluster
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import Cost, process_cost, subband_command

_JOB = ("--bank", "lp-8x32", "--bank", "pywt:bior4.4")
# Any cost of the bookkeeping shows the more beside little work.
_LIGHT_JOB = ("--bank", "lp-8x32", "--bpp", "1", "--metric", "psnr", "--threads", "2")
_COPIES = 10
# Linear time and flat memory, give or take the noise of one run.
_SLACK = 1.1


def scaling(run: Run) -> Iterator[Row]:
    """`evaluate` on one worker and on two, locally and on Dask; then on ten times the files."""
    few, many = _copies(run, 1), _copies(run, _COPIES)
    count = len(run.files("kodak"))
    _evaluate(run, next(few.iterdir()), *_JOB)  # It may have to compile.
    one, expected = _evaluate(run, few, *_JOB, "--threads", 1)
    two, _ = _evaluate(run, few, *_JOB, "--threads", 2)
    yield _speed_row("Local", one, two)

    with loopback_cluster(1, run.scratch) as cluster:
        alone, _ = _evaluate(run, few, *_JOB, "--scheduler", cluster.address)
    with loopback_cluster(2, run.scratch) as cluster:
        pair, rows = _evaluate(run, few, *_JOB, "--scheduler", cluster.address)
        yield _speed_row("Dask", alone, pair)
        yield _difference_row("Dask", rows, expected)
        killer = threading.Timer(pair.seconds / 2, cluster.workers[0].kill)
        killer.start()
        _, rows = _evaluate(run, few, *_JOB, "--scheduler", cluster.address)
        killer.join()
        yield _difference_row("Dask, a worker killed midway", rows, expected)

    small, large = (_evaluate(run, each, *_LIGHT_JOB)[0] for each in (few, many))
    case = f"{_COPIES * count} files over {count}"
    time, memory = large.seconds / small.seconds, large.peak_mib / small.peak_mib
    yield Row(f"{case}: time ({large.seconds:.0f} s)", time, "×", at_most=_SLACK * _COPIES)
    yield Row(f"{case}: peak memory ({large.peak_mib:.0f} MiB)", memory, "×", at_most=_SLACK)


def _copies(run: Run, copies: int) -> Path:
    folder = run.scratch / f"times-{copies}"
    folder.mkdir()
    for photo in run.files("kodak"):
        for copy in range(copies):
            shutil.copyfile(photo, folder / f"{copy}-{photo.name}")
    return folder


def _evaluate(run: Run, path: Path, *flags: object) -> tuple[Cost, set[str]]:
    table = run.scratch / "rows.csv"
    outputs = ("--no-cache", "--csv", table, "--force")
    cost = process_cost(subband_command("evaluate", path, *outputs, *flags))
    return cost, set(table.read_text("utf-8").splitlines())


def _speed_row(case: str, one: Cost, two: Cost) -> Row:
    what = f"{case}: speed of two workers ({two.seconds:.1f} s) over one"
    return Row(what, one.seconds / two.seconds, "×", at_least=1.7)


def _difference_row(case: str, rows: set[str], expected: set[str]) -> Row:
    what = f"{case}: rows that differ from the {len(expected) - 1} local ones"
    return Row(what, len(rows ^ expected), at_most=0, digits=0)
