"""One file's way to a stream and back, as Python and the command line share it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

from subband._api.decoding import decode_signal, metadata_of, rebuilder_of
from subband._api.encoding import SLIGHT_BYTES, write_and_report
from subband._api.media import describe
from subband._api.restoring import restore, write_kept
from subband._api.route import read_input
from subband._media.image.formats import IMAGE_FORMATS
from subband._media.input import naming, open_input, unchanged, within_memory
from subband._media.mapped import scratch_array
from subband._media.metadata import listed, missing_titles
from subband._media.original import original_of, suffix_of
from subband._media.output import (
    STANDARD_STREAM,
    atomic_output,
    check_output,
    is_folder,
    is_stream,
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
from subband._values.signals import Array, Picture, Signal, medium_of
from subband.design._errors import OptionError, SubbandError, warn

SUFFIX = ".sbz"
_JPEG_SUFFIXES = (".jpg", ".jpeg")
# The suffixes of the kept formats that have several.
_SPELLINGS = {
    ".tif": (".tif", ".tiff"),
    ".aiff": (".aiff", ".aif", ".aifc"),
    ".au": (".au", ".snd"),
    ".fits": (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz"),
    ".nii": (".nii", ".nii.gz"),
}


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
                stream = Stream(file)
                suffix = self.suffix(stream, target)
            if target is None:
                target = decoded_name(source, suffix)
            elif is_folder(target):
                target /= decoded_name(source, suffix).name
            # Sound is written in order, so a pipe gets it as it is decoded.
            is_played = suffix in SOUND_FORMATS and is_stream(target) and not self.original
            is_played &= describe(stream)["medium"] == "audio"
            output = atomic_output(
                target, force=self.force, inputs=[source], seekable=not is_played, like=source
            )
            with output as sink, naming(source), within_memory():
                if self.original or self._is_own_jpeg(stream, suffix):
                    restore(stream, sink, self.options)
                elif self._is_own_format(stream, suffix) and not is_played:
                    is_zipped = suffix.endswith(".gz") and bool(describe(stream)["format"])
                    write_kept(stream, sink, self.options, is_zipped=is_zipped)
                else:
                    self._convert(stream, sink, suffix)
        return target

    def suffix(self, stream: Stream, target: Path | None = None) -> str:
        """The output's format, as a suffix."""
        header = describe(stream)
        if self.original:
            return _original_suffix(stream, target)
        if self.format is not None:
            if not isinstance(self.format, str):
                raise OptionError(f"format must be a name such as png, not {self.format!r}.")
            asked = "." + self.format.removeprefix(".")
        elif target is not None and target.suffix and not is_folder(target):
            asked = suffix_of(target) or target.suffix
        elif (own := _own_suffix(stream, header)) is not None and not self.options.is_part:
            return own
        else:
            return natural_suffix(metadata_of(stream), header)
        if self._is_own_format(stream, asked.lower()):
            return asked.lower()
        return check_suffix(asked, header["medium"])

    def _convert(self, stream: Stream, sink: BinaryIO, suffix: str) -> None:
        allocate = allocator(sink, suffix, self.options.max_samples)
        signal = decode_signal(stream, self.options, allocate)
        write_signal(signal, sink, check_suffix(suffix, medium_of(signal)))
        if not self.options.page:
            warn_of_losses("A part", missing_titles(stream.metadata, signal.metadata))
        if signal.dropped and not isinstance(signal, Array):
            noun = "pixels" if isinstance(signal, Picture) else "samples"
            way_out = "--original gives" if original_of(stream.metadata) else "its own format has"
            warn(f"The {noun} come without {listed(signal.dropped)}; {way_out} all.")

    def _is_own_jpeg(self, stream: Stream, suffix: str) -> bool:
        is_plain = not self.options.is_part and not self.options.salvage
        return stream.medium == "jpeg" and suffix in _JPEG_SUFFIXES and is_plain

    def _is_own_format(self, stream: Stream, suffix: str) -> bool:
        """Whether a kept file is asked for whole, and under a suffix that suits it."""
        if stream.medium != "file" or self.options.is_part:
            return False
        header, original = describe(stream), original_of(stream.metadata)
        if not (form := header["format"]) and header["medium"] != "file":
            return False
        if form and self.options.salvage and 0 in stream.damaged_chunks():
            return False
        if original and suffix == original.suffix.lower():
            return not form or _kind(suffix) in (None, _kind(form))
        if not form:
            return _kind(suffix) is None
        return suffix in _SPELLINGS.get(form.removesuffix(".gz"), (form,))


def _own_suffix(stream: Stream, header: dict[str, Any]) -> str | None:
    """That of a kept file, where no other format would hold all of it."""
    if stream.medium != "file":
        return None
    if not header["format"]:
        original = original_of(stream.metadata)
        return (original.suffix if original else "") if header["medium"] == "file" else None
    is_richer = header["medium"] == "file" or rebuilder_of(stream, DecodeOptions()).header.dropped
    return str(header["format"]) if is_richer else None


def _original_suffix(stream: Stream, target: Path | None) -> str:
    if not (original := original_of(stream.metadata)):
        raise SubbandError(
            "The stream holds no original; `encode --original` keeps that of any file. "
            "Decode this one without --original."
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
