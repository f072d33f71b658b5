"""`subband evaluate`."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from subband._values.options import Effort, Quantizer, Tune
from subband.design._errors import OptionError, SubbandError
from subband.tools._cli.options import (
    Argument,
    AsGiven,
    Force,
    Json,
    Option,
    Quiet,
    Scheduler,
    Threads,
)
from subband.tools._cli.terminal import note, print_json, print_table, progress_bar, say

if TYPE_CHECKING:
    from subband.corpus._run.results import Section

_WIDTH = 96
_MOST_NOTES = 10

Paths = Annotated[
    list[Path] | None,
    Argument(metavar="PATH", help="Files or folders.  [default: the built-in samples]"),
]
Banks = Annotated[
    list[str] | None,
    Option(
        "--bank", metavar="BANK", help="A bank to measure; repeat it for more.  [default: auto]"
    ),
]
Peers = Annotated[
    list[str] | None,
    Option(
        metavar="PEER,...",
        help="jpeg, jpeg2000, webp, avif, jxl, opus, vorbis, mp3, sperr, sz3, zfp; and the "
        "lossless png, jpeg2000-lossless, jxl-lossless, flac, pcodec.",
    ),
]
Metrics = Annotated[
    list[str] | None,
    Option(
        metavar="NAME,...",
        help="psnr, ssim, ssimulacra2, snr, visqol, pesq, estoi. The first gives the verdict.  "
        "[default: psnr,ssim,snr]",
    ),
]


def evaluate(
    paths: Paths = None,
    bank: Banks = None,
    as_given: AsGiven = False,
    against: Peers = None,
    metric: Metrics = None,
    bpp: Annotated[
        str, Option(metavar="B,...", help="Rates for images and arrays.")
    ] = "0.25,0.5,1,2",
    kbps: Annotated[str, Option(metavar="K,...", help="Rates for audio.")] = "16,32,64,128",
    effort: Annotated[Effort | None, Option(help="[default: fast with a --bank]")] = None,
    tune: Annotated[Tune | None, Option(help="[default: for the first metric]")] = None,
    quantizer: Annotated[Quantizer | None, Option(help="[default: the effort's own]")] = None,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Write a page.")] = None,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Write a row for each file, codec and rate.")
    ] = None,
    figures: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write each plot there, as a PDF for a paper.")
    ] = None,
    cache: Annotated[
        Path | None, Option(metavar="FOLDER", help="Keep results here, to resume from.")
    ] = None,
    no_cache: Annotated[bool, Option("--no-cache", help="Keep and reuse nothing.")] = False,
    scheduler: Scheduler = None,
    threads: Threads = None,
    force: Force = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Measure banks on your images, audio or arrays, beside other codecs."""
    from subband._media.output import STANDARD_STREAM
    from subband.corpus._report.export import as_data
    from subband.corpus._report.outputs import Outputs
    from subband.corpus._run.study import plan_study
    from subband.corpus._run.tasks import run_study

    if cache and no_cache:
        raise OptionError("Give --cache or --no-cache, not both.")
    is_piped = STANDARD_STREAM in (report, csv)
    if is_piped and json:
        raise OptionError("--json needs standard output for itself; name a file in place of -.")
    study = plan_study(
        paths or None,
        bank=bank or (),
        as_given=as_given,
        against=against or (),
        metric=metric or (),
        bpp=bpp,
        kbps=kbps,
        effort=effort,
        tune=tune,
        quantizer=quantizer,
    )
    outputs = Outputs(report, csv, force, study.inputs, figures)
    kept = cache or not no_cache
    try:
        with progress_bar("Measuring", quiet=quiet) as progress:
            results = run_study(
                study, kept, threads=threads, scheduler=scheduler, progress=progress
            )
    except KeyboardInterrupt:
        if kept:
            note("subband: The same command will go on from here.")
        raise
    try:  # The files come first, since a reader such as `head` may stop listening.
        outputs.write(results, threads)
    finally:
        if json:
            print_json(as_data(results))
        elif not (quiet or is_piped):
            for section in results.sections:
                _print_section(section)
    for remark in results.notes[:_MOST_NOTES]:
        note(f"subband: note: {remark}")
    if len(results.notes) > _MOST_NOTES:
        note(f"subband: --json and --report hold all {len(results.notes)} notes.")
    for remark in results.failures:
        note(f"subband: {remark}")
    if failed := len({remark.file for remark in results.failures}):
        raise SubbandError(f"{failed} file{'s' * (failed > 1)} could not be measured in full.")


def _print_section(section: Section) -> None:
    from subband.corpus._report.tables import bank_tables, size_tables
    from subband.corpus._report.verdict import caveat, heading, verdict

    say(f"On {heading(section)}:")
    for sentence in verdict(section):
        say(f"  {sentence}")
    _print_prose(caveat(section))
    for table in (*size_tables(section), *bank_tables(section)):
        say()
        say(table.title)
        print_table(table.headers, table.rows)
        _print_prose(table.note)
    say()


def _print_prose(text: str) -> None:
    for line in textwrap.wrap(text, _WIDTH, break_on_hyphens=False):
        say(line)
