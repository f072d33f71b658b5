"""Biorthogonal linear-phase banks of two channels, for the most coding gain as a pyramid.

The coder repeats a bank on its low band, and a pair that is best for one level can be ragged
after five. So five levels are what is designed for.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from subband.design._banks.bank import Bank, FloatArray
from subband.design._banks.lifting import free_count, pair, with_moments
from subband.design._errors import OptionError
from subband.design._lattice.descent import Descent, descend, distinct
from subband.design._lattice.objectives import DECIBELS_PER_LOG
from subband.design._methods.options import DesignOptions
from subband.design._theory.spectrum import Spectrum

_LEVELS = 5
_LENGTH, _LONGEST = 9, 33
# For each length: the starts, and how many of the best the next length grows from.
_STARTS, _BEAM = 12, 4
_STEPS, _TOLERANCE = 60, 1e-8
_DIFFERENCE = 1e-7


def design_pair(source: Spectrum, options: DesignOptions) -> Bank:
    best = best_pairs(source, options)[0]
    figures = {"pyramid_gain_db": -best.cost, "convergence": best.gain_convergence()}
    return pair_bank(best.point, pair_length(options), **figures)


def pair_bank(free: FloatArray, length: int, **figures: object) -> Bank:
    steps = {"lifting": with_moments(free).tolist()} if length % 2 else {}
    return Bank(*pair(free, length), "linear-phase", {"biorthogonal": True, **steps, **figures})


def pair_length(options: DesignOptions) -> int:
    length = options.length or _LENGTH
    if length == 3 or not 2 <= length <= _LONGEST:
        raise OptionError(
            f"The longer filter of a biorthogonal pair has 2 or 4 to {_LONGEST} taps, not {length}."
        )
    if options.form != "complete" or options.stopband_weight or options.dc_leakage:
        raise OptionError("A biorthogonal pair has no form, stopband weight or DC leakage.")
    if options.moments > 1 + length % 2:
        raise OptionError(
            "A biorthogonal pair has 2 vanishing moments at an odd length, and 1 at an even one; "
            "mirror-image designs more."
        )
    return length


def best_pairs(source: Spectrum, options: DesignOptions) -> list[Descent]:
    """The best few local minima, best first."""
    return _search(source, pair_length(options), options.starts or _STARTS, options.seed)


def differences(function: Callable[[FloatArray], Any], point: FloatArray) -> FloatArray:
    """The derivative by each parameter, for so few that it is not worth deriving."""
    steps, here = _DIFFERENCE * np.eye(len(point)), function(point)
    return np.array([(function(point + step) - here) / _DIFFERENCE for step in steps])


@lru_cache(maxsize=4)
def _search(source: Spectrum, length: int, starts: int, seed: int) -> list[Descent]:
    """Each length starts from the best of a shorter one, since minima abound."""
    rng, count = np.random.default_rng(seed), free_count(length)
    loss = _pyramid_loss(source, length)
    parents = _search(source, length - 4, starts, seed) if count > 2 else []
    points = [rng.uniform(-2, 2, count) for _ in range(starts if count else 1)]
    for parent in (parents * starts)[:starts]:
        # A step of 0 joins its two neighbours, so one step may be cut in two around it.
        free, share = parent.point, rng.uniform(-1, 2)
        place = rng.integers(len(free))
        middle = [share * free[place], 0.05 * rng.normal(), (1 - share) * free[place]]
        if length % 2 == 0:
            middle = [free[place], *(-1 + 0.1 * rng.normal(size=2))]
        points.append(np.r_[free[:place], middle, free[place + 1 :]])
    with np.errstate(all="ignore"):
        found = [
            descend(lambda free: (loss(free), differences(loss, free)), point, _STEPS, _TOLERANCE)
            for point in points
        ]
    return distinct([it for it in found if np.isfinite(it.cost)])[:_BEAM]


def _pyramid_loss(source: Spectrum, length: int) -> Callable[[FloatArray], float]:
    """Minus the coding gain in dB, on a grid of frequencies so fine that it is exact."""
    size = 2 ** (_LEVELS + 1) * (length + 1)
    lags = source.autocorrelation(size // 2 + 1) / source.variance
    spectra = np.array([np.fft.hfft(lags), np.ones(size)])[:, None] / size
    places = np.outer(2 ** np.arange(_LEVELS), np.arange(size)) % size
    shares = 0.5 ** np.r_[1 : _LEVELS + 1, _LEVELS]

    def loss(free: FloatArray) -> float:
        low, high = (abs(np.fft.fft(pair(free, length), size)) ** 2)[..., places].swapaxes(0, 1)
        passed = np.cumprod(np.concatenate([spectra, low], axis=1), axis=1)
        passed[:, :-1] *= high
        return float(
            DECIBELS_PER_LOG * np.log(abs(passed.sum(axis=2)) + 1e-15).sum(axis=0) @ shares
        )

    return loss
