"""How a picture's samples are laid out anew."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from subband._values.signals import Picture, Samples

# A picture is thin if one side is under a block, and the other is long enough to matter.
_BLOCK, _LONG = 8, 1 << 15
# With at most so many pixels and at least so many channels, the channels become columns.
_FEW_PIXELS, _MANY_CHANNELS = 256, 256
_LEAST_SIDE = 64


@dataclass(frozen=True)
class Fold:
    """A picture of `shape` first has its channels `spread` into columns, with a row to a pixel.

    Its longer side is then cut into `strips`, which are put side by side.
    """

    shape: tuple[int, int, int]
    spread: bool
    strips: int

    @classmethod
    def of(cls, picture: Picture) -> Fold | None:
        """None for a picture of an ordinary shape."""
        height, width, channels = np.atleast_3d(picture.pixels).shape
        spread = height * width <= _FEW_PIXELS and channels >= _MANY_CHANNELS and not picture.alpha
        fold = cls((height, width, channels), spread, 1)
        short, long = sorted(fold._sides)
        if not (0 < short < _BLOCK and long >= _LONG):
            return fold if spread else None
        first = -(-_LEAST_SIDE // (short * _BLOCK)) * _BLOCK
        counts = range(first, first + _LEAST_SIDE, _BLOCK)
        return replace(fold, strips=min(counts, key=lambda count: -long % count))

    @property
    def folded_shape(self) -> tuple[int, int, int]:
        sides = list(self._sides)
        sides[self._axis] = -(-sides[self._axis] // self.strips)
        sides[1 - self._axis] *= self.strips
        return sides[0], sides[1], 1 if self.spread else self.shape[2]

    def folded(self, pixels: Samples) -> Samples:
        """The last strip is filled up with the last row or column."""
        if self.spread:
            pixels = pixels.reshape(self._sides)
        padding = [(0, 0)] * pixels.ndim
        padding[self._axis] = 0, -self._sides[self._axis] % self.strips
        strips = np.split(np.pad(pixels, padding, "edge"), self.strips, self._axis)
        return np.concatenate(strips, 1 - self._axis)

    def unfolded(self, pixels: Samples) -> Samples:
        whole = np.concatenate(np.split(pixels, self.strips, 1 - self._axis), self._axis)
        whole = whole[*map(slice, self._sides)]
        return whole.reshape(self.shape) if self.spread else whole

    @property
    def _sides(self) -> tuple[int, int]:
        height, width, channels = self.shape
        return (height * width, channels) if self.spread else (height, width)

    @property
    def _axis(self) -> int:
        """That of the longer side."""
        return int(self._sides[1] > self._sides[0])
