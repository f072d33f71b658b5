"""One file through one codec at each of its rates: really coded, really decoded, then scored."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from subband._api.info import info
from subband.corpus._measure.metrics import METRICS
from subband.corpus._measure.own_codec import OwnCodec
from subband.corpus._measure.peer import Peer
from subband.corpus._measure.signal import RATE_UNITS, Signal
from subband.corpus._measure.sources import CorpusItem
from subband.design._errors import SubbandError, warn


@dataclass(frozen=True)
class Point:
    """One stream. `setting` is the codec's parameter, and `scores` go by the metrics' names.

    `tree` is that of our own codec.
    """

    setting: float
    bytes: int
    rate: float
    scores: Mapping[str, float]
    tree: str | None = None


Curve: TypeAlias = tuple[Point, ...]


@dataclass(frozen=True)
class Sweep:
    """`span` is the lowest and the highest rate that the curve should reach, if the codec can."""

    source: CorpusItem
    codec: Peer
    metrics: tuple[str, ...]
    span: tuple[float, float]

    def cache_key(self) -> list[object]:
        """All that the result depends on, beside the file."""
        codec = self.codec
        ladder = [codec.below, codec.ladder, codec.above, self.span]
        metrics = [[name, METRICS[name].version()] for name in self.metrics]
        return ["sweep", codec.medium, codec.version(), codec.settings, ladder, metrics]

    def run(self) -> list[dict[str, Any]]:
        """The fields of each point, by rising rate."""
        signal = self.source.load(quiet=True)
        points = self._measure(signal, self.codec.ladder or [0])
        if points:
            lowest, highest = (extreme(point.rate for point in points) for extreme in (min, max))
            if lowest > self.span[0]:
                points += self._measure(signal, self.codec.below, lambda r: r <= self.span[0])
            if highest < self.span[1]:
                points += self._measure(signal, self.codec.above, lambda r: r >= self.span[1])
        lossless = [point.rate for point in points if math.inf in point.scores.values()]
        if isinstance(self.codec, OwnCodec) and lossless and len(points) > 1:
            where = f"{min(lossless):.3g} {RATE_UNITS[signal.medium]}"
            warn(f"It is exact at {where}, so only lower rates count.")
        return [vars(point) for point in sorted(points, key=lambda point: point.rate)]

    def _measure(
        self,
        signal: Signal,
        settings: Iterable[float],
        far_enough: Callable[[float], bool] = lambda rate: False,
    ) -> list[Point]:
        """A refused setting, such as too low a rate, is a warning, unless we refuse them all."""
        points, refusals = [], []
        for setting in settings:
            try:
                stream = self.codec.encode(signal, setting)
            except SubbandError as refusal:
                refusals.append(refusal)
                continue
            decoded = self.codec.decode(stream, signal)
            scores = {name: METRICS[name].score(signal, decoded) for name in self.metrics}
            tree = info(stream)["tree"] if isinstance(self.codec, OwnCodec) else None
            points.append(Point(setting, len(stream), signal.rate(len(stream)), scores, tree))
            if far_enough(points[-1].rate):
                break
        if refusals and not points and isinstance(self.codec, OwnCodec):
            raise refusals[-1]
        for reason in refusals[-1:]:
            warn(str(reason))
        return points
