"""What a sweep expects of a codec."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from subband._values.signals import Samples
from subband.corpus._measure.signal import Medium, Signal


@dataclass(frozen=True)
class Peer(ABC):
    """A codec with one `parameter`, which trades size for quality.

    The `ladder` of its values runs from small files to large ones; a lossless peer has none.
    `below` and `above` carry on outward, for a file whose rates the ladder does not span.
    """

    name: str
    title: str
    options: Mapping[str, Any]
    parameter: str = ""
    ladder: tuple[float, ...] = ()
    below: tuple[float, ...] = ()
    above: tuple[float, ...] = ()
    medium: Medium = "image"

    @property
    def lossless(self) -> bool:
        return not self.ladder

    @property
    def settings(self) -> str:
        fixed = ", ".join(f"{name}={value!r}" for name, value in self.shown_options().items())
        steps = ", ".join(f"{value:g}" for value in self.ladder)
        return f"{fixed}; {self.parameter} {steps}" if steps else fixed

    def shown_options(self) -> Mapping[str, Any]:
        return self.options

    def options_at(self, setting: float) -> dict[str, Any]:
        return {**self.options, **({self.parameter: setting} if self.parameter else {})}

    def for_perception(self) -> Peer:
        """The same codec, as it does best under a perceptual metric."""
        return self

    @abstractmethod
    def version(self) -> str | None:
        """The libraries that do the coding, or None if they are not installed."""

    @abstractmethod
    def encode(self, signal: Signal, setting: float = 0) -> bytes:
        """A whole file, made on one thread."""

    @abstractmethod
    def decode(self, stream: bytes, like: Signal) -> Samples:
        """Samples in the shape of the original's, and in step with them."""
