"""`subband compare`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from subband._values.options import MAX_SAMPLES, DecodeOptions, EncodeOptions, ReadOptions
from subband.tools._cli.figures import decibels, error_text
from subband.tools._cli.first_run import first_run
from subband.tools._cli.options import Json, MaxSamples, Nodata, Page, Quiet, Threads
from subband.tools._cli.terminal import print_fields, print_json


def compare(
    original: Annotated[
        Path,
        Argument(
            metavar="ORIGINAL", readable=False, help="An image, a sound, an array or a stream."
        ),
    ],
    other: Annotated[
        Path, Argument(metavar="OTHER", readable=False, help="The same, of the same size.")
    ],
    nodata: Nodata = None,
    page: Page = None,
    max_samples: MaxSamples = MAX_SAMPLES,
    json: Json = False,
    quiet: Quiet = False,
    threads: Threads = None,
) -> None:
    """Measure PSNR and the errors, with SSIM for images and SNR for sound.

    Alpha is measured apart from the colours. --page applies to ORIGINAL.
    """
    from subband._api.file_runs import SUFFIX, open_signal
    from subband._media.metadata import for_coding
    from subband.corpus._measure.comparison import compare_signals
    from subband.design._errors import SubbandError

    gap: Any = nodata  # EncodeOptions parses the text.
    decoding = DecodeOptions(max_samples=max_samples, threads=threads)
    with (
        # Two ordinary files need no kernel, and so no time to import numba.
        first_run(quiet=quiet or SUFFIX not in (original.suffix, other.suffix)),
        open_signal(original, ReadOptions(page, max_samples), decoding) as first,
        open_signal(other, ReadOptions(None, max_samples), decoding) as second,
    ):
        try:
            figures = compare_signals(for_coding(first, EncodeOptions(nodata=gap)), second)
        except SubbandError as error:
            raise SubbandError(f"Cannot compare {original} with {other}. {error}") from error
    if json:
        print_json(figures)
        return
    titles = {"psnr_db": "PSNR", "snr_db": "SNR", "alpha_psnr_db": "Alpha PSNR"}
    fields = {titles[name]: decibels(figures[name]) for name in titles if name in figures}
    if "ssim" in figures:
        fields["SSIM"] = f"{figures['ssim']:.4f}".replace("nan", "undefined")
    if errors := error_text(figures["rmse"], figures["max_error"]):
        fields["Error"] = errors
    print_fields({**fields, "Identical": "yes" if figures["identical"] else "no"})
