"""How many bits one rate-distortion curve saves over another, and how sure a mean of that is."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subband.design._banks.bank import FloatArray
from subband.design._errors import SubbandError

_RESAMPLES = 2000
_CONFIDENCE = 0.95
# A stream may fall 2% short of its target rate, so a curve counts as reaching this much further.
_REACH = math.log(1.03)


def bd_rate(
    rates: ArrayLike,
    scores: ArrayLike,
    anchor_rates: ArrayLike,
    anchor_scores: ArrayLike,
    *,
    ceiling: float = math.inf,
) -> float | None:
    """Bjøntegaard's mean change in size at equal score.

    Log rate is interpolated over the score with PCHIP, and averaged over the range that both
    curves cover.

    Parameters
    ----------
    rates, scores : array_like
        The points of one codec's curve.
    anchor_rates, anchor_scores : array_like
        Those of the codec that it is held against.
    ceiling : float
        Higher scores do not count.

    Returns
    -------
    float or None
        In percent; negative is smaller. None if the curves do not overlap.

    Examples
    --------
    >>> round(bd_rate([0.8, 1.6], [30, 35], [1, 2], [30, 35]), 6)
    -20.0
    """
    ours, anchor = log_rate_curve(rates, scores), log_rate_curve(anchor_rates, anchor_scores)
    if not (ours and anchor):
        return None
    low, high = max(ours.x[0], anchor.x[0]), min(ours.x[-1], anchor.x[-1], ceiling)
    if high <= low:
        return None
    return 100 * math.expm1(
        (ours.integrate(low, high) - anchor.integrate(low, high)) / (high - low)
    )


def log_rate_curve(rates: ArrayLike, scores: ArrayLike) -> Any:
    """Log rate as a function of the score, and NaN past its ends. One point gives None."""
    from scipy.interpolate import PchipInterpolator

    log_rate, score = _frontier(rates, scores)
    return PchipInterpolator(score, log_rate, extrapolate=False) if len(score) > 1 else None


def scores_at(rates: ArrayLike, scores: ArrayLike, wanted: ArrayLike) -> FloatArray:
    """A curve's score at each wanted rate, and NaN where the curve does not reach."""
    from scipy.interpolate import PchipInterpolator

    log_rate, score = _frontier(rates, scores)
    where = np.log(np.asarray(wanted, np.float64))
    if not len(score):
        return np.full(where.shape, np.nan)
    found = PchipInterpolator(log_rate, score)(where) if len(score) > 1 else score[0]
    reached = (log_rate[0] - _REACH <= where) & (where <= log_rate[-1] + _REACH)
    return np.where(reached, found, np.nan)


def bootstrap_interval(values: ArrayLike) -> tuple[float, float] | None:
    """A 95% percentile interval for the mean. One value gives none."""
    sample = np.asarray(values, np.float64)
    if len(sample) < 2:
        return None
    rng = np.random.default_rng(0)
    means = [rng.choice(sample, len(sample)).mean() for _ in range(_RESAMPLES)]
    low, high = np.quantile(means, [(1 - _CONFIDENCE) / 2, (1 + _CONFIDENCE) / 2])
    return float(low), float(high)


def _frontier(rates: ArrayLike, scores: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Log rates and scores of the finite points that no other point beats in both."""
    rate, score = np.asarray(rates, np.float64), np.asarray(scores, np.float64)
    if rate.ndim != 1 or rate.shape != score.shape or (rate <= 0).any():
        raise SubbandError("A curve needs one score for each rate, and rates above zero.")
    finite = np.isfinite(rate) & np.isfinite(score)
    order = np.lexsort((-score[finite], rate[finite]))
    rate, score = rate[finite][order], score[finite][order]
    better = np.diff(np.maximum.accumulate(score), prepend=-np.inf) > 0
    return np.log(rate[better]), score[better]
