"""From a picture of an extreme shape to a draft: it is folded, and coded as any other."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from subband._image import encoder as image
from subband._image.draft import PictureDraft
from subband._image.folded.fold import Fold
from subband._image.folded.header import Header, fold_fields
from subband._rate.distortion import Distortion
from subband._rate.draft import Draft, Exactness
from subband._rate.target import Target
from subband._values.options import EncodeOptions
from subband._values.report import Report
from subband._values.signals import Picture

# The lengths of the header and of its fields may each take a byte more.
_LONGER_LENGTHS = 2


@dataclass(frozen=True, eq=False)
class _FoldedDraft(Draft):
    header: Header
    inner: PictureDraft

    @property
    def exactness(self) -> Exactness:
        return self.inner.exactness

    @property
    def error(self) -> Distortion:
        return self.inner.error

    def report(self) -> Report:
        bpp = 8 * self.size / math.prod(self.header.fold.shape[:2])
        return replace(self.inner.report(), bytes=self.size, bpp=bpp, coder=self.header.coder)

    def warn(self) -> None:
        self.inner.warn()


def encode(picture: Picture, options: EncodeOptions) -> Draft:
    fold = Fold.of(picture)
    assert fold
    pixels = fold.folded(picture.pixels)
    # A limit on the error must hold even if none of the error falls on the padding.
    growth = pixels.size / picture.pixels.size
    if (budget := Target.of(options, picture).budget) is not None:
        size = max(budget - len(fold_fields(fold)) - _LONGER_LENGTHS, 1)
        options = replace(options, bpp=None, size=size)
    elif options.psnr is not None:
        options = replace(options, psnr=options.psnr + 10 * math.log10(growth))
    elif options.rmse is not None:
        options = replace(options, rmse=options.rmse / math.sqrt(growth))
    inner = image.encode(replace(picture, pixels=pixels), options)
    return _FoldedDraft(Header(fold, inner.header), inner.metadata, inner.chunks, inner.peak, inner)
