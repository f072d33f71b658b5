"""Coded samples in and out of libsndfile. The containers' own modules see to all else.

It is given file descriptors, never Python files: an exception in a callback, such as Ctrl-C or
a full disk, would be swallowed and pass for the end of the sound.
"""

from __future__ import annotations

import os
import tempfile
from bisect import bisect
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np
import soundfile

from subband._media.arrays import BLOCK_SAMPLES
from subband._media.findings import LOST_DETAIL, damaged
from subband._media.sound.contents import Link
from subband._media.sound.pcm import as_int32
from subband._media.span import Span, blocks_of
from subband._stream.temporary import discard, temporary_room
from subband._values.signals import Samples, Sound
from subband.design._errors import SubbandError

# The type and depth of libsndfile's subtypes. All that are not listed decode to 16 bits.
_SUBTYPES = {
    "PCM_U8": ("uint8", 8),
    **dict.fromkeys(("PCM_S8", "DPCM_8"), ("int8", 8)),
    "ALAC_20": ("int32", 20),
    **dict.fromkeys(("PCM_24", "ALAC_24", "DWVW_24"), ("int32", 24)),
    **dict.fromkeys(("PCM_32", "ALAC_32"), ("int32", 32)),
    **dict.fromkeys(("FLOAT", "VORBIS", "OPUS"), ("float32", 32)),
    **dict.fromkeys(("MPEG_LAYER_I", "MPEG_LAYER_II", "MPEG_LAYER_III"), ("float32", 32)),
    "DOUBLE": ("float64", 64),
}
_UNRECOGNISED = 1
# libsndfile gives about 2**63 frames for a length that the file does not state.
_ABSURD_FRAMES = 2**60


class _Writer(NamedTuple):
    """libsndfile's names for a format, and its limits. Past them, libvorbis crashes."""

    container: str
    subtype: str | None
    most_channels: int
    rates: Sequence[int]


