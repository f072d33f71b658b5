"""Files to streams and back."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from subband._api.dispatch import decode_signal, encode_signal, within_memory
from subband._api.info import describe
from subband._media.input import PathName, naming, open_input
from subband._media.metadata import for_coding, lost_in_part
from subband._media.output import (
    STANDARD_STREAM,
    atomic_output,
    check_output,
    is_folder,
    unused_name,
)
from subband._media.reading import is_recording, read_signal
from subband._media.writing import check_suffix, natural_suffix, warn_of_losses, write_signal
from subband._stream.container import MAGIC, Stream
from subband._values.options import (
    MAX_SAMPLES,
    DecodeOptions,
    Effort,
    EncodeOptions,
    Quantizer,
    ReadOptions,
    Tune,
    bank_option,
    parse_size,
)
from subband._values.report import Report
from subband._values.signals import Picture, Sound
from subband.design._errors import OptionError, SubbandWarning

if TYPE_CHECKING:
    from subband.design._banks.bank import Bank, Tree

SUFFIX = ".sbz"
# A stream that outgrows its source by less is not worth a warning; the report shows it.
_SLIGHT_BYTES = 512


def encode_file(
    source: PathName,
    target: PathName | None = None,
    *,
    quality: float | None = None,
    bpp: float | None = None,
    kbps: float | None = None,
    size: int | str | None = None,
    psnr: float | None = None,
    lossless: bool = False,
    bank: str | os.PathLike[str] | Bank | Tree = "auto",
    effort: Effort = "default",
    tune: Tune | None = None,
    quantizer: Quantizer | None = None,
    nodata: float | None = None,
    strip: bool = False,
    page: int | None = None,
    max_samples: int = MAX_SAMPLES,
    threads: int | None = None,
    force: bool = False,
) -> Report:
    """Code a file with its metadata, and report size, PSNR and coding gain.

    The keywords that are not listed here are those of `encode`.

    Parameters
    ----------
    source : path
        Its format is found from its content.
    target : path, optional
        By default, `source` with the suffix .sbz. It appears whole or not at all.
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
        quality, bpp, kbps, parse_size(size), psnr, lossless,
        bank_option(bank), effort, tune, quantizer, threads, nodata=nodata,
    )  # fmt: skip
    encoding = FileEncoding(options, ReadOptions(page, max_samples), strip, force)
    return encoding.run(Path(source), stream_name(Path(source)) if target is None else Path(target))


def decode_file(
    source: PathName,
    target: PathName | None = None,
    *,
    reduce: int = 0,
    region: tuple[int, int, int, int] | None = None,
    start: float | None = None,
    duration: float | None = None,
    salvage: bool = False,
    format: str | None = None,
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
    options = DecodeOptions(reduce, region, start, duration, salvage, max_samples, threads)
    decoding = FileDecoding(options, format, force)
    return decoding.run(Path(source), None if target is None else Path(target))


def stream_name(source: Path) -> Path:
    return source if source == STANDARD_STREAM or not source.name else source.with_suffix(SUFFIX)


@dataclass(frozen=True)
class FileEncoding:
    """All that is asked of an encode but its two paths, so that it can be run on many files."""

    options: EncodeOptions
    reading: ReadOptions
    strip: bool
    force: bool

    def run(self, source: Path, target: Path) -> Report:
        interrupted = False

        def keep_recording(file: BinaryIO) -> None:
            nonlocal interrupted
            if not (interrupted := is_recording(file)):
                raise KeyboardInterrupt

        check_output(target, force=self.force, inputs=[source])
        with open_input(source, keep_recording) as file:
            if interrupted:
                target = unused_name(target)
                _warn(f"Interrupted; the sound so far goes to {target}. Another Ctrl-C aborts.")
            output = atomic_output(
                target, force=self.force and not interrupted, seekable=False, like=source
            )
            with output as sink, naming(source), within_memory():
                report = self._code(file, sink)
        if interrupted:
            raise KeyboardInterrupt(f"Interrupted; what had arrived is in {target}.")
        return report

    def _code(self, file: BinaryIO, sink: BinaryIO) -> Report:
        signal = read_signal(file, self.reading)
        signal = for_coding(signal, strip=self.strip, lossless=self.options.lossless)
        return _beside_source(encode_signal(signal, sink, self.options, measure=True), file)


def _warn(message: str) -> None:
    warnings.warn(message, SubbandWarning, stacklevel=3)


def _beside_source(report: Report, source: BinaryIO) -> Report:
    size = source.seek(0, os.SEEK_END)
    if report.bytes > size + _SLIGHT_BYTES:
        _warn(
            f"The stream takes {report.bytes:,} bytes, more than its source's {size:,}; "
            "keep the source, or ask for less."
        )
    return replace(report, input_bytes=size)


@dataclass(frozen=True)
class FileDecoding:
    """All that is asked of a decode but its two paths."""

    options: DecodeOptions
    format: str | None
    force: bool

    def run(self, source: Path, target: Path | None) -> Path:
        with open_input(source) as file:
            with naming(source), within_memory():
                stream = Stream(file)
                suffix = self.suffix(stream, target)
            if target is None:
                target = decoded_name(source, suffix)
            elif is_folder(target):
                target /= decoded_name(source, suffix).name
            # Sound is written in order, so a pipe gets it as it is decoded.
            seekable = stream.medium != "audio"
            output = atomic_output(
                target, force=self.force, inputs=[source], seekable=seekable, like=source
            )
            with output as sink, naming(source), within_memory():
                write_signal(decode_signal(stream, self.options), sink, suffix)
        warn_of_losses("A part", lost_in_part(stream.metadata, self.options))
        return target

    def suffix(self, stream: Stream, target: Path | None = None) -> str:
        """The output's format, as a suffix in lower case."""
        if self.format is not None:
            if not isinstance(self.format, str):
                raise OptionError(f"format must be a name such as png, not {self.format!r}.")
            return check_suffix("." + self.format.removeprefix("."), stream.medium)
        if target is not None and target.suffix and not is_folder(target):
            return check_suffix(target.suffix, stream.medium)
        return natural_suffix(stream, describe(stream))


@contextmanager
def open_signal(
    path: Path, reading: ReadOptions, decoding: DecodeOptions
) -> Iterator[Picture | Sound]:
    """What an image file, an audio file or a stream holds."""
    with open_input(path) as file:
        with naming(path), within_memory():
            is_stream = file.read(len(MAGIC)) == MAGIC
            file.seek(0)
            signal = (
                decode_signal(Stream(file), decoding) if is_stream else read_signal(file, reading)
            )
        yield signal


def decoded_name(source: Path, suffix: str) -> Path:
    if source == STANDARD_STREAM:
        return source
    stem = source.stem if source.suffix.lower() == SUFFIX else source.name
    return source.with_name(stem if stem.lower().endswith(suffix) else stem + suffix)
