"""How far one whole picture, sound or array is from another, in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._array.blocks import Blocks, Shape
from subband._media.arrays import samples_of
from subband._media.image.formats import with_straight_alpha
from subband._media.metadata import number_of
from subband._rate.distortion import Distortion
from subband._values.nodata import find_gaps, nodata_of
from subband._values.signals import Picture, Samples, Signal, Sound, medium_of
from subband.corpus._measure import signal as measured
from subband.corpus._measure.error_statistics import ErrorStatistics
from subband.corpus._measure.metrics import Metric, snr_of, ssim
from subband.design._banks.bank import FloatArray
from subband.design._errors import SubbandError

_STRIP_SAMPLES = 1 << 21
# SSIM's window covers this many rows beyond its first.
_SSIM_OVERLAP = 6


def _distortion(original: Samples, other: Samples, gaps: NDArray[np.bool_]) -> Distortion:
    """A gap is no error where both have the same, and else an infinite one."""
    if not gaps.any():
        return Distortion.between(original.ravel(), other.ravel())
    if not np.array_equal(original[gaps], other[gaps], equal_nan=True):
        return Distortion(1, math.inf, math.inf)
    return Distortion.between(original[~gaps], other[~gaps])


def _gaps(original: Samples, other: Samples, nodata: Any = None) -> NDArray[np.bool_]:
    return find_gaps(original, nodata) | find_gaps(other, nodata)


def _errors(shares: Distortion, unit: float) -> dict[str, float]:
    # Twelve digits hide the rounding of the shares.
    return {"rmse": shares.rmse * unit, "max_error": float(f"{shares.max_error * unit:.12g}")}


def at_rate_of(original: Sound, other: Sound) -> Sound:
    """`other`, resampled if it can be. A length that differs only by rounding is made equal."""
    if other.sample_rate == original.sample_rate:
        return other
    from subband._media.sound.resampling import can_resample, resampled

    if not can_resample(other.sample_rate, original.sample_rate):
        return other
    wanted, given = (it.frames or sum(map(len, it.blocks())) for it in (original, other))
    ratio = original.sample_rate / other.sample_rate
    moved = resampled(other, original.sample_rate, cutoff=0.999)
    if abs(given * ratio - wanted) > 1 + ratio:
        return moved

    def blocks() -> Iterator[Samples]:
        left = wanted
        for block in moved.blocks():
            yield block[:left]
            left = max(left - len(block), 0)
        yield np.zeros((left, other.channels))

    return replace(moved, blocks=blocks, frames=wanted)


def compare_signals(original: Signal, other: Signal) -> dict[str, Any]:
    """The figures that `compare --json` prints.

    Pictures and sounds are compared as shares of full scale, so the two may differ in depth. The
    errors are in the original's units, and leave out the gaps that both have.
    """
    if isinstance(original, Sound) and isinstance(other, Sound):
        return _compare_sounds(original, other)
    if isinstance(original, Picture) and isinstance(other, Picture):
        return _compare_pictures(_Pictures.of(original, other))
    return _compare_arrays(*_arrays(original, other))


def scores(
    original: Signal, other: Signal, metrics: Iterable[Metric], max_samples: int
) -> dict[str, float]:
    """By those of the metrics that suit the signals, which they hold whole in memory."""
    medium = medium_of(original) if type(original) is type(other) else "array"
    if not (suited := [metric for metric in metrics if metric.medium == medium]):
        return {}
    if isinstance(original, Picture) and isinstance(other, Picture):
        colours, _ = _Pictures.of(original, other).shares(...)
        first, second = (it[..., 0] if it.shape[2] == 1 else it for it in colours)
    else:
        first, second = (samples_of(it, max_samples) for it in (original, other))
    rate = original.sample_rate if isinstance(original, Sound) else None
    if rate:
        first, second = (it.reshape(len(it), -1) for it in (first, second))
    is_scored = first.size and np.isfinite(first).all() and np.isfinite(second).all()
    whole = measured.Signal(first, rate, is_array=medium == "array")
    return {it.column: it.score(whole, second) if is_scored else math.nan for it in suited}


def excerpts(original: Signal, other: Signal) -> tuple[FloatArray, FloatArray, Shape, bool]:
    """The middle block of each, in the original's units, with NaN in the gaps.

    Then where it starts, and whether it is the whole. Of complex samples, it has the real parts.
    """
    if isinstance(original, Picture) and isinstance(other, Picture):
        pair = _Pictures.of(original, other)
        shape: Shape = original.pixels.shape[:2]
        rows, columns = box = _middle(shape, original.pixels[0, 0].size)
        parts, unit, nodata = pair.shares(box)[0], pair.peaks[0], pair.gap
        corner, is_whole = (rows.start, columns.start, 0), parts[0].shape[:2] == shape
    else:
        *arrays, nodata = _arrays(original, other)
        box = _middle(shape := arrays[0].shape, 1)
        parts, unit = [np.atleast_1d(it[(*box, ...)]) for it in arrays], 1.0
        corner, is_whole = tuple(it.start for it in box) or (0,), parts[0].size == math.prod(shape)
    if not parts[0].size:
        raise SubbandError("They have no samples to draw.")
    first, second = (
        np.where(find_gaps(it, nodata), np.nan, it.real * np.float64(unit)) for it in parts
    )
    return first, second, corner, is_whole


def _middle(shape: Shape, channels: int) -> tuple[slice, ...]:
    box = list(shape)
    while math.prod(box) > max(_STRIP_SAMPLES // channels, 1):
        box[box.index(max(box))] = max(box) * 3 // 4
    return tuple(
        slice((n - side) // 2, (n + side) // 2) for n, side in zip(shape, box, strict=True)
    )


def _arrays(original: Signal, other: Signal) -> tuple[Any, Any, Any]:
    """The samples of each, and the value of their gaps."""
    if isinstance(original, Sound) or isinstance(other, Sound):
        raise SubbandError("Only one is a sound; give two of a kind.")
    first, second = (
        it.pixels if isinstance(it, Picture) else it.samples for it in (original, other)
    )
    return first, second, nodata_of({**other.metadata, **original.metadata}, first.dtype)


def _compare_arrays(original: Any, other: Any, nodata: Any) -> dict[str, Any]:
    if original.shape != other.shape:
        raise SubbandError(f"Their shapes are {original.shape} and {other.shape}; give one shape.")
    blocks, total = Blocks.of(original.shape), Distortion()
    low, high, statistics = math.inf, -math.inf, ErrorStatistics(len(original.shape))
    for window in map(blocks.window, range(blocks.count)):
        first, second = (np.asarray(it[(*window, ...)]) for it in (original, other))
        gaps = _gaps(first, second, nodata)
        total += _distortion(first, second, gaps)
        statistics.add(first, second, gaps)
        if len(valid := first[~gaps]):
            parts = (valid.real, valid.imag) if valid.dtype.kind == "c" else (valid,)
            low = min(low, *(float(it.min()) for it in parts))
            high = max(high, *(float(it.max()) for it in parts))
    return {
        "psnr_db": total.psnr_db(high - low if high > low else 1.0),
        "rmse": total.rmse,
        "max_error": total.max_error,
        **statistics.figures(),
        "identical": not total.max_error,
    }


@dataclass(frozen=True)
class _Pictures:
    """Two of one size, each with what it takes for white. `gap` is `nodata` as a share of that."""

    both: tuple[Picture, Picture]
    peaks: tuple[float, float]
    gap: float | None
    is_flat: bool

    @classmethod
    def of(cls, original: Picture, other: Picture) -> _Pictures:
        nodata = nodata_of({**other.metadata, **original.metadata}, original.pixels.dtype)
        is_flat = original.pixels.ndim == 2
        original, other = (replace(it, pixels=np.atleast_3d(it.pixels)) for it in (original, other))
        if ("premultiplied" in original.metadata) != ("premultiplied" in other.metadata):
            original, other = with_straight_alpha(original), with_straight_alpha(other)
        sizes = [
            (*it.pixels.shape[1::-1], it.pixels.shape[2] - it.alpha) for it in (original, other)
        ]
        if sizes[0][:2] != sizes[1][:2] or {it[2] for it in sizes} not in ({sizes[0][2]}, {1, 3}):
            first, second = ("{} × {} × {}".format(*size) for size in sizes)
            raise SubbandError(f"Their sizes are {first} and {second}; give images of one size.")
        peak = _peak(original, nodata)
        states_white = "maxval" in original.metadata or "maxval" in other.metadata
        same_scale = original.pixels.dtype == other.pixels.dtype and not (
            states_white or _is_rescaled(original, other)
        )
        peaks = peak, peak if same_scale else _peak(other, nodata)
        return cls(
            (original, other), peaks, None if nodata is None else float(nodata) / peak, is_flat
        )

    def shares(self, box: Any) -> tuple[Sequence[FloatArray], Sequence[FloatArray]]:
        """The colours of each, and the opacity of each, as shares of white."""
        parts = [_split(it, box, peak) for it, peak in zip(self.both, self.peaks, strict=True)]
        return np.broadcast_arrays(parts[0][0], parts[1][0]), (parts[0][1], parts[1][1])


def _compare_pictures(pair: _Pictures) -> dict[str, Any]:
    (original, other), gap, peak = pair.both, pair.gap, pair.peaks[0]
    colours, opacities, similarities, weights = Distortion(), Distortion(), [], []
    statistics = ErrorStatistics(2 if pair.is_flat else 3)
    rows = max(1, _STRIP_SAMPLES // original.pixels[0].size)
    for top in range(0, len(original.pixels), rows):
        (a, b), (a_alpha, b_alpha) = pair.shares(slice(top, top + rows + _SSIM_OVERLAP))
        own, alphas = (a[:rows], b[:rows]), (a_alpha[:rows], b_alpha[:rows])
        statistics.add(*own, gaps := _gaps(*own, gap))
        colours += _distortion(*own, gaps)
        opacities += _distortion(*alphas, _gaps(*alphas))
        if len(a) > _SSIM_OVERLAP:
            a, b = (np.where(find_gaps(it, gap), 0, it) for it in (a, b))
            with np.errstate(all="ignore"):
                similarities.append(ssim(a, b, peak=1))
            weights.append(len(a) - _SSIM_OVERLAP)
    figures = {
        "psnr_db": colours.psnr_db(1),
        "ssim": float(np.average(similarities, weights=weights)) if weights else math.nan,
        **_errors(colours, peak),
        **statistics.figures(peak),
    }
    if original.alpha or other.alpha:
        figures["alpha_psnr_db"] = opacities.psnr_db(1)
    return figures | {"identical": not (colours.max_error or opacities.max_error)}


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


def _split(picture: Picture, box: Any, peak: float) -> tuple[FloatArray, FloatArray]:
    """Colours and opacity, as shares of the peak."""
    strip = picture.pixels[box].astype(np.float64) / peak
    return (strip[..., :-1], strip[..., -1]) if picture.alpha else (strip, np.ones(strip.shape[:2]))


def _compare_sounds(original: Sound, other: Sound) -> dict[str, Any]:
    layouts = [f"{it.channels} channels at {it.sample_rate} Hz" for it in (original, other)]
    if layouts[0] != layouts[1]:
        raise SubbandError(f"They have {' and '.join(layouts)}; give sounds of one layout.")
    total, level = Distortion(), Distortion()
    statistics = ErrorStatistics(1 + (original.channels > 1))
    for first, second in in_step(original, other):
        statistics.add(first, second, gaps := _gaps(first, second))
        total += _distortion(first, second, gaps)
        level += Distortion.of(valid := first[~gaps], valid.size)
    unit = 1 if original.dtype.kind == "f" else 2 ** (8 * original.dtype.itemsize - 1)
    errors = _errors(total, unit)
    return {
        "psnr_db": total.psnr_db(1),
        "snr_db": snr_of(total, level),
        **errors,
        **{f"{name}_steps": it / original.step for name, it in errors.items() if original.step > 1},
        **statistics.figures(unit),
        "identical": not total.max_error,
    }


def in_step(*sounds: Sound) -> Iterator[list[FloatArray]]:
    """Blocks of equal length, one from each sound, as shares of full scale."""
    sources = [filter(len, sound.blocks()) for sound in sounds]
    empty, frames = np.empty(0), 0
    blocks: list[Samples] = [empty] * len(sources)
    while True:
        blocks = [
            it if len(it) else next(more, empty) for it, more in zip(blocks, sources, strict=True)
        ]
        if not (length := min(map(len, blocks))):
            break
        yield [measured.full_scale(block[:length]) for block in blocks]
        blocks, frames = [block[length:] for block in blocks], frames + length
    totals = [
        frames + len(it) + sum(map(len, more)) for it, more in zip(blocks, sources, strict=True)
    ]
    if len(set(totals)) > 1:
        raise SubbandError(
            f"They have {' and '.join(map(str, totals))} frames; give sounds of one length."
        )
