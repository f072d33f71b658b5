"""Between a sound's own samples and the codec's floats, and from its blocks to chunks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from subband._audio.header import Header, Place
from subband._kernels.types import Floats
from subband._values.signals import Samples, Sound

_EXCERPT_PARTS = 32
_EXCERPT_PART_SAMPLES = 1 << 17


def full_scale(dtype: np.dtype[Any]) -> float:
    return 1.0 if dtype.kind == "f" else float(2 ** (8 * dtype.itemsize - 1))


def silence_of(dtype: np.dtype[Any]) -> int:
    return 1 << (8 * dtype.itemsize - 1) if dtype.kind == "u" else 0


def to_floats(samples: Samples, exponent: int) -> Floats:
    """From (frames, channels) to (channels, frames), in units of 2**exponent of full scale."""
    wide = samples.itemsize > 2 and (samples.dtype != np.int32 or exponent)
    planes: Samples = samples.T.astype(np.float64 if wide or exponent else np.float32, order="C")
    if silence_of(samples.dtype):
        planes -= silence_of(samples.dtype)
    planes *= 2.0**-exponent / full_scale(samples.dtype)
    return planes.astype(np.float32, copy=False)


def from_floats(planes: Floats, header: Header) -> Samples:
    """The inverse of `to_floats`, rounded to the depth. Overshoot clips, and NaN is silence."""
    dtype = header.dtype
    whole = dtype.kind != "f"
    highest = 2.0 ** (header.depth - 1) - 1 if whole else float(np.finfo(dtype).max)
    narrow = whole and header.depth <= 24 and not header.exponent
    with np.errstate(all="ignore"):
        gain = 2.0**header.exponent * (highest + 1 if whole else 1)
        values: Samples = np.multiply(planes, gain, dtype=np.float32 if narrow else np.float64)
    np.clip(values, -highest - whole, highest, out=values)
    if np.isnan(values.min(initial=0)):
        values[np.isnan(values)] = 0
    if whole:
        np.rint(values, out=values)
        if spare_bits := 8 * dtype.itemsize - header.depth:
            values *= 2.0**spare_bits
        if silence_of(dtype):
            values += silence_of(dtype)
    samples = np.empty(planes.shape[::-1], dtype)
    for channel, plane in enumerate(values):
        samples[:, channel] = plane
    return samples


@dataclass(frozen=True, eq=False)
class Segment:
    """The samples of one chunk, with `margin` frames on either side.

    The sound goes on for `after` frames of the later margin. Past its ends lies silence.
    """

    place: Place
    after: int
    margin: int
    padded: Samples

    @property
    def samples(self) -> Samples:
        return self.padded[self.margin : self.margin + self.place.frames]

    @property
    def within_sound(self) -> slice:
        """The part of `padded` that is not past the sound's ends."""
        start = 0 if self.place.number else self.margin
        return slice(start, self.margin + self.place.frames + self.after)


def segments(sound: Sound, chunk_frames: int, period: int, margin: int) -> Iterator[Segment]:
    """The last segment is padded to a whole `period`."""
    blocks = sound.blocks()
    held = [_silence(sound, margin)]
    ahead = number = 0
    while True:
        while ahead <= chunk_frames + margin and (block := next(blocks, None)) is not None:
            held.append(block)
            ahead += len(block)
        if not ahead:
            return
        frames = min(ahead, chunk_frames)
        wanted = frames + -frames % period + margin
        padded = _take([*held, _silence(sound, max(wanted - ahead, 0))], margin + wanted)
        place = Place(number, frames, frames == ahead, number * sound.channels)
        yield Segment(place, min(ahead - frames, margin), margin, padded)
        held, ahead, number = _drop(held, frames), ahead - frames, number + 1


def _silence(sound: Sound, frames: int) -> Samples:
    return np.full((frames, sound.channels), silence_of(sound.dtype), sound.dtype)


def _take(blocks: list[Samples], frames: int) -> Samples:
    parts = []
    for block in blocks:
        parts.append(block[:frames])
        frames -= len(parts[-1])
    return np.concatenate(parts)


def _drop(blocks: list[Samples], frames: int) -> list[Samples]:
    rest = []
    for block in blocks:
        if frames < len(block):
            rest.append(block[frames:])
        frames = max(frames - len(block), 0)
    return rest


def excerpt(sound: Sound) -> list[Samples]:
    """Parts spread evenly over a sound of known length; all of it, if it is short."""
    frames = max(_EXCERPT_PART_SAMPLES // sound.channels, 1)
    count = -(-(sound.frames or 0) // frames)
    chosen = {(2 * n + 1) * count // (2 * _EXCERPT_PARTS) for n in range(_EXCERPT_PARTS)}
    return [part.samples for part in segments(sound, frames, 1, 0) if part.place.number in chosen]
