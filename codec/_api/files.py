"""Files to streams and back."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subband._api.file_runs import FileDecoding, FileEncoding, stream_name
from subband._media.input import PathName
from subband._values.options import (
    MAX_SAMPLES,
    DecodeOptions,
    Effort,
    EncodeOptions,
    Medium,
    Quantizer,
    ReadOptions,
    Tune,
    bank_option,
    parse_size,
)
from subband._values.report import Report

if TYPE_CHECKING:
    from subband.design._banks.bank import Bank, Tree


def encode_file(
    source: PathName,
    target: PathName | None = None,
    *,
    quality: float | None = None,
    bpp: float | None = None,
    kbps: float | None = None,
    size: int | str | None = None,
    psnr: float | None = None,
    max_error: float | None = None,
    rmse: float | None = None,
    relative_error: float | None = None,
    stable: bool = False,
    lossless: bool = False,
    medium: Medium | None = None,
    bank: str | os.PathLike[str] | Bank | Tree = "auto",
    as_given: bool = False,
    effort: Effort = "default",
    tune: Tune | None = None,
    quantizer: Quantizer | None = None,
    nodata: float | None = None,
    sample_rate: int | None = None,
    strip: bool = False,
    no_covers: bool = False,
    original: bool = False,
    page: int | None = None,
    max_samples: int = MAX_SAMPLES,
    threads: int | None = None,
    force: bool = False,
) -> Report:
    """Code a file with its metadata, and report size, PSNR and coding gain.

    Without loss or under an error bound, a TIFF, FITS, NIfTI, .npy or PCM file is kept whole around
    its samples, unless it is stripped. So is a JPEG, without loss.

    The keywords that are not listed here are those of `encode`.

    Parameters
    ----------
    source : path
        Its format is found from its content.
    target : path, optional
        By default, `source` with the suffix .sbz. It appears whole or not at all.
    no_covers : bool
        Drop a sound's cover art, and keep its tags.
    original : bool
        Take any file, so that `decode_file(original=True)` gives its very bytes. It has no target.
    page : int, optional
        One page or frame of the file, counted from 1.
    max_samples : int
        Refuse a larger source.
    force : bool
        Replace `target` if it exists.

    Returns
    -------
    Report
        What the encoder measured.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     source = pathlib.Path(folder, "ramp.pgm")
    ...     _ = source.write_bytes(b"P5 16 16 255 " + bytes(range(256)))
    ...     encode_file(source, lossless=True).psnr_db
    inf
    """
    options = EncodeOptions(
        quality=quality, bpp=bpp, kbps=kbps, size=parse_size(size), psnr=psnr, lossless=lossless,
        max_error=max_error, rmse=rmse, relative_error=relative_error, stable=stable,
        medium=medium, bank=bank_option(bank), as_given=as_given, effort=effort, tune=tune,
        quantizer=quantizer, nodata=nodata, original=original,
        sample_rate=sample_rate, strip=strip, no_covers=no_covers, threads=threads,
    )  # fmt: skip
    encoding = FileEncoding(options, ReadOptions(page, max_samples), force)
    return encoding.run(Path(source), stream_name(Path(source)) if target is None else Path(target))


def decode_file(
    source: PathName,
    target: PathName | None = None,
    *,
    reduce: int = 0,
    region: Any = None,
    start: float | None = None,
    duration: float | None = None,
    salvage: bool = False,
    page: int | None = None,
    format: str | None = None,
    original: bool = False,
    max_samples: int = MAX_SAMPLES,
    threads: int | None = None,
    force: bool = False,
) -> Path:
    """Decode a stream to a file, with its metadata.

    The keywords that are not listed here are those of `decode`.

    Parameters
    ----------
    source : path
        The stream.
    target : path, optional
        A file or a folder; by default, beside `source`. It appears whole or not at all.
    format : str, optional
        Such as "png". By default it is the suffix of `target`, or else a lossless format that
        holds everything. A `SubbandWarning` says what the format cannot hold.
    original : bool
        Write the very bytes that were encoded, by default under their own suffix. `info` says
        whether a stream holds them.
    force : bool
        Replace `target` if it exists.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import pathlib, tempfile, numpy as np, subband
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     source = pathlib.Path(folder, "black.sbz")
    ...     _ = source.write_bytes(subband.encode(np.zeros((8, 8), np.uint8)))
    ...     decode_file(source).name
    'black.png'
    """
    options = DecodeOptions(
        reduce=reduce, region=region, start=start, duration=duration, page=page,
        salvage=salvage, max_samples=max_samples, threads=threads,
    )  # fmt: skip
    decoding = FileDecoding(options, format, force, original)
    return decoding.run(Path(source), None if target is None else Path(target))
