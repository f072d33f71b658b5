"""`subband compile`."""

from __future__ import annotations

import time
from contextlib import closing
from typing import Annotated

from subband.design._errors import OptionError, SubbandError
from subband.tools._cli.options import Argument, Json, Quiet, Threads
from subband.tools._cli.terminal import print_json, progress_bar, say


def compile(
    media: Annotated[
        list[str] | None, Argument(metavar="[image|audio|array]...", help="By default, all.")
    ] = None,
    json: Json = False,
    quiet: Quiet = False,
    threads: Threads = None,
) -> None:
    """Fill the cache of kernels, so that no later command waits for the compiler."""
    from subband._values.options import EncodeOptions
    from subband.corpus._run.executor import run_jobs
    from subband.tools._compiling import JOBS, cache_folder, run_job

    media, start = list(dict.fromkeys(media or JOBS)), time.perf_counter()
    if unknown := [name for name in media if name not in JOBS]:
        raise OptionError(f"There is no medium {unknown[0]!r}; use {', '.join(JOBS)}.")
    if (folder := cache_folder()) is None:
        raise SubbandError("No folder can keep the kernels; name one in NUMBA_CACHE_DIR.")
    jobs = [job for name in media for job in JOBS[name]]
    outcomes = run_jobs(run_job, jobs, threads=EncodeOptions(threads=threads).threads)
    with progress_bar("Compiling", quiet=quiet) as progress, closing(outcomes):
        progress(0, len(jobs))
        for done, (_, outcome) in enumerate(outcomes, 1):
            if outcome.error:
                raise SubbandError(outcome.error)
            progress(done, len(jobs))
    if json:
        print_json({"media": media, "cache": folder, "seconds": time.perf_counter() - start})
    elif not quiet:
        say(f"The kernels for {', '.join(media)} are cached under {folder}.")
