"""Add the golden image streams that are missing: `python tests/codec/golden/image/make.py`.

Each has its decoded samples beside it. They pin format 1, so one that exists is never replaced.
"""

from pathlib import Path
from unittest import mock

import numpy as np
from scipy.ndimage import gaussian_filter

import subband
from subband._image import geometry

TILED = {"tiles", "tiles-periodic", "lossless-tiles", "lloyd-max", "layers"}


def scene(height, width, channels):
    """A disc and stripes on a textured slope, from 0 to 1, with a flat corner."""
    rng, (y, x) = np.random.default_rng(0), np.indices((height, width))
    shapes = [np.hypot(y - 20, x - 30) < 13, np.sin(x / 2 + y / 5) * (y > 25), (x + y) / 60]
    shapes.append(2 * gaussian_filter(rng.normal(size=y.shape), 0.8))
    pixels = np.stack(shapes, axis=2) @ rng.uniform(0.3, 1, (4, channels))
    pixels[:12, :18] = pixels[0, 0]
    return (pixels - pixels.min()) / np.ptp(pixels)


def cases():
    rgb, large = (np.uint8(255 * scene(*shape, 3)) for shape in ((45, 59), (70, 270)))
    grey, rng = scene(37, 41, 1)[..., 0], np.random.default_rng(0)
    holed = np.float32(grey * 1e4 - 3e3)
    holed[3, 4:7] = np.nan, np.inf, -np.inf
    clear = np.dstack([rgb, rgb[..., 0] // 128 * 255])
    glyphs = np.tile(
        rng.integers(0, 256, (6, 3), np.uint8)[rng.integers(6, size=(7, 9)) // 2 * 2], (5, 4, 1)
    )
    photo = {"bank": "photo-8x48/photo-4x24^2"}
    return {
        "fast": (rgb, {"effort": "fast", "quality": 55}),
        "fast-trellis": (np.uint16(grey * 4095), {"effort": "fast", "quantizer": "trellis"}),
        "default": (rgb, {"quality": 55, **photo}),
        "default-deadzone": (np.int16(grey * 900 - 450), {"quantizer": "deadzone"}),
        "default-filters": (large, {"quality": 70, "bank": "dct-8"}),
        "light": (large, {"quality": 62, **photo}),
        "light-deadzone": (np.uint8(grey * 255), {"quantizer": "deadzone", "quality": 50}),
        "best": (rgb, {"effort": "best", "quality": 50, **photo}),
        "best-deadzone": (np.float16(grey), {"effort": "best", "quantizer": "deadzone", **photo}),
        "fast-2": (rgb, {"effort": "fast", "quality": 55}),
        "fast-2-batches": (
            np.uint8(255 * scene(130, 260, 1)[..., 0]),
            {"effort": "fast", "quality": 60, "bank": "dct-2", "as_given": True},
        ),
        "fast-2-trellis": (np.uint16(grey * 4095), {"effort": "fast", "quantizer": "trellis"}),
        "light-2": (rgb, {"quality": 55, **photo}),
        "best-2": (rgb, {"effort": "best", "quality": 70, **photo}),
        "best-2-grey": (np.uint16(grey[:17] * 65535), {"effort": "best", "quality": 100}),
        "layers": (large[..., 1], {"quality": 50, "bank": "lp-4x8/lp-4x8"}),
        "perceptual-alpha": (clear, {"tune": "perceptual", "quality": 50}),
        "lloyd-max": (large[..., 0], {"quantizer": "lloyd-max", "bpp": 1, "bank": "lp-4x8"}),
        "tiles": (large, {"quality": 40, "bank": "photo-8x48/photo-4x24^2"}),
        "tiles-periodic": (large[..., 1], {"quality": 40, "bank": "pywt:db3^3", "effort": "fast"}),
        "whole-boundary": (grey * 1e-9, {"bank": "pywt:bior4.4^2", "effort": "fast"}),
        "packets": (np.int8(grey * 200 - 100), {"bank": "dct-2//lp-4x16", "effort": "fast"}),
        "specials": (holed, {"quality": 60}),
        "ten-channels": (np.int32(scene(17, 19, 10) * 1e9 - 5e8), {"quality": 60}),
        "constant": (np.full((900, 901, 2), 7, np.uint16), {}),
        "lossless": (large[:66, :68], {"lossless": True}),
        "lossless-tiles": (large[:30, :, 0] > 128, {"lossless": True}),
        "lossless-patterns": (glyphs, {"lossless": True}),
        "lossless-listed": (np.uint16(np.uint8(grey * 30)) * 257, {"lossless": True}),
        "lossless-float": (holed[12:], {"lossless": True}),
        "lossless-stored": (rng.integers(0, 2**27, (5, 6, 3), np.uint32), {"lossless": True}),
    }


if __name__ == "__main__":
    for name, (pixels, options) in cases().items():
        path = Path(__file__).with_name(f"{name}.sbz")
        if not path.exists():
            with mock.patch.object(geometry, "_TILE_SIDE", 48 if name in TILED else 768):
                path.write_bytes(subband.encode(pixels, **options))
            np.savez_compressed(path.with_suffix(".npz"), samples=subband.decode(path))
