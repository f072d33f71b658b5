"""Small jobs that between them make numba compile every kernel of a medium, on several cores."""

from __future__ import annotations

import contextlib
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from subband._api.arrays import decode, encode
from subband._api.files import encode_file
from subband._kernels.threads import thread_count
from subband._values.signals import Samples
from subband.design._banks.bank import Tree
from subband.design._io.load import catalogue_bank


def _field(*shape: int) -> Samples:
    """Smooth, from 0 to 255."""
    field = np.random.default_rng(0).normal(size=shape).cumsum(0).cumsum(-1)
    return np.asarray(255 * (field - field.min()) / np.ptp(field))


def _trip(samples: Samples, **options: Any) -> None:
    decode(encode(samples, threads=1, **options), threads=1)


def _band_coder() -> None:
    """The largest kernel of a photo. It takes longer to compile than all the others together."""
    from subband._image.coefficients.models import load_model
    from subband._image.coefficients.tile_coder import Run, TileCoder

    TileCoder(load_model("fast", "deadzone"), Tree(catalogue_bank("dct-2")), (2, 2), 1).decode(
        [Run(b"", 4)]
    )


def picture_stages() -> None:
    """The other kernels of a photo."""
    from subband._image.coefficients.planes import new_planes, plane_layout
    from subband._image.coefficients.tile_coder import Levels
    from subband._image.postfilter.wiener import TERMS, PostFilter, Sample
    from subband._image.transform.colour import ColourSpace
    from subband._transform.polyphase import split_planes

    bank, space = catalogue_bank("dct-2"), ColourSpace(1, 0, 255, ())
    planes = space.forward(np.zeros((2, 2, 1), np.uint8))
    split_planes(planes, bank, bank)
    layout = plane_layout(Tree(bank), (2, 2), 1)
    Levels(new_planes(layout, 1, features=False), layout.coefficients).values(np.ones(1, "f4"))
    postfilter = PostFilter("light", ((0,) * TERMS,) * len(PostFilter().weights))
    postfilter.apply(planes, 1.0, postfilter.estimate_error(planes, 1.0))
    postfilter.fitted(Sample(planes, planes, planes, np.arange(2), 1), 1.0, 0, 0)
    space.inverse(planes, np.dtype(np.uint8))


def _photos() -> None:
    pixels = _field(96, 96, 3).astype(np.uint8)
    for options in ({}, {"effort": "fast"}, {"psnr": 40}, {"tune": "perceptual"}):
        _trip(pixels, **options)
    _trip(pixels, effort="best", bank="photo-8x48")
    decode(encode(pixels), reduce=1)


def _graphics() -> None:
    pixels = (_field(96, 96, 3) // 64).astype(np.uint8)
    _trip(pixels * 60, psnr=30)
    _trip(pixels, lossless=True, effort="best")
    _trip(np.dstack([pixels, pixels]), lossless=True)


def _jpegs() -> None:
    from PIL import Image

    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(_field(32, 32, 3).astype(np.uint8)).save(path := Path(folder, "a.jpg"))
        encode_file(path, lossless=True, threads=1)


def _sounds() -> None:
    samples = (100 * _field(20_000, 2) - 12_000).astype(np.int16)
    for options in ({}, {"kbps": 64}, {"lossless": True}, {"bank": "lp-8x32", "psnr": 50}):
        _trip(samples, sample_rate=44_100, **options)
    _trip(np.tile(samples[:, 0], 40), sample_rate=44_100, kbps=32)  # Long enough to be steered.


def _arrays() -> None:
    field = _field(16, 32, 32)
    field[0, 0] = np.nan
    for options in ({}, {"max_error": 20.0}, {"rmse": 2.0}):
        _trip(field, medium="array", **options)
    _trip(np.tile(field // 64, (2, 1, 1)), medium="array", effort="fast")
    _trip(field - 99, relative_error=0.01)
    _trip((np.arange(900) ** 5 % 997 % 5).astype(np.uint8) ** 3)
    _trip(_field(32, 32, 32), max_error=0.1, effort="fast")


JOBS: dict[str, tuple[Callable[[], None], ...]] = {
    "image": (_band_coder, picture_stages, _jpegs, _graphics, _photos),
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


class SecondCore:
    """Shares a photo's kernels with a second process, which passes its own on through the cache.

    If that process fails, its kernels are missing still, and are compiled here as usual.
    """

    def __init__(self, threads: int | None) -> None:
        self._may_start = thread_count(threads) > 1
        self._process: subprocess.Popen[bytes] | None = None

    def share(self, kernel: Callable[..., Any]) -> None:
        """A listener for the kernels that the cache lacks."""
        is_band_coder = kernel.__name__ == "code_bands"
        if self._may_start and (is_band_coder or kernel.__name__ == "_to_components"):
            self._may_start = False
            self._process = _start_picture_stages()
            if self._process and not is_band_coder:
                _band_coder()
        if self._process and not is_band_coder:
            self._process.wait()

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()


def _start_picture_stages() -> subprocess.Popen[bytes] | None:
    script = (
        f"import gc; gc.disable(); import os, {__name__} as it; it.picture_stages(); os._exit(0)"
    )
    command, silent = [sys.executable, "-P", "-c", script], subprocess.DEVNULL
    if cache_folder():
        with contextlib.suppress(OSError):
            return subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
    return None
