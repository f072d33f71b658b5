"""How many bits one rate-distortion curve saves over another, and how sure a mean of that is."""

from __future__ import annotations

import math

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
    from scipy.interpolate import PchipInterpolator

    curves = _frontier(rates, scores), _frontier(anchor_rates, anchor_scores)
    if any(len(score) < 2 for _, score in curves):
        return None
    low = max(score[0] for _, score in curves)
    high = min(ceiling, *(score[-1] for _, score in curves))
    if high <= low:
        return None
    ours, anchor = (PchipInterpolator(score, rate).integrate(low, high) for rate, score in curves)
    return 100 * math.expm1((ours - anchor) / (high - low))


def savings_by_score(
    rates: ArrayLike,
    scores: ArrayLike,
    anchor_rates: ArrayLike,
    anchor_scores: ArrayLike,
    wanted: FloatArray,
) -> FloatArray:
    """The change in size at each wanted score, in percent, and NaN where a curve does not reach."""
    from scipy.interpolate import PchipInterpolator

    curves = _frontier(rates, scores), _frontier(anchor_rates, anchor_scores)
    if any(len(score) < 2 for _, score in curves):
        return np.full(wanted.shape, np.nan)
    ours, anchor = (PchipInterpolator(x, y, extrapolate=False)(wanted) for y, x in curves)
    return np.asarray(100 * np.expm1(ours - anchor))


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
