"""One figure of how two signals differ: for sound its spectrograms, and else the error itself."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import get_window, welch

from subband._values.signals import Signal, Sound
from subband.corpus._measure.comparison import excerpts, in_step
from subband.design._banks.bank import FloatArray

_NAMES = "original", "other", "error"
_COLOURS = "0.25", "#0072b2", "#d55e00"
_BINS, _SEGMENT, _LINE_SAMPLES = 101, 256, 2000
_UNSATURATED = 0.998
_WINDOW_SECONDS, _COLUMNS, _RANGE_DB = 0.03, 1200, 100


def plot_error(original: Signal, other: Signal, title: str, file: BinaryIO, kind: str) -> None:
    """Write the figure in the format `kind`, such as png. The signals have been compared."""
    figure = Figure(figsize=(11, 9), dpi=110, layout="constrained")
    figure.suptitle(title, parse_math=False, fontweight="bold")
    if isinstance(original, Sound) and isinstance(other, Sound):
        _spectrograms(figure, original, other)
    else:
        first, second, corner, is_whole = excerpts(original, other)
        panels, errors = figure.subplot_mosaic("EE;HS", height_ratios=(2, 1)), second - first
        _slice(panels["E"], errors, corner)
        _histogram(panels["H"], errors[np.isfinite(errors)], is_whole)
        _spectra(panels["S"], (first, second, errors))
    figure.savefig(file, format=kind)


def _slice(axes: Axes, errors: FloatArray, corner: tuple[int, ...]) -> None:
    """Along the two longest axes, through the middle of the others. Gaps are grey."""
    longest = sorted(range(errors.ndim), key=lambda axis: (errors.shape[axis], axis))[::-1]
    is_line = errors.ndim < 2 or errors.shape[longest[0]] > 32 * errors.shape[longest[1]]
    shown = longest[: 1 if is_line else 2]
    spans = [
        range(min(n, _LINE_SAMPLES) if is_line else n)
        if axis in shown
        else range(n // 2, n // 2 + 1)
        for axis, n in enumerate(errors.shape)
    ]
    places = [range(it.start + at, it.stop + at) for it, at in zip(spans, corner, strict=True)]
    index = (
        f"{it.start}:{it.stop}" if n in shown else str(it.start) for n, it in enumerate(places)
    )
    axes.set_title(f"Error at [{', '.join(index)}]", loc="left")
    shown.sort()
    values = errors[np.ix_(*spans)].reshape([len(spans[axis]) for axis in shown])
    if is_line:
        axes.plot(places[shown[0]], values, color=_COLOURS[2], linewidth=0.6)
        axes.set(xlabel=f"axis {shown[0]}", ylabel="error")
        return
    rows, columns = (places[axis] for axis in shown)
    # A few large errors must not bleach the rest.
    sizes = np.append(np.abs(values[np.isfinite(values)]), 0)
    most = float(np.quantile(sizes, _UNSATURATED) or sizes.max() or 1)
    image = axes.imshow(
        values,
        colormaps["RdBu_r"].with_extremes(bad="0.6"),
        vmin=-most,
        vmax=most,
        interpolation="nearest",
        aspect="equal" if max(values.shape) < 4 * min(values.shape) else "auto",
        extent=(columns.start - 0.5, columns.stop - 0.5, rows.stop - 0.5, rows.start - 0.5),
    )
    axes.set(ylabel=f"axis {shown[0]}", xlabel=f"axis {shown[1]}")
    axes.figure.colorbar(image, ax=axes, extend="both", shrink=0.8, label="other − original")


def _histogram(axes: Axes, errors: FloatArray, is_whole: bool) -> None:
    most, bins = float(np.abs(errors).max(initial=0)), _BINS
    if np.allclose(errors, np.rint(errors), rtol=0, atol=1e-9 * most):
        # Each bin must hold as many whole numbers as the next.
        width = math.ceil((2 * most + 1) / _BINS) | 1
        bins = 2 * math.ceil((most - width // 2) / width) + 1
        most = bins * width / 2
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    counts, edges = np.histogram(errors / most, bins, (-1, 1))
    axes.stairs(counts, edges * most, fill=True, color=_COLOURS[2])
    mean = float(np.mean(errors / most)) * most if errors.size else 0.0
    axes.axvline(mean, color=_COLOURS[0], linewidth=1, label=f"mean {mean:.3g}")
    axes.legend(frameon=False)
    axes.set(xlabel="error", ylabel="samples")
    axes.set_title("Histogram" + " of the middle block" * (not is_whole), loc="left")


def _spectra(axes: Axes, signals: tuple[FloatArray, ...]) -> None:
    """Welch's, along the longest axis. Segments with a gap are left out, if any others remain."""
    axis = max(range(signals[0].ndim), key=lambda n: (signals[0].shape[n], n))
    length, gaps = min(signals[0].shape[axis], _SEGMENT), ~np.isfinite(signals[-1])
    while length >= 16 and _segments(gaps, axis, length).any(axis=1).all():
        length //= 2
    is_whole = ~_segments(gaps, axis, length).any(axis=1)
    for name, colour, samples in zip(_NAMES, _COLOURS, signals, strict=True):
        segments = _segments(samples, axis, length)[is_whole]
        if length > 3 and (most := np.abs(segments).max(initial=0)):
            frequencies, power = welch(segments / most, nperseg=length)
            levels = 10 * np.log10(np.maximum(power.mean(axis=0), 1e-35)) + 20 * np.log10(most)
            style = "--" if name == "other" else "-"
            axes.plot(frequencies[1:-1], levels[1:-1], style, color=colour, label=name)
    if axes.lines:
        axes.legend(frameon=False)
    axes.set(xlabel="cycles a sample", ylabel="dB")
    axes.set_title(f"Power spectra along axis {axis}", loc="left")


