"""`subband compile`."""

from __future__ import annotations

import time
from typing import Annotated

from subband.design._errors import OptionError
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
    """Compile whatever kernels did not come compiled, so that no later command waits for that."""
    from subband._values.options import EncodeOptions
    from subband.tools._compiling import MEDIA, fill_cache

    media, start = list(dict.fromkeys(media or MEDIA)), time.perf_counter()
    if unknown := [name for name in media if name not in MEDIA]:
        raise OptionError(f"There is no medium {unknown[0]!r}; use {', '.join(MEDIA)}.")
    with progress_bar("Compiling", quiet=quiet) as progress:
        folder = fill_cache(media, EncodeOptions(threads=threads).threads, progress)
    if json:
        print_json({"media": media, "cache": folder, "seconds": time.perf_counter() - start})
    elif not quiet:
        say(f"The kernels for {', '.join(media)} are stored under {folder}.")
