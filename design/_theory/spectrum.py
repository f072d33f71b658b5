"""A source's second-order statistics, held as an autoregressive model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from subband.design._banks.bank import FloatArray
from subband.design._banks.limits import MAX_TAPS
from subband.design._errors import SubbandError

# Lags measured on data. They cover the filters of any bank but a deep tree's or a very long one.
_MEASURED_LAGS = 256
# Longer signals are measured in frames of this many samples, and about a million at a time.
_FRAME = 2**14
_BLOCK = 2**20
# White noise added to a measured spectrum, relative to its variance. A pure tone or a ramp then
# still has a model, and it lies below the noise of 16-bit samples.
_NOISE_FLOOR = 1e-10


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A stationary source: white noise through 1 / A(z).

    Make one with `ar1`, `from_ar`, `from_autocorrelation` or `from_signals`.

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
            One array for each channel of each sound or image.
        lags : int
            How many lags to measure, after lag 0.

        Returns
        -------
        Spectrum
            The source.

        Examples
        --------
        >>> round(Spectrum.from_signals([np.sin(np.arange(1000))]).variance, 2)
        0.5
        """
        products, samples = np.zeros(lags + 1), 0
        for signal in signals:
            for lines in _lines(np.asarray(signal)):
                products += _mirrored_products(lines, lags + 1)
                samples += lines.size
        if not np.isfinite(products).all():
            raise SubbandError("A spectrum cannot be measured on samples that are NaN or infinite.")
        if products[0] == 0:
            return cls.ar1(0)
        products[0] *= 1 + _NOISE_FLOOR
        return replace(cls.from_autocorrelation(products / samples), stated=False)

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


def _sequence(values: ArrayLike, what: str) -> FloatArray:
    array = np.array(values, np.float64, ndmin=1)
    if array.ndim != 1 or not 0 < array.size <= MAX_TAPS or not np.isfinite(array).all():
        raise SubbandError(f"{what} must be one row of 1 to {MAX_TAPS} finite numbers.")
    return array


def _lines(signal: NDArray[np.generic]) -> Iterator[FloatArray]:
    """Blocks of the signal's rows, columns or frames, less its mean."""
    if signal.ndim not in (1, 2):
        raise SubbandError(
            f"A spectrum is measured on 1-D sounds and 2-D image planes, not on an array of "
            f"shape {signal.shape}; pass each channel by itself."
        )
    if not signal.size:
        return
    mean = np.mean(np.asarray(signal), dtype=np.float64)
    if signal.ndim == 1:
        whole = len(signal) - len(signal) % _FRAME
        views = [signal[:whole].reshape(-1, _FRAME), signal[None, whole:]]
    else:
        views = [signal, signal.T]
    for view in views:
        if view.shape[1] > 1:
            rows = max(_BLOCK // view.shape[1], 1)
            for first in range(0, len(view), rows):
                yield view[first : first + rows].astype(np.float64) - mean


def _mirrored_products(lines: FloatArray, count: int) -> FloatArray:
    """Sums of products at each lag, with each line mirrored at its ends.

    Cutting the lines off would add a step at each end, and with it power at every frequency.
    """
    transform = np.fft.rfft(np.hstack([lines, lines[:, ::-1]]))
    power = (transform.real**2 + transform.imag**2).sum(axis=0)
    return np.resize(np.fft.irfft(power), count) / 2
