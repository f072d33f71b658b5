"""What a stage is given."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import NDArray

Arrays: TypeAlias = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Run:
    """`data` holds the public data sets, and `more` are further files to learn from."""

    data: Path
    output: Path
    model: str
    more: list[Path]
    seed: int
    limit: int | None

    def count(self, full: int) -> int:
        """How many steps, or inputs, to take where the whole training takes `full`."""
        return min(full, self.limit or full)
