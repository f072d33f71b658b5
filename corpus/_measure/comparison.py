"""How far one whole picture, sound or array is from another, in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subband._array.blocks import Blocks
from subband._media.image.formats import with_straight_alpha
from subband._media.metadata import number_of
from subband._rate.distortion import Distortion
from subband._values.nodata import find_gaps, nodata_of
from subband._values.signals import Array, Picture, Samples, Signal, Sound
from subband.corpus._measure.metrics import ssim
from subband.corpus._measure.signal import full_scale
from subband.design._banks.bank import FloatArray
from subband.design._errors import SubbandError

_STRIP_SAMPLES = 1 << 21
# SSIM's window covers this many rows beyond its first.
_SSIM_OVERLAP = 6


@dataclass
class _Energies:
    """Running sums. NaN and infinity count as no error where both signals have the same."""

    signal: float = 0.0
    error: float = 0.0
    count: int = 0
    largest: float = 0.0

    def add(self, original: FloatArray, other: FloatArray, gap: float | None = None) -> None:
        finite = ~(find_gaps(original, gap) | find_gaps(other, gap))
        if not finite.all():
            if not np.array_equal(original[~finite], other[~finite], equal_nan=True):
                self.error = self.largest = math.inf
            original, other = original[finite], other[finite]
        with np.errstate(over="ignore"):
            self.signal += float(np.square(original).sum())
            self.error += float(np.square(errors := np.abs(original - other)).sum())
        self.largest = max(self.largest, float(errors.max(initial=0)))
        self.count += original.size

    def errors(self, unit: float) -> dict[str, float]:
        rmse = math.sqrt(self.error / max(self.count, 1))
        # Twelve digits hide the rounding of the shares.
        return {"rmse": rmse * unit, "max_error": float(f"{self.largest * unit:.12g}")}

    def decibels_below(self, energy: float) -> float:
        if self.error == 0:
            return math.inf
        return 10 * math.log10(energy / self.error) if energy / self.error > 0 else -math.inf


def compare_signals(original: Signal, other: Signal) -> dict[str, float]:
    """`psnr_db`, `rmse`, `max_error` and `identical`; `ssim` for pictures, and `snr_db` for sounds.

    Pictures and sounds are compared as shares of full scale, so the two may differ in depth. The
    errors are in the original's units, and leave out the gaps that both have.
    """
    metadata = {**other.metadata, **original.metadata}
    if (
        Array in (type(original), type(other))
        and not isinstance(original, Sound)
        and not isinstance(other, Sound)
    ):
        first, second = (
            it.pixels if isinstance(it, Picture) else it.samples for it in (original, other)
        )
        return _compare_arrays(first, second, nodata_of(metadata, first.dtype))
    if isinstance(original, Picture) and isinstance(other, Picture):
        return _compare_pictures(original, other, nodata_of(metadata, original.pixels.dtype))
    if isinstance(original, Sound) and isinstance(other, Sound):
        return _compare_sounds(original, other)
    raise SubbandError("Only one is a sound; give two of a kind.")


def _compare_arrays(original: Any, other: Any, nodata: Any) -> dict[str, float]:
    if original.shape != other.shape:
        raise SubbandError(f"Their shapes are {original.shape} and {other.shape}; give one shape.")
    blocks, total = Blocks.of(original.shape), Distortion()
    low, high = math.inf, -math.inf
    for window in map(blocks.window, range(blocks.count)):
        first, second = (np.asarray(it[(*window, ...)]) for it in (original, other))
        gaps = find_gaps(first, nodata) | find_gaps(second, nodata)
        if not np.array_equal(first[gaps], second[gaps], equal_nan=True):
            total += Distortion(1, math.inf, math.inf)
        if len(valid := first[~gaps]):
            total += Distortion.between(valid, second[~gaps])
            parts = (valid.real, valid.imag) if valid.dtype.kind == "c" else (valid,)
            low = min(low, *(float(it.min()) for it in parts))
            high = max(high, *(float(it.max()) for it in parts))
    return {
        "psnr_db": total.psnr_db(high - low if high > low else 1.0),
        "rmse": total.rmse,
        "max_error": total.max_error,
        "identical": not total.max_error,
    }


def _compare_pictures(original: Picture, other: Picture, nodata: Any) -> dict[str, float]:
    original, other = (replace(it, pixels=np.atleast_3d(it.pixels)) for it in (original, other))
    if ("premultiplied" in original.metadata) != ("premultiplied" in other.metadata):
        original, other = with_straight_alpha(original), with_straight_alpha(other)
    shapes = [(*it.pixels.shape[1::-1], it.pixels.shape[2] - it.alpha) for it in (original, other)]
    if shapes[0][:2] != shapes[1][:2] or {it[2] for it in shapes} not in ({shapes[0][2]}, {1, 3}):
        first, second = ("{} × {} × {}".format(*shape) for shape in shapes)
        raise SubbandError(f"Their sizes are {first} and {second}; give images of one size.")
    peak = _peak(original, nodata)
    states_white = "maxval" in original.metadata or "maxval" in other.metadata
    same_scale = original.pixels.dtype == other.pixels.dtype and not (
        states_white or _is_rescaled(original, other)
    )
    other_peak = peak if same_scale else _peak(other, nodata)
    colours, opacities, scores, weights = _Energies(), _Energies(), [], []
    gap = None if nodata is None else float(nodata) / peak
    rows = max(1, _STRIP_SAMPLES // original.pixels[0].size)
    for top in range(0, len(original.pixels), rows):
        span = slice(top, top + rows + _SSIM_OVERLAP)
        a, a_alpha = _split(original, span, peak)
        b, b_alpha = _split(other, span, other_peak)
        a, b = np.broadcast_arrays(a, b)
        colours.add(a[:rows], b[:rows], gap)
        opacities.add(a_alpha[:rows], b_alpha[:rows])
        if len(a) > _SSIM_OVERLAP:
            a, b = (np.where(find_gaps(it, gap), 0, it) for it in (a, b))
            with np.errstate(all="ignore"):
                scores.append(ssim(a, b, peak=1))
            weights.append(len(a) - _SSIM_OVERLAP)
    figures = {
        "psnr_db": colours.decibels_below(colours.count),
        "ssim": float(np.average(scores, weights=weights)) if scores else math.nan,
        **colours.errors(peak),
    }
    if original.alpha or other.alpha:
        figures["alpha_psnr_db"] = opacities.decibels_below(opacities.count)
    return figures | {"identical": colours.error == opacities.error == 0}


def _peak(picture: Picture, nodata: Any) -> float:
    pixels = picture.pixels
    if pixels.dtype.kind != "f":
        return number_of(picture.metadata, "maxval") or float(2**picture.depth - 1)
    finite = pixels[~find_gaps(pixels, nodata)]
    return max(1.0, float(finite.max()) - float(finite.min())) if finite.size else 1.0


def _is_rescaled(original: Picture, other: Picture) -> bool:
    """Twelve bits in sixteen stay as they are in a TIFF, but are stretched in a PNG."""
    shallow, deep = sorted((original, other), key=lambda picture: picture.depth)
    return shallow.depth < deep.depth and bool(deep.pixels.max() >= 2**shallow.depth)


def _split(picture: Picture, rows: slice, peak: float) -> tuple[FloatArray, FloatArray]:
    """Colours and opacity, as shares of the peak."""
    strip = picture.pixels[rows].astype(np.float64) / peak
    return (strip[..., :-1], strip[..., -1]) if picture.alpha else (strip, np.ones(strip.shape[:2]))


def _compare_sounds(original: Sound, other: Sound) -> dict[str, float]:
    layouts = [f"{it.channels} channels at {it.sample_rate} Hz" for it in (original, other)]
    if layouts[0] != layouts[1]:
        raise SubbandError(f"They have {' and '.join(layouts)}; give sounds of one layout.")
    energies = _Energies()
    for first, second in _in_step(original.blocks(), other.blocks()):
        energies.add(full_scale(first), full_scale(second))
    unit = 1 if original.dtype.kind == "f" else 2 ** (8 * original.dtype.itemsize - 1)
    return {
        "psnr_db": energies.decibels_below(energies.count),
        "snr_db": energies.decibels_below(energies.signal),
        **energies.errors(unit),
        "identical": energies.error == 0,
    }


def _in_step(*sources: Iterator[Samples]) -> Iterator[list[Samples]]:
    """Blocks of equal length, one from each source."""
    sources = tuple(filter(len, source) for source in sources)
    empty, frames = np.empty(0), 0
    blocks: list[Samples] = [empty] * len(sources)
    while True:
        blocks = [
            it if len(it) else next(more, empty) for it, more in zip(blocks, sources, strict=True)
        ]
        if not (length := min(map(len, blocks))):
            break
        yield [block[:length] for block in blocks]
        blocks, frames = [block[length:] for block in blocks], frames + length
    totals = [
        frames + len(it) + sum(map(len, more)) for it, more in zip(blocks, sources, strict=True)
    ]
    if len(set(totals)) > 1:
        raise SubbandError(
            f"They have {' and '.join(map(str, totals))} frames; give sounds of one length."
        )
