"""One file's way to a stream and back, as Python and the command line share it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from subband._api.archive import restore
from subband._api.decoding import decode_signal, metadata_of
from subband._api.encoding import write_and_report
from subband._api.media import describe
from subband._api.route import read_input
from subband._media.image.formats import IMAGE_FORMATS
from subband._media.input import naming, open_input, within_memory
from subband._media.mapped import scratch_array
from subband._media.metadata import listed, missing_titles
from subband._media.original import original_of
from subband._media.output import (
    STANDARD_STREAM,
    atomic_output,
    check_output,
    is_folder,
    unused_name,
)
from subband._media.reading import SourceFile, is_recording
from subband._media.sound.formats import SOUND_FORMATS
from subband._media.writing import (
    allocator,
    check_suffix,
    natural_suffix,
    warn_of_losses,
    write_signal,
)
from subband._stream.container import MAGIC, Stream
from subband._values.options import DecodeOptions, EncodeOptions, ReadOptions
from subband._values.report import Report
from subband._values.signals import Picture, Signal
from subband.design._errors import OptionError, SubbandError, warn

SUFFIX = ".sbz"
# A stream that outgrows its source by less is not worth a warning; the report shows it.
_SLIGHT_BYTES = 512
_JPEG_SUFFIXES = (".jpg", ".jpeg")


def stream_name(source: Path) -> Path:
    return source if source == STANDARD_STREAM or not source.name else source.with_suffix(SUFFIX)


@dataclass(frozen=True)
class FileEncoding:
    """All that is asked of an encode but its two paths, so that it can be run on many files."""

    options: EncodeOptions
    reading: ReadOptions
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
                warn(f"Interrupted; the sound so far goes to {target}. Another Ctrl-C aborts.")
            output = atomic_output(
                target, force=self.force and not interrupted, seekable=False, like=source
            )
            with output as sink, naming(source):
                given = SourceFile(file, source.suffix, self.reading)
                report = _beside_source(write_and_report(given, sink, self.options), file)
        if interrupted:
            raise KeyboardInterrupt(f"Interrupted; what had arrived is in {target}.")
        return report


def _beside_source(report: Report, source: BinaryIO) -> Report:
    size = source.seek(0, os.SEEK_END)
    if report.bytes > size + _SLIGHT_BYTES:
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
                stream = Stream(file)
                suffix = self.suffix(stream, target)
            if target is None:
                target = decoded_name(source, suffix)
            elif is_folder(target):
                target /= decoded_name(source, suffix).name
            if self._restores(stream, suffix):
                self._restore(stream, source, target)
                return target
            # Sound is written in order, so a pipe gets it as it is decoded.
            seekable = suffix not in SOUND_FORMATS
            output = atomic_output(
                target, force=self.force, inputs=[source], seekable=seekable, like=source
            )
            with output as sink, naming(source), within_memory():
                allocate = allocator(sink, suffix, self.options.max_samples)
                signal = decode_signal(stream, self.options, allocate)
                write_signal(signal, sink, suffix)
        warn_of_losses("A part", missing_titles(stream.metadata, signal.metadata))
        if isinstance(signal, Picture) and signal.dropped:
            warn(f"The pixels come without {listed(signal.dropped)}; --original gives all.")
        return target

    def _restores(self, stream: Stream, suffix: str) -> bool:
        is_plain = not self.options.is_part and not self.options.salvage
        return self.original or (stream.medium == "jpeg" and suffix in _JPEG_SUFFIXES and is_plain)

    def _restore(self, stream: Stream, source: Path, target: Path) -> None:
        output = atomic_output(target, force=self.force, inputs=[source], like=source)
        with output as sink, naming(source), within_memory():
            restore(stream, sink, self.options)

    def suffix(self, stream: Stream, target: Path | None = None) -> str:
        """The output's format, as a suffix."""
        header = describe(stream)
        if self.original:
            return _original_suffix(stream, target)
        if self.format is not None:
            if not isinstance(self.format, str):
                raise OptionError(f"format must be a name such as png, not {self.format!r}.")
            return check_suffix("." + self.format.removeprefix("."), header["medium"])
        if target is not None and target.suffix and not is_folder(target):
            return check_suffix(target.suffix, header["medium"])
        return natural_suffix(metadata_of(stream), header)


def _original_suffix(stream: Stream, target: Path | None) -> str:
    if not (original := original_of(stream.metadata)):
        raise SubbandError(
            "The stream holds no original: only --lossless keeps that of a JPEG, WAV or AIFF file. "
            "Decode it without --original."
        )
    if target and not is_folder(target):
        asked, own = (_kind(suffix) for suffix in (target.suffix, original.suffix))
        if asked and own and asked != own:
            warn(f"The original is a {original.suffix} file, whatever {target.name} suggests.")
    return original.suffix


def _kind(suffix: str) -> object:
    return IMAGE_FORMATS.get(suffix.lower()) or SOUND_FORMATS.get(suffix.lower())


@contextmanager
def open_signal(path: Path, reading: ReadOptions, decoding: DecodeOptions) -> Iterator[Signal]:
    """What a file or a stream holds."""
    with open_input(path) as file:
        with naming(path), within_memory():
            is_stream = file.read(len(MAGIC)) == MAGIC
            file.seek(0)
            signal = (
                decode_signal(Stream(file), decoding, scratch_array)
                if is_stream
                else read_input(file, reading)
            )
        yield signal


def decoded_name(source: Path, suffix: str) -> Path:
    if source == STANDARD_STREAM:
        return source
    stem = source.stem if source.suffix.lower() == SUFFIX else source.name
    return source.with_name(stem if stem.lower().endswith(suffix.lower()) else stem + suffix)