def _segments(samples: FloatArray, axis: int, length: int) -> FloatArray:
    lines = np.moveaxis(samples, axis, -1)
    return lines[..., : lines.shape[-1] // length * length].reshape(-1, length)


def _spectrograms(figure: Figure, original: Sound, other: Sound) -> None:
    """On one scale, with the channels' powers averaged."""
    rate, frames = original.sample_rate, original.frames or sum(map(len, original.blocks()))
    length = 1 << min(max(round(math.log2(rate * _WINDOW_SECONDS)), 5), 12)
    hop = length // 4 if frames < _COLUMNS * length else length // 2
    count = -(-max(frames, 1) // hop)
    columns = min(count, _COLUMNS)
    sums, taken, done = np.zeros((columns, 3, length // 2 + 1)), np.zeros(columns), 0
    for powers in _short_time_powers(original, other, length, hop):
        places = np.arange(done, min(done := done + len(powers), count)) * columns // count
        np.add.at(sums, places, powers[: len(places)])
        np.add.at(taken, places, 1)
    levels = 10 * np.log10(np.maximum(sums / np.maximum(taken, 1)[:, None, None], 1e-30))
    panels, top = figure.subplots(3, sharex=True, sharey=True), max(levels.max(), -_RANGE_DB)
    for axes, name, panel in zip(panels, _NAMES, levels.transpose(1, 2, 0), strict=True):
        image = axes.imshow(
            panel,
            "magma",
            vmin=top - _RANGE_DB,
            vmax=top,
            origin="lower",
            aspect="auto",
            extent=(0, count * hop / rate, 0, rate / 2000),
        )
        axes.set_title(name.capitalize(), loc="left")
        axes.set_ylabel("kHz")
    panels[-1].set_xlabel("seconds")
    figure.colorbar(image, ax=panels, shrink=0.6, label="dB, where a full-scale sine is 0")


def _short_time_powers(
    original: Sound, other: Sound, length: int, hop: int
) -> Iterator[FloatArray]:
    """By time, signal and frequency, a few windows at a time. The first is centred on the start."""
    window = get_window("hann", length)
    window *= 2 / window.sum()
    held = silence = np.zeros((length // 2, original.channels, 2))
    blocks = (
        np.nan_to_num(np.dstack(pair), posinf=0, neginf=0) for pair in in_step(original, other)
    )
    for block in itertools.chain(blocks, [silence, silence]):
        held = np.concatenate([held, block])
        if len(held) >= length:
            spectra = np.fft.rfft(sliding_window_view(held, length, axis=0)[::hop] * window)
            errors = spectra[:, :, 1:] - spectra[:, :, :1]
            yield np.square(np.abs(np.concatenate([spectra, errors], axis=2))).mean(axis=1)
            held = held[len(spectra) * hop :]
