"""What a second core gains, in threads and in workers, and that it never changes a result."""

from __future__ import annotations

import shutil
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import subband
from subband._values.options import Effort
from subband._values.signals import Samples
from subband.tools._benchmark.cluster import loopback_cluster
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import (
    Cost,
    best_times,
    mean_times,
    process_cost,
    subband_command,
)

_JOB = ("--bank", "lp-8x32", "--bank", "pywt:bior4.4")
# Any cost of the bookkeeping shows the more beside little work.
_LIGHT_JOB = ("--bank", "lp-8x32", "--bpp", "1", "--metric", "psnr", "--threads", "2")
_COPIES = 10
# Linear time and flat memory, give or take the noise of one run.
_SLACK = 1.1
_MEGAPIXELS = 12
_CALLERS = 8


def scaling(run: Run) -> Iterator[Row]:
    """Two cores against one: threads, then `evaluate`, locally and on Dask; ten times the files."""
    yield from _threads(run)
    few, many = _copies(run, 1), _copies(run, _COPIES)
    count = len(run.files("kodak"))
    _evaluate(run, next(few.iterdir()), *_JOB)  # It may have to compile.
    one, expected = _evaluate(run, few, *_JOB, "--threads", 1)
    two, _ = _evaluate(run, few, *_JOB, "--threads", 2)
    yield _speed_row("Local", one.seconds, two.seconds)

    with loopback_cluster(1, run.scratch) as cluster:
        alone, _ = _evaluate(run, few, *_JOB, "--scheduler", cluster.address)
    with loopback_cluster(2, run.scratch) as cluster:
        pair, rows = _evaluate(run, few, *_JOB, "--scheduler", cluster.address)
        yield _speed_row("Dask", alone.seconds, pair.seconds)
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


def _speed_row(case: str, one: float, two: float, least: float = 1.7) -> Row:
    return Row(f"{case}: speed on two cores ({two:.2f} s) over one", one / two, "×", at_least=least)


def _difference_row(case: str, rows: set[str], expected: set[str]) -> Row:
    what = f"{case}: rows that differ from the {len(expected) - 1} local ones"
    return Row(what, len(rows ^ expected), at_most=0, digits=0)


def _threads(run: Run) -> Iterator[Row]:
    """Two threads against one on Kodak and on a 12-megapixel photo; eight callers at once."""
    photos = [photo.samples for photo in run.signals()]
    decodes = [partial(subband.decode, subband.encode(it, bpp=1)) for it in photos]
    times = mean_times([{str(n): partial(it, threads=n) for n in (1, 2)} for it in decodes], 15)
    yield _speed_row("default, Kodak at 1 bpp: decode", times["1"], times["2"], 1.3)
    pixels = run.collage(1 if run.limit else _MEGAPIXELS)
    yield from _second_thread(pixels, "fast", repeats=3)
    yield from _second_thread(pixels, "default", repeats=3 if run.thorough else 1)
    photos = (photos * _CALLERS)[:_CALLERS]
    with ThreadPoolExecutor(_CALLERS) as pool:
        together = list(pool.map(subband.encode, photos))
    same = sum(subband.encode(p) == stream for p, stream in zip(photos, together, strict=True))
    yield Row("Eight Python threads at once: same streams", same, at_least=_CALLERS, digits=0)


def _second_thread(pixels: Samples, effort: Effort, repeats: int) -> Iterator[Row]:
    subband.decode(subband.encode(pixels[:512, :768], effort=effort))
    streams: set[bytes] = set()

    def encode(threads: int) -> None:
        streams.add(subband.encode(pixels, effort=effort, threads=threads))

    def decode(threads: int) -> None:
        subband.decode(next(iter(streams)), threads=threads)

    case = f"{effort}, {pixels.size / 3e6:.0f} MP"
    for step in (encode, decode):
        times = best_times({"one": partial(step, 1), "two": partial(step, 2)}, repeats)
        yield _speed_row(f"{case}: {step.__name__}", times["one"], times["two"])
    yield Row(f"{case}: different streams", len(streams), at_most=1, digits=0)
