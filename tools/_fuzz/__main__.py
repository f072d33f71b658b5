"""Feed the decoders and the readers spoiled input, with bounds checks on. Exits 1 on any fault."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections import Counter
from functools import partial
from pathlib import Path

from subband._stream import container

_KINDS = {
    "damaged": (100_000, "streams with their checksums left broken"),
    "fuzzed": (100_000, "streams with their checksums repaired"),
    "files": (10_000, "image, audio and bank files"),
    "kept": (10_000, "TIFF, FITS, NIfTI and NumPy files, each coded and restored"),
    "indexes": (10_000, "indexes of archived folders"),
    "jpegs": (100_000, "JPEG files, each archived and restored"),
}


def main() -> int:
    options = _arguments()
    # Both are read once: by the first kernel, and as NumPy is imported.
    os.environ.update(NUMBA_BOUNDSCHECK="1", OPENBLAS_NUM_THREADS="1")
    from subband._api.arrays import decode
    from subband._api.info import info
    from subband._kernels.threads import thread_count
    from subband.tools._cli.terminal import progress_bar, say
    from subband.tools._compiling import MEDIA, fill_cache
    from subband.tools._fuzz import seeds
    from subband.tools._fuzz.cases import Cases
    from subband.tools._fuzz.kept_seeds import kept_files
    from subband.tools._fuzz.sandbox import verdicts

    with progress_bar("Compiling") as progress:
        fill_cache(MEDIA, options.threads, progress)
    streams = []
    if options.damaged or options.fuzzed:
        golden = [path.read_bytes() for path in sorted(options.golden.rglob("*.sbz"))]
        if not golden:
            say(f"{options.golden} has no streams, so older and rarer kinds are left out.")
        streams = [*seeds.streams(), *golden]
    if options.medium:
        streams = [
            it for it in streams if container.Stream(io.BytesIO(it)).medium == options.medium
        ]
    for stream in streams:  # This loads the kernels before the cases' processes are forked.
        if info(stream)["medium"] != "file":
            decode(stream, threads=1)
    cases, faults = Cases(streams, seeds.files(), options.seed, seeds.jpegs(), kept_files()), 0
    for kind in _KINDS:
        count, tally = getattr(options, kind), Counter[str]()
        judged = verdicts(partial(cases.verdict, kind), range(count), thread_count(options.threads))
        with progress_bar(kind) as progress:
            for number, verdict in judged:
                if verdict not in ("refused", "decoded"):
                    suffix, data = cases.make(kind, number)
                    path = options.keep / f"{kind}-{options.seed}-{number}{suffix}"
                    options.keep.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(data)
                    say(f"{path}: {verdict}")
                    verdict = "faults"
                tally[verdict] += 1
                progress(tally.total(), count)
        counts = ", ".join(f"{tally[name]} {name}" for name in ("refused", "decoded", "faults"))
        say(f"{kind}: {counts}")
        faults += tally["faults"]
    return 1 if faults else 0


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m subband.tools._fuzz", description=__doc__)
    for kind, (count, what) in _KINDS.items():
        parser.add_argument(f"--{kind}", type=int, default=count, help=f"{what} ({count})")
    parser.add_argument("--medium", choices=container.MEDIA, help="streams of one medium only")
    parser.add_argument(
        "--golden", type=Path, default=Path("tests/codec/golden"), help="a folder of further seeds"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, help="processes (one a core)")
    parser.add_argument(
        "--keep", type=Path, default=Path("fuzz-faults"), help="the folder for faulty cases"
    )
    return parser.parse_args()


if __name__ == "__main__":
    sys.exit(main())
