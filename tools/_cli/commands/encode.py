"""`subband encode`."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from subband._media.output import STANDARD_STREAM, is_folder, is_stream, make_folder
from subband._values.options import MAX_SAMPLES, EncodeOptions, ReadOptions, parse_size
from subband._values.report import Report
from subband.design._errors import OptionError
from subband.tools._cli.figures import (
    decibels,
    error_text,
    promise_text,
    rate_text,
    report_data,
    size_text,
)
from subband.tools._cli.first_run import first_run
from subband.tools._cli.options import (
    Argument,
    AsGiven,
    Force,
    Json,
    MaxSamples,
    Medium,
    Nodata,
    Option,
    Page,
    Quiet,
    SampleRate,
    Scheduler,
    Threads,
)
from subband.tools._cli.paths import (
    check_no_scheduler,
    check_second_name,
    mirror_of,
    output_path,
    results_file,
)
from subband.tools._cli.terminal import print_fields, print_json, print_table, progress_bar, say

if TYPE_CHECKING:
    from subband._api.file_runs import FileEncoding
    from subband.tools._cli.batch import Batch

_STEERED = "The allocated bits steered the coder: each band's quantizer has that many."
_THEORY = "The allocated bits are the theory's figure at this rate. The steps steered the coder."


def encode(
    source: Annotated[
        Path,
        Argument(
            metavar="INPUT", readable=False, help="An image, a sound, an array, a folder, or -."
        ),
    ],
    target: Annotated[
        str | None,
        Argument(metavar="OUTPUT", help="By default, INPUT with the suffix .sbz."),
    ] = None,
    more: Annotated[
        list[str] | None,
        Argument(metavar="...", help="With -o, or with over two names, every name is an input."),
    ] = None,
    output: Annotated[
        str | None,
        Option("--output", "-o", metavar="OUTPUT", help="The folder for the streams, or one file."),
    ] = None,
    quality: Annotated[
        float | None, Option(metavar="Q", help="Target: a quality from 0 to 100.")
    ] = None,
    bpp: Annotated[
        float | None, Option(metavar="B", help="Target: bits per pixel, or per sample of an array.")
    ] = None,
    kbps: Annotated[float | None, Option(metavar="K", help="Target: kbit/s of sound.")] = None,
    size: Annotated[
        str | None, Option(metavar="BYTES", help="Target: a size such as 5000, 200k or 1.5M.")
    ] = None,
    psnr: Annotated[float | None, Option(metavar="DB", help="Target: a PSNR.")] = None,
    max_error: Annotated[
        float | None,
        Option(metavar="E", help="Target: no sample is off by more, in its own units."),
    ] = None,
    rmse: Annotated[
        float | None, Option(metavar="E", help="Target: an RMS error, in the samples' units.")
    ] = None,
    relative_error: Annotated[
        float | None,
        Option(
            metavar="R",
            help="Target: no sample is off by more than this share of itself, or than --max-error.",
        ),
    ] = None,
    stable: Annotated[
        bool,
        Option("--stable", help="With --max-error: coding the result again changes nothing."),
    ] = False,
    lossless: Annotated[
        bool,
        Option(
            "--lossless", help="Target: the exact samples, and the very file where that can be."
        ),
    ] = False,
    original: Annotated[
        bool, Option("--original", help="Target: any file or folder comes back byte for byte.")
    ] = False,
    nodata: Nodata = None,
    medium: Medium = None,
    sample_rate: SampleRate = None,
    bank: Annotated[
        str,
        Option(
            "--bank",
            metavar="BANK",
            help="A name from `subband banks`, a tree, pywt:NAME, a file, or fit:METHOD.",
        ),
    ] = "auto",
    as_given: AsGiven = False,
    effort: Annotated[
        str, Option(metavar="fast|default|best", help="More time gives a smaller stream.")
    ] = "default",
    tune: Annotated[
        str | None,
        Option(
            metavar="psnr|perceptual",
            help="What to make small.  [default: psnr for images, perceptual for sound]",
        ),
    ] = None,
    quantizer: Annotated[
        str | None,
        Option(metavar="trellis|deadzone|lloyd-max", help="By default, the effort's own."),
    ] = None,
    bands: Annotated[
        bool, Option("--bands", help="Also print each band's variance, bits, step and error.")
    ] = False,
    strip: Annotated[
        bool, Option("--strip", help="Drop the metadata that does not change the look or sound.")
    ] = False,
    no_covers: Annotated[
        bool, Option("--no-covers", help="Drop a sound's cover art, and keep its tags.")
    ] = False,
    page: Page = None,
    max_samples: MaxSamples = MAX_SAMPLES,
    json: Json = False,
    quiet: Quiet = False,
    threads: Threads = None,
    force: Force = False,
    scheduler: Scheduler = None,
) -> None:
    """Code an image, a sound, an array, or a folder of them.

    Give at most one target. With none, only what is plainly a picture or a sound loses anything:
    one 8-bit plane of up to four channels, colour of any depth, or samples with a rate. Anything
    else is lossless, unless --bank, --tune or --quantizer asks for loss.
    """
    from subband._api.file_runs import FileEncoding

    # EncodeOptions checks these texts.
    texts: dict[str, Any] = {"effort": effort, "tune": tune, "quantizer": quantizer}
    texts |= {"medium": medium, "nodata": nodata}
    options = EncodeOptions(
        quality=quality,
        bpp=bpp,
        kbps=kbps,
        size=parse_size(size),
        psnr=psnr,
        max_error=max_error,
        rmse=rmse,
        relative_error=relative_error,
        stable=stable,
        lossless=lossless,
        original=original,
        bank=bank,
        as_given=as_given,
        sample_rate=sample_rate,
        strip=strip,
        no_covers=no_covers,
        wants_distortions=bands,
        threads=threads,
        **texts,
    )
    encoding = FileEncoding(options, ReadOptions(page, max_samples), force)
    others = [target, *(more or ())] if target is not None and (more or output is not None) else []
    if target is not None and not others and not is_folder(source):
        check_second_name(target, source, takes_any_file=original)
    named = output_path(target if output is None and not others else output)
    if others or is_folder(source):
        from subband.tools._cli.batch import Batch

        batch = Batch(threads, scheduler, json, quiet)
        _encode_many(encoding, [source, *map(Path, others)], named, batch, bands)
        return
    check_no_scheduler(scheduler)
    stream = _stream_of(source, named, is_by_flag=output is not None)
    results = results_file(stream)
    with (
        progress_bar(source.name, quiet=quiet) as progress,
        first_run(quiet=quiet, progress=progress),
    ):
        report = replace(encoding, options=replace(options, progress=progress)).run(source, stream)
    if json:
        print_json({"input": source, "output": stream, **report_data(report, bands)}, results)
    elif not quiet:
        _print_report(report, stream, bands, results)


def _stream_of(source: Path, output: Path | None, *, is_by_flag: bool) -> Path:
    """`-o` serves patterns, so one match is named as it would be among many."""
    from subband._api.file_runs import SUFFIX, stream_name

    if output is None:
        return stream_name(source)
    if is_by_flag and not (output.suffix or is_stream(output) or os.path.lexists(output)):
        make_folder(output)
    if not is_folder(output):
        return output
    is_whole = is_by_flag and source != STANDARD_STREAM
    return output / (source.name + SUFFIX if is_whole else stream_name(source).name)


def _encode_many(
    encoding: FileEncoding, sources: list[Path], output: Path | None, batch: Batch, bands: bool
) -> None:
    """Among other inputs, a folder is mirrored under its own name."""
    from subband.tools._cli.batch import KEPT
    from subband.tools._cli.folders import encode_files, encode_folder, stream_names
    from subband.tools._cli.originals import archive_folder

    if len(sources) > 1 and STANDARD_STREAM in (*sources, output):
        raise OptionError("- stands for one input or output; name files and a folder instead.")
    folders = {it: mirror_of(it, output) for it in sources if is_folder(it)}
    targets = stream_names([it for it in sources if it not in folders], output)
    label = sources[0] if len(sources) == 1 else "this run"
    if len(sources) > 1:
        folders = {it: mirror / it.resolve().name for it, mirror in folders.items()}
        if len(set(folders.values())) < len(folders):
            raise OptionError("Two of the folders have one name; encode each by itself.")
    for folder, mirror in folders.items():
        if encoding.options.original:
            archive_folder(encoding, folder, mirror, batch)
        else:
            encode_folder(encoding, folder, mirror, batch, bands)
    if targets:
        encode_files(encoding, targets, label, output or Path(), batch, bands)
    batch.finish(label, KEPT)


def _print_report(report: Report, output: Path, bands: bool, file: TextIO) -> None:
    predicted = report.predicted_psnr_db
    fields = {
        "Stream": output,
        "Size": size_text(report.bytes),
        "Source": report.input_bytes and _source_text(report.input_bytes, report.bytes),
        "Rate": rate_text(report.bpp, report.kbps),
        "PSNR": decibels(report.psnr_db),
        "Predicted PSNR": decibels(predicted) if bands and predicted is not None else None,
        "Visible PSNR": report.visible_psnr_db and decibels(report.visible_psnr_db),
        "Error": error_text(report.rmse, report.max_error),
        "Promise": promise_text(vars(report)),
        "In the file's steps": error_text(report.rmse_steps, report.max_error_steps),
        "Coding gain": decibels(report.coding_gain_db) if report.bands else None,
        "Coder": report.coder,
        "Bank": report.bank if report.bank != "none" else None,
        "Tree": report.tree if report.tree != report.bank else None,
        "Quantizer": report.quantizer,
        "Original": None
        if report.original is None
        else "decode --original gives it back byte for byte",
        "Time": f"{report.seconds:.2f} s",
    }
    print_fields(fields, file)
    if bands and not report.bands:
        say("This stream has no bands to show.", file=file)
    elif bands:
        say(file=file)
        print_table(
            ("Band", "Samples", "Variance", "Allocated bits", "Step", "Spent bits", "Distortion"),
            [
                (
                    band.name,
                    band.samples,
                    f"{band.variance:.4g}",
                    f"{band.allocated_bits:.3f}",
                    f"{band.step:.4g}",
                    f"{band.spent_bits:.3f}",
                    f"{band.distortion:.4g}",
                )
                for band in report.bands
            ],
            file=file,
        )
        say(_STEERED if report.bands[0].steered else _THEORY, file=file)


def _source_text(source: int, stream: int) -> str:
    return f"{size_text(source)}, of which the stream is {stream / source:.1%}"
