"""What the encoder tells of a picture's stream."""

from __future__ import annotations

import math

import numpy as np

from subband._image.lossy_encoder import LossyEncoder, Trial
from subband._image.statistics import BandStatistics
from subband._values.report import Report


def make_report(size: int, encoder: LossyEncoder, trial: Trial | None) -> Report:
    """An exact stream's coding gain is that of the bank that a lossy one would have had."""
    source, bands = encoder.source, BandStatistics(encoder.analysis, encoder.options.threads)
    rows = source.pixels[:: 1 + source.pixels.size // (1 << 22)]
    variance = encoder.space.forward(rows).var(axis=(1, 2), dtype=np.float64).mean()
    return Report(
        bytes=size,
        psnr_db=source.psnr_db(trial.error or 0) if trial else math.inf,
        coding_gain_db=bands.coding_gain_db(float(variance)),
        bank=trial.part.tree.name if trial else "lifting",
        quantizer=trial.part.quantizer if trial else "none",
        bpp=8 * size / math.prod(source.shape),
        bands=bands.reports(trial.part, trial.bits, encoder.space.unit) if trial else (),
    )
