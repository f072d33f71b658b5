"""Train the screen coder's mixer: `python -m subband.tools._training.screen DATA OUTPUT`.

The mixer learns as it codes, so training is coding: of rendered pages and of DATA's screenshots,
losslessly and not, and of palette pictures and masks that are made from its photos.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from PIL import Image

from subband._image.screen.canvas import CLEAR, on_canvas, packed
from subband._image.screen.choice import with_origins
from subband._image.screen.mixer import FEATURES, HEADS, HIDDEN, KINDS, VALUES, WEIGHT_UNIT, Weights
from subband._image.screen.pixel_coder import Format, encode_pixels
from subband._image.screen.segmentation import photo_pixels
from subband._image.source import channel_order
from subband._values.signals import Samples
from subband.tools._benchmark.image.render import rendered
from subband.tools._training.outputs import new_file, save_model
from subband.tools._training.photos import photos

_SEED = 0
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


def train(data: Path, pages: Path) -> dict[str, Samples]:
    rng, paths = np.random.default_rng(_SEED), sorted(data.glob("train/screen/*"))
    screens = [
        np.array(Image.open(it).convert("RGB")) for it in 2 * paths + rendered(data, pages, "train")
    ]
    rows = rng.normal(0.01, 0.03, (KINDS, FEATURES, VALUES, HIDDEN)).astype(np.float32)
    heads = np.tile(rng.choice([-0.25, 0.25], (KINDS, 1, HIDDEN)), (1, HEADS, 1)).astype(np.float32)
    for number, crop in enumerate(islice(_crops(screens, photos(data / "train"), rng), _CROPS)):
        pixels = packed(crop[..., channel_order(crop.shape[2])])
        photo = photo_pixels(pixels) & (len(crop) == _SIDE and rng.random() < 0.8)
        original = with_origins(on_canvas(np.where(photo, np.int32(CLEAR), pixels)))
        worth = 0.0 if rng.random() < 0.6 else 2 ** rng.uniform(-12, -2)
        weights = Weights(rows, heads, _RATES * np.float32(20 ** (-number / _CROPS)))
        form = Format(crop.shape[2], bool(photo.any()))
        encode_pixels(original._replace(bits_per_error=worth), form, weights)
    named = {"rows": rows, "heads": heads}
    return {name: np.rint(it * WEIGHT_UNIT).astype(np.int16) for name, it in named.items()}


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m subband.tools._training.screen", description=__doc__
    )
    parser.add_argument("data", type=Path, help="a folder that holds train/")
    parser.add_argument("output", type=new_file, help="a new .npz file")
    parser.add_argument("--pages", type=Path, help="a folder that keeps the rendered pages")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        save_model(arguments.output, train(arguments.data, arguments.pages or Path(scratch)))


if __name__ == "__main__":
    main()
