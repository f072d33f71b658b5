"""`subband demo`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from subband.tools._cli.figures import decibels, rate_text, report_data
from subband.tools._cli.first_run import first_run
from subband.tools._cli.options import Argument, Force, Json, Quiet, Threads
from subband.tools._cli.terminal import print_json, print_table, say

_VOLUME_ERROR = 0.1


def demo(
    folder: Annotated[
        Path | None,
        Argument(
            metavar="FOLDER",
            readable=False,
            help="Where to leave the files. By default, a new folder called subband-demo.",
        ),
    ] = None,
    json: Json = False,
    quiet: Quiet = False,
    threads: Threads = None,
    force: Force = False,
) -> None:
    """Code a built-in photo, piece of music and volume, and leave the files to look at."""
    from subband._api.files import decode_file, encode_file
    from subband._media.output import check_output, make_folder

    folder = folder or _unused_folder(force)
    trips = [
        (folder / f"{name}{suffix}", folder / f"{name}.sbz", folder / f"{name}-decoded{suffix}")
        for name, suffix in (("photo", ".png"), ("music", ".wav"), ("volume", ".npy"))
    ]
    make_folder(folder)
    for path in (path for trip in trips for path in trip):
        check_output(path, force=force)
    _write_samples([trip[0] for trip in trips], force)
    results, rows = [], []
    with first_run(quiet=quiet):
        for original, stream, decoded in trips:
            bound = _VOLUME_ERROR if original.suffix == ".npy" else None
            report = encode_file(original, stream, max_error=bound, threads=threads, force=force)
            decode_file(stream, decoded, threads=threads, force=force)
            paths = {"input": original, "output": stream, "decoded": decoded}
            results.append(paths | report_data(report, bands=False))
            sizes = f"{original.stat().st_size:,}", f"{report.bytes:,}"
            figures = decibels(report.psnr_db), decibels(report.coding_gain_db)
            rows.append((original.name, *sizes, rate_text(report.bpp, report.kbps), *figures))
    if json:
        print_json(results)
    elif not quiet:
        print_table(("Input", "Bytes", "Stream bytes", "Rate", "PSNR", "Coding gain"), rows)
        say()
        say(f"No sample of the volume is off by more than {_VOLUME_ERROR} K.")
        say(f"The originals, the streams and the decoded files are in {folder}.")
        say("Next, try your own: subband encode PHOTO_RECORDING_OR_ARRAY")


def _unused_folder(force: bool) -> Path:
    folder, number = Path("subband-demo"), 1
    while folder.exists() and not force:
        number += 1
        folder = Path(f"subband-demo-{number}")
    return folder


def _write_samples(paths: list[Path], force: bool) -> None:
    from subband._media.arrays import as_picture, as_sound
    from subband._media.output import atomic_output
    from subband._media.writing import write_signal
    from subband._values.signals import Signal
    from subband.corpus._measure.samples import MUSIC_SAMPLE_RATE, music, photo, volume

    signals: tuple[Signal, ...] = (
        as_picture(photo()),
        as_sound(music(), MUSIC_SAMPLE_RATE),
        as_picture(volume()),
    )
    for path, signal in zip(paths, signals, strict=True):
        with atomic_output(path, force=force) as sink:
            write_signal(signal, sink, path.suffix)
