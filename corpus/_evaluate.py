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
    as_given: bool = False,
    against: Names = (),
    metric: Names = (),
    bpp: Rates = DEFAULT_BPP,
    kbps: Rates = DEFAULT_KBPS,
    effort: Effort | None = None,
    tune: Tune | None = None,
    quantizer: Quantizer | None = None,
    report: str | os.PathLike[str] | None = None,
    csv: str | os.PathLike[str] | None = None,
    figures: str | os.PathLike[str] | None = None,
    force: bool = False,
    cache: str | os.PathLike[str] | bool = True,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Code files with each bank and peer, and score them.

    Parameters
    ----------
    paths : path or iterable of paths, optional
        Files and folders. By default, the built-in samples.
    bank : str, path, Bank or Tree, or an iterable of them
        The banks to race.
    as_given : bool
        Use just those. By default each repeats on its lowest band, in an image or an array.
    against : str or iterable of str
        Peer codecs, such as "jpeg2000" or "opus".
    metric : str or iterable of str
        Metrics beside PSNR, such as "ssimulacra2".
    bpp, kbps : float or iterable of float
        The rates to code images and sound at.
    effort, tune, quantizer : str, optional
        As for `encode`.
    report, csv : path, optional
        Where to write an HTML page, and a table of every point.
    figures : path, optional
        A folder to write each plot into, as a PDF file.
    force : bool
        Replace those files if they exist.
    cache : path or bool
        The folder that lets a run resume, True for the usual one, or False for none.
    threads : int, optional
        The number of workers. By default, all cores.
    scheduler : str, optional
        The address of a Dask scheduler to run on.
    progress : callable, optional
        Called with the tasks done and their total.

    Returns
    -------
    dict
        What `subband evaluate --json` prints. A file that fails is listed under "failures", and
        the rest go on.

    Examples
    --------
    >>> import tempfile, skimage.data
    >>> from PIL import Image
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Image.fromarray(skimage.data.camera()[:128, :128]).save(f"{folder}/sky.png")
    ...     results = evaluate(folder, bank="dct-8", effort="fast", cache=False, threads=1)
    >>> results["failures"]
    []
    """
    study = plan_study(
        paths,
        bank=bank,
        as_given=as_given,
        against=against,
        metric=metric,
        bpp=bpp,
        kbps=kbps,
        effort=effort,
        tune=tune,
        quantizer=quantizer,
    )
    outputs = Outputs(report, csv, force, study.inputs, figures)
    results = run_study(study, cache, threads=threads, scheduler=scheduler, progress=progress)
    outputs.write(results, threads)
    return as_data(results)
