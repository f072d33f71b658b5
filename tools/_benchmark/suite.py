"""What a suite is given, and what it yields."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import cycle, product
from pathlib import Path

import numpy as np

from subband._values.signals import Samples
from subband.corpus._measure.signal import Signal, load_signal
from subband.design._errors import SubbandError


@dataclass(frozen=True)
class Run:
    """`data` holds the public data sets. `scratch` is an empty folder, removed afterwards.

    `docs` has the pages that some suites renew. `release` is a virtual environment that holds an
    earlier version. `sources` are this version and that one, as pip installs them.
    """

    data: Path
    scratch: Path
    cache: Path
    docs: Path
    limit: int | None
    thorough: bool
    release: Path | None
    sources: list[str] | None

    def files(self, folder: str | Path) -> list[Path]:
        """Those of a folder inside `data`, or of an absolute one, spread over it up to `limit`."""
        found = sorted(path for path in (self.data / folder).glob("*") if path.is_file())
        if not found:
            raise SubbandError(f"{self.data / folder} holds no files; name the data with --data.")
        return found[:: math.ceil(len(found) / (self.limit or len(found)))]

    def signals(self, folder: str = "kodak") -> list[Signal]:
        return [load_signal(path) for path in self.files(folder)]

    def collage(self, megapixels: float) -> Samples:
        """A 4:3 picture tiled with Kodak's photos, so that every size has the same detail."""
        photos = [photo.samples for photo in self.signals()]
        tiles = [np.rot90(it) if it.shape[0] > it.shape[1] else it for it in photos]
        height = math.ceil(math.sqrt(megapixels * 1e6 * 3 / 4))
        pixels = np.empty((height, math.ceil(height * 4 / 3), 3), np.uint8)
        corners = product(*(range(0, pixels.shape[n], tiles[0].shape[n]) for n in (0, 1)))
        for (top, left), tile in zip(corners, cycle(tiles)):
            place = pixels[top : top + tile.shape[0], left : left + tile.shape[1]]
            place[:] = tile[: place.shape[0], : place.shape[1]]
        return pixels


@dataclass(frozen=True)
class Row:
    """One figure, with the bounds that it should keep. None could not be measured."""

    what: str
    measured: float | None
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None
    digits: int = 2

    @property
    def target(self) -> str:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        kept = " and ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        return f"{kept} {self.unit}".rstrip() if kept else ""

    @property
    def figure(self) -> str:
        if self.measured is None:
            return "none"
        return f"{self.measured:.{self.digits}f} {self.unit}".rstrip()

    @property
    def missed(self) -> bool:
        if self.measured is None or math.isnan(self.measured):
            return bool(self.target)
        too_high = self.at_most is not None and self.measured > self.at_most
        return too_high or (self.at_least is not None and self.measured < self.at_least)
