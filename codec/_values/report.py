"""What the encoder measured."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class BandReport:
    """One band. `allocated_bits` and `spent_bits` are per sample of the band.

    `steered` says that the coder followed `allocated_bits`, as a fixed-rate quantizer does.
    Otherwise they are the theory's figure at the rate that was spent, and `step` steered it.
    `distortion` is the band's measured part of the mean squared error, `rmse` squared. An error in
    the band counts `weight` times, which is the energy of its synthesis filter.
    """

    name: str
    samples: int
    variance: float
    allocated_bits: float
    step: float
    spent_bits: float
    steered: bool = False
    distortion: float = 0.0
    weight: float = 1.0


@dataclass(frozen=True)
class Report:
    """The outcome of one encode. `psnr_db` is infinite where the samples come back exactly.

    A picture has `bpp` and a sound `kbps`. Both count the whole stream. `coding_gain_db` is 0
    where there are no `bands` to measure it on. `rmse` and `max_error` are in the samples' units.
    `visible_psnr_db` is there if nothing was spent on clear pixels, and leaves those out.
    `input_bytes` is the size of the source file, and `original` its suffix if the stream can give
    it back byte for byte. `coder` is the container and its mode, such as "image/screen".
    `bank` is the name that was given, and `tree` spells every bank that was used.
    `predicted_psnr_db` is what the theory gives for Gaussian `bands` of those variances at that
    rate.
    If it is `stable`, coding the result again changes nothing. With `relative_error`, each sample
    is within that share of itself, or within `error_floor` where that is larger.
    Sound that does not fill its type, as 24 bits do not fill int32, also has its errors in
    steps of its own lowest bit: `rmse_steps` and `max_error_steps`.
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
    rmse: float | None = None
    max_error: float | None = None
    visible_psnr_db: float | None = None
    input_bytes: int | None = None
    original: str | None = None
    coder: str = ""
    tree: str = ""
    predicted_psnr_db: float | None = None
    stable: bool = False
    relative_error: float | None = None
    error_floor: float | None = None
    rmse_steps: float | None = None
    max_error_steps: float | None = None
