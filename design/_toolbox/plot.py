"""One figure of a bank: its responses over the source, its filters, wavelets and convergence."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, Tree, as_tree
from subband.design._banks.equivalent import Filters, filters_of
from subband.design._errors import OptionError
from subband.design._io.load import BankLike, load_bank
from subband.design._theory.criteria import Subbands
from subband.design._theory.pcfb import pcfb
from subband.design._theory.properties import response_db
from subband.design._theory.spectrum import Spectrum
from subband.design._toolbox.responses import wavelets

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_RESPONSES = 64
_MOST_STACKED = 8
_POINTS = 2048
_FLOOR_DB = -60


def plot_bank(bank: BankLike, source: Spectrum | None = None) -> Figure:
    """Draw a bank's responses, its filters, its wavelets, and how its design converged.

    Parameters
    ----------
    bank : Bank, Tree, or whatever `load_bank` takes
    source : Spectrum, optional
        Is drawn under the responses, with the bands of its ideal PCFB. A bank that has no record
        of its design then shows its variances on it.

    Returns
    -------
    matplotlib.figure.Figure
        Which pyplot does not know of. Its `savefig` writes it.

    Examples
    --------
    >>> len(plot_bank("pywt:db4").axes[0].lines)
    2
    """
    from matplotlib.figure import Figure

    if not (source is None or isinstance(source, Spectrum)):
        raise OptionError("The source must be a Spectrum, such as Spectrum.ar1(0.95).")
    bank, figure = load_bank(bank), Figure(figsize=(12, 8), dpi=110, layout="constrained")
    figure.suptitle(bank.name[:60], parse_math=False, fontweight="bold")
    panels = figure.subplot_mosaic("RRR;IWC")
    filters, bands = filters_of(bank), source and Subbands.of(bank, source)
    _responses(panels["R"], filters, source)
    if source and bands:
        if isinstance(bank, Bank) and len(bands.variances) == bank.channels <= _MOST_RESPONSES:
            _ideal_bands(panels["R"], bands, source)
        panels["R"].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    _stack(panels["I"], "Analysis filters", "tap", [(1, taps) for taps in filters.analysis])
    _stack(panels["W"], "Scaling function and wavelets", "time", _wavelets(as_tree(bank).bank))
    if not _convergence(panels["C"], bank):
        if bands:
            _variances(panels["C"], bands)
        else:
            _stack(panels["C"], "Synthesis filters", "tap", [(1, it) for it in filters.synthesis])
    return figure


def _colour(band: int) -> str:
    return f"C{band % 10}"


def _shown(title: str, count: int, most: int) -> str:
    return title if count <= most else f"{title} ({most} of {count})"


def _responses(axes: Axes, filters: Filters, source: Spectrum | None) -> None:
    frequencies = np.linspace(0, 1, _POINTS + 1)
    if source:
        spectrum = 10 * np.log10(source.density(np.pi * frequencies))
        spectrum -= spectrum.max()
        axes.fill_between(frequencies, _FLOOR_DB, spectrum, color="0.88", label="source spectrum")
    for band, taps in enumerate(filters.analysis[:_MOST_RESPONSES]):
        gains = response_db(taps, filters.decimation[band], 2 * _POINTS)
        axes.plot(frequencies, gains, color=_colour(band), linewidth=1.2)
    top = max(np.max(line.get_ydata()) for line in axes.lines)
    axes.set(xlim=(0, 1), ylim=(_FLOOR_DB, max(top, 0) + 7), xlabel="frequency / π", ylabel="dB")
    axes.set_title(
        _shown("Frequency responses", len(filters.analysis), _MOST_RESPONSES), loc="left"
    )


def _ideal_bands(axes: Axes, bands: Subbands, source: Spectrum) -> None:
    """A strip along the top, where each PCFB band has the colour of the channel of its rank."""
    ideal = pcfb(source, len(bands.variances), _POINTS // len(bands.variances))
    rising = np.argsort(abs(ideal.passed), axis=None)
    ranked = np.argsort(-bands.variances * bands.synthesis_energy, kind="stable")
    owners = ranked[rising // ideal.passed.shape[1]]
    edges = np.r_[0, np.flatnonzero(np.diff(owners)) + 1, len(owners)]
    axes.broken_barh(
        list(zip(edges[:-1] / len(owners), np.diff(edges) / len(owners), strict=True)),
        (axes.get_ylim()[1] - 3, 3),
        facecolors=[_colour(band) for band in owners[edges[:-1]]],
        label="bands of the ideal PCFB (top strip)",
    )


def _stack(axes: Axes, title: str, unit: str, curves: list[tuple[float, FloatArray]]) -> None:
    """Curves one below the other, each given as its step and its values, and scaled to fit."""
    shown = curves[:_MOST_STACKED]
    for band, (step, values) in enumerate(shown):
        heights = 0.45 * values / (abs(values).max() or 1) - band
        marker = "." if len(values) <= 64 else ""
        axes.axhline(-band, color="0.85", linewidth=0.6)
        axes.plot(step * np.arange(len(values)), heights, color=_colour(band), marker=marker, lw=1)
    axes.set_yticks(-np.arange(len(shown)), [str(band) for band in range(len(shown))])
    axes.set(xlabel=unit, ylabel="channel")
    axes.set_title(_shown(title, len(curves), _MOST_STACKED), loc="left")


def _wavelets(bank: Bank) -> list[tuple[float, FloatArray]]:
    levels = 1 + max(math.ceil(math.log(_POINTS / 4 / bank.length, bank.channels)), 0)
    times, functions = wavelets(bank, levels)
    return [(times[1], values) for values in functions]


def _convergence(axes: Axes, bank: Bank | Tree) -> bool:
    """Whether there was a record to draw. One from a file may be anything."""
    try:
        record = bank.structure["convergence"]
        steps, values = np.array([record["steps"], record["values"]], np.float64)
        label = str(record["label"])[:40]
    except (KeyError, TypeError, ValueError, OverflowError):
        return False
    if steps.ndim != 1 or len(steps) < 2 or not (abs(steps - values) < 1e12).all():
        return False
    axes.semilogx(abs(steps) + 1, values, color="0.2")
    axes.set_xlabel("iteration")
    axes.set_ylabel("".join(filter(str.isprintable, label)), parse_math=False)
    axes.set_title("Convergence of the best start", loc="left")
    return True


def _variances(axes: Axes, bands: Subbands) -> None:
    levels = 10 * np.log10(np.maximum(bands.variances / bands.source_variance, 1e-12))
    axes.stairs(levels, np.arange(len(levels) + 1) - 0.5, baseline=None, color="0.2")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set(xlabel="band", ylabel="dB over the source's")
    axes.set_title("Subband variances", loc="left")
