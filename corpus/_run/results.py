"""The curves that a study measured, and what follows from them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from statistics import fmean

import numpy as np

from subband.corpus._measure.bd_rate import bd_rate, bootstrap_interval, scores_at
from subband.corpus._measure.metrics import METRICS, Metric
from subband.corpus._measure.own_codec import OwnCodec
from subband.corpus._measure.peer import Peer
from subband.corpus._measure.signal import Medium
from subband.corpus._measure.sources import CorpusItem, Remark
from subband.corpus._measure.sweep import Curve
from subband.corpus._measure.theory import BankFigures, as_coded, bank_figures
from subband.corpus._run.study import Plan
from subband.design._banks.bank import Bank, FloatArray, Tree
from subband.design._theory.spectrum import Spectrum

# Among so many files or more, outliers lie this many median deviations from the median, and move
# the mean size by this share.
_FEWEST_FILES, _FAR, _NOTICEABLE_SHIFT = 3, 6.0, 0.02


@dataclass(frozen=True)
class Comparison:
    """BD-rates in percent. A file whose two curves do not overlap has None, and is left out."""

    codec: Peer
    anchor: Peer
    metric: Metric
    files: Mapping[str, float | None]

    @cached_property
    def values(self) -> list[float]:
        return [value for value in self.files.values() if value is not None]

    @property
    def mean(self) -> float | None:
        return fmean(self.values) if self.values else None

    @cached_property
    def outliers(self) -> dict[str, float]:
        """The few files, if any, that lie so far from the rest that they decide the mean."""
        known = {name: value for name, value in self.files.items() if value is not None}
        if len(known) < _FEWEST_FILES:
            return {}
        # In the logarithm, so that the reverse comparison has the same ones.
        offsets = np.log1p(np.array(self.values) / 100)
        offsets -= np.median(offsets)
        is_far = abs(offsets) > _FAR * np.median(abs(offsets))
        if not is_far.any() or abs(offsets[is_far]).sum() < _NOTICEABLE_SHIFT * len(offsets):
            return {}
        return dict(compress(known.items(), is_far))

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        return bootstrap_interval(self.values)


@dataclass(frozen=True, eq=False)
class Section:
    """The files of one medium. `curves` and `gains_db` go by a codec's name, then by a file's.

    `depths` are each file's bits a sample, or None for floats. `length` is that of the longest
    axis, in the median file.
    """

    plan: Plan
    sources: tuple[CorpusItem, ...]
    curves: Mapping[str, Mapping[str, Curve]]
    gains_db: Mapping[str, Mapping[str, float]]
    spectrum: Spectrum | None
    depths: Mapping[str, int | None]
    length: int

    @property
    def medium(self) -> Medium:
        return self.plan.medium

    @property
    def metrics(self) -> list[Metric]:
        return [METRICS[name] for name in self.plan.metrics]

    @property
    def codecs(self) -> list[Peer]:
        """Those that coded at least one file."""
        return [codec for codec in self.plan.codecs if self.curves[codec.name]]

    @property
    def lossy(self) -> list[Peer]:
        return [codec for codec in self.codecs if not codec.lossless]

    @property
    def ours(self) -> list[OwnCodec]:
        return [codec for codec in self.lossy if isinstance(codec, OwnCodec)]

    @property
    def anchors(self) -> list[Peer]:
        """What the others are held against: each peer, and the first of several banks."""
        peers = [codec for codec in self.lossy if not isinstance(codec, OwnCodec)]
        return [*peers, self.ours[0]] if len(self.ours) > 1 else [*peers]

    @cached_property
    def trees(self) -> dict[str, Bank | Tree]:
        """Each bank as it codes the median file. The `figures` are of these."""
        plan = self.plan
        return {
            name: as_coded(bank, plan.medium, self.length, plan.as_given)
            for name, bank in plan.banks.items()
        }

    @cached_property
    def figures(self) -> dict[str, BankFigures]:
        if self.spectrum is None:
            return {}
        return {name: bank_figures(bank, self.spectrum) for name, bank in self.trees.items()}

    @cached_property
    def comparisons(self) -> dict[tuple[str, str, str], Comparison]:
        """By the names of the codec, the anchor and the metric."""
        return {
            (codec.name, anchor.name, metric.name): self._compare(codec, anchor, metric)
            for metric in self.metrics
            for codec in self.lossy
            for anchor in self.anchors
            if codec is not anchor
        }

    def common_files(self, metric: Metric) -> list[str]:
        """Those for which every lossy codec has a finite score, so that their means compare."""
        return [
            source.name
            for source in self.sources
            if all(self._finite(codec, source.name, metric) for codec in self.lossy)
        ]

    def mean_scores(self, codec: Peer, metric: Metric, rates: Sequence[float] = ()) -> FloatArray:
        """The common files' mean score at each of `rates`, which default to the plan's.

        A file that the codec cannot spend so much on counts with its best score. The mean is NaN
        where that holds for most files, and where any file cannot be made so small.
        """
        wanted = np.array(rates or self.plan.rates)
        total, held = np.zeros(len(wanted)), np.zeros(len(wanted))
        files = self.common_files(metric)
        for name in files:
            spent, scores = _axes(self._finite(codec, name, metric), metric)
            found = scores_at(spent, scores, wanted)
            beyond = np.isnan(found) & (wanted > spent[0])
            total += np.where(beyond, max(scores), found)
            held += beyond
        return np.where(2 * held < len(files), total / max(len(files), 1), np.nan)

    def lossless_rates(self) -> dict[str, float]:
        """Each lossless codec's mean rate, over the files that all of them coded."""
        curves = {codec.name: self.curves[codec.name] for codec in self.codecs if codec.lossless}
        common = [s.name for s in self.sources if all(s.name in each for each in curves.values())]
        return {
            name: fmean(each[file][0].rate for file in common)
            for name, each in curves.items()
            if common
        }

    def _finite(self, codec: Peer, file: str, metric: Metric) -> Curve:
        curve = self.curves[codec.name].get(file, ())
        return tuple(point for point in curve if math.isfinite(point.scores[metric.name]))

    def _compare(self, codec: Peer, anchor: Peer, metric: Metric) -> Comparison:
        def ceiling(depth: int | None) -> float:
            """The metric's is that of 8 bits, and rounding falls by 6 dB with each further one."""
            return metric.ceiling + (6 * (depth - 8) if depth else math.inf)

        files = {
            name: bd_rate(
                *_axes(curve, metric), *_axes(other, metric), ceiling=ceiling(self.depths[name])
            )
            for name, curve in self.curves[codec.name].items()
            if (other := self.curves[anchor.name].get(name))
        }
        return Comparison(codec, anchor, metric, files)


@dataclass(frozen=True)
class Results:
    """`failures` are work that was not done, and `notes` what was left out or assumed."""

    sections: tuple[Section, ...]
    failures: tuple[Remark, ...] = ()
    notes: tuple[Remark, ...] = ()
    missing: tuple[str, ...] = ()


def _axes(curve: Curve, metric: Metric) -> tuple[list[float], list[float]]:
    return [point.rate for point in curve], [point.scores[metric.name] for point in curve]
