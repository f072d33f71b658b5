"""Filling the gaps in an array, so that a transform spends next to nothing on them.

The filling is harmonic: it has the least sum of squared differences between neighbours, with each
axis weighted by how smooth the data is along it. Cascadic multigrid approximates it: fill a
coarser copy, interpolate that, and relax by Gauss-Seidel.
"""

from __future__ import annotations

import numpy as np

from subband._kernels.jit import kernel
from subband._kernels.types import Doubles, Longs, Mask, Reals

# More sweeps, or a biharmonic filling, save under 2% of the bits.
_SWEEPS = 3
# An axis is halved only if its weight is at least this share of the largest (semi-coarsening).
_STRONG_SHARE = 0.3
_LEAST_WEIGHT = 1e-6
_PROBES = 1 << 13


def fill_gaps(samples: Reals, gaps: Mask) -> Reals:
    """A copy of float32 or float64 `samples` that runs smoothly through the `gaps`.

    `gaps` broadcasts to the samples, which may have any number of axes and must be finite outside
    them. The filling is made of means of those, and is zero if there are none.
    """
    gaps, filled = np.broadcast_to(gaps, samples.shape).copy(), samples.copy()
    np.copyto(filled, 0, where=gaps)
    if gaps.any() and not gaps.all():
        _fill(filled, gaps, _axis_weights(filled, gaps))
    return filled


def _axis_weights(samples: Reals, gaps: Mask) -> Reals:
    """The inverse square of the usual difference between neighbours along each axis."""
    places = np.random.default_rng(0).integers(samples.size, size=_PROBES)
    flat, is_gap, usual = samples.ravel(), gaps.ravel(), np.full(samples.ndim, np.inf)
    for axis, (length, stride) in enumerate(zip(samples.shape, _strides(samples), strict=True)):
        here = places[places // stride % length > 0]
        here = here[~(is_gap[here] | is_gap[here - stride])]
        if len(here):
            # A mean of roots, so that neither a few spikes nor flat parts decide.
            usual[axis] = np.sqrt(np.abs(flat[here] / 2 - flat[here - stride] / 2)).mean()
    with np.errstate(invalid="ignore"):
        shares = np.nan_to_num(usual.min() / usual, nan=1)
    return np.asarray(np.maximum(shares**4, _LEAST_WEIGHT))


def _fill(samples: Reals, gaps: Mask, weights: Reals) -> None:
    """In place. The gaps hold zeros at first."""
    weights = np.where(np.array(samples.shape) > 1, weights, 0)
    weights /= weights.max()
    halved = np.flatnonzero(weights >= _STRONG_SHARE).tolist()
    coarse, coarse_gaps = samples, gaps
    for axis in halved:
        coarse, coarse_gaps = _halve(coarse, coarse_gaps, axis)
    if coarse_gaps.any():
        _fill(coarse, coarse_gaps, np.where(weights >= _STRONG_SHARE, weights / 4, weights))
    for axis in reversed(halved):
        coarse = _double(coarse, axis, samples.shape[axis])
    np.copyto(samples, coarse, where=gaps)
    shape, place = np.array(samples.shape), np.empty(samples.ndim, np.int64)
    strides, shares = _strides(samples), weights / (2 * weights.sum())
    for _ in range(_SWEEPS):
        _relax(samples.ravel(), gaps.ravel(), shape, strides, shares, place)


def _halve(samples: Reals, gaps: Mask, axis: int) -> tuple[Reals, Mask]:
    """The mean of each pair along an axis, which is a gap only if both are."""
    before, pairs = (slice(None),) * axis, samples.shape[axis] // 2
    even, odd, paired = ((*before, s) for s in (np.s_[::2], np.s_[1::2], np.s_[:pairs]))
    means, both = samples[even].copy(), gaps[even].copy()
    share = np.where(both[paired] | gaps[odd], *np.array([1, 0.5], samples.dtype))
    means[paired] = means[paired] * share + samples[odd] * share
    both[paired] &= gaps[odd]
    return means, both


def _double(coarse: Reals, axis: int, length: int) -> Reals:
    """Linear interpolation along an axis, between the centres of the pairs."""
    fine = np.repeat(0.75 * coarse, 2, axis)
    along, quarters = np.moveaxis(fine, axis, 0), np.moveaxis(0.25 * coarse, axis, 0)
    along[2::2] += quarters[:-1]
    along[1:-1:2] += quarters[1:]
    along[0] += quarters[0]
    along[-1] += quarters[-1]
    return np.moveaxis(along[:length], 0, axis)


def _strides(samples: Reals) -> Longs:
    """Counted in samples, in C order."""
    return np.cumprod([1, *samples.shape[:0:-1]])[::-1].copy()


@kernel
def _relax(
    flat: Reals, gaps: Mask, shape: Longs, strides: Longs, weights: Doubles, place: Longs
) -> None:
    """Set each gap of an array in C order to its neighbours' mean. `place` is room for an index."""
    last = len(shape) - 1
    for start in range(0, len(flat), shape[last]):
        for axis in range(last):
            place[axis] = start // strides[axis] % shape[axis]
        for n in range(start, start + shape[last]):
            if gaps[n]:
                place[last], mean = n - start, 0.0
                for axis in range(last + 1):
                    before = n - strides[axis] if place[axis] > 0 else n
                    after = n + strides[axis] if place[axis] + 1 < shape[axis] else n
                    mean += weights[axis] * flat[before] + weights[axis] * flat[after]
                flat[n] = mean
