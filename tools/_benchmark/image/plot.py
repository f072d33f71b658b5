"""The README's rate-distortion plot."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import get_args

from subband._values.options import Effort
from subband.corpus._run.study import plan_study
from subband.tools._benchmark.image.sizes import LOSSY_PEERS, measure_study
from subband.tools._benchmark.suite import Run


def plot(run: Run, docs: Path) -> Iterator[str]:
    """Draw every effort and every peer on Kodak, into rate-distortion.svg."""
    from matplotlib.figure import Figure

    from subband.corpus._report import charts

    paths = run.files("kodak")
    ours = [
        replace(plan.codecs[0], name=f"subband {effort}")
        for effort in reversed(get_args(Effort))
        for plan in [plan_study(paths, effort=effort).plans["image"]]
    ]
    peers = sorted(LOSSY_PEERS, key=lambda name: name != "jpeg2000")  # The first is the anchor.
    study = plan_study(paths, against=peers, metric="psnr")
    plan = study.plans["image"]
    plan = replace(plan, codecs=(*ours, *plan.codecs[1:]))
    section = measure_study(run, replace(study, plans={"image": plan}))

    figure = Figure((9, 4.2), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    charts.rate_distortion(section, section.metrics[0], left)
    charts.savings(section, section.metrics[0], right)
    left.axes[0].set_title(f"Kodak, mean of {len(paths)} photos", loc="left")
    right.axes[0].set_title("Size against JPEG 2000; lower is better", loc="left")
    left.axes[0].legend(loc="upper left", frameon=False, fontsize="small")
    path = docs / "rate-distortion.svg"
    path.write_bytes(charts.svg(figure))
    yield f"Drew {path}."
