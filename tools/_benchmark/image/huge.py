"""A 100-megapixel photo from file to file, through the installed command."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import subband
from subband.tools._benchmark.image.collage import collage
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import Cost, best_times, process_cost, subband_command

_REGION = 512


@dataclass(frozen=True)
class _Trip:
    stream: Path
    shape: tuple[int, ...]
    costs: dict[str, Cost]

    @property
    def megapixels(self) -> float:
        return self.shape[0] * self.shape[1] / 1e6

    def seconds(self, step: str, start_up: _Trip) -> float:
        """Start-up aside. NaN if the noise was larger than the work."""
        work = self.costs[step].seconds - start_up.costs[step].seconds
        return work if work > 0 else math.nan


def huge(run: Run) -> Iterator[Row]:
    """Memory and time at 100 megapixels, with the default effort, and the time of a region."""
    scale = 0.04 if run.limit else 1
    # The first trip may have to compile; the second measures start-up.
    _, tiny, small, large = (_round_trip(run, n) for n in (0.01, 0.01, 10 * scale, 100 * scale))
    case, raw_mib = f"{large.megapixels:.0f} MP", 3e6 * large.megapixels / 2**20
    for step, cost in large.costs.items():
        most = round(2.5 * raw_mib + 400)
        yield Row(f"{case}: {step}, peak memory", cost.peak_mib, "MiB", at_most=most, digits=0)
        paces = [trip.seconds(step, tiny) / trip.megapixels for trip in (large, small)]
        what = f"{case}: {step} ({cost.seconds:.0f} s), time a pixel over that at a tenth the size"
        yield Row(what, paces[0] / paces[1], "×", at_most=1.3)
    region = large.shape[1] // 2, large.shape[0] // 2, _REGION, _REGION
    call = partial(
        subband.decode_file, large.stream, run.scratch / "region.tif", region=region, force=True
    )
    share = 100 * best_times({"region": call})["region"] / large.seconds("decode", tiny)
    yield Row(f"{case}: a 512×512 region's share of a full decode", share, "%", at_most=3)


def _round_trip(run: Run, megapixels: float) -> _Trip:
    import tifffile

    source, stream, back = (run.scratch / name for name in ("in.tif", "photo.sbz", "out.tif"))
    pixels = collage(run.files("kodak"), megapixels)
    tifffile.imwrite(source, pixels, photometric="rgb")
    costs = {
        "encode": process_cost(subband_command("encode", source, stream, "--force")),
        "decode": process_cost(subband_command("decode", stream, back, "--force")),
    }
    return _Trip(stream, pixels.shape, costs)
