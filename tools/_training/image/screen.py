"""Training the screen coder's mixer.

The mixer learns as it codes, so training is coding: of screenshots, losslessly and not, and of
palette pictures and masks that are made from photos.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np
from PIL import Image

from subband._image.screen.canvas import CLEAR, on_canvas, packed
from subband._image.screen.choice import with_origins
from subband._image.screen.mixer import FEATURES, HEADS, HIDDEN, KINDS, VALUES, WEIGHT_UNIT, Weights
from subband._image.screen.pixel_coder import Format, encode_pixels
from subband._image.screen.segmentation import photo_pixels
from subband._image.source import channel_order
from subband._values.signals import Samples
from subband.tools._training.outputs import save_model
from subband.tools._training.photos import photos
from subband.tools._training.run import Run

_CROPS, _SIDE = 900, 448
# Of the rows and of the heads at the start. They fall to a twentieth.
_RATES = np.array([1 / 48, 1 / 512], np.float32)


def _crops(
    screens: list[Samples], pictures: list[Samples], rng: np.random.Generator
) -> Iterator[Samples]:
    """Without end. Of ten, one is a photo in a palette, one a photo, and one a grey screen."""
    while True:
        kind = rng.integers(10)
        sources, side = (screens, _SIDE) if kind > 1 else (pictures, _SIDE // 3)
        whole = sources[rng.integers(len(sources))]
        top, left = (rng.integers(max(length - side, 1)) for length in whole.shape[:2])
        image = Image.fromarray(whole[top : top + side, left : left + side])
        if kind == 0:
            palette = image.quantize(2 ** int(rng.integers(1, 9)))
            image = image.quantize(palette=palette).convert("RGB")
        yield np.atleast_3d(np.array(image.convert("L") if kind == 2 else image))


def train(run: Run) -> None:
    """The screen coder's mixer, from DATA's train/screen and from more screenshots."""
    rng, paths = np.random.default_rng(run.seed), sorted(run.data.glob("train/screen/*"))
    screens = [np.array(Image.open(it).convert("RGB")) for it in 2 * paths + sorted(run.more)]
    crops = _crops(screens, photos(run.data, run.limit), rng)
    rows = rng.normal(0.01, 0.03, (KINDS, FEATURES, VALUES, HIDDEN)).astype(np.float32)
    heads = np.tile(rng.choice([-0.25, 0.25], (KINDS, 1, HIDDEN)), (1, HEADS, 1)).astype(np.float32)
    for number, crop in enumerate(islice(crops, run.count(_CROPS))):
        pixels = packed(crop[..., channel_order(crop.shape[2])])
        photo = photo_pixels(pixels) & (len(crop) == _SIDE and rng.random() < 0.8)
        original = with_origins(on_canvas(np.where(photo, np.int32(CLEAR), pixels)))
        worth = 0.0 if rng.random() < 0.6 else 2 ** rng.uniform(-12, -2)
        weights = Weights(rows, heads, _RATES * np.float32(20 ** (-number / _CROPS)))
        form = Format(crop.shape[2], bool(photo.any()))
        encode_pixels(original._replace(bits_per_error=worth), form, weights)
    named = {"rows": rows * WEIGHT_UNIT, "heads": heads * WEIGHT_UNIT}
    save_model(run.output, {name: np.rint(it).astype(np.int16) for name, it in named.items()})
