"""What each step of `best` saves, what a white ground keeps, and what a cut stream shows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean
from typing import Any
from unittest import mock

import numpy as np
from scipy.ndimage import binary_erosion

import subband
from subband._image.coefficients.models import load_model
from subband._image.efforts import EFFORTS
from subband._image.lossy import decoder, encoder
from subband._values.signals import Samples
from subband.corpus._measure.bd_rate import bd_rate
from subband.corpus._measure.metrics import psnr_db
from subband.design._errors import collected_warnings
from subband.tools._benchmark.suite import Row, Run

_QUALITIES = (35, 50, 65, 80)
# Each adds to the one before: changes to the effort, and the states that TCQ is given.
_STEPS: dict[str, tuple[dict[str, Any], int]] = {
    "adaptive tables and 64 states": (
        {"trellis_model": "best", "feedback": False, "corrected_cnn": None},
        64,
    ),
    "noise feedback": ({"trellis_model": "best", "corrected_cnn": None}, 64),
    "TCQ of 4,096 states": ({"trellis_model": "best", "corrected_cnn": None}, 4096),
    "the network gives probabilities": ({"corrected_cnn": None}, 4096),
    "the correction in the bands": ({}, 4096),
}
_CUT_OUTS: tuple[dict[str, Any], ...] = ({"quality": 45}, {"quality": 60, "tune": "perceptual"})
_CUTS = (10, 25, 50, 75)


def steps(run: Run) -> Iterator[Row]:
    """BD-rate on Kodak as the steps of `best` are added one by one."""
    photos = [it.samples for it in run.signals()[:: 1 if run.thorough else 6]]
    curves = {name: _curves(photos, *step) for name, step in _STEPS.items()}
    first, *later = curves
    for name in later:
        pairs = zip(curves[name], curves[first], strict=True)
        rate = fmean(bd_rate(*ours, *anchor) or math.nan for ours, anchor in pairs)
        yield Row(f"{len(photos)} photos, {name}: BD-rate against {first}", rate, "%")


def _curves(photos: list[Samples], changes: dict[str, Any], states: int) -> list[Any]:
    def model(name: str, quantizer: str) -> Any:
        return replace(load_model(name, quantizer), states=states)

    curves = []
    with (
        mock.patch.dict(EFFORTS, best=replace(EFFORTS["best"], photo_rivals=(), **changes)),
        mock.patch.object(encoder, "load_model", model),
        mock.patch.object(decoder, "load_model", model),
    ):
        for photo in photos:
            streams = [subband.encode(photo, quality=it, effort="best") for it in _QUALITIES]
            scores = [psnr_db(photo, subband.decode(stream)) for stream in streams]
            curves.append(([*map(len, streams)], scores))
    return curves


def grounds(run: Run) -> Iterator[Row]:
    """How much of a cut-out's white or black ground changes, from two pixels off its edge."""
    photos = [it.samples for it in run.signals()[:: 1 if run.thorough else 4]]
    for name, ground in (("white", 255), ("black", 0)):
        for options in _CUT_OUTS:
            worst = max(_spoilt(photo, ground, options) for photo in photos)
            yield Row(f"Worst of {len(photos)} on {name}, {options}", worst, "%", at_most=2)


def _spoilt(photo: Samples, ground: int, options: dict[str, Any]) -> float:
    """The object is a flower of five petals, cut from the photo's middle."""
    y, x = (np.linspace(-1, 1, side) for side in photo.shape[:2])
    outside = np.hypot(y[:, None], x) > 0.9 + 0.1 * np.sin(5 * np.arctan2(y[:, None], x))
    pixels = np.where(outside[..., None], np.uint8(ground), photo)
    far = binary_erosion(outside, border_value=1)
    return float(
        100 * (subband.decode(subband.encode(pixels, **options))[far] != ground).any(1).mean()
    )


def cuts(run: Run) -> Iterator[Row]:
    """How far the head of a stream of quality 70 is below a stream that is made for that size."""
    cases = {"Kodak": [it.samples for it in run.signals()], "6 megapixels": [run.collage(6)]}
    for name, photos in cases.items():
        streams = [subband.encode(photo, quality=70) for photo in photos]
        for share in _CUTS:
            heads = (stream[: len(stream) * share // 100] for stream in streams)
            loss = fmean(map(_loss_db, photos, heads))
            yield Row(f"{name}, cut at {share}%: mean loss", loss, "dB", at_most=7.5)


def _loss_db(photo: Samples, head: bytes) -> float:
    with collected_warnings():
        shown = subband.decode(head, salvage=True)
    return psnr_db(photo, subband.decode(subband.encode(photo, size=len(head)))) - psnr_db(
        photo, shown
    )
