"""What each audio format can hold, and samples in the types that writers take."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from subband._media.metadata import Tags
from subband._values.signals import Samples


@dataclass(frozen=True)
class SoundFormat:
    """`writer` is a module beside this one; `container` and `codec` are libsndfile's names."""

    writer: str
    container: str
    codec: str | None = None


@dataclass
class SoundHeader:
    """What a file says that libsndfile does not pass on.

    `complete` says that the file has no tags but these. `patches` are bytes to put at given
    offsets, in a copy of the file, for libsndfile to read it.
    """

    depth: int | None = None
    tags: Tags = field(default_factory=list)
    entries: dict[str, bytes] = field(default_factory=dict)
    complete: bool = False
    patches: dict[int, bytes] = field(default_factory=dict)


# The speaker masks that go without saying, by channel count.
PLAIN_SPEAKERS = {1: 0x4, 2: 0x3}

SOUND_FORMATS = {
    ".wav": SoundFormat("wav", "WAV"),
    ".flac": SoundFormat("flac", "FLAC"),
    ".aif": SoundFormat("sndfile", "AIFF"),
    ".aiff": SoundFormat("sndfile", "AIFF"),
    ".au": SoundFormat("sndfile", "AU"),
    ".caf": SoundFormat("sndfile", "CAF"),
    ".w64": SoundFormat("sndfile", "W64"),
    ".rf64": SoundFormat("wav", "RF64"),
    ".ogg": SoundFormat("sndfile", "OGG", "VORBIS"),
    ".opus": SoundFormat("sndfile", "OGG", "OPUS"),
    ".mp3": SoundFormat("sndfile", "MP3", "MPEG_LAYER_III"),
}


def as_int32(block: Samples, depth: int = 32) -> Samples:
    """Samples that fill int32 from the top, rounded and clipped to `depth` bits."""
    if block.dtype.kind == "f":
        half = 2.0 ** (depth - 1)
        whole = np.rint(np.nan_to_num(block.astype(np.float64)).clip(-1, 1) * half).clip(
            max=half - 1
        )
        return np.asarray(whole, np.int32) << (32 - depth)
    bits = 8 * block.itemsize
    wide = (block.astype(np.int64) - (block.dtype.kind == "u") * 2 ** (bits - 1)) << (32 - bits)
    if bits > depth:
        step = 1 << (32 - depth)
        wide = np.minimum(wide + step // 2, 2**31 - 1) & -step
    return np.asarray(wide, np.int32)
