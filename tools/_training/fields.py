"""The volumes that the raster coder is trained on: real arrays, photos and synthetic fields."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._array.blocks import Arrangement
from subband._values.signals import Samples
from subband.tools._training.photos import photos, turned
from subband.tools._training.run import Run

_SAMPLES = 1 << 18
_SHAPES = ((1 << 17,), (16384, 8), (400, 520), (24, 96, 100), (64, 50, 64), (6, 12, 48, 60))


def volumes(run: Run, rng: np.random.Generator, photo_share: float) -> Iterator[Samples]:
    """Without end, each as the coder arranges it. Of those that are no photos, a third are made."""
    arrays = [np.nan_to_num(np.load(path)) for path in sorted(run.data.glob("arrays/*.npy"))]
    pictures = photos(run.data, run.limit)
    while True:
        samples: Any
        if rng.random() < photo_share:
            samples = turned(pictures[rng.integers(len(pictures))], rng)[..., [1, 0, 2]]
        else:
            samples = arrays[rng.integers(len(arrays))] if rng.integers(3) else _field(rng)
        samples = _cropped(samples, rng)
        if np.ptp(samples.astype(np.float64)):
            yield Arrangement(samples.shape, samples.dtype).volume(samples)


def _cropped(samples: Samples, rng: np.random.Generator) -> Samples:
    """A box of it, sometimes with an axis left out or the axes in another order."""
    if samples.ndim > 1 and not rng.integers(8):
        samples = samples.take(rng.integers(min(samples.shape)), int(np.argmin(samples.shape)))
    if not rng.integers(4):
        samples = samples.transpose(rng.permutation(samples.ndim))
    box = list(samples.shape)
    while math.prod(box) > _SAMPLES:
        box[box.index(max(box))] = max(box) * 3 // 4
    starts = (rng.integers(n - side + 1) for n, side in zip(samples.shape, box, strict=True))
    return samples[*(slice(start, start + side) for start, side in zip(starts, box, strict=True))]


def _field(rng: np.random.Generator) -> NDArray[np.float32]:
    """A Gaussian field with a power law, maybe made intermittent, peaked, or given fronts."""
    shape = _SHAPES[rng.integers(len(_SHAPES))]

    def gaussian(slope: float) -> NDArray[np.float64]:
        axes = np.ix_(*(np.fft.fftfreq(2 * n if n > 1000 else n + n // 4) for n in shape))
        radii = sum((axis * 2 ** rng.uniform(-1.5, 1.5)) ** 2 for axis in axes)
        gains = (radii + 2 ** rng.uniform(-14, -7)) ** (-slope / 2)
        field = np.fft.ifftn(np.fft.fftn(rng.normal(size=gains.shape)) * gains).real
        return np.asarray(field[*map(slice, shape)] / field.std())

    field, form = gaussian(rng.uniform(0.8, 4)), rng.integers(4)
    if form == 1:
        field = field * np.exp(gaussian(3) * rng.uniform(0.3, 1))
    elif form == 2:
        field = np.maximum(np.exp(field) - rng.uniform(0, 2), 0)
    elif form == 3:
        field = np.tanh(gaussian(3.5) * rng.uniform(3, 30)) + field * 2 ** rng.uniform(-7, -1)
    return np.asarray(field + rng.normal(size=shape) * 2 ** rng.uniform(-14, -3), np.float32)
