"""Which pixels of a picture are like a photo's, and so are better left to a bank or to DPCM."""

from __future__ import annotations

import numpy as np

from subband._image.screen.canvas import FIRST_SHIFT, inside, on_canvas
from subband._image.screen.origins import Origins, find_origins
from subband._kernels.types import Floats, Ints, Mask

_BLOCK = 8
# Surroundings are novel if no more pixels than the first have them, and common from the second on.
_NOVEL_COPIES, _COMMON_COPIES = 2, 64
# A photo's pixels are mostly novel. So are those of new text, but it has both repeats and edges.
_NOVEL_SHARE, _REPEAT_SHARE, _EDGE_SHARE = 0.5, 0.3, 0.03
_EDGE = 32 << FIRST_SHIFT
# A background's colour has this many common pixels.
_BACKGROUND_PIXELS = 256
# A picture of no more colours is coded by them, whatever it shows.
_PALETTE_COLOURS = {1: 32, 2: 256, 3: 256}


def has_palette(pixels: Ints, channels: int) -> bool:
    parts, most = (pixels.ravel()[::61], pixels), _PALETTE_COLOURS[channels]
    return all(len(np.unique(part)) <= most for part in parts)


def photo_pixels(pixels: Ints, found: Origins | None = None) -> Mask:
    """Decided by blocks, and at their border by whether a pixel has a background's colour.

    The caller may have `found` the origins of the pixels' canvas.
    """
    canvas = on_canvas(pixels)
    origins, counts = found or find_origins(canvas)
    copies = counts.ravel()[inside(origins)]
    gaps = [np.abs(pixels - inside(np.roll(canvas, 1, axis))) for axis in range(2)]
    novel, repeats, edges = (
        _around(_block_means(flags))
        for flags in (copies <= _NOVEL_COPIES, np.minimum(*gaps) == 0, np.maximum(*gaps) > _EDGE)
    )
    blocks = (novel > _NOVEL_SHARE) & ((repeats < _REPEAT_SHARE) | (edges < _EDGE_SHARE))
    blocks = _around(_around(_around(blocks))) > 0.5
    if blocks.all() or not blocks.any():
        return np.full(pixels.shape, blocks.any())
    shares = _around(blocks).repeat(_BLOCK, 0).repeat(_BLOCK, 1)[*map(slice, pixels.shape)]
    colours, uses = np.unique(pixels[(copies >= _COMMON_COPIES) & (shares < 1)], return_counts=True)
    photo, border = shares > 0, (shares > 0) & (shares < 1)
    photo[border] = ~np.isin(pixels[border], colours[uses >= _BACKGROUND_PIXELS])
    return np.asarray(photo)


def _block_means(flags: Mask) -> Floats:
    whole = np.pad(flags, [(0, -side % _BLOCK) for side in flags.shape], "edge")
    rows = whole.reshape(-1, _BLOCK, whole.shape[1]).sum(axis=1, dtype=np.uint8)
    return np.asarray(rows.reshape(len(rows), -1, _BLOCK).sum(axis=2) / _BLOCK**2, np.float32)


def _around(values: Floats | Mask) -> Floats:
    """The mean of three by three."""
    padded = np.pad(values.astype(np.float32), 1, "edge")
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return np.asarray((rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) / np.float32(9))
