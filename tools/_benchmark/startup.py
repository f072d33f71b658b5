"""What a user of the command line pays before any coding is done, and what a release paid."""

from __future__ import annotations

import os
import subprocess
import sys
import venv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import process_cost, subband_command

_REPEATS, _KERNEL_ROUNDS = 5, 5
# No slower than the release, give or take the noise of one run.
_AS_BEFORE = 1.1
_BANKS = ("pywt:db4", "lp-8x32")
# It uses only what every release offers.
_KERNEL_TIMES = """
import sys, timeit
import numpy as np, subband

frame = np.random.default_rng(0).standard_normal((1080, 1920), np.float32)
for bank in map(subband.design.load_bank, sys.argv[1:]):
    bands = subband.analyze(frame, bank, threads=1)
    for call, arguments in ((subband.analyze, (frame, bank)), (subband.synthesize, (bands,))):
        print(min(timeit.repeat(lambda: call(*arguments, threads=1), number=1, repeat=30)))
"""
_BARE_PROCESS = """
import numba
import PIL.Image

@numba.njit(cache=True)
def add(x):
    return x + 1

add(1)
"""


def startup(run: Run) -> Iterator[Row]:
    """`--help`, a fast encode, and first runs. With --release, also beside that version."""
    photo, stream, script = run.files("kodak")[0], run.scratch / "a.sbz", run.scratch / "bare.py"
    script.write_text(_BARE_PROCESS)
    fast = subband_command("encode", photo, stream, "--force", "--effort", "fast")
    for what, commands, most in (
        ("--help, over `import numba`", (subband_command("--help"), ["-c", "import numba"]), 1),
        ("A fast encode, over a bare process with numba and Pillow", (fast, [str(script)]), 2),
    ):
        pair = commands[0], [sys.executable, *commands[1]]
        ours, theirs = np.min(
            [[process_cost(it).seconds for it in pair] for _ in range(_REPEATS)], 0
        )
        yield Row(f"{what} ({ours:.2f} s)", ours / theirs, "×", most)

    own = Path(sys.executable).parent
    for number, (kind, (path, *flags)) in enumerate(_inputs(run).items()):
        first, *later = (_trip(run, own, f"own-{number}", path, *flags) for _ in range(_REPEATS))
        for step, cold, warm in zip(("encode", "decode"), first, np.min(later, 0), strict=True):
            yield Row(
                f"{kind}: the first {step} over a later one ({warm:.2f} s)", cold / warm, "×", 2
            )
    if run.release:
        folders = {"own": own, "release": run.release / "bin"}
        rounds = [
            [sum(_trip(run, folder, name, photo)) for name, folder in folders.items()]
            for _ in range(1 + 2 * _REPEATS)
        ]
        for case, (ours, theirs), share in (
            ("first", rounds[0], 0.55),
            ("later", np.min(rounds[1:], 0), 0.72),
        ):
            what = f"A photo's {case} encode and decode ({ours:.2f} s), over the release's"
            yield Row(what, ours / theirs, "×", share)
        yield from _kernels([*folders.values()])


def install(run: Run) -> Iterator[Row]:
    """`pip install` into a new environment and then the demo, for the two of --sources."""
    if not run.sources:
        yield Row("It needs --sources", None, "s")
        return
    times = []
    # The first round only fills pip's cache of downloads, for both alike.
    for number, source in enumerate([run.sources[1], *run.sources]):
        folder = run.scratch / str(number)
        venv.create(folder, with_pip=True)
        caches = _own_caches(folder) | {"PIP_CACHE_DIR": str(run.scratch / "pip")}
        times.append([process_cost([folder / "bin/pip", "install", source], caches).seconds])
        if number:
            demo = process_cost([folder / "bin/subband", "demo", folder / "demo"], caches)
            times[-1].append(demo.seconds)
    for name, (installing, running) in zip(("This version", "The release"), times[1:], strict=True):
        yield Row(f"{name}: {installing:.0f} s to install, then the demo", running, "s", digits=1)
    yield Row("Both together, less the release's", sum(times[1]) - sum(times[2]), "s", 60, digits=0)


def _inputs(run: Run) -> dict[str, tuple[Any, ...]]:
    """A file of each kind, and the flags that it is coded with."""
    import imagecodecs
    from PIL import Image

    photo, jpeg, deep = run.files("kodak")[0], run.scratch / "in.jpg", run.scratch / "in.png"
    with Image.open(photo) as picture:
        picture.save(jpeg, quality=85)
        grey = np.asarray(picture, np.uint16) @ np.array([77, 150, 29], np.uint16)
    deep.write_bytes(imagecodecs.png_encode(grey))
    return {
        "A photo": (photo,),
        "A sound": (run.files("audio")[0],),
        "An array": (run.files("arrays")[0], "--max-error", "0.1"),
        "A JPEG": (jpeg, "--lossless"),
        "A 16-bit PNG": (deep,),
    }


def _trip(run: Run, commands: Path, cache: str, path: Path, *flags: str) -> list[float]:
    """The seconds to encode and to decode, with the caches in a folder of that name."""
    stream, back = run.scratch / "a.sbz", run.scratch / f"back{path.suffix}"
    steps: list[list[str | Path]] = [["encode", path, stream, *flags], ["decode", stream, back]]
    caches = _own_caches(run.scratch / cache)
    return [process_cost([commands / "subband", *it, "--force"], caches).seconds for it in steps]


def _own_caches(folder: Path) -> dict[str, str]:
    return os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(folder / "cache"))


def _kernels(folders: list[Path]) -> Iterator[Row]:
    def times(folder: Path) -> list[float]:
        command = [str(folder / "python"), "-P", "-c", _KERNEL_TIMES, *_BANKS]
        return [*map(float, subprocess.check_output(command).split())]

    rounds = [[times(folder) for folder in folders] for _ in range(_KERNEL_ROUNDS)]
    cases = (f"{bank}, 1080×1920: {step}" for bank in _BANKS for step in ("analyze", "synthesize"))
    for case, ours, theirs in zip(cases, *np.min(rounds, axis=0), strict=True):
        yield Row(
            f"{case} ({1000 * ours:.1f} ms) over the release's", ours / theirs, "×", _AS_BEFORE
        )
