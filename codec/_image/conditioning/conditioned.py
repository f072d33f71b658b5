"""The samples that the lossy path codes in place of awkward ones.

    samples → gaps, outliers and clear pixels taken out → companding → filling → the lossy path

The mask puts the gaps and the outliers back. Nobody sees what comes back under clear pixels.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._image.conditioning import companding
from subband._image.conditioning.mask import OUTLIER, marks_of
from subband._image.geometry import Tiling, Window
from subband._image.source import PixelSource
from subband._rate.bulk import bulk_fence
from subband._rate.distortion import Distortion
from subband._transform.gaps import fill_gaps
from subband._values.nodata import avoid_nodata
from subband._values.options import EncodeOptions
from subband._values.signals import Samples

NO_FENCE = -math.inf, math.inf
# Companded highlights are cheap, so only those this many times the knee are outliers.
_BRIGHTEST_KNEES = 2.0**24
# A tile's filling leads into the samples this far beyond it.
_FILL_MARGIN = 16


@dataclass(frozen=True, eq=False)
class Conditioning:
    """Samples outside the `fence` are outliers. A `knee` of 0 is no companding.

    `clear` is true for the pixels that cannot be seen, by (row, column, 1).
    """

    fence: tuple[float, float] = NO_FENCE
    knee: float = 0.0
    clear: NDArray[np.bool_] | None = None

    @classmethod
    def suiting(
        cls, source: PixelSource, clear: NDArray[np.bool_] | None, options: EncodeOptions
    ) -> Conditioning:
        """A PSNR is of all samples as they are, so with that target nothing is changed."""
        if options.psnr is not None:
            return cls()
        if source.is_bytes:
            return cls(clear=clear)
        probes = source.probes(clear)
        low, high = bulk_fence(probes)
        is_for_viewing = options.tune != "psnr" and options.quantizer != "lloyd-max"
        if source.pixels.dtype.kind == "f" and is_for_viewing:
            bulk = probes[(probes >= low) & (probes <= high)]
            if knee := companding.knee_for(bulk, source.range[1], source.channels in (3, 4)):
                brightest = _BRIGHTEST_KNEES * knee
                return cls((max(low, -brightest), brightest), knee, clear)
        return cls((low, high), clear=clear)

    def needs_mask(self, source: PixelSource) -> bool:
        return source.has_gaps or source.passes(self.fence)

    def applied(self, source: PixelSource) -> PixelSource:
        changes = self.needs_mask(source) or self.knee or self.clear is not None
        if not changes and source.nodata is None:
            return source
        pixels = self._filled(source) if changes else source.pixels
        return Conditioned(pixels, source.depth, source.colour, original=source, how=self)

    def marks(self, source: PixelSource, window: Window) -> NDArray[np.uint8]:
        marks = marks_of(source.pixels[window.slices], source.nodata, self.fence)
        if self.clear is not None:
            marks[(marks == OUTLIER) & self.clear[window.slices] & ~source.gaps(window)] = 0
        return marks

    def _filled(self, source: PixelSource) -> Samples:
        """Tile by tile. Each goes on from the filling of those before it, so there is no seam."""
        tiling, whole = Tiling.of(source.shape, source.channels), Window.whole(source.shape)
        pixels = np.empty(source.pixels.shape, np.float32 if self.knee else source.pixels.dtype)
        gaps, windows = np.empty(pixels.shape, bool), [*map(tiling.window, tiling.touching())]
        for window in windows:
            tile = source.pixels[window.slices]
            pixels[window.slices] = companding.compress(tile, self.knee) if self.knee else tile
            gaps[window.slices] = self.marks(source, window)
        if self.clear is not None:
            gaps |= self.clear
        # It stands in where a tile has nothing to go on from.
        some_sample = 0 if gaps.all() else pixels.flat[gaps.argmin()]
        for window in sorted(windows, key=lambda window: bool(gaps[window.slices].all())):
            outer = window.grown(_FILL_MARGIN).clipped(whole)
            if gaps[outer.slices].all():
                pixels[window.slices] = some_sample
            elif gaps[window.slices].any():
                reals = pixels[outer.slices].astype(np.promote_types(pixels.dtype, np.float32))
                filled = fill_gaps(reals, gaps[outer.slices])[window.within(outer).slices]
                pixels[window.slices] = filled if pixels.dtype.kind == "f" else np.rint(filled)
            gaps[window.slices] = False
        return pixels


def restored(decoded: Samples, knee: float, dtype: np.dtype[Any], nodata: Any) -> Samples:
    """From what the lossy path gives to the picture's samples, before the mask is put on."""
    return avoid_nodata(companding.expand(decoded, knee, dtype) if knee else decoded, nodata)


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditioned(PixelSource):
    """Its `pixels` are coded, and errors are those of the `original`."""

    original: PixelSource
    how: Conditioning
    counts_clear: bool = False

    @property
    def peak(self) -> float:
        return self.original.peak

    @property
    def white_share(self) -> float:
        span = self.range[1] - self.range[0]
        return companding.COMPANDED_WHITE / span if self.how.knee and span else 1.0

    def distortion(self, window: Window, decoded: Samples) -> Distortion:
        original, how = self.original, self.how
        samples = original.pixels[window.slices]
        decoded = restored(decoded, how.knee, samples.dtype, original.nodata)
        decoded = np.where(how.marks(original, window), samples, decoded)
        counted = ~original.gaps(window)
        if how.clear is not None and not self.counts_clear:
            counted &= ~how.clear[window.slices]
        return Distortion.between(samples[counted], decoded[counted])
