"""`subband verify`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from subband._values.options import MAX_SAMPLES, DecodeOptions
from subband.design._errors import SubbandError
from subband.tools._cli.figures import decibels
from subband.tools._cli.first_run import first_run
from subband.tools._cli.options import Argument, Json, MaxSamples, Quiet, Threads
from subband.tools._cli.terminal import note, print_json, progress_bar, say


def verify(
    stream: Annotated[
        Path, Argument(metavar="STREAM", readable=False, help="A stream, or a folder of them.")
    ],
    source: Annotated[
        Path | None,
        Argument(metavar="SOURCE", readable=False, help="The file or folder that was encoded."),
    ] = None,
    max_samples: MaxSamples = MAX_SAMPLES,
    json: Json = False,
    quiet: Quiet = False,
    threads: Threads = None,
) -> None:
    """Decode everything, write nothing, and check it against SOURCE.

    Each file of SOURCE must have a stream that gives what it promises: the bytes, the samples or
    the bound. The exit status is 1 on any damage, difference or missing file. After
    `encode --original`, a status of 0 says that SOURCE may be deleted.
    """
    from subband.tools._archive.verify import verified

    with (
        progress_bar(str(stream), quiet=quiet) as progress,
        first_run(quiet=quiet),
    ):
        options = DecodeOptions(max_samples=max_samples, threads=threads, progress=progress)
        result = verified(stream, source, options)
    for row in result["files"]:
        name = row["source"] or row["stream"]
        for warning in row["warnings"]:
            note(f"subband: warning: {name}: {warning}")
        if row["error"]:
            note(f"subband: {row['error']}")
        elif row["psnr_db"] is not None and not (json or quiet):
            say(f"{name}: {decibels(row['psnr_db'])}, and off by {row['max_error']:.4g} at most")
    if json:
        print_json(result)
    elif not quiet:
        say(
            "Of the files, {byte_for_byte} come back byte for byte, {exact_samples} exactly in "
            "their samples, and {lossy} with loss; {failed} failed.".format(**result)
        )
    if not result["ok"]:
        raise SubbandError("The check has failed; delete nothing before the causes above are gone.")