_WRITERS = {
    ".ogg": _Writer("OGG", "VORBIS", 255, range(1, 192_001)),
    ".opus": _Writer("OGG", "OPUS", 255, (8000, 12000, 16000, 24000, 48000)),
    ".mp3": _Writer(
        "MP3", "MPEG_LAYER_III", 2, (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
    ),
    ".flac": _Writer("FLAC", None, 8, range(1, 655_351)),
}
_FLAC_SUBTYPES = {8: "PCM_S8", 16: "PCM_16", 24: "PCM_24"}
# The Vorbis encoder keeps a whole write on the stack.
_WRITE_FRAMES = 1 << 14


@dataclass(frozen=True)
class Probe:
    """What libsndfile makes of a link. `container` and `subtype` are its own names."""

    container: str
    subtype: str
    sample_rate: int
    channels: int
    frames: int | None
    dtype: np.dtype[Any]
    depth: int


def probe(link: Link) -> Probe | None:
    """None if the link is in none of libsndfile's formats."""
    try:
        with _as_file(link) as file, _Reader(file) as reader:
            name, depth = _SUBTYPES.get(reader.subtype, ("int16", 16))
            if reader.format == "SDS":  # It fills whole bytes of seven bits, whatever it declares.
                name, depth = "int32", 7 * -(-depth // 7)
            stated = reader.frames if reader.frames < _ABSURD_FRAMES else None
            return Probe(
                reader.format, reader.subtype, reader.samplerate, reader.channels,
                stated if link.frames is None else link.frames, np.dtype(name), depth,
            )  # fmt: skip
    except soundfile.LibsndfileError as error:
        if error.code == _UNRECOGNISED:
            return None
        raise damaged(error.error_string) from error


def read_blocks(link: Link, dtype: np.dtype[Any], frames: int | None) -> Iterator[Samples]:
    """All of the link's sound, which must come to `frames` where that is given."""
    total, wanted = 0, _ABSURD_FRAMES if link.frames is None else link.frames
    try:
        with _as_file(link) as file, _Reader(file) as reader:
            size = max(1, BLOCK_SAMPLES // reader.channels)
            while len(block := reader.next_block(min(size, wanted - total), dtype)):
                total += len(block)
                yield block
    except soundfile.LibsndfileError as error:
        raise damaged(f"{error.error_string.rstrip('.')}, after {total} frames") from error
    if frames is not None and total != frames:
        raise damaged(f"it has {total} of its {frames} frames")


class _Reader(soundfile.SoundFile):  # type: ignore[misc]
    """Reads straight through, and leaves the file's position to its other readers."""

    def __init__(self, file: BinaryIO) -> None:
        self._descriptor, self._position = file.fileno(), 0
        with self._at_own_position():
            super().__init__(os.dup(self._descriptor))

    def seekable(self) -> bool:
        return False  # soundfile would seek after each block, which some files forbid.

    def next_block(self, frames: int, dtype: np.dtype[Any]) -> Samples:
        with self._at_own_position():
            block: Samples = self.read(frames, dtype if dtype.itemsize > 1 else "int16", True)
        if dtype.itemsize > 1:
            return block
        return np.asarray((block >> 8) + 128 * (dtype.kind == "u")).astype(dtype)

    @contextmanager
    def _at_own_position(self) -> Iterator[None]:
        outer = os.lseek(self._descriptor, 0, os.SEEK_CUR)
        os.lseek(self._descriptor, self._position, os.SEEK_SET)
        try:
            yield
        finally:
            self._position = os.lseek(self._descriptor, 0, os.SEEK_CUR)
            os.lseek(self._descriptor, outer, os.SEEK_SET)


@contextmanager
def _as_file(link: Link) -> Iterator[BinaryIO]:
    """The source itself if the link is all of it, and else a temporary file."""
    first = link.pieces[0]
    if isinstance(first, Span) and [*link.pieces] == [Span.whole(first.file)] and not link.size:
        yield first.file
        return
    with ExitStack() as stack:
        with temporary_room():
            stack.callback(discard, copy := tempfile.TemporaryFile())  # noqa: SIM115
            copy.writelines(blocks_of(link.pieces))
            copy.truncate(max(link.size, copy.tell()))
        yield cast(BinaryIO, copy)


def writable_rate(suffix: str, sample_rate: int, channels: int) -> int:
    """The rate at which such a sound is written. Only a lossy format takes another than its own."""
    writer = _WRITERS[suffix]
    if channels > writer.most_channels:
        raise SubbandError(
            f"{suffix} cannot hold {channels} channels, only {writer.most_channels}; write .wav."
        )
    if sample_rate in writer.rates:
        return sample_rate
    from subband._media.sound.resampling import can_resample

    rate = writer.rates[min(bisect(writer.rates, sample_rate), len(writer.rates) - 1)]
    if not (writer.subtype and can_resample(sample_rate, rate)):
        raise SubbandError(f"{suffix} cannot hold sound at {sample_rate} Hz; write .wav.")
    return rate


@contextmanager
def encoded(sound: Sound, suffix: str) -> Iterator[tuple[Span, list[str]]]:
    """A temporary FLAC, Ogg or MP3 file with no tags, and what it loses of the samples."""
    if sound.frames == 0:
        raise SubbandError(f"{suffix} cannot hold an empty sound; write .wav.")
    rate = writable_rate(suffix, sound.sample_rate, sound.channels)
    container, subtype, *_ = _WRITERS[suffix]
    if subtype:
        depth, losses = None, [LOST_DETAIL]
        if rate != sound.sample_rate:
            from subband._media.sound.resampling import resampled

            losses.append(f"the rate of {sound.sample_rate} Hz, which is resampled to {rate} Hz")
            sound = resampled(sound, rate)
    else:
        depth = 24 if sound.dtype.kind == "f" else min(8 * -(-sound.depth // 8), 24)
        subtype, losses = _FLAC_SUBTYPES[depth], []
        if sound.dtype.kind == "f":
            losses.append(f"the float samples, rounded to {depth} bits and clipped at full scale")
        elif depth < sound.depth:
            losses.append(f"{sound.depth - depth} of the {sound.depth} bits")
    with ExitStack() as stack:
        with temporary_room():
            file = stack.enter_context(tempfile.TemporaryFile())
            _write(sound, file.fileno(), suffix, container, subtype, depth)
        yield Span.whole(cast(BinaryIO, file)), losses


def _write(
    sound: Sound, descriptor: int, suffix: str, container: str, subtype: str, depth: int | None
) -> None:
    try:
        writer = soundfile.SoundFile(
            os.dup(descriptor), "w", sound.sample_rate, sound.channels, subtype, None, container
        )
    except (soundfile.LibsndfileError, OverflowError) as error:
        _check_disk(descriptor)
        raise SubbandError(
            f"{suffix} cannot hold {sound.channels} channels at {sound.sample_rate} Hz; write .wav."
        ) from error
    try:
        with writer:
            for block in sound.blocks():
                samples = _writable(block, depth)
                for start in range(0, len(samples), _WRITE_FRAMES):
                    writer.write(samples[start : start + _WRITE_FRAMES])
    except (soundfile.LibsndfileError, AssertionError) as error:  # soundfile asserts a full write.
        _check_disk(descriptor)
        raise SubbandError(f"{suffix} cannot hold this sound ({error}); write .wav.") from error
    _check_disk(descriptor)


def _writable(block: Samples, depth: int | None) -> Samples:
    if block.dtype.kind == "f" and depth is None:
        wide = block.astype(np.promote_types(block.dtype, np.float32), copy=False)
        return np.asarray(np.nan_to_num(wide).clip(-16, 16))
    return as_int32(block, depth or 32)


def _check_disk(descriptor: int) -> None:
    """libsndfile hides the cause of a failed write, or the failure too. One more byte shows it."""
    end = os.lseek(descriptor, 0, os.SEEK_END)
    os.write(descriptor, b"\0")
    os.ftruncate(descriptor, end)
