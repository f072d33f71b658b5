"""What a second core gains, and that threads never change a stream."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import subband
from subband._values.options import Effort
from subband._values.signals import Samples
from subband.corpus._measure.signal import load_signal
from subband.tools._benchmark.image.collage import collage
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import best_times

_MEGAPIXELS = 12
_CALLERS = 8


def threads(run: Run) -> Iterator[Row]:
    """Two threads against one on Kodak and on a 12-megapixel photo; eight callers at once."""
    paths = run.files("kodak")
    yield _small_photos(paths)
    pixels = collage(paths, 1 if run.limit else _MEGAPIXELS)
    yield from _second_thread(pixels, "fast", repeats=3)
    yield from _second_thread(pixels, "default", repeats=3 if run.thorough else 1)
    photos = [load_signal(path).samples for path in (paths * _CALLERS)[:_CALLERS]]
    with ThreadPoolExecutor(_CALLERS) as pool:
        together = list(pool.map(subband.encode, photos))
    same = sum(subband.encode(p) == stream for p, stream in zip(photos, together, strict=True))
    yield Row("Eight Python threads at once: same streams", same, at_least=_CALLERS, digits=0)


def _small_photos(paths: list[Path]) -> Row:
    totals: Counter[str] = Counter()
    for path in paths:
        decode = partial(subband.decode, subband.encode(load_signal(path).samples, bpp=1))
        totals.update(
            best_times({"one": partial(decode, threads=1), "two": partial(decode, threads=2)}, 15)
        )
    what = "default, Kodak at 1 bpp: decode on two threads, speed over one"
    return Row(what, totals["one"] / totals["two"], "×", at_least=1.3)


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
        what = f"{case}: {step.__name__} on two threads ({times['two']:.2f} s), speed over one"
        yield Row(what, times["one"] / times["two"], "×", at_least=1.7)
    yield Row(f"{case}: different streams", len(streams), at_most=1, digits=0)
