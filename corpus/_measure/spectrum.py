"""What a file is, apart from any coder: its spectrum, and the coding gain of each bank on it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from subband._transform.bands import analyze
from subband.corpus._measure.own_codec import bank_digest, codec_version
from subband.corpus._measure.sources import CorpusItem
from subband.design._banks.bank import Bank, FloatArray, Tree, as_tree
from subband.design._theory.allocation import coding_gain_db
from subband.design._theory.criteria import span
from subband.design._theory.spectrum import Spectrum

# Sound is measured over as many lags as the longest filter has taps, within these bounds.
_FEWEST_LAGS, _MOST_LAGS = 256, 4096


@dataclass(frozen=True)
class SpectrumTask:
    """Measures one file's autocorrelation, and the coding gain of each bank on it."""

    source: CorpusItem
    banks: Mapping[str, Bank | Tree]

    def cache_key(self) -> list[object]:
        """The file's name is part of it, since the reader's warnings may hold that."""
        banks = {name: bank_digest(bank) for name, bank in self.banks.items()}
        return ["spectrum", self.source.name, self.source.medium, codec_version(), banks]

    def run(self) -> dict[str, Any]:
        """`lags` is the autocorrelation, which a constant file lacks."""
        signal = self.source.load()
        if not self.banks:
            return {"samples": signal.samples.size, "lags": [], "gains": {}}
        planes = signal.planes()
        longest = max(span(as_tree(bank)) for bank in self.banks.values())
        count = int(np.clip(longest * (signal.medium == "audio"), _FEWEST_LAGS, _MOST_LAGS))
        varies = any(np.ptp(plane) for plane in planes)
        return {
            "samples": signal.samples.size,
            "lags": Spectrum.from_signals(planes, count).lags.tolist() if varies else [],
            "gains": {name: _gain_db(planes, bank) for name, bank in self.banks.items() if varies},
        }


def pooled_spectrum(measured: Sequence[Mapping[str, Any]]) -> Spectrum | None:
    """That of all the files together, in which every sample counts alike."""
    varied = [file for file in measured if file["lags"]]
    if not varied:
        return None
    # A file whose rows are too short to measure has a white spectrum of two lags.
    lags = np.zeros(max(len(file["lags"]) for file in varied))
    for file in varied:
        lags[: len(file["lags"])] += file["samples"] * np.array(file["lags"])
    return Spectrum.from_autocorrelation(lags / sum(file["samples"] for file in varied))


def _gain_db(planes: Sequence[FloatArray], bank: Bank | Tree) -> float:
    """From the bands that the bank really makes of each channel, along all of its axes."""
    gains = []
    for plane in filter(np.ptp, planes):
        bands = analyze((plane - plane.mean()).astype(np.float32), bank, threads=1)
        powers = [np.square(band).mean(dtype=np.float64) for band in bands]
        variance = float(plane.var())
        gains.append(
            coding_gain_db(powers, bands.decimation, bands.weights, source_variance=variance)
        )
    return fmean(gains)
