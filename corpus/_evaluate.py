"""The one call that measures banks and peers on files."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from subband._values.options import Effort, Progress, Quantizer, Tune
from subband.corpus._measure.sources import Paths
from subband.corpus._report.export import as_data
from subband.corpus._report.outputs import Outputs
from subband.corpus._run.study import DEFAULT_BPP, DEFAULT_KBPS, BankSpec, Names, Rates, plan_study
from subband.corpus._run.tasks import run_study


def evaluate(
    paths: Paths | None = None,
    *,
    bank: BankSpec | Iterable[BankSpec] = (),
    against: Names = (),
    metric: Names = (),
    bpp: Rates = DEFAULT_BPP,
    kbps: Rates = DEFAULT_KBPS,
    effort: Effort | None = None,
    tune: Tune | None = None,
    quantizer: Quantizer | None = None,
    report: str | os.PathLike[str] | None = None,
    csv: str | os.PathLike[str] | None = None,
    force: bool = False,
    cache: str | os.PathLike[str] | bool = True,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Code files, folders or else the built-in samples with each bank and peer, and score them.

    The keywords are the flags of `subband evaluate`, and the result is what its `--json` prints.
    A file that fails is listed under "failures", and the rest go on. `cache` is the folder that
    lets a run resume, True for the usual one, or False for none.
    """
    study = plan_study(
        paths,
        bank=bank,
        against=against,
        metric=metric,
        bpp=bpp,
        kbps=kbps,
        effort=effort,
        tune=tune,
        quantizer=quantizer,
    )
    outputs = Outputs(report, csv, force, inputs=study.inputs)
    results = run_study(study, cache, threads=threads, scheduler=scheduler, progress=progress)
    outputs.write(results, threads)
    return as_data(results)
