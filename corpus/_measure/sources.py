"""Finding the files to be measured."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from subband._api.route import read_input
from subband._media.arrays import suits_image
from subband._media.folders import files_under
from subband._media.input import open_input
from subband._media.output import is_stream
from subband._media.reading import medium_of
from subband._values.options import ReadOptions
from subband._values.signals import Array
from subband.corpus._measure import samples
from subband.corpus._measure.signal import Medium, Signal, load_signal
from subband.design._errors import SubbandError, collected_warnings

Paths: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_MAY_HOLD_ARRAYS = (".npy", ".tif", ".tiff", ".fits", ".fit", ".fts", ".nii", ".gz")
# A .npy file with a longer third axis is a volume, and no picture.
_MOST_CHANNELS = 4
# The samples of a sound that are measured, which is 95 s of stereo at 44.1 kHz.
_MOST_SOUND = 1 << 23


@dataclass(frozen=True)
class CorpusItem:
    """A file under a short name that no other has, or with no `path` a built-in sample."""

    name: str
    medium: Medium
    path: Path | None = None

    def digest(self) -> str:
        """Of the content. A file that cannot be read has none, and `load` says why."""
        if self.path is None:
            return self.name
        try:
            with self.path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            return ""

    def load(self, *, quiet: bool = False) -> Signal:
        if self.path is None and self.medium == "array":
            return Signal(samples.volume(), is_array=True)
        if self.path is None and self.medium == "audio":
            return Signal(samples.music(), samples.MUSIC_SAMPLE_RATE)
        if self.path is None:
            return Signal(samples.photo(self.name))
        signal = _read(self.name, self.path, quiet=quiet, as_array=self.medium == "array")
        if signal.medium != self.medium:
            raise SubbandError(f"Its extension says {self.medium}, which it is not; rename it.")
        return signal


@dataclass(frozen=True)
class Remark:
    """About one file, or about one codec on that file."""

    file: str
    codec: str | None
    message: str

    def __str__(self) -> str:
        if self.codec:
            return f"{self.file}, {self.codec}: {self.message}"
        return self.message if f" {self.file}:" in self.message else f"{self.file}: {self.message}"


@dataclass(frozen=True)
class FoundSources:
    """`failures` should have been images or sounds. `notes` tell of other files in a folder."""

    sources: tuple[CorpusItem, ...]
    failures: tuple[Remark, ...] = ()
    notes: tuple[Remark, ...] = ()


def find_sources(paths: Paths | None, *, as_arrays: bool = False) -> FoundSources:
    """Each file once, known by its content. None gives the built-in samples.

    With `as_arrays`, whatever could be an image or an array is an array.
    """
    if paths is None and as_arrays:
        return FoundSources((CorpusItem("volume", "array"),))
    if paths is None:
        photos = (CorpusItem(name, "image") for name in samples.PHOTOS)
        return FoundSources((*photos, CorpusItem("music", "audio")))
    given = [Path(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not given:
        raise SubbandError("The list of paths is empty; name a file or a folder.")
    sources, failures, notes = [], [], []
    for name, path, is_wanted in _files(given):
        medium = medium_of(path)
        if medium == "image" and _is_array(path, as_arrays):
            sources.append(CorpusItem(name, "array", path))
        elif medium == "image" or medium == "audio":
            sources.append(CorpusItem(name, medium, path))
        elif not is_wanted:
            notes.append(Remark(name, None, "Skipped, as it is no image or sound."))
        else:
            try:
                sources.append(CorpusItem(name, _read(name, path, quiet=True).medium, path))
            except SubbandError as error:
                failures.append(Remark(name, None, str(error)))
    if not sources:
        where = ", ".join(map(str, given[:3]))
        raise SubbandError(str(failures[0]) if failures else f"No image or sound is in {where}.")
    return FoundSources(tuple(sources), tuple(failures), tuple(notes))


def _is_array(path: Path, if_it_can_be: bool) -> bool:
    """A stack or a volume is one, and so is a .npy file that has no picture's shape or type."""
    suffix = path.suffix.lower()
    if suffix not in _MAY_HOLD_ARRAYS:
        return False
    is_numpy = suffix == ".npy"
    try:
        with open_input(path) as file, collected_warnings():
            reading = ReadOptions(medium="array" if is_numpy else None, takes_first=True)
            content = read_input(file, reading)
    except SubbandError:
        return False  # Its task says why.
    if if_it_can_be or not isinstance(content, Array):
        return if_it_can_be
    shape, dtype = content.samples.shape, content.samples.dtype
    return not (is_numpy and suits_image(shape, dtype) and math.prod(shape[2:]) <= _MOST_CHANNELS)


def _files(given: list[Path]) -> Iterator[tuple[str, Path, bool]]:
    """Each file's name below the folder that all share, its path, and whether it must be read."""
    for path in given:
        if is_stream(path):
            raise SubbandError(f"{path} can be read only once; save it as a file first.")
        if not path.exists():
            with open_input(path):  # It fails, and gives the cause.
                pass
    absolute = [Path(os.path.abspath(path)) for path in given]  # noqa: PTH100 - links keep their names
    root = os.path.commonpath([path if path.is_dir() else path.parent for path in absolute])
    seen = set()
    for top in absolute:
        closed: list[OSError] = []
        inside = files_under(top, closed.append) if top.is_dir() else [top]
        # A folder that cannot be listed goes on as if it had been named, and so fails by name.
        named = [top, *(Path(error.filename) for error in closed)]
        for path in (*inside, *named[1:]):
            if path not in seen:
                seen.add(path)
                yield path.relative_to(root).as_posix(), path, path in named


def _read(name: str, path: Path, *, quiet: bool, as_array: bool = False) -> Signal:
    """Errors give the short name, so that a report does not tell where its files lie."""
    with collected_warnings() if quiet else nullcontext():
        try:
            return load_signal(path, as_array=as_array, most_sound=_MOST_SOUND)
        except SubbandError as error:
            raise SubbandError(str(error).replace(str(path), name)) from error
