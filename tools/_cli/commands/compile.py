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
    """Compile whatever kernels did not come compiled, so that no later command waits for that."""
    from concurrent.futures import BrokenExecutor

    from subband._kernels.native import cpus, store
    from subband._values.options import EncodeOptions
    from subband.tools._compiling import MEDIA, compile_into, kernels_of

    media, start = list(dict.fromkeys(media or MEDIA)), time.perf_counter()
    if unknown := [name for name in media if name not in MEDIA]:
        raise OptionError(f"There is no medium {unknown[0]!r}; use {', '.join(MEDIA)}.")
    threads, folder = EncodeOptions(threads=threads).threads, store.cache_store()
    missing = [it for it in kernels_of(media) if not all(entry.stored() for entry in it.entries)]
    if not missing and not (folder and folder.is_dir()):
        folder = store.PACKAGE_STORE
    if folder is None or (missing and not store.is_writable(folder)):
        raise SubbandError("No folder can keep the kernels; name one in NUMBA_CACHE_DIR.")
    stored = compile_into(folder, missing, cpus.usable_levels()[:1], threads)
    with progress_bar("Compiling", quiet=quiet or not missing) as progress, closing(stored):
        progress(0, len(missing))
        try:
            for done, _ in enumerate(stored, 1):
                progress(done, len(missing))
        except BrokenExecutor:
            raise SubbandError("A compiler's process died; try fewer --threads.") from None
    if json:
        print_json({"media": media, "cache": folder, "seconds": time.perf_counter() - start})
    elif not quiet:
        say(f"The kernels for {', '.join(media)} are cached under {folder}.")
