"""What needs no coder: a file's spectrum, and what theory says of each bank and its ideals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import fmean
from typing import Any

import numpy as np

from subband._transform.bank_choice import in_order, with_edges
from subband._transform.gain import measured_gain_db
from subband.corpus._measure.own_codec import bank_digest, codec_version
from subband.corpus._measure.signal import Medium
from subband.corpus._measure.sources import CorpusItem
from subband.design._banks.bank import Bank, FloatArray, IntArray, Tree, as_tree
from subband.design._banks.limits import MAX_KLT_BANDS
from subband.design._banks.pyramid import ARRAY_DECIMATION, PICTURE_DECIMATION, pyramid
from subband.design._theory.allocation import allocate_bits
from subband.design._theory.criteria import Subbands, span
from subband.design._theory.properties import decibels, reconstruction_error
from subband.design._theory.spectrum import Spectrum, pooled

ALLOCATED_RATE = 2  # bits a sample
KEPT_SHARE = 0.25  # of the samples, for multiresolution
NOISE_DB = -20  # relative to the source, for denoising
# Sound is measured over as many lags as the longest filter has taps, within these bounds.
_FEWEST_LAGS, _MOST_LAGS = 256, 4096


@dataclass(frozen=True)
class SpectrumTask:
    """Measures one file's autocorrelation, and the coding gain of each bank on it."""

    source: CorpusItem
    banks: Mapping[str, Bank | Tree]
    as_given: bool = False

    def cache_key(self) -> list[object]:
        """The file's name is part of it, since the reader's warnings may hold that."""
        banks = {name: bank_digest(bank) for name, bank in self.banks.items()}
        source = self.source
        return ["spectrum", source.name, source.medium, codec_version(), banks, self.as_given]

    def run(self) -> dict[str, Any]:
        """`lags` is the autocorrelation, which a constant file lacks."""
        signal = self.source.load()
        length = max(signal.samples.shape[: None if signal.is_array else 2])
        figures = {
            "samples": signal.samples.size,
            "length": length,
            "depth": signal.depth if signal.samples.dtype.kind != "f" else None,
        }
        # A picture of one row has bands along that row only.
        planes = [plane.squeeze() for plane in signal.planes() if self.banks and np.ptp(plane)]
        if not planes:
            return figures | {"lags": [], "gains": {}}
        longest = max(span(as_tree(bank)) for bank in self.banks.values())
        count = int(np.clip(longest * (signal.medium == "audio"), _FEWEST_LAGS, _MOST_LAGS))
        axes, gains = tuple(range(1, planes[0].ndim + 1)), {}
        for name, bank in self.banks.items():
            tree = as_tree(as_coded(bank, signal.medium, length, self.as_given))
            tree = tree if signal.medium == "audio" else with_edges(tree)
            gains[name] = fmean(measured_gain_db(plane[None], tree, axes) for plane in planes)
        lags = Spectrum.from_signals(signal.valid_planes(), count).lags
        return figures | {"lags": lags.tolist(), "gains": gains}


def as_coded(bank: Bank | Tree, medium: Medium, length: int, as_given: bool) -> Bank | Tree:
    """With the levels that the coder adds, where the longest axis has that length."""
    if as_given or medium == "audio":
        return bank
    given = in_order(as_tree(bank))
    tree = pyramid(given, length, PICTURE_DECIMATION if medium == "image" else ARRAY_DECIMATION)
    return bank if tree.bands == given.bands else tree


def pooled_spectrum(measured: Sequence[Mapping[str, Any]]) -> Spectrum | None:
    """That of all the files together, in which every sample counts alike."""
    varied = [file for file in measured if file["lags"]]
    if not varied:
        return None
    counts = np.array([file["samples"] for file in varied])
    parts = [Spectrum.from_autocorrelation(file["lags"]) for file in varied]
    return pooled(parts, counts / counts.sum())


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
