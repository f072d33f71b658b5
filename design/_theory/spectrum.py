"""A source's second-order statistics, held as an autoregressive model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from subband.design._banks.bank import FloatArray
from subband.design._banks.limits import MAX_TAPS
from subband.design._errors import SubbandError, warn
from subband.design._theory.estimation import lines_of, mirrored_products

# Lags measured on data. They cover the filters of any bank but a deep tree's or a very long one.
_MEASURED_LAGS = 256
# White noise added to a measured spectrum, relative to its variance. A pure tone or a ramp then
# still has a model, and it lies below the noise of 16-bit samples.
_NOISE_FLOOR = 1e-10
_DENSITY_POINTS = 2**16


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A stationary source: white noise through 1 / A(z).

    Make one with `ar1`, `from_ar`, `from_autocorrelation`, `from_density` or `from_signals`.

    Parameters
    ----------
    lags : ndarray
        The autocorrelation, up to A's order.
    polynomial : ndarray
        A's coefficients.
    innovation : float
        The variance of the white noise.
    stated : bool
        Whether the lags were given, and neither derived nor measured.

    Examples
    --------
    >>> Spectrum.ar1(0.5).autocorrelation(3)
    array([1.  , 0.5 , 0.25])
    """

    lags: FloatArray
    polynomial: FloatArray
    innovation: float
    stated: bool = False

    @classmethod
    def ar1(cls, rho: float) -> Spectrum:
        """The first-order source of unit variance whose neighbours correlate by `rho`.

        Parameters
        ----------
        rho : float
            Strictly between -1 and 1.

        Returns
        -------
        Spectrum
            The source.

        Examples
        --------
        >>> Spectrum.ar1(0.5).innovation
        0.75
        """
        if not abs(rho) < 1:
            raise SubbandError(
                f"An AR(1) source with ρ = {rho} is unstable; ρ must lie strictly between -1 "
                "and 1, as 0.95 does."
            )
        return replace(cls.from_autocorrelation([1, rho]), stated=False)

    @classmethod
    def from_ar(cls, polynomial: ArrayLike) -> Spectrum:
        """The source of unit variance with the denominator 1 + a1/z + a2/z² + ...

        Parameters
        ----------
        polynomial : array_like
            1, a1, a2, ..., with all roots inside the unit circle.

        Returns
        -------
        Spectrum
            The source.

        Examples
        --------
        >>> Spectrum.from_ar([1, -0.5]).lags
        array([1. , 0.5])
        """
        denominator = _sequence(polynomial, "An AR model's denominator")
        if denominator[0] == 0:
            raise SubbandError("An AR model's denominator must not start with 0; write 1,A1,A2,...")
        predictors = [denominator / denominator[0]]
        while len(predictor := predictors[-1]) > 1:
            if abs(predictor[-1]) >= 1:
                raise SubbandError(
                    f"The AR model is unstable: it has a pole of radius "
                    f"{abs(np.roots(denominator)).max():.4g}, and all must lie inside the unit "
                    "circle. Give the denominator, such as 1,-0.95 for x[n] = 0.95 x[n-1] + noise."
                )
            lower = (predictor - predictor[-1] * predictor[::-1]) / (1 - predictor[-1] ** 2)
            predictors.append(lower[:-1])
        lags = np.ones(1)
        for predictor in predictors[-2::-1]:
            lags = np.append(lags, -predictor[1:] @ lags[::-1])
        innovation = np.prod([1 - predictor[-1] ** 2 for predictor in predictors[:-1]])
        return cls(lags, predictors[0], float(innovation))

    @classmethod
    def from_autocorrelation(cls, autocorrelation: ArrayLike) -> Spectrum:
        """The source with these first lags and the most entropy (Levinson's recursion).

        Parameters
        ----------
        autocorrelation : array_like
            Lags 0, 1, ..., which must be positive definite.

        Returns
        -------
        Spectrum
            The source.

        Examples
        --------
        >>> Spectrum.from_autocorrelation([2, 1]).polynomial
        array([ 1. , -0.5])
        """
        lags = _sequence(autocorrelation, "An autocorrelation")
        if lags[0] <= 0:
            raise SubbandError(
                "An autocorrelation must start with the variance, which is positive."
            )
        polynomial, innovation = np.ones(1), float(lags[0])
        for lag in range(1, len(lags)):
            predicted = -float(polynomial[1:] @ lags[lag - 1 : 0 : -1])
            reflection = (predicted - lags[lag]) / innovation
            if abs(reflection) >= 1:
                raise SubbandError(
                    f"The autocorrelation is not positive definite, so no source has it: after "
                    f"the lags before it, lag {lag} must lie strictly between "
                    f"{predicted - innovation:.6g} and {predicted + innovation:.6g}, "
                    f"and it is {lags[lag]:.6g}."
                )
            polynomial = np.append(polynomial, 0)
            polynomial = polynomial + reflection * polynomial[::-1]
            innovation *= float(1 - reflection**2)
        return cls(lags, polynomial, innovation, stated=True)

    @classmethod
    def from_signals(cls, signals: Iterable[ArrayLike], lags: int = _MEASURED_LAGS) -> Spectrum:
        """Measured on sounds (1-D arrays) or on the rows and columns of image planes (2-D).

        Each signal's mean is removed, and all samples count alike. Constant data gives a white
        spectrum.

        Parameters
        ----------
        signals : iterable of array_like
            One array for each channel of each sound or image. Of a masked array, only the runs
            between its gaps count.
        lags : int
            How many lags to measure, after lag 0. A line of N samples tells at most N / 2.

        Returns
        -------
        Spectrum
            The source.

        Examples
        --------
        >>> round(Spectrum.from_signals([np.sin(np.arange(1000))]).variance, 2)
        0.5
        """
        # The sums of products, by how many lags their lines can tell.
        products, samples = dict[int, FloatArray](), 0
        for signal in signals:
            for lines in lines_of(np.asanyarray(signal)):
                count = min(lags, lines.shape[1] // 2) + 1
                products[count] = products.get(count, 0) + mirrored_products(lines, count)
                samples += lines.size
        if not all(np.isfinite(it).all() for it in products.values()):
            raise SubbandError("A spectrum cannot be measured on samples that are NaN or infinite.")
        parts = [_with_floor(it / samples) for it in products.values() if it[0] > 0]
        return replace(pooled(parts), stated=False) if parts else cls.ar1(0)

    @classmethod
    def from_density(cls, frequencies: ArrayLike, density: ArrayLike) -> Spectrum:
        """The source with this power spectral density, as an AR model of order 256.

        Parameters
        ----------
        frequencies : array_like
            Rising from 0 to π, in radians a sample. The density is linear between them. If they end
            elsewhere, as hertz do, the last is taken for π, with a `SubbandWarning`.
        density : array_like
            The power at each, not in dB. Its mean over all frequencies is the variance.

        Returns
        -------
        Spectrum
            The source.

        Examples
        --------
        >>> grid = np.linspace(0, np.pi, 513)
        >>> Spectrum.from_density(grid, Spectrum.ar1(0.5).density(grid)).lags[:3].round(4)
        array([1.  , 0.5 , 0.25])
        """
        places, powers = (np.array(it, np.float64, ndmin=1) for it in (frequencies, density))
        if places.ndim != 1 or places.shape != powers.shape or len(places) < 2:
            raise SubbandError("Give two or more frequencies, and one density for each.")
        steps = np.diff(places)
        if not (
            np.isfinite(places).all() and places[0] >= 0 and (steps >= 0).all() and steps.any()
        ):
            raise SubbandError("The frequencies must rise from 0 to π; give one side only.")
        if not (np.isfinite(powers).all() and powers.min() >= 0 and powers.any()):
            raise SubbandError("A density is a power: finite, not negative, and not all zero.")
        if not -1.001 * min(steps[-1], 0.1) < places[-1] - np.pi < 0.01:
            warn(
                f"The frequencies end at {places[-1]:g}, not at π, which is what that is taken for."
            )
            places *= np.pi / places[-1]
        grid = np.linspace(0, np.pi, _DENSITY_POINTS + 1)
        lags = np.fft.irfft(np.interp(grid, places, powers))[: _MEASURED_LAGS + 1]
        return replace(_with_floor(lags), stated=False)

    @property
    def variance(self) -> float:
        """The power of the source, which is lag 0."""
        return float(self.lags[0])

    @property
    def gain_limit_db(self) -> float:
        """The coding gain that no bank can pass: the inverse of the spectral flatness."""
        return float(10 * np.log10(self.variance / self.innovation))

    def autocorrelation(self, count: int) -> FloatArray:
        """Lags 0 to `count` - 1; the model predicts those past the known ones.

        Parameters
        ----------
        count : int
            How many lags.

        Returns
        -------
        ndarray, shape (count,)
            The lags.

        Examples
        --------
        >>> Spectrum.ar1(-0.5).autocorrelation(3)
        array([ 1.  , -0.5 ,  0.25])
        """
        order = len(self.lags) - 1
        result = np.concatenate([self.lags[:count], np.zeros(max(count - order - 1, 0))])
        predictor = -self.polynomial[:0:-1]
        for lag in range(order + 1, count):
            result[lag] = predictor @ result[lag - order : lag]
        return result

    def covariance(self, size: int) -> FloatArray:
        """The Toeplitz matrix of `size` samples in a row.

        Parameters
        ----------
        size : int
            How many samples.

        Returns
        -------
        ndarray, shape (size, size)
            Their covariances.

        Examples
        --------
        >>> Spectrum.ar1(0.5).covariance(2)
        array([[1. , 0.5],
               [0.5, 1. ]])
        """
        index = np.arange(size)
        return np.asarray(self.autocorrelation(size)[abs(index[:, None] - index)])

    def filtered_variances(self, filters: FloatArray) -> FloatArray:
        """The variance behind each row of taps.

        Parameters
        ----------
        filters : ndarray, shape (K, L)
            One impulse response a row.

        Returns
        -------
        ndarray, shape (K,)
            The variance of each filter's output.

        Examples
        --------
        >>> Spectrum.ar1(0.5).filtered_variances(np.array([[1, 1], [1, -1]]))
        array([3., 1.])
        """
        length = filters.shape[1]
        products = np.fft.irfft(abs(np.fft.rfft(filters, 2 * length)) ** 2)[:, :length]
        products[:, 1:] *= 2
        return np.maximum(products @ self.autocorrelation(length), 0)

    def density(self, frequencies: ArrayLike) -> FloatArray:
        """The power spectral density.

        Parameters
        ----------
        frequencies : array_like
            In radians a sample.

        Returns
        -------
        ndarray
            The power at each. Its mean over all frequencies is the variance.

        Examples
        --------
        >>> Spectrum.ar1(0.5).density([0, np.pi]).round(2)
        array([3.  , 0.33])
        """
        response = np.polyval(self.polynomial, np.exp(1j * np.asarray(frequencies)))
        return np.asarray(self.innovation / abs(response) ** 2)


def pooled(parts: Sequence[Spectrum], weights: ArrayLike = 1.0) -> Spectrum:
    """The weighted sum. Each model continues its own lags as far as the longest has any."""
    count = max(len(part.lags) for part in parts)
    lags = np.array([part.autocorrelation(count) for part in parts])
    total = (np.reshape(weights, (-1, 1)) * lags).sum(axis=0)
    is_continued = any(len(part.lags) < count for part in parts)
    return _with_floor(total) if is_continued else Spectrum.from_autocorrelation(total)


def _with_floor(lags: FloatArray) -> Spectrum:
    return Spectrum.from_autocorrelation(np.r_[lags[0] * (1 + _NOISE_FLOOR), lags[1:]])


def _sequence(values: ArrayLike, what: str) -> FloatArray:
    array = np.array(values, np.float64, ndmin=1)
    if array.ndim != 1 or not 0 < array.size <= MAX_TAPS or not np.isfinite(array).all():
        raise SubbandError(f"{what} must be one row of 1 to {MAX_TAPS} finite numbers.")
    return array
