"""Large files, from file to file through the installed command: their memory, and their pace."""

from __future__ import annotations

import filecmp
import math
from collections.abc import Callable, Generator, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import subband
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import Cost, best_times, process_cost, subband_command

_REGION = 512
_PLANE, _SLICES = 1024, 512


def huge(run: Run) -> Iterator[Row]:
    """Memory and time at 100 megapixels, with the default effort, and the time of a region."""
    import tifffile

    def write(path: Path, share: float) -> int:
        tifffile.imwrite(path, pixels := run.collage(share * megapixels or 0.01), photometric="rgb")
        return pixels.size

    megapixels, stream = 4 if run.limit else 100, run.scratch / "in.sbz"
    most = round(2.5 * 3e6 * megapixels / 2**20 + 400)
    whole = yield from _growth(f"{megapixels} MP", run.scratch / "in.tif", write, most, 1.3)
    header = subband.info(stream)
    region = header["width"] // 2, header["height"] // 2, _REGION, _REGION
    call = partial(subband.decode_file, stream, run.scratch / "a.tif", region=region, force=True)
    share = 100 * best_times({"region": call})["region"] / whole
    yield Row("A 512×512 region's share of a full decode", share, "%", at_most=3)


def large_array(run: Run) -> Iterator[Row]:
    """A .npy of 2 GiB, of waves and noise, at a max_error of 1e-3."""

    def write(path: Path, share: float) -> int:
        shape = (int(share * slices), _PLANE, _PLANE) if share else (8, 64, 64)
        y, x = np.ogrid[: shape[1], : shape[2]]
        volume, rng = np.lib.format.open_memmap(path, "w+", "<f4", shape), np.random.default_rng(0)
        for z in range(shape[0]):
            waves = np.sin(x / 37 + z / 9) * np.cos(y / 23 - z / 14) / 2
            volume[z] = waves + rng.random(shape[1:]) / 100
        volume.flush()
        return math.prod(shape)

    slices, source = _SLICES // (16 if run.limit else 1), run.scratch / "in.npy"
    yield from _growth(f"{slices} slices", source, write, 600, 1.2, "--max-error", "1e-3")


def large_stack(run: Run) -> Iterator[Row]:
    """A TIFF stack of 2 GiB, of waves and noise, without loss and with `--effort fast`."""
    import tifffile

    def write(path: Path, share: float) -> int:
        shape = (int(share * slices), _PLANE, _PLANE) if share else (8, 64, 64)
        (y, x), rng = np.ogrid[: shape[1], : shape[2]], np.random.default_rng(0)
        waves = (np.sin(x / 37 + z / 9) * np.cos(y / 23 - z / 14) for z in range(shape[0]))
        planes = (np.array(999 * it + rng.integers(2000, 2016, shape[1:]), "u2") for it in waves)
        tifffile.imwrite(path, planes, shape=shape, dtype="uint16", photometric="minisblack")
        return math.prod(shape)

    slices, source = 2 * _SLICES // (16 if run.limit else 1), run.scratch / "in.tif"
    yield from _growth(f"{slices} pages", source, write, 600, 1.2, "--effort", "fast")
    is_same = filecmp.cmp(source, source.with_stem("out"), shallow=False)
    yield Row("Files that differ from their source", not is_same, "", at_most=0, digits=0)


def _growth(
    case: str,
    source: Path,
    write: Callable[[Path, float], int],
    most_mib: float,
    most_pace: float,
    *flags: str,
) -> Generator[Row, None, float]:
    """`write` makes a share of the file, and counts its samples. Returns the time of decoding."""

    def trip(share: float) -> tuple[int, dict[str, Cost]]:
        samples, stream = write(source, share), source.with_suffix(".sbz")
        steps = {"encode": (source, *flags), "decode": (stream, source.with_stem("out"))}
        return samples, {it: process_cost(subband_command(it, *steps[it], "-f")) for it in steps}

    # The first trip may have to compile; the second measures start-up.
    _, (_, tiny), (few, small), (many, large) = map(trip, (0, 0, 0.1, 1))
    for step, cost in large.items():
        yield Row(f"{case}: {step}, peak memory", cost.peak_mib, "MiB", at_most=most_mib, digits=0)
        work, tenth = (it[step].seconds - tiny[step].seconds for it in (large, small))
        pace = work / many / (tenth / few) if min(work, tenth) > 0 else None
        what = f"{case}: {step} ({cost.seconds:.0f} s), time a sample over that at a tenth the size"
        yield Row(what, pace, "×", at_most=most_pace)
    return work if work > 0 else math.nan
