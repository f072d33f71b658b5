"""How exactly the installed command meets a target, judged from the files that it writes."""

from __future__ import annotations

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

import subband
from subband.corpus._measure.metrics import psnr_db
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import subband_command

_BYTES = 20_000
_PSNR_DB = 38


def targets(run: Run) -> Iterator[Row]:
    """`--size` and `--psnr` on Kodak, and the PSNR that `encode` reports."""
    photos = run.files("kodak")[:: 1 if run.thorough else 8]
    for effort in ("fast", "default"):
        sized = [_code(run, photo, "--effort", effort, "--size", _BYTES) for photo in photos]
        aimed = [_code(run, photo, "--effort", effort, "--psnr", _PSNR_DB) for photo in photos]
        used = [100 * size / _BYTES for size, _, _ in sized]
        passed = [psnr - _PSNR_DB for _, psnr, _ in aimed]
        gap = max(abs(psnr - reported) for _, psnr, reported in (*sized, *aimed))
        case = f"{effort}, {len(photos)} photos"
        yield Row(f"{case}: least use of --size", min(used), "%", at_least=98)
        yield Row(f"{case}: most use of --size", max(used), "%", at_most=100)
        yield Row(f"{case}: least excess over --psnr", min(passed), "dB", at_least=0, digits=3)
        yield Row(f"{case}: most excess over --psnr", max(passed), "dB", at_most=0.1, digits=3)
        yield Row(f"{case}: reported PSNR against the file's", gap, "dB", at_most=1e-3, digits=4)


def _code(run: Run, photo: Path, *flags: object) -> tuple[int, float, float]:
    """The stream's size, the decoded file's PSNR, and the PSNR that the command reported."""
    stream, decoded = run.scratch / "photo.sbz", run.scratch / "photo.png"
    command = subband_command("encode", photo, stream, "--json", "--force", *flags)
    report = json.loads(subprocess.check_output(command))
    subband.decode_file(stream, decoded, force=True)
    psnr = psnr_db(np.asarray(Image.open(photo)), np.asarray(Image.open(decoded)))
    return stream.stat().st_size, psnr, report["psnr_db"]
