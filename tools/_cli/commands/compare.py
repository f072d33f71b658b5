"""`subband compare`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from subband._media.output import check_output, is_folder
from subband._values.options import MAX_SAMPLES, DecodeOptions, EncodeOptions, ReadOptions
from subband.design._errors import OptionError, SubbandError
from subband.tools._cli.figures import decibels, error_text
from subband.tools._cli.first_run import first_run
from subband.tools._cli.options import (
    Argument,
    Force,
    Json,
    MaxSamples,
    Nodata,
    Option,
    Page,
    Quiet,
    SampleRate,
    Threads,
)
from subband.tools._cli.paths import plot_format, results_file
from subband.tools._cli.terminal import print_fields, print_json, print_table


def compare(
    original: Annotated[
        Path,
        Argument(
            metavar="ORIGINAL",
            readable=False,
            help="An image, a sound, an array, a stream, or a folder of them.",
        ),
    ],
    other: Annotated[
        Path, Argument(metavar="OTHER", readable=False, help="The same, of the same size.")
    ],
    metric: Annotated[
        list[str] | None,
        Option(metavar="NAME,...", help="Also score by ssimulacra2, visqol, pesq or estoi."),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the error into this PNG, SVG or PDF file.")
    ] = None,
    nodata: Nodata = None,
    sample_rate: SampleRate = None,
    page: Page = None,
    max_samples: MaxSamples = MAX_SAMPLES,
    json: Json = False,
    quiet: Quiet = False,
    threads: Threads = None,
    force: Force = False,
) -> None:
    """Measure PSNR and the errors, with SSIM for images and SNR for sound.

    Alpha is measured apart from the colours. A sound is brought to ORIGINAL's sample rate.
    --page applies to ORIGINAL, and to an OTHER of several images.
    """
    from subband.tools._cli.comparing import Comparison, compare_folders

    gap: Any = nodata  # EncodeOptions parses the text.
    comparison = Comparison(
        ReadOptions(page, max_samples),
        DecodeOptions(max_samples=max_samples, threads=threads),
        EncodeOptions(nodata=gap, sample_rate=sample_rate),
        _metrics(metric or []),
    )
    if is_folder(original) != is_folder(other):
        raise SubbandError(f"Only one of {original} and {other} is a folder; give two, or none.")
    if is_folder(original):
        if plot:
            raise OptionError("--plot draws one pair of files; name those in place of the folders.")
        with first_run(quiet=quiet):
            rows = compare_folders(comparison, original, other, quiet)
        _print_rows(rows, original, json)
        return
    if plot:
        plot_format(plot)
        check_output(plot, force=force, inputs=(original, other))
    results = results_file(plot)
    with first_run(quiet=quiet):
        figures = comparison.figures((original, other), plot, force)
    if json:
        print_json(figures, results)
    else:
        print_fields(_fields(figures), results)


def _metrics(given: list[str]) -> tuple[str, ...]:
    if not given:
        return ()
    from subband.corpus._measure.metrics import METRICS
    from subband.corpus._run.study import known_names

    names = known_names("metric", given, METRICS)
    for name in names:
        METRICS[name].version()
    return tuple(names)


def _scores(figures: Mapping[str, Any]) -> dict[str, str]:
    from subband.corpus._measure.metrics import METRICS

    texts = {}
    for metric in (it for it in METRICS.values() if it.column in figures and it.medium != "array"):
        score = figures[metric.column]
        texts[metric.title] = (
            decibels(score) if metric.unit else _number(score, f".{metric.digits}f")
        )
    return texts


def _fields(figures: Mapping[str, Any]) -> dict[str, object]:
    fields: dict[str, object] = {**_scores(figures)}
    if "alpha_psnr_db" in figures:
        fields["Alpha PSNR"] = decibels(figures["alpha_psnr_db"])
    if errors := error_text(figures["rmse"], figures["max_error"]):
        share = figures["max_relative_error"]
        correlations = (_number(it, ".3f") for it in figures["error_autocorrelation"])
        fields |= {
            "Error": errors,
            "In the file's steps": error_text(
                figures.get("rmse_steps"), figures.get("max_error_steps")
            ),
            "Relative error": f"{100 * share:.4g}% at most"
            if share < math.inf
            else "unbounded, as a zero has changed",
            "Bias": _number(figures["bias"], ".4g"),
            "Autocorrelation": f"{', '.join(correlations)} (of the error at lag 1, by axis)",
        }
    return fields | {"Identical": "yes" if figures["identical"] else "no"}


def _number(value: float, form: str) -> str:
    return "undefined" if math.isnan(value) else format(value, form)


def _print_rows(rows: list[dict[str, Any]], root: Path, json: bool) -> None:
    statuses = [row["status"] for row in rows]
    counts = {name: statuses.count(name) for name in ("done", "missing", "failed")}
    if json:
        print_json({**counts, "files": rows})
    else:
        cells = [
            {**_scores(row), "Max error": f"{row['max_error']:.4g}"}
            if row["status"] == "done"
            else {"Status": row["status"]}
            for row in rows
        ]
        titles = {title: None for row in cells for title in row}
        columns = sorted(titles, key=lambda title: (title == "Status", title == "Max error"))
        lines = (
            [row["original"].relative_to(root), *(texts.get(title, "") for title in columns)]
            for row, texts in zip(rows, cells, strict=True)
        )
        print_table(["File", *columns], lines)
    if unmeasured := len(rows) - counts["done"]:
        raise SubbandError(f"{unmeasured} of the {len(rows)} files in {root} were not compared.")
