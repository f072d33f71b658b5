"""Compiling kernels ahead of their use, on several cores.

As a program it fills the package's own store, for the CPU levels that its arguments name:
`all` is every level of this architecture, and none is this machine's best. A wheel's build runs it
with only numba and NumPy installed, so no module with a kernel may import more at its top.
"""

from __future__ import annotations

import gc
import multiprocessing
import signal
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from importlib import import_module
from pathlib import Path

import subband
from subband._kernels.jit import Kernel
from subband._kernels.native import cpus, store
from subband._kernels.threads import thread_count
from subband._values.options import Progress
from subband.design._errors import SubbandError

# For each medium, the packages whose kernels it never runs.
MEDIA = {
    "image": {"_audio", "_array"},
    "audio": {"_image", "_jpeg", "_array", "_raster"},
    "array": {"_image", "_jpeg", "_audio"},
}


def kernels_of(media: Iterable[str]) -> list[Kernel]:
    """The largest first, so that the cores finish together."""
    root, found = Path(subband.__file__).parent, set[Kernel]()
    unused = set.intersection(*(MEDIA[medium] for medium in media))
    for path in root.glob("_*/**/*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        if parts[0] not in unused and b"\n@kernel" in path.read_bytes():
            members = vars(import_module(".".join(["subband", *parts]))).values()
            found |= {it for it in members if isinstance(it, Kernel)}
    return sorted(found, key=lambda kernel: (-len(kernel.reach), _address(kernel)))


def fill_cache(media: Iterable[str], threads: int | None, progress: Progress) -> Path:
    """Compile the kernels that no store holds. Returns the folder to look for them in."""
    missing = [it for it in kernels_of(media) if not all(entry.stored() for entry in it.entries)]
    folder = store.cache_store()
    if not missing:
        return folder if folder and folder.is_dir() else store.PACKAGE_STORE
    if folder is None or not store.is_writable(folder):
        raise SubbandError("No folder can keep the kernels; name one in NUMBA_CACHE_DIR.")
    _compile_all(missing, cpus.usable_levels()[:1], folder, threads, progress)
    return folder


def _compile_all(
    kernels: Sequence[Kernel],
    levels: Sequence[cpus.Level],
    folder: Path,
    threads: int | None = None,
    progress: Progress = lambda done, total: None,
) -> None:
    progress(0, len(kernels))
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(thread_count(threads), context, _start_worker)
    try:
        jobs = [pool.submit(_compile, *_address(it), levels, folder) for it in kernels]
        for done, job in enumerate(as_completed(jobs), 1):
            job.result()
            progress(done, len(jobs))
    except BrokenExecutor:
        raise SubbandError("A process died while it compiled; try fewer --threads.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _address(kernel: Kernel) -> tuple[str, str]:
    return kernel.function.__module__, kernel.function.__name__


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.set_threshold(100_000)  # numba makes millions of small objects, and keeps most.


def _compile(module: str, name: str, levels: Sequence[cpus.Level], folder: Path) -> None:
    for entry in getattr(import_module(module), name).entries:
        for level in levels:
            store.write(folder, *entry.compile(level))


def _levels_named(names: Sequence[str]) -> list[cpus.Level]:
    known = {level.name: [level] for level in cpus.LEVELS}
    known["all"] = [level for level in cpus.LEVELS if level.architecture == cpus.ARCHITECTURE]
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"There is no CPU level {unknown[0]!r}; use {', '.join(known)}.")
    return [level for name in names for level in known[name]] or cpus.usable_levels()[:1]


if __name__ == "__main__":
    _compile_all(kernels_of(MEDIA), _levels_named(sys.argv[1:]), store.PACKAGE_STORE)
