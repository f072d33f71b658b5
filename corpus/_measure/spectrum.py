"""What a file is, apart from any coder: its spectrum, and the coding gain of each bank on it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from subband._transform.bank_choice import in_order, with_edges
from subband._transform.gain import measured_gain_db
from subband.corpus._measure.own_codec import bank_digest, codec_version
from subband.corpus._measure.signal import Medium
from subband.corpus._measure.sources import CorpusItem
from subband.design._banks.bank import Bank, Tree, as_tree, spelling
from subband.design._banks.pyramid import ARRAY_DECIMATION, PICTURE_DECIMATION, pyramid
from subband.design._theory.criteria import span
from subband.design._theory.spectrum import Spectrum, pooled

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
        figures = {
            "samples": signal.samples.size,
            "length": max(signal.samples.shape[: None if signal.is_array else 2]),
            "depth": signal.depth if signal.samples.dtype.kind != "f" else None,
        }
        planes = list(filter(np.ptp, signal.planes())) if self.banks else []
        if not planes:
            return figures | {"lags": [], "gains": {}}
        longest = max(span(as_tree(bank)) for bank in self.banks.values())
        count = int(np.clip(longest * (signal.medium == "audio"), _FEWEST_LAGS, _MOST_LAGS))
        axes, gains = tuple(range(1, planes[0].ndim + 1)), {}
        for name, bank in self.banks.items():
            tree = as_tree(as_coded(bank, signal.medium, figures["length"] or 1, self.as_given))
            tree = tree if signal.medium == "audio" else with_edges(tree)
            gains[name] = fmean(measured_gain_db(plane[None], tree, axes) for plane in planes)
        lags = Spectrum.from_signals(signal.valid_planes(), count).lags
        return figures | {"lags": lags.tolist(), "gains": gains}


def as_coded(bank: Bank | Tree, medium: Medium, length: int, as_given: bool) -> Bank | Tree:
    """With the levels that the coder adds, where the longest axis has that length."""
    if as_given or medium == "audio":
        return bank
    tree = in_order(as_tree(bank))
    tree = pyramid(tree, length, PICTURE_DECIMATION if medium == "image" else ARRAY_DECIMATION)
    return bank if spelling(tree) == spelling(in_order(as_tree(bank))) else tree


def pooled_spectrum(measured: Sequence[Mapping[str, Any]]) -> Spectrum | None:
    """That of all the files together, in which every sample counts alike."""
    varied = [file for file in measured if file["lags"]]
    if not varied:
        return None
    counts = np.array([file["samples"] for file in varied])
    parts = [Spectrum.from_autocorrelation(file["lags"]) for file in varied]
    return pooled(parts, counts / counts.sum())
