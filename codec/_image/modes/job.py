"""What each mode is given."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

from subband._image.alpha import clear_pixels, with_alpha
from subband._image.draft import PictureDraft
from subband._image.header import Part
from subband._image.lossless.parts import code_lossless
from subband._image.source import PixelSource
from subband._kernels.types import Mask
from subband._rate.target import Target
from subband._values.options import EncodeOptions

if TYPE_CHECKING:
    from subband._image.overlay import OverlayEncoder


@dataclass(frozen=True, eq=False)
class Job:
    """`source` has the colours, and `empty` is a draft with no part yet."""

    source: PixelSource
    alpha: PixelSource | None
    empty: PictureDraft
    options: EncodeOptions
    target: Target

    @functools.cached_property
    def is_lossless(self) -> bool:
        return self.options.lossless or self.source.is_constant

    @functools.cached_property
    def rest(self) -> PictureDraft:
        """The draft that a mode adds the colours to. It has the opacity."""
        if self.alpha is None:
            return self.empty
        budget = self.target.budget
        return with_alpha(self.empty, self.alpha, budget, self.options, lambda: self.exact_colours)

    @functools.cached_property
    def clear(self) -> Mask | None:
        """The pixels whose colour need not be kept."""
        if self.alpha is None or self.is_lossless:
            return None
        return clear_pixels(self.alpha, self.empty.metadata, self.options)

    @functools.cached_property
    def exact_colours(self) -> tuple[Part, list[bytes]]:
        return code_lossless(self.source, self.options)

    @functools.cached_property
    def overlay(self) -> OverlayEncoder:
        from subband._image.overlay import OverlayEncoder  # A photo need not wait for it to load.

        return OverlayEncoder(self.source, self.options.threads)
