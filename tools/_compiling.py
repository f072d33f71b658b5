"""Small jobs that between them make numba compile every kernel of a medium."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from subband._api.arrays import decode, encode
from subband._api.files import encode_file
from subband._values.signals import Samples


def _field(*shape: int) -> Samples:
    """Smooth, from 0 to 255."""
    field = np.random.default_rng(0).normal(size=shape).cumsum(0).cumsum(-1)
    return np.asarray(255 * (field - field.min()) / np.ptp(field))


def _trip(samples: Samples, **options: Any) -> None:
    decode(encode(samples, threads=1, **options), threads=1)


def _photos() -> None:
    pixels = _field(96, 96, 3).astype(np.uint8)
    for options in ({}, {"effort": "fast"}, {"psnr": 40}, {"tune": "perceptual"}):
        _trip(pixels, **options)
    decode(encode(pixels), reduce=1)


def _graphics() -> None:
    pixels = (_field(96, 96, 3) // 64).astype(np.uint8)
    _trip(pixels * 60, psnr=30)
    _trip(pixels, lossless=True, effort="best")
    _trip(np.dstack([pixels, pixels]), lossless=True)


def _jpegs() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(_field(32, 32, 3).astype(np.uint8)).save(path := Path(folder, "a.jpg"))
        encode_file(path, lossless=True, threads=1)


def _sounds() -> None:
    samples = (100 * _field(20_000, 2) - 12_000).astype(np.int16)
    for options in ({}, {"kbps": 64}, {"lossless": True}, {"bank": "lp-8x32", "psnr": 50}):
        _trip(samples, sample_rate=44_100, **options)


def _arrays() -> None:
    field = _field(16, 32, 32)
    field[0, 0] = np.nan
    for options in ({}, {"max_error": 20.0}, {"rmse": 2.0}):
        _trip(field, medium="array", **options)


JOBS: dict[str, tuple[Callable[[], None], ...]] = {
    "image": (_photos, _graphics, _jpegs),
    "audio": (_sounds,),
    "array": (_arrays,),
}


def run_job(job: Callable[[], None]) -> None:
    with warnings.catch_warnings(action="ignore"):
        job()


def cache_folder() -> Path | None:
    """Where the kernels are kept. None if no folder is writable."""
    from subband._transform.lines import filter_lines

    found = filter_lines.stats.cache_path  # type: ignore[attr-defined]
    if found is None:
        return None
    return Path(found).parents[Path(found).name == "__pycache__"]
