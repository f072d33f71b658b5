"""Which file a stream is decoded to: its original, its own format, or another one."""

from __future__ import annotations

from pathlib import Path
from typing import BinaryIO

from subband._api.decoding import decode_signal, metadata_of, rebuilder_of
from subband._api.media import describe
from subband._api.restoring import restore, write_kept
from subband._media.image.formats import IMAGE_FORMATS
from subband._media.metadata import listed, missing_titles
from subband._media.original import original_of, suffix_of
from subband._media.output import is_folder
from subband._media.sound.formats import SOUND_FORMATS
from subband._media.writing import (
    allocator,
    check_suffix,
    natural_suffix,
    warn_of_losses,
    write_signal,
)
from subband._stream.container import Stream
from subband._values.options import DecodeOptions
from subband._values.signals import Array, Picture, medium_of
from subband.design._errors import OptionError, SubbandError, warn

_JPEG_SUFFIXES = (".jpg", ".jpeg")
# The suffixes of the kept formats that have several.
_SPELLINGS = {
    ".tif": (".tif", ".tiff"),
    ".aiff": (".aiff", ".aif", ".aifc"),
    ".au": (".au", ".snd"),
    ".fits": (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz"),
    ".nii": (".nii", ".nii.gz"),
}


class Export:
    """A stream on its way into a file. A format is named by its suffix."""

    def __init__(self, stream: Stream, options: DecodeOptions, *, wants_original: bool) -> None:
        self._stream, self._options, self._wants_original = stream, options, wants_original
        self._header, self._original = describe(stream), original_of(stream.metadata)
        self._medium: str = self._header["medium"]
        self._kept_format: str | None = self._header.get("format")

    def suffix(self, format: str | None, target: Path | None) -> str:
        """That of the `format` or the `target`, or else of a format that holds everything."""
        target = None if target is None or is_folder(target) else target
        if self._wants_original:
            return self._original_suffix(target)
        if format is not None:
            if not isinstance(format, str):
                raise OptionError(f"format must be a name such as png, not {format!r}.")
            asked = "." + format.removeprefix(".")
        elif target and target.suffix:
            asked = suffix_of(target) or target.suffix
        elif (own := self._own_suffix()) is not None:
            return own
        else:
            return self._natural_suffix()
        if self._is_own_format(asked.lower()):
            return asked.lower()
        return check_suffix(asked, self._medium)

    def is_in_order(self, suffix: str) -> bool:
        """Sound is written so, and a pipe gets it as it is decoded."""
        return self._medium == "audio" and suffix in SOUND_FORMATS and not self._wants_original

    def write(self, sink: BinaryIO, suffix: str, *, seekable: bool) -> None:
        stream, options = self._stream, self._options
        is_own_jpeg = stream.medium == "jpeg" and suffix in _JPEG_SUFFIXES
        if self._wants_original or (is_own_jpeg and not (options.is_part or options.salvage)):
            restore(stream, sink, options)
        elif seekable and self._is_own_format(suffix.lower()):
            is_zipped = suffix.endswith(".gz") and bool(self._kept_format)
            write_kept(stream, sink, options, is_zipped=is_zipped)
        else:
            self._convert(sink, suffix)

    def _convert(self, sink: BinaryIO, suffix: str) -> None:
        allocate = allocator(sink, suffix, self._options.max_samples)
        signal = decode_signal(self._stream, self._options, allocate)
        write_signal(signal, sink, check_suffix(suffix, medium_of(signal)))
        if not self._options.page:
            warn_of_losses("A part", missing_titles(self._stream.metadata, signal.metadata))
        if signal.dropped and not isinstance(signal, Array):
            noun = "pixels" if isinstance(signal, Picture) else "samples"
            way_out = "--original gives" if self._original else "its own format has"
            warn(f"The {noun} come without {listed(signal.dropped)}; {way_out} all.")

    def _is_own_format(self, suffix: str) -> bool:
        """Whether a kept file is asked for whole, and under a suffix that suits it."""
        if self._stream.medium != "file" or self._options.is_part:
            return False
        is_as_named = self._original is not None and suffix == self._original.suffix.lower()
        if not (form := self._kept_format):
            return self._medium == "file" and (is_as_named or _kind(suffix) is None)
        if self._options.salvage and 0 in self._stream.damaged_chunks():
            return False
        if is_as_named:
            return _kind(suffix) in (None, _kind(form))
        return suffix in _SPELLINGS.get(form.removesuffix(".gz"), (form,))

    def _own_suffix(self) -> str | None:
        """That of a whole kept file, where no other format would hold all of it."""
        if self._stream.medium != "file" or self._options.is_part:
            return None
        if self._medium == "file":
            return self._kept_format or (self._original.suffix if self._original else "")
        is_richer = self._kept_format and rebuilder_of(self._stream, self._options).header.dropped
        return self._kept_format if is_richer else None

    def _natural_suffix(self) -> str:
        """What a file that is only stored holds is guessed from its name."""
        named = self._original.suffix.lower() if self._original and self._medium == "file" else ""
        if named in SOUND_FORMATS:
            return ".wav"
        if named in IMAGE_FORMATS:
            return named if named in (".png", ".npy") else ".tif"
        return natural_suffix(metadata_of(self._stream), self._header)

    def _original_suffix(self, target: Path | None) -> str:
        if not (original := self._original):
            raise SubbandError(
                "The stream holds no original; `encode --original` keeps that of any file. "
                "Decode this one without --original."
            )
        asked, own = _kind(target.suffix if target else ""), _kind(original.suffix)
        if target and asked and own and asked != own:
            warn(f"The original is a {original.suffix} file, whatever {target.name} suggests.")
        return original.suffix


def _kind(suffix: str) -> object:
    return IMAGE_FORMATS.get(suffix.lower()) or SOUND_FORMATS.get(suffix.lower())
