"""A screenshot's text and graphics, which the screen coder lays over what the bank codes.

The overlay is clear where the picture is like a photo. Both are coded at about the same λ.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from subband._image.draft import PictureDraft
from subband._image.geometry import Pair, Window
from subband._image.header import Overlay
from subband._image.lossless.parts import tiling_for
from subband._image.screen.canvas import CLEAR, on_canvas, packed, unpacked
from subband._image.screen.choice import Original, with_origins
from subband._image.screen.origins import Origins, find_origins
from subband._image.screen.pixel_coder import Format, decode_pixels, encode_pixels
from subband._image.screen.segmentation import has_palette, photo_pixels
from subband._image.source import PixelSource, channel_order
from subband._kernels.threads import in_parallel
from subband._kernels.types import Mask
from subband._rate.distortion import Distortion
from subband._values.signals import Samples

# A smaller share of pixels like a photo's is not worth a bank.
_FEW = 0.002
# At a step of the bank, a squared error of step² in the overlay is worth this many bits.
_BITS_PER_STEP = 9.0


@dataclass(frozen=True, eq=False)
class Laid:
    """One coding: the `draft` with the overlay, its `pixels`, and their squared error."""

    draft: PictureDraft
    pixels: Samples
    squared_error: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Overlaid(PixelSource):
    """Its `pixels` go through the bank. Errors are those of the `original`, under the overlay."""

    original: PixelSource
    photo: Mask
    laid: Laid

    def distortion(self, window: Window, decoded: Samples) -> Distortion:
        shown = np.where(
            self.photo[window.slices][..., None], decoded, self.laid.pixels[window.slices]
        )
        return self.original.distortion(window, shown)


class OverlayEncoder:
    """Finds the repeats once, and then codes them at any number of steps."""

    def __init__(self, source: PixelSource, threads: int | None) -> None:
        self.source, self._threads, self._tiling = source, threads, tiling_for(source)
        self._windows = [*map(self._tiling.window, self._tiling.touching())]
        self._pixels = packed(source.pixels[..., channel_order(source.channels)])
        self.photo = np.zeros(source.shape, bool)
        # Those of each tile without a photo. Clear pixels give any other tile new origins.
        self._origins: dict[int, Origins] = {}
        if not has_palette(self._pixels, source.channels):
            for number, window in enumerate(self._windows):
                pixels = self._pixels[window.slices]
                self._origins[number] = find_origins(on_canvas(pixels))
                self.photo[window.slices] = photo_pixels(pixels, self._origins[number])
        self.photo &= self.photo.mean() > _FEW
        for number, window in enumerate(self._windows):
            if self.photo[window.slices].any():
                del self._origins[number]

    def code(self, draft: PictureDraft, step: float) -> Laid:
        """A `step` of 0 loses nothing."""
        form, pixels = Format(self.source.channels, bool(self.photo.any())), self._pixels.copy()
        worth = _BITS_PER_STEP / step**2 if step else 0.0

        def code_tile(tile: tuple[Window, Original]) -> bytes:
            chunk, pixels[tile[0].slices] = encode_pixels(
                tile[1]._replace(bits_per_error=worth), form
            )
            return chunk

        tiles = list(zip(self._windows, self._originals, strict=True))
        chunks = list(in_parallel(code_tile, tiles, self._threads))
        samples, changed = _samples(pixels, form.channels), (pixels != self._pixels) & ~self.photo
        error = np.square(samples[changed] - self.source.pixels[changed].astype(np.float64)).sum()
        part = Overlay(self._tiling.tile, form.has_clear)
        draft = replace(draft.with_part("overlay", part, chunks), overlay_step=step)
        return Laid(draft, samples, float(error))

    def over(self, behind: PixelSource, laid: Laid) -> Overlaid:
        depth, colour = behind.depth, behind.colour
        return Overlaid(
            behind.pixels, depth, colour, original=self.source, photo=self.photo, laid=laid
        )

    @functools.cached_property
    def _originals(self) -> list[Original]:
        shown = np.where(self.photo, np.int32(CLEAR), self._pixels)
        return [
            with_origins(on_canvas(shown[window.slices]), self._origins.pop(number, None))
            for number, window in enumerate(self._windows)
        ]


def lay_over(chunk: bytes, part: Overlay, shape: Pair, window: Window, out: Samples) -> None:
    """Put that `window` of a tile of `shape` on the pixels `out`."""
    pixels = decode_pixels(chunk, shape, Format(out.shape[2], part.has_clear))[window.slices]
    np.copyto(out, _samples(pixels, out.shape[2]), where=(pixels != CLEAR)[..., None])


def _samples(pixels: Samples, channels: int) -> Samples:
    return unpacked(pixels, channels)[..., channel_order(channels)]
