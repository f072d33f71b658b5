"""What theory says of a bank on a spectrum, beside the best that banks of its size can do."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, IntArray, Tree
from subband.design._banks.limits import MAX_KLT_BANDS
from subband.design._theory.allocation import allocate_bits
from subband.design._theory.criteria import Subbands
from subband.design._theory.properties import decibels, reconstruction_error
from subband.design._theory.spectrum import Spectrum

ALLOCATED_RATE = 2  # bits a sample
KEPT_SHARE = 0.25  # of the samples, for multiresolution
NOISE_DB = -20  # relative to the source, for denoising


@dataclass(frozen=True)
class Criteria:
    """In dB over the source's variance. Lower is better, but for the coding gain."""

    coding_gain_db: float = math.nan
    multiresolution_error_db: float = math.nan
    denoising_error_db: float = math.nan
    dmt_power_db: float = math.nan


@dataclass(frozen=True, eq=False)
class BankFigures:
    """`variances` are relative to the source's. `klt` and `pcfb` have as many equal bands."""

    bank: Criteria
    klt: Criteria
    pcfb: Criteria
    gain_limit_db: float
    reconstruction_error_db: float
    variances: FloatArray
    decimation: IntArray
    allocated_bits: FloatArray


def bank_figures(bank: Bank | Tree, spectrum: Spectrum) -> BankFigures:
    bands = Subbands.of(bank, spectrum)
    return BankFigures(
        _criteria(bands),
        *_references(spectrum, len(bands.variances)),
        spectrum.gain_limit_db,
        decibels(reconstruction_error(bank, spectrum)),
        bands.variances / spectrum.variance,
        bands.decimation,
        allocate_bits(bands.variances, ALLOCATED_RATE, bands.decimation, bands.synthesis_energy),
    )


@lru_cache(maxsize=8)
def _references(spectrum: Spectrum, bands: int) -> tuple[Criteria, Criteria]:
    klt = _criteria(Subbands.of_klt(spectrum, bands)) if bands <= MAX_KLT_BANDS else Criteria()
    return klt, _criteria(Subbands.of_pcfb(spectrum, bands))


def _criteria(bands: Subbands) -> Criteria:
    shares, energies = bands.multiresolution()
    kept = float(np.interp(KEPT_SHARE, [0, *shares], [0, *energies]))
    variance = bands.source_variance
    return Criteria(
        bands.coding_gain_db(),
        decibels(1 - kept),
        decibels(bands.denoising_error(variance * 10 ** (NOISE_DB / 10)) / variance),
        decibels(bands.dmt_power() / variance),
    )
