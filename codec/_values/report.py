"""What the encoder measured."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class BandReport:
    """One band. `allocated_bits` and `spent_bits` are per sample of the band."""

    name: str
    samples: int
    variance: float
    allocated_bits: float
    step: float
    spent_bits: float


@dataclass(frozen=True)
class Report:
    """The outcome of one encode. `psnr_db` is infinite where the samples come back exactly.

    A picture has `bpp` and a sound `kbps`. Both count the whole stream.
    """

    bytes: int
    psnr_db: float
    coding_gain_db: float
    bank: str
    quantizer: str
    bpp: float | None = None
    kbps: float | None = None
    seconds: float = 0.0
    bands: tuple[BandReport, ...] = ()
