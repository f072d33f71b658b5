"""What a suite is given, and what it yields."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

from subband.design._errors import SubbandError


@dataclass(frozen=True)
class Run:
    """`data` holds the public data sets. `scratch` is an empty folder, removed afterwards.

    `release` is a virtual environment that holds an earlier version.
    """

    data: Path
    scratch: Path
    cache: Path
    limit: int | None = None
    thorough: bool = False
    release: Path | None = None

    def files(self, folder: str | Path) -> list[Path]:
        """Those of a folder inside `data`, or of an absolute one, spread over it up to `limit`."""
        found = sorted(path for path in (self.data / folder).glob("*") if path.is_file())
        if not found:
            raise SubbandError(f"{self.data / folder} holds no files; name the data with --data.")
        return found[:: math.ceil(len(found) / (self.limit or len(found)))]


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
