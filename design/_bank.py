"""What a filter bank and a tree of banks are."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from subband.design._errors import SubbandError

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Bank:
    """A real FIR bank of M channels, each decimated by M.

    `analysis` and `synthesis` hold one impulse response per row, all of one length L >= M,
    padded so that the two in cascade delay a signal by L - 1 samples. A paraunitary bank's
    synthesis filters are thus its analysis filters reversed. `structure` is plain JSON data
    that tells how the bank was made; filtering never reads it.
    """

    analysis: FloatArray
    synthesis: FloatArray
    name: str = "custom"
    structure: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for side in ("analysis", "synthesis"):
            filters = np.array(getattr(self, side), dtype=np.float64, order="C")
            if filters.ndim != 2 or not 2 <= filters.shape[0] <= filters.shape[1]:
                raise SubbandError(
                    f"A bank needs two or more {side} filters, each with at least as many taps "
                    f"as there are filters; these have shape {filters.shape}."
                )
            if not np.isfinite(filters).all():
                raise SubbandError(f"The {side} filters hold NaN or infinity.")
            filters.flags.writeable = False
            object.__setattr__(self, side, filters)
        if self.analysis.shape != self.synthesis.shape:
            raise SubbandError("The analysis and synthesis filters must have the same shape.")

    @property
    def channels(self) -> int:
        return int(self.analysis.shape[0])

    @property
    def length(self) -> int:
        """Taps per filter."""
        return int(self.analysis.shape[1])


@dataclass(frozen=True, eq=False)
class Tree:
    """A bank whose channels may each be split again: `children[k]` is channel k's tree or None.

    In two dimensions band (i, j) is split again when channels i and j both have a tree, each
    axis by its own. An octave tree thus gives the usual wavelet pyramid.
    """

    bank: Bank
    children: tuple[Tree | None, ...] = ()

    def __post_init__(self) -> None:
        missing = self.bank.channels - len(self.children)
        if missing < 0:
            raise SubbandError(
                f"{self.bank.name} has {self.bank.channels} channels, "
                f"so it cannot have {len(self.children)} subtrees."
            )
        object.__setattr__(self, "children", (*self.children, *[None] * missing))


def as_tree(bank: Bank | Tree) -> Tree:
    return bank if isinstance(bank, Tree) else Tree(bank)
