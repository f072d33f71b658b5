"""Each of the report's charts as a PDF file of its own, for a column of a paper."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Iterator
from functools import partial

from matplotlib import style
from matplotlib.figure import Figure

from subband.corpus._report import charts
from subband.corpus._run.results import Results, Section
from subband.design._errors import SubbandError, warn

_COLUMN_INCHES = (3.5, 2.6)
# Publishers refuse Matplotlib's usual Type 3 fonts, and a bank's name is no formula.
_STYLE = {"font.size": 8, "legend.fontsize": 7, "pdf.fonttype": 42, "text.parse_math": False}
_LONGEST_NAME = 40
_LEGEND_ROW_INCHES = 0.15


def as_figures(results: Results) -> dict[str, bytes]:
    """By their file names."""
    files = {}
    with style.context(["default", _STYLE]):
        for section in results.sections:
            for name, draw in _charts(section):
                try:
                    files[f"{section.medium}-{name}.pdf"] = _pdf(draw)
                except SubbandError as refusal:
                    warn(f"The figure {name} is left out. {refusal}")
    return files


def _charts(section: Section) -> Iterator[tuple[str, Callable[[Figure], None]]]:
    for metric in section.metrics if section.lossy else ():
        yield f"rate-distortion-{metric.name}", partial(charts.rate_distortion, section, metric)
        if section.anchors:
            yield f"savings-{metric.name}", partial(charts.savings, section, metric)
    for number, (name, figures) in enumerate(section.figures.items(), 1):
        assert section.spectrum is not None
        tree, stem = section.trees[name], re.sub(r"[^A-Za-z0-9.]+", "-", name[-_LONGEST_NAME:])
        yield (
            f"responses-{number}-{stem.strip('-')}",
            partial(charts.responses, tree, section.spectrum),
        )
        yield f"allocation-{number}-{stem.strip('-')}", partial(charts.allocation, tree, figures)


def _pdf(draw: Callable[[Figure], None]) -> bytes:
    """A page sets the curves' names beside its charts; a figure needs a legend."""
    figure, file = Figure(_COLUMN_INCHES, layout="constrained"), io.BytesIO()
    draw(figure)
    if curves := [
        line for line in figure.axes[0].lines if not str(line.get_label()).startswith("_child")
    ]:
        names = [str(line.get_label())[-_LONGEST_NAME:] for line in curves]
        columns = max(min(_LONGEST_NAME // (max(map(len, names)) + 4), 3), 1)
        figure.legend(curves, names, loc="outside upper center", ncols=columns, frameon=False)
        figure.set_figheight(_COLUMN_INCHES[1] + _LEGEND_ROW_INCHES * (len(curves) // columns))
    figure.savefig(file, format="pdf", metadata={"CreationDate": None, "Creator": None})
    return file.getvalue()
