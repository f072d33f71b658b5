"""The report's charts, as SVG. They hold no names: the page sets those beside them, as text."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import NullLocator, PercentFormatter

from subband._transform.layout import true_layout
from subband.corpus._measure.bd_rate import log_rate_curve
from subband.corpus._measure.metrics import Metric
from subband.corpus._measure.own_codec import OwnCodec
from subband.corpus._measure.peer import Peer
from subband.corpus._measure.signal import RATE_UNITS
from subband.corpus._measure.theory import ALLOCATED_RATE, BankFigures
from subband.corpus._run.results import Section
from subband.design._banks.bank import Bank, FloatArray, Tree
from subband.design._banks.equivalent import filters_of
from subband.design._theory.properties import response_db
from subband.design._theory.spectrum import Spectrum

# Okabe and Ito's colours, which colour-blind readers tell apart, and then some of Paul Tol's.
_COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
    "#332288", "#882255", "#999933", "#44aa99", "#661100", "#777777",
)  # fmt: skip
_MOST_RESPONSES = 32
_POINTS = 1024
# One more than a prime, so that the steps fall between rates that double.
_CURVE_POINTS = 48
_FLOOR_DB = -60


def strokes(section: Section) -> dict[str, dict[str, Any]]:
    """How each codec's curve is drawn, in words that Matplotlib and CSS share."""
    return {
        codec.name: {
            "color": _COLOURS[place % len(_COLOURS)],
            "linestyle": "solid" if isinstance(codec, OwnCodec) else "dashed",
            "linewidth": 1.5,
            "label": codec.title,
        }
        for place, codec in enumerate(section.lossy)
    }


def rate_distortion(section: Section, metric: Metric, figure: FigureBase) -> None:
    axes = _labelled(figure.subplots(), RATE_UNITS[section.medium], metric.label)
    rates, styles = section.plan.rates, strokes(section)
    for codec in section.lossy:
        across, scores = _mean_curve(section, codec, metric)
        marks = [across.index(rate) for rate in rates]
        axes.plot(across, scores, marker="o", ms=3, markevery=marks, **styles[codec.name])
    axes.set(xscale="log", xlim=(rates[0] / 1.1, rates[-1] * 1.1))
    axes.set_xticks(rates, [f"{rate:g}" for rate in rates])
    axes.xaxis.set_minor_locator(NullLocator())


def savings(section: Section, metric: Metric, figure: FigureBase) -> None:
    """The gaps between the mean curves, which a rate-distortion chart is too coarse to show."""
    axes = _labelled(figure.subplots(), metric.label, "size at equal score")
    rates, scores = _mean_curve(section, section.anchors[0], metric)
    anchor = log_rate_curve(rates, scores)
    for codec in section.lossy:
        if anchor and (curve := log_rate_curve(*_mean_curve(section, codec, metric))):
            change = 100 * np.expm1(curve(scores) - anchor(scores))
            axes.plot(scores, change, **strokes(section)[codec.name])
    axes.yaxis.set_major_formatter("{x:+g}%")


def responses(bank: Bank | Tree, spectrum: Spectrum, figure: FigureBase) -> None:
    """Of a large bank, those of the lowest bands."""
    axes = _labelled(figure.subplots(), "frequency / Nyquist", "dB")
    filters, places = filters_of(bank), [band.branches[0] for band in true_layout(bank, 1)]
    lowest = sorted(range(len(places)), key=lambda band: places[band].frequency)[:_MOST_RESPONSES]
    edge = sum(1 / filters.decimation[band] for band in lowest)
    size = 2 * round(_POINTS / edge)
    frequencies = np.linspace(0, edge, _POINTS + 1)
    density = 10 * np.log10(spectrum.density(np.pi * frequencies))
    axes.fill_between(frequencies, _FLOOR_DB, density - density.max(), color="0.88", linewidth=0)
    for rank, band in enumerate(lowest):
        gains = response_db(filters.analysis[band], filters.decimation[band], size)[: _POINTS + 1]
        axes.plot(frequencies, gains, color=_COLOURS[rank % len(_COLOURS)], linewidth=1)
    top = max(0, *(np.max(line.get_ydata()) for line in axes.lines))
    axes.set(xlim=(0, edge), ylim=(_FLOOR_DB, top + 4))


def allocation(bank: Bank | Tree, figures: BankFigures, figure: FigureBase) -> None:
    upper, lower = figure.subplots(2, sharex=True)
    order = np.argsort([float(band.branches[0].frequency) for band in true_layout(bank, 1)])
    edges = np.r_[0, np.cumsum(1 / figures.decimation[order])]
    levels = 10 * np.log10(np.maximum(figures.variances[order], 1e-15))
    _labelled(upper, "", "variance (dB)")
    upper.stairs(levels, edges, baseline=None, color=_COLOURS[1], linewidth=1.5)
    _labelled(lower, "bands, each as wide as its share of the samples", "bits a sample")
    lower.stairs(figures.allocated_bits[order], edges, fill=True, color=_COLOURS[0])
    lower.axhline(ALLOCATED_RATE, color="0.3", linewidth=0.8, linestyle=":")
    lower.set_xlim(0, 1)
    lower.xaxis.set_major_formatter(PercentFormatter(1))
    figure.align_ylabels()


def svg(figure: Figure) -> bytes:
    """The same figure always gives the same bytes."""
    file = io.BytesIO()
    with rc_context({"svg.hashsalt": "subband"}):
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return file.getvalue()


def _mean_curve(section: Section, codec: Peer, metric: Metric) -> tuple[list[float], FloatArray]:
    rates = section.plan.rates
    across = sorted({*rates, *np.geomspace(rates[0], rates[-1], _CURVE_POINTS)[1:-1].tolist()})
    return across, section.mean_scores(codec, metric, across)


def _labelled(axes: Axes, across: str, up: str) -> Axes:
    axes.set(xlabel=across, ylabel=up, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    return axes
