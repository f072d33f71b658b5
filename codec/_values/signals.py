"""Pictures, sounds and arrays, as the readers give them to the codec and get them back."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Samples: TypeAlias = NDArray[Any]
Colour: TypeAlias = Literal["grey", "rgb", "cmyk", "other"]
# Gives what an array of that shape and type is decoded into. That may lie in a file.
Allocator: TypeAlias = Callable[[tuple[int, ...], np.dtype[Any]], Any]

# A stream names its sample type by its place here.
SAMPLE_TYPES = (
    "uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64", "bool",
)  # fmt: skip
ARRAY_TYPES = (*SAMPLE_TYPES, "uint64", "int64", "complex64", "complex128")
MAX_AXES = 32
MAX_SAMPLE_RATE = 2**32 - 1
MAX_SOUND_CHANNELS = 1024


@dataclass(frozen=True, eq=False)
class Picture:
    """Pixels of shape (H, W) or (H, W, C), in native byte order and with any strides.

    With `alpha`, the last channel is opacity, premultiplied only if the metadata says so. `depth`
    is the bits per sample that the source declares, so an integer picture's peak is 2**depth - 1.
    `dropped` names what else the source held, in short phrases such as "a gain map".
    """

    pixels: Samples
    colour: Colour
    alpha: bool
    depth: int
    metadata: Mapping[str, bytes] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Sound:
    """Sound of any length, read block by block.

    `blocks()` yields arrays of shape (any number of frames, channels) and type `dtype`. It starts
    over at each call. `frames` is None while the length is unknown, as on a pipe.

    Integer samples fill their type from the top, as libsndfile gives them: 24-bit sound is int32
    with `depth` 24 and eight zero bits below. Unsigned samples are centred on half their range.
    Full scale is half the type's range, and 1 for floats. `flat` marks a one-dimensional array.
    `dropped` is as for a picture.
    """

    blocks: Callable[[], Iterator[Samples]]
    sample_rate: int
    channels: int
    frames: int | None
    dtype: np.dtype[Any]
    depth: int
    flat: bool = False
    metadata: Mapping[str, bytes] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()

    def count_frames(self) -> int:
        """A sound of unknown length is read through for it."""
        return sum(map(len, self.blocks())) if self.frames is None else self.frames

    @property
    def step(self) -> int:
        """What the lowest of its `depth` bits is worth in its type: 256 for 24-bit sound."""
        return 1 if self.dtype.kind == "f" else 1 << max(8 * self.dtype.itemsize - self.depth, 0)


@dataclass(frozen=True)
class PictureRole:
    """The fields of a picture that is coded as an array."""

    colour: Colour
    alpha: bool
    depth: int
    medium: ClassVar[str] = "image"


@dataclass(frozen=True)
class SoundRole:
    """The fields of a sound that is coded as an array."""

    sample_rate: int
    depth: int
    medium: ClassVar[str] = "audio"


@dataclass(frozen=True, eq=False)
class Array:
    """`samples` have any shape and byte order, and may be masked.

    They may be in a file: only their `shape`, their `dtype` and boxes of them are asked for. An
    array `is_bare` if its source does not say what it is, so that it may be a picture or a sound.
    """

    samples: Any
    metadata: Mapping[str, bytes] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()
    role: PictureRole | SoundRole | None = None
    is_bare: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.samples.shape)


Signal: TypeAlias = Picture | Sound | Array


def medium_of(signal: Signal) -> Literal["image", "audio", "array"]:
    if isinstance(signal, Picture):
        return "image"
    return "audio" if isinstance(signal, Sound) else "array"
