"""A bank with a short filter on each side of each band's quantizer, folded into its own filters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, paraunitary_bank

# Where a bank's structure keeps the three parts.
_KEYS = "base_filters", "prefilters", "postfilters"


@dataclass(frozen=True, eq=False)
class Filtered:
    """`pre` and `post` have an odd number of symmetric taps for each band of the `base`."""

    base: Bank
    pre: FloatArray
    post: FloatArray

    @classmethod
    def of(cls, bank: Bank) -> Filtered | None:
        """What the bank's structure tells of. None if it does not, or if the taps say otherwise."""
        try:
            base, pre, post = (np.array(bank.structure[key], np.float64) for key in _KEYS)
            found = cls(paraunitary_bank(base, str(bank.structure["base"])), pre, post)
            folded = found.bank()
            fits = pre.shape == post.shape and pre.shape[1] % 2 and folded.length == bank.length
            sides = [folded.analysis, folded.synthesis, pre, post]
            wanted = [bank.analysis, bank.synthesis, pre[:, ::-1], post[:, ::-1]]
            return found if fits and all(map(np.allclose, sides, wanted)) else None
        except (KeyError, ValueError, TypeError, IndexError):
            return None

    def bank(self, name: str = "mmse", **figures: object) -> Bank:
        parts = (it.tolist() for it in (self.base.analysis, self.pre, self.post))
        structure = {**figures, "base": self.base.name, **dict(zip(_KEYS, parts, strict=True))}
        sides = _folded(self.base.analysis, self.pre), _folded(self.base.synthesis, self.post)
        return Bank(*sides, name, structure)

    def only(self, bands: list[int]) -> Filtered:
        """With no filters in the other bands."""
        taps = self.pre.shape[1]
        is_kept = np.isin(np.arange(len(self.pre)), bands)[:, None]
        plain = np.eye(1, taps, taps // 2)
        return Filtered(self.base, *(np.where(is_kept, it, plain) for it in (self.pre, self.post)))


def _folded(filters: FloatArray, short: FloatArray) -> FloatArray:
    """Each filter followed by its short one, which runs at the band's rate."""
    channels, length = filters.shape
    result = np.zeros((channels, length + (short.shape[1] - 1) * channels))
    for index, taps in enumerate(short.T):
        result[:, index * channels :][:, :length] += taps[:, None] * filters
    # Sums in the two orders round differently; a stream halves its taps only for exact symmetry.
    parity = np.sign((filters * filters[:, ::-1]).sum(axis=1, keepdims=True))
    if np.array_equal(filters, parity * filters[:, ::-1]):
        result = (result + parity * result[:, ::-1]) / 2
    return result
