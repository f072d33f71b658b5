"""A signal's subbands, laid out as one picture."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from PIL import Image

from subband._transform.layout import Branch, true_layout
from subband._transform.toolbox.bands import analyze
from subband._values.signals import Samples
from subband.corpus._measure.signal import Signal
from subband.design._banks.bank import Bank, Tree

_MOST_SIDE = 768
_SOUND_SHAPE = (384, 576)
# What the colours span, below the strongest coefficients.
_RANGE_DB = {"image": 54, "audio": 80, "array": 70}


def mosaic(signal: Signal, bank: Bank | Tree) -> Samples:
    """RGB pixels of the bands' power, for the mean of the channels.

    Of a picture, frequency rises rightward and downward. Of a sound it rises upward, and time
    runs rightward.
    """
    mono = np.asarray(np.mean(signal.planes(), axis=0), np.float32)
    is_image = mono.ndim == 2
    if is_image:
        top, left = (max(size - _MOST_SIDE, 0) // 2 for size in mono.shape)
        mono = mono[top : top + _MOST_SIDE, left : left + _MOST_SIDE]
    power = np.zeros(mono.shape if is_image else _SOUND_SHAPE, np.float32)
    bands = analyze(mono - mono.mean(), bank)
    for band, values in zip(true_layout(bank, mono.ndim), bands, strict=True):
        place = power[tuple(map(_place, band.branches, power.shape))]
        tile = Image.fromarray(np.atleast_2d(values**2 * np.float32(band.weight)))
        place[:] = np.asarray(tile.resize(place.shape[::-1], Image.Resampling.BOX))
    strongest = float(np.quantile(power, 0.995)) or 1.0
    level = 1 + 10 * np.log10(power / strongest + 1e-20) / _RANGE_DB[signal.medium]
    colours = colormaps["magma"](np.clip(level, 0, 1), bytes=True)[..., :3]
    return np.asarray(colours if is_image else colours[::-1])


def _place(branch: Branch, size: int) -> slice:
    start = branch.slot * size // branch.decimation
    return slice(start, max((branch.slot + 1) * size // branch.decimation, start + 1))
