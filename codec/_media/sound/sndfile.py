"""Samples in and out of libsndfile.

It is given file descriptors, never Python files: an exception in a callback, such as Ctrl-C or
a full disk, would be swallowed and pass for the end of the sound.
"""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import soundfile

from subband._media.arrays import BLOCK_SAMPLES
from subband._media.metadata import TITLES, Tags, tags_of
from subband._media.sound.formats import SOUND_FORMATS, as_int32
from subband._values.signals import Samples, Sound
from subband.design._errors import SubbandError

# libsndfile's names for its strings, which are those of Vorbis comments.
_STRINGS = (
    "title", "artist", "album", "date", "tracknumber", "genre", "comment", "copyright", "license",
    "software",
)  # fmt: skip
_UNRECOGNISED = 1
_INTEGER_SUBTYPES = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
# The Vorbis encoder keeps a whole write on the stack.
_WRITE_FRAMES = 1 << 14


class Reader(soundfile.SoundFile):  # type: ignore[misc]
    """Reads straight through. soundfile would seek after each block, which some files forbid."""

    def __init__(self, file: BinaryIO) -> None:
        os.lseek(file.fileno(), 0, os.SEEK_SET)
        super().__init__(os.dup(file.fileno()))

    def seekable(self) -> bool:
        return False


def open_reader(file: BinaryIO) -> Reader | None:
    """None if the file is in none of libsndfile's formats."""
    try:
        return Reader(file)
    except soundfile.LibsndfileError as error:
        if error.code == _UNRECOGNISED:
            return None
        raise _damaged(error.error_string) from error


def strings(reader: Reader) -> Tags:
    return list(reader.copy_metadata().items())


def read_blocks(file: BinaryIO, dtype: np.dtype[Any], frames: int | None) -> Iterator[Samples]:
    """All of the file's sound, which must come to `frames` where that is given."""
    total = 0
    try:
        with Reader(file) as reader:
            size = max(1, BLOCK_SAMPLES // reader.channels)
            while len(block := reader.read(size, dtype if dtype.itemsize > 1 else "int16", True)):
                total += len(block)
                # Another pass over the same file may move the descriptor meanwhile.
                position = os.lseek(file.fileno(), 0, os.SEEK_CUR)
                yield block if dtype.itemsize > 1 else _bytes_of(block, dtype)
                os.lseek(file.fileno(), position, os.SEEK_SET)
    except soundfile.LibsndfileError as error:
        raise _damaged(f"{error.error_string.rstrip('.')}, after {total} frames") from error
    if frames is not None and total != frames:
        raise _damaged(f"it has {total} of its {frames} frames")


def _bytes_of(block: Samples, dtype: np.dtype[Any]) -> Samples:
    return np.asarray((block >> 8) + 128 * (dtype.kind == "u")).astype(dtype)


def _damaged(cause: str) -> SubbandError:
    return SubbandError(
        f"The file is cut, damaged or of a rare kind ({cause.rstrip('.')}); copy or save it again."
    )


def write(sound: Sound, sink: BinaryIO, suffix: str, codec: str | None = None) -> list[str]:
    """Write the sound, and return what the format loses of it."""
    wanted = {name.lower(): value for name, value in tags_of(sound.metadata)}
    losses = write_samples(sound, sink, suffix, codec=codec, strings=wanted)
    with Reader(sink) as written:
        kept = dict(strings(written))
    if lost := [name for name in wanted if name not in kept]:
        losses.append(f"the tags {', '.join(lost)}")
    return losses + [
        TITLES[name] for name in ("covers", "speakers", "riff") if name in sound.metadata
    ]


def write_samples(
    sound: Sound,
    sink: BinaryIO,
    suffix: str,
    *,
    codec: str | None = None,
    strings: dict[str, str] | None = None,
) -> list[str]:
    form = SOUND_FORMATS[suffix]
    subtype = codec or form.codec or _subtype(sound, form.container)
    depth = _INTEGER_SUBTYPES.get(subtype)
    if sound.frames == 0 and (form.codec or form.container == "FLAC"):
        raise SubbandError(f"{suffix} cannot hold an empty sound; write .wav.")
    try:
        writer = soundfile.SoundFile(
            os.dup(sink.fileno()), "w", sound.sample_rate, sound.channels, subtype, None,
            form.container,
        )  # fmt: skip
    except (soundfile.LibsndfileError, OverflowError) as error:
        _check_disk(sink)
        raise SubbandError(
            f"{suffix} cannot hold {sound.channels} channels at {sound.sample_rate} Hz; write .wav."
        ) from error
    try:
        with writer:
            _set_strings(writer, strings or {})
            for block in sound.blocks():
                samples = _writable(block, depth, lossy=form.codec is not None)
                for start in range(0, len(samples), _WRITE_FRAMES):
                    writer.write(samples[start : start + _WRITE_FRAMES])
    except (soundfile.LibsndfileError, AssertionError) as error:  # soundfile asserts a full write.
        _check_disk(sink)
        raise SubbandError(f"{suffix} cannot hold this sound ({error}); write .wav.") from error
    _check_disk(sink)
    if form.codec:
        return ["some detail, as the format is lossy"]
    if depth and sound.dtype.kind == "f":
        return [f"the float samples, rounded to {depth} bits and clipped at full scale"]
    return (
        [f"{sound.depth - depth} of the {sound.depth} bits"]
        if depth and depth < sound.depth
        else []
    )


def _subtype(sound: Sound, container: str) -> str:
    """The narrowest that holds the samples, or else the widest."""
    held = [name for name in _INTEGER_SUBTYPES if soundfile.check_format(container, name)]
    if sound.dtype.kind == "f":
        name = "DOUBLE" if sound.dtype.itemsize == 8 else "FLOAT"
        return name if soundfile.check_format(container, name) else held[-1]
    return next((name for name in held if _INTEGER_SUBTYPES[name] >= sound.depth), held[-1])


def _writable(block: Samples, depth: int | None, *, lossy: bool) -> Samples:
    if block.dtype.kind == "f" and depth is None:
        wide = block.astype(np.promote_types(block.dtype, np.float32), copy=False)
        return np.nan_to_num(wide).clip(-16, 16) if lossy else wide
    return as_int32(block, depth or 32)


def _set_strings(writer: Any, strings: dict[str, str]) -> None:
    for name in _STRINGS:
        try:
            if strings.get(name):
                setattr(writer, name, strings[name])
        except soundfile.LibsndfileError:
            return  # The format has no strings; the caller finds that out by reading them back.


def _check_disk(sink: BinaryIO) -> None:
    """libsndfile hides the cause of a failed write, or the failure too. One more byte shows it."""
    end = os.lseek(sink.fileno(), 0, io.SEEK_END)
    os.write(sink.fileno(), b"\0")
    os.ftruncate(sink.fileno(), end)
