"""The shape and type of what a kept file shows, so that `info` need not rebuild the file."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, get_args

from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.signals import ARRAY_TYPES, MAX_AXES, Colour, Picture, Signal, Sound

_MEDIA = (None, "image", "audio", "array")


@dataclass(frozen=True)
class Outline:
    """A picture's `shape` is rows, columns and channels, and a sound's frames and channels."""

    medium: str
    dtype: str
    shape: tuple[int, ...]
    depth: int
    colour: str = "other"
    alpha: bool = False
    sample_rate: int = 1

    @classmethod
    def of(cls, signal: Signal) -> Outline:
        if isinstance(signal, Picture):
            pixels = signal.pixels
            shape = *pixels.shape[:2], math.prod(pixels.shape[2:])
            return cls("image", pixels.dtype.name, shape, signal.depth, signal.colour, signal.alpha)
        if isinstance(signal, Sound):
            shape, rate = (signal.count_frames(), signal.channels), signal.sample_rate
            return cls("audio", signal.dtype.name, shape, signal.depth, sample_rate=rate)
        dtype = signal.samples.dtype
        return cls("array", dtype.name, tuple(signal.samples.shape), 8 * dtype.itemsize)

    @staticmethod
    def write(outline: Outline | None, writer: FieldWriter) -> None:
        writer.choice(outline.medium if outline else None, _MEDIA)
        if outline:
            writer.choice(outline.dtype, ARRAY_TYPES)
            for number in (len(outline.shape), *outline.shape, outline.depth):
                writer.uint(number)
            writer.choice(outline.colour, get_args(Colour))
            writer.uint(outline.alpha)
            writer.uint(outline.sample_rate)

    @classmethod
    def read(cls, reader: FieldReader) -> Outline | None:
        if (medium := reader.choice("medium", _MEDIA)) is None:
            return None
        dtype, axes = reader.choice("sample type", ARRAY_TYPES), reader.uint("axes", high=MAX_AXES)
        if axes != {"image": 3, "audio": 2}.get(medium, axes):
            raise malformed(f"its shape does not suit {medium}")
        return cls(
            medium,
            dtype,
            tuple(reader.uint("length") for _ in range(axes)),
            reader.uint("depth", 1, 128),
            reader.choice("colour space", get_args(Colour)),
            bool(reader.uint("alpha", high=1)),
            reader.uint("sample rate", 1),
        )

    def fits(self, signal: Signal) -> bool:
        other = Outline.of(signal)
        return (self.medium, self.dtype, self.shape) == (other.medium, other.dtype, other.shape)

    def described(self) -> dict[str, Any]:
        """With the keys of `info`."""
        own: dict[str, Any] = {"shape": list(self.shape)}
        if self.medium == "image":
            own = dict(zip(("height", "width", "channels"), self.shape, strict=True))
            own |= {"colour": self.colour, "alpha": self.alpha}
        elif self.medium == "audio":
            own = dict(zip(("frames", "channels"), self.shape, strict=True))
            own |= {"sample_rate": self.sample_rate, "tune": None}
        return {"medium": self.medium, **own, "dtype": self.dtype, "depth": self.depth}
