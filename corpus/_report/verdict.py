"""What a study found, in a few sentences."""

from __future__ import annotations

import math
from itertools import islice

from subband.corpus._measure.own_codec import OwnCodec
from subband.corpus._measure.peer import Peer
from subband.corpus._measure.signal import RATE_UNITS
from subband.corpus._run.results import Comparison, Section

_MOST_NAMED = 3


def heading(section: Section) -> str:
    count = len(section.sources)
    return f"{count} {section.medium.replace('audio', 'recording')}{'s' * (count != 1)}"


def verdict(section: Section) -> list[str]:
    """The best bank against each peer, and each other bank against the first.

    With one codec or one rate there is no BD-rate, and the scores stand in for it.
    """
    metric, ours = section.metrics[0].name, [codec.name for codec in section.ours]
    if not ours:
        return []
    if len(section.plan.rates) < 2 or not section.anchors:
        return [_score_sentence(section, codec) for codec in section.lossy]
    among_banks = [section.comparisons[name, ours[0], metric] for name in ours[1:]]
    savings = {ours[0]: 0.0} | {c.codec.name: c.mean for c in among_banks if c.mean is not None}
    best = min(savings, key=savings.__getitem__)
    peers = [anchor.name for anchor in section.anchors if anchor.name not in ours]
    against_peers = [section.comparisons[best, peer, metric] for peer in peers]
    among_banks.sort(key=lambda comparison: savings.get(comparison.codec.name, math.inf))
    return [
        _sentence(comparison) + _outliers(comparison)
        for comparison in (*against_peers, *among_banks)
    ]


def caveat(section: Section) -> str:
    """A warning, where the verdict's metric is not what the peers were built for."""
    peers = [codec for codec in section.lossy if not isinstance(codec, OwnCodec)]
    if section.metrics[0].name == "snr" and peers:
        return (
            "SNR counts squared error, which these peers give up on purpose to sound better, so it "
            "does not say which sounds best. For that, measure with --metric visqol."
        )
    by_eye = [peer.title for peer in peers if peer.name in ("jpeg", "jxl")]
    if section.metrics[0].name == "psnr" and by_eye:
        return (
            f"{' and '.join(by_eye)} aim{'s' * (len(by_eye) == 1)} at the eye and not at PSNR. "
            "For a verdict nearer to what people see, measure with --metric ssimulacra2."
        )
    return ""


def _score_sentence(section: Section, codec: Peer) -> str:
    metric, middle = section.metrics[0], len(section.plan.rates) // 2
    score = section.mean_scores(codec, metric)[middle]
    rate = f"{section.plan.rates[middle]:g} {RATE_UNITS[section.medium]}"
    if math.isnan(score):
        return f"{codec.title} has no mean {metric.title} at {rate}."
    figure = f"{score:.{metric.digits}f} {metric.unit}".rstrip()
    return f"{codec.title} reaches a mean {metric.title} of {figure} at {rate}."


def _outliers(comparison: Comparison) -> str:
    if not (far := comparison.outliers):
        return ""
    named = ", ".join(f"{name} ({value:+.0f}%)" for name, value in islice(far.items(), _MOST_NAMED))
    more = f" and {len(far) - _MOST_NAMED} more" * (len(far) > _MOST_NAMED)
    rest = (sum(comparison.values) - sum(far.values())) / (len(comparison.values) - len(far))
    return f" Without the outlier{'s' * (len(far) > 1)} {named}{more}, the size is {rest:+.1f}%."


def _sentence(comparison: Comparison) -> str:
    codec, anchor, mean = comparison.codec.title, comparison.anchor.title, comparison.mean
    metric, counted, total = comparison.metric.title, len(comparison.values), len(comparison.files)
    if not total:
        return f"{codec} and {anchor} have no file in common."
    if mean is None:
        return f"The {metric} curves of {codec} and {anchor} do not overlap."
    low, high = comparison.interval or (mean, mean)
    where = f", on the {counted} of {total} files whose curves overlap" if counted < total else ""
    if low <= 0 <= high or abs(mean) < 0.05:
        size = f"{mean:+.1f}% in size"
        return f"{codec} does not clearly differ from {anchor} in {metric} ({size}){where}."
    change = f"{abs(mean):.1f}% {'fewer' if mean < 0 else 'more'}"
    return f"{codec} needs {change} bits than {anchor} for the same {metric}{where}."
