"""Add the golden audio streams that are missing: `python tests/codec/golden/audio/make.py`.

Each has its decoded samples beside it. They pin format 1, so one that exists is never replaced.
"""

from pathlib import Path
from unittest import mock

import numpy as np

import subband
from subband._audio import settings
from subband._audio.allocation import speech
from subband.corpus._measure.samples import music
from subband.design import Spectrum, design_bank

RATE = 8000


def cases():
    """Two or three chunks each, with an attack, silence, an offset and an odd channel."""
    song = music()[40000:57000:5]
    song[1200:1800], song[2700:, 1] = 0, 77
    three, floats = np.hstack([song, song[::-1, :1]]), song / np.float32(3e4)
    deep, shallow = song[:, :1].astype(np.int32) << 16, (song[:, 0] // 256 + 128).astype(np.uint8)
    odd = floats[:, 0].copy()
    odd[[3, 30, 300]] = np.nan, -np.inf, -0.0
    noise = np.random.default_rng(0).integers(0, 256, (2100, 1), np.uint8)
    noise[2048:] = 9
    apart = np.hstack([song[::-1, :1], song])[:2500]
    stray = floats[:2500, 0].copy()
    stray[[900, 1500]] = 1e6, -3e4
    times = np.arange(3000)
    gapped = np.random.default_rng(1).normal(size=(3000, 2)) * (times[:, None] % 700 < 560)
    gapped = np.int16(200 * gapped + 9000 * np.sin(times / 5)[:, None])
    modulated = design_bank("cosine-modulated", Spectrum.ar1(0.9), channels=32, starts=1)
    return {
        "shaping": (gapped, {"quality": 30}),
        "parts": (apart, {"quality": 45}),
        "lossless-parts": (apart[:, :2], {"lossless": True, "effort": "fast"}),
        "speech": (stray, {"quality": 45}),
        "perceptual": (three, {"quality": 45}),
        "perceptual-fast": (floats[:, 0] / 4096, {"effort": "fast"}),
        "psnr": (song, {"psnr": 50, "effort": "fast", "quantizer": "trellis"}),
        "psnr-best": (deep, {"psnr": 110, "effort": "best", "quantizer": "trellis"}),
        "lloyd-max": (song, {"quantizer": "lloyd-max", "quality": 50}),
        "tree": (song, {"bank": "lp-8x16/lp-4x8", "quality": 50}),
        "tree-carried": (shallow, {"bank": "pywt:db3^2", "psnr": 38}),
        "tree-modulated": (song[:2500, :1], {"bank": modulated, "psnr": 45, "effort": "fast"}),
        "tree-lifted": (song[:2500, :1], {"bank": "pywt:bior4.4^2", "psnr": 45, "effort": "fast"}),
        "lossless": (three, {"lossless": True, "effort": "fast"}),
        "lossless-float": (odd[:1000], {"lossless": True, "effort": "fast"}),
        "lossless-32": (song[:1000].astype(np.int32) * 40002, {"lossless": True}),
        "lossless-stored": (noise, {"lossless": True, "effort": "fast"}),
    }


if __name__ == "__main__":
    for name, (samples, options) in cases().items():
        path = Path(__file__).with_name(f"{name}.sbz")
        if not path.exists():
            odds = (-999, -998) if name == "speech" else (998, 999)
            with (
                mock.patch.object(settings, "_CHUNK_FRAMES", 2048),
                mock.patch.multiple(speech, _MUSIC_ODDS=odds[0], _SPEECH_ODDS=odds[1]),
            ):
                path.write_bytes(subband.encode(samples, sample_rate=RATE, **options))
            expected = samples if "lossless" in options else subband.decode(path)
            np.savez_compressed(path.with_suffix(".npz"), samples=expected)
