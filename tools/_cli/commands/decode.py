"""`subband decode`."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from subband._media.output import is_folder
from subband._values.options import MAX_SAMPLES, DecodeOptions
from subband.design._errors import warn
from subband.tools._cli.first_run import first_run
from subband.tools._cli.options import (
    Argument,
    Force,
    Json,
    MaxSamples,
    Option,
    Page,
    Quiet,
    Scheduler,
    Threads,
)
from subband.tools._cli.paths import check_no_scheduler, mirror_of, output_path, results_file
from subband.tools._cli.terminal import print_json, progress_bar, say

if TYPE_CHECKING:
    from subband._api.file_runs import FileDecoding
    from subband.tools._cli.batch import Batch


def decode(
    source: Annotated[
        Path, Argument(metavar="INPUT", readable=False, help="A stream, a folder of them, or -.")
    ],
    target: Annotated[
        str | None,
        Argument(
            metavar="OUTPUT",
            help="Its suffix picks the format. By default, a lossless one beside INPUT.",
        ),
    ] = None,
    reduce: Annotated[int, Option(metavar="K", help="Halve an image's sides K times.")] = 0,
    region: Annotated[
        str | None,
        Option(
            metavar="X,Y,W,H",
            help="Part of an image, in full-size pixels; or of an array, as 3:9,5,10:30.",
        ),
    ] = None,
    start: Annotated[
        float | None, Option(metavar="S", help="Start a sound at this many seconds.")
    ] = None,
    duration: Annotated[
        float | None, Option(metavar="S", help="Stop a sound after this many seconds.")
    ] = None,
    salvage: Annotated[
        bool, Option("--salvage", help="Decode what is intact in a damaged stream.")
    ] = False,
    format: Annotated[
        str | None,
        Option(metavar="SUFFIX", help="The format, such as png or flac, for a folder or for -."),
    ] = None,
    original: Annotated[
        bool, Option("--original", help="Write the very file or folder that was encoded.")
    ] = False,
    page: Page = None,
    max_samples: MaxSamples = MAX_SAMPLES,
    json: Json = False,
    quiet: Quiet = False,
    threads: Threads = None,
    force: Force = False,
    scheduler: Scheduler = None,
) -> None:
    """Decode a stream, or a folder of them."""
    from subband._api.file_runs import FileDecoding

    area: Any = region  # DecodeOptions parses the text.
    options = DecodeOptions(reduce, area, start, duration, salvage, max_samples, threads, page=page)
    decoding = FileDecoding(options, format, force, original)
    output = output_path(target)
    if is_folder(source):
        from subband.tools._cli.batch import Batch

        batch = Batch(threads, scheduler, json, quiet)
        _decode_folder(decoding, source, mirror_of(source, output), batch)
        return
    check_no_scheduler(scheduler)
    results, began = results_file(output or source), time.perf_counter()
    with (
        progress_bar(source.name, quiet=quiet) as progress,
        first_run(quiet=quiet, progress=progress),
    ):
        output = replace(decoding, options=replace(options, progress=progress)).run(source, output)
    if json:
        seconds = time.perf_counter() - began
        print_json({"input": source, "output": output, "seconds": seconds}, results)
    elif not quiet and output.is_file():
        say(f"Wrote {output}", results)


def _decode_folder(decoding: FileDecoding, source: Path, mirror: Path, batch: Batch) -> None:
    from subband.tools._archive.index import NAME, read_index
    from subband.tools._cli.batch import RESTORED
    from subband.tools._cli.folders import decode_folder
    from subband.tools._cli.originals import restore_folder

    if decoding.original and (index := read_index(source)):
        restore_folder(decoding, source, index, mirror, batch)
    else:
        if (source / NAME).is_file():
            warn(f"{source} is an archive; only --original gives back all of it, as it was.")
        decode_folder(decoding, source, mirror, batch)
    batch.finish(source, RESTORED if decoding.original else None)
