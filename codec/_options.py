"""What the caller asks of the encoder and the decoder."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

if TYPE_CHECKING:
    from subband.design._bank import Bank, Tree

Effort: TypeAlias = Literal["fast", "default", "best"]
Tune: TypeAlias = Literal["psnr", "perceptual"]
Quantizer: TypeAlias = Literal["trellis", "deadzone", "lloyd-max"]

# Called with the work done so far and the whole of it, where that is known.
Progress: TypeAlias = Callable[[int, int | None], None]


@dataclass(frozen=True)
class EncodeOptions:
    """At most one target is set. None leaves a choice to the medium and the effort."""

    quality: float | None = None
    bpp: float | None = None
    kbps: float | None = None
    size: int | None = None
    psnr: float | None = None
    lossless: bool = False
    bank: str | Bank | Tree = "auto"
    effort: Effort = "default"
    tune: Tune | None = None
    quantizer: Quantizer | None = None
    threads: int | None = None
    progress: Progress | None = None


@dataclass(frozen=True)
class DecodeOptions:
    """`reduce` halves each side that many times. `region` is x, y, width, height at full size."""

    reduce: int = 0
    region: tuple[int, int, int, int] | None = None
    start: float | None = None
    duration: float | None = None
    salvage: bool = False
    max_samples: int = 2**30
    threads: int | None = None
    progress: Progress | None = None
