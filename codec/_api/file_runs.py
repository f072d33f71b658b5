"""One file's way to a stream and back, as Python and the command line share it.

Each direction is imported when it is run, since a command needs only one.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from subband._media.input import naming, open_input, unchanged, within_memory
from subband._media.original import SLIGHT_BYTES, suffix_of
from subband._media.output import (
    STANDARD_STREAM,
    atomic_output,
    check_output,
    is_folder,
    is_stream,
    unused_name,
)
from subband._media.reading import SourceFile, is_recording
from subband._stream.container import MAGIC, Stream
from subband._values.options import DecodeOptions, EncodeOptions, ReadOptions
from subband._values.signals import Signal
from subband.design._errors import OptionError, warn

if TYPE_CHECKING:
    from subband._api.exporting import Export
    from subband._values.report import Report

SUFFIX = ".sbz"


def stream_name(source: Path) -> Path:
    if source == STANDARD_STREAM or not source.name:
        return source
    suffix = suffix_of(source) or source.suffix
    return source.with_name(source.name.removesuffix(suffix) + SUFFIX)


@dataclass(frozen=True)
class FileEncoding:
    """All that is asked of an encode but its two paths, so that it can be run on many files."""

    options: EncodeOptions
    reading: ReadOptions
    force: bool

    def __post_init__(self) -> None:
        if self.options.original and self.reading.page:
            raise OptionError("original keeps the whole file as it is; leave out page.")

    def run(self, source: Path, target: Path) -> Report:
        from subband._api.encoding import write_and_report

        interrupted = False

        def keep_recording(file: BinaryIO) -> None:
            nonlocal interrupted
            if not (interrupted := is_recording(file)):
                raise KeyboardInterrupt

        check_output(target, force=self.force, inputs=[source])
        with open_input(source, keep_recording) as file:
            if interrupted:
                target = unused_name(target)
                warn(f"Interrupted; the sound so far goes to {target}. Another Ctrl-C aborts.")
            output = atomic_output(
                target, force=self.force and not interrupted, seekable=False, like=source
            )
            with output as sink, naming(source), unchanged(file):
                given = SourceFile(file, suffix_of(source), self.reading)
                report = _beside_source(write_and_report(given, sink, self.options), file)
        if interrupted:
            raise KeyboardInterrupt(f"Interrupted; what had arrived is in {target}.")
        return report


def _beside_source(report: Report, source: BinaryIO) -> Report:
    size = source.seek(0, os.SEEK_END)
    if report.bytes > size + SLIGHT_BYTES:
        warn(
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
    original: bool = False

    def __post_init__(self) -> None:
        if self.original and (self.options.is_part or self.format is not None):
            raise OptionError(
                "original is the whole file as it was; ask for no part and no format."
            )

    def run(self, source: Path, target: Path | None) -> Path:
        with open_input(source) as file:
            with naming(source), within_memory():
                export = self._export(Stream(file))
                suffix = export.suffix(self.format, target)
            if target is None:
                target = decoded_name(source, suffix)
            elif is_folder(target):
                target /= decoded_name(source, suffix).name
            is_piped = is_stream(target) and export.is_in_order(suffix)
            output = atomic_output(
                target, force=self.force, inputs=[source], seekable=not is_piped, like=source
            )
            with output as sink, naming(source), within_memory():
                export.write(sink, suffix, seekable=not is_piped)
        return target

    def suffix(self, stream: Stream) -> str:
        """The output's format, where its name does not give one."""
        return self._export(stream).suffix(self.format, None)

    def _export(self, stream: Stream) -> Export:
        from subband._api.exporting import Export

        return Export(stream, self.options, wants_original=self.original)


@contextmanager
def open_signal(path: Path, reading: ReadOptions, decoding: DecodeOptions) -> Iterator[Signal]:
    """What a file or a stream holds."""
    from subband._api.decoding import decode_signal
    from subband._api.route import read_input
    from subband._media.mapped import scratch_array

    with open_input(path) as file:
        with naming(path), within_memory():
            is_coded = file.read(len(MAGIC)) == MAGIC
            file.seek(0)
            signal = (
                decode_signal(Stream(file), decoding, scratch_array)
                if is_coded
                else read_input(file, reading)
            )
        yield signal


def decoded_name(source: Path, suffix: str) -> Path:
    if source == STANDARD_STREAM:
        return source
    stem = source.stem if source.suffix.lower() == SUFFIX else source.name
    return source.with_name(stem if stem.lower().endswith(suffix.lower()) else stem + suffix)
