"""A bank's subband variances on a source, and the four criteria that they decide.

The criteria are those of Tkacenko and Vaidyanathan, section IV-A. Among orthonormal banks of one
channel count, the ideal PCFB is the best in all four.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from subband.design._banks.alignment import NOTICEABLE_ERROR
from subband.design._banks.bank import Bank, FloatArray, IntArray, Tree, as_tree, distinct_banks
from subband.design._banks.equivalent import UnequalBank
from subband.design._banks.limits import MAX_BANDS
from subband.design._errors import SubbandError
from subband.design._io.load import BankLike, load_bank
from subband.design._theory.allocation import coding_gain_db
from subband.design._theory.pcfb import pcfb
from subband.design._theory.properties import reconstruction_error
from subband.design._theory.spectrum import Spectrum

# White noise that keeps a band's model positive definite, relative to its variance.
_FLOOR = 1e-9


@dataclass(frozen=True, eq=False)
class Subbands:
    """The bands of a bank on a source, and the criteria that they decide.

    Make one with `of`, `of_klt` or `of_pcfb`. Unless the bank is orthonormal, the criteria take the
    bands' errors to be uncorrelated.

    Parameters
    ----------
    variances, decimation : ndarray
        Those of each band.
    source_variance : float
        That of the input.
    analysis_energy, synthesis_energy : ndarray or float
        The energies of each band's two filters; 1 in an orthonormal bank.
    lost : float
        The power of the bank's own reconstruction error, which counts against its coding gain.

    Examples
    --------
    >>> from subband.design import load_bank
    >>> round(Subbands.of(load_bank("dct-8"), Spectrum.ar1(0.95)).coding_gain_db(), 4)
    8.8259
    """

    variances: FloatArray
    decimation: IntArray
    source_variance: float
    analysis_energy: FloatArray | float = 1.0
    synthesis_energy: FloatArray | float = 1.0
    lost: float = 0.0

    @classmethod
    def of(cls, bank: BankLike, source: Spectrum) -> Subbands:
        """The bands of any bank or tree, depth first.

        Parameters
        ----------
        bank : Bank, Tree, or whatever `load_bank` takes
            What splits the source.
        source : Spectrum
            The statistics of the signal.

        Returns
        -------
        Subbands
            The bands that the source's spectrum predicts.

        Examples
        --------
        >>> from subband.design import load_bank
        >>> Subbands.of(load_bank("dct-2"), Spectrum.ar1(0.5)).variances
        array([1.5, 0.5])
        """
        tree = as_tree(bank := load_bank(bank))
        lags = source.autocorrelation(span(tree))
        white = np.eye(1, len(lags))[0]
        decimation, gains = np.array(list(_decimations_and_gains(tree))).T
        variances, analysis, synthesis = (
            np.fromiter(_variances(tree, *it), np.float64)
            for it in ((lags, "analysis"), (white, "analysis"), (white, "synthesis"))
        )
        # MMSE filters shrink a band to shrink its noise, which must not pass for coding gain.
        synthesis /= np.maximum(gains, 1e-50) ** 2
        if isinstance(bank, UnequalBank):
            firsts, decimation = bank.first_channels, np.array(bank.decimation)
            variances, analysis, synthesis = variances[firsts], analysis[firsts], synthesis[firsts]
        lost = _lost(tree, lags)
        return cls(
            variances, decimation.astype(np.int64), source.variance, analysis, synthesis, lost
        )

    @classmethod
    def of_klt(cls, source: Spectrum, channels: int) -> Subbands:
        """The bands of the best block transform, strongest first.

        Parameters
        ----------
        source : Spectrum
            The statistics of the signal.
        channels : int
            The number of bands.

        Returns
        -------
        Subbands
            The bands of the Karhunen-Loève transform.

        Examples
        --------
        >>> Subbands.of_klt(Spectrum.ar1(0.5), 2).variances
        array([1.5, 0.5])
        """
        _check_channels(channels)
        variances = np.maximum(np.linalg.eigvalsh(source.covariance(channels))[::-1], 0)
        return cls(variances, np.full(channels, channels), source.variance)

    @classmethod
    def of_pcfb(cls, source: Spectrum, channels: int) -> Subbands:
        """The bands of the best orthonormal bank of any length, strongest first.

        Parameters
        ----------
        source : Spectrum
            The statistics of the signal.
        channels : int
            The number of bands.

        Returns
        -------
        Subbands
            The bands of the ideal principal component filter bank.

        Examples
        --------
        >>> round(Subbands.of_pcfb(Spectrum.ar1(0.95), 8).coding_gain_db(), 3)
        9.619
        """
        _check_channels(channels)
        variances = pcfb(source, channels).spectra.mean(axis=1)
        # A peak too sharp for the grid lies in the first band, which gets what the others leave.
        variances[0] = max(channels * source.variance - variances[1:].sum(), source.variance)
        return cls(variances, np.full(channels, channels), source.variance)

    def coding_gain_db(self) -> float:
        """The gain over PCM at a high rate, with the bits allocated optimally.

        Returns
        -------
        float
            The gain in dB.

        Examples
        --------
        >>> round(Subbands.of_klt(Spectrum.ar1(0.95), 8).coding_gain_db(), 4)
        8.8462
        """
        return coding_gain_db(
            self.variances,
            self.decimation,
            self.synthesis_energy,
            source_variance=self.source_variance,
            lost=self.lost,
        )

    def multiresolution(self) -> tuple[FloatArray, FloatArray]:
        """The share of the samples and of the energy in the strongest 1, 2, ... bands.

        Returns
        -------
        samples, energy : ndarray
            Two shares that rise to 1.

        Examples
        --------
        >>> bands = Subbands.of_klt(Spectrum.ar1(0.5), 2)
        >>> bands.multiresolution()[1]
        array([0.75, 1.  ])
        """
        powers, shares = self._strongest_first()
        energy = np.cumsum(powers * shares)
        return np.cumsum(shares), energy / (energy[-1] or 1)

    def denoising_error(self, noise_variance: float) -> float:
        """The error left by the best multiplier in each band, for added white noise (eq. 39).

        Parameters
        ----------
        noise_variance : float
            That of the noise.

        Returns
        -------
        float
            The mean squared error.

        Examples
        --------
        >>> bands = Subbands.of_klt(Spectrum.ar1(0.5), 2)
        >>> round(bands.denoising_error(0.5), 4)
        0.3125
        """
        if not 0 < noise_variance < np.inf:
            raise SubbandError(f"The noise variance must be positive, not {noise_variance}.")
        noise = noise_variance * self.analysis_energy
        errors = self.variances * noise / np.maximum(self.variances + noise, np.finfo(float).tiny)
        return float((errors * self.synthesis_energy / self.decimation).sum())

    def dmt_power(
        self, bits: Sequence[int] = (2, 3, 4, 5), error_probability: float = 1e-9
    ) -> float:
        """A multitone transmitter's power, with the source as the noise after the equalizer.

        Parameters
        ----------
        bits : sequence of int
            Each is the PAM symbol size of an equal share of the samples. The largest symbols go to
            the quietest bands.
        error_probability : float
            That of a symbol.

        Returns
        -------
        float
            The power a sample: eq. 41 over the channel count.

        Examples
        --------
        >>> bands = Subbands.of_klt(Spectrum.ar1(0.5), 2)
        >>> round(bands.dmt_power([1, 1]))
        36
        """
        if min(bits, default=0) < 1 or not 0 < error_probability < 0.5:
            raise SubbandError("Symbols need a bit or more, and an error probability below 0.5.")
        noises, shares = self._strongest_first()
        edges = np.linspace(0, 1, len(bits) + 1)
        noise = np.interp(edges, [0, *np.cumsum(shares)], [0, *np.cumsum(noises * shares)])
        margins = [
            (4**size - 1) / 3 * NormalDist().inv_cdf(error_probability / (2 - 2 ** (1 - size))) ** 2
            for size in sorted(bits)
        ]
        return float(np.diff(noise) @ margins)

    def _strongest_first(self) -> tuple[FloatArray, FloatArray]:
        powers = self.variances * self.synthesis_energy
        order = np.argsort(-powers, kind="stable")
        return powers[order], 1 / self.decimation[order]


def span(tree: Tree) -> int:
    """The length of the tree's longest equivalent filter."""
    below = max(span(child) if child else 1 for child in set(tree.children))
    return tree.bank.length + tree.bank.channels * (below - 1)


def band_autocorrelation(lags: FloatArray, taps: FloatArray, decimation: int) -> FloatArray:
    """As many lags of a filtered and decimated source as its own `lags` decide."""
    both_ways = np.concatenate([lags[len(taps) - 1 : 0 : -1], lags])
    return np.correlate(both_ways, np.correlate(taps, taps, "full"))[::decimation]


def _variances(tree: Tree, lags: FloatArray, side: str) -> Iterator[float]:
    for taps, child in zip(getattr(tree.bank, side), tree.children, strict=True):
        if child:
            yield from _variances(child, band_autocorrelation(lags, taps, tree.bank.channels), side)
        else:
            yield max(band_autocorrelation(lags[: len(taps)], taps, 1)[0], 0)


def _lost(tree: Tree, lags: FloatArray) -> float:
    """The reconstruction errors of all nodes, each on its own input. Rounding counts as none."""
    bank, lost = tree.bank, 0.0
    if lags[0] > 0 and _is_inexact(bank):
        model = Spectrum.from_autocorrelation(np.r_[lags[0] * (1 + _FLOOR), lags[1 : bank.length]])
        lost = reconstruction_error(bank, model) * lags[0]
    for channel, child in enumerate(tree.children):
        if child and any(map(_is_inexact, distinct_banks(child))):
            own = band_autocorrelation(lags, bank.analysis[channel], bank.channels)
            lost += _lost(child, own) * (bank.synthesis[channel] ** 2).sum() / bank.channels
    return float(lost)


@lru_cache(maxsize=64)
def _is_inexact(bank: Bank) -> bool:
    return reconstruction_error(bank) > NOTICEABLE_ERROR


def _decimations_and_gains(tree: Tree) -> Iterator[tuple[int, float]]:
    """A gain is what synthesis, then analysis, make of a coefficient of 1: ideally 1."""
    gains = abs((tree.bank.analysis * tree.bank.synthesis[:, ::-1]).sum(axis=1))
    for gain, child in zip(gains, tree.children, strict=True):
        for factor, below in _decimations_and_gains(child) if child else [(1, 1)]:
            yield tree.bank.channels * factor, gain * below


def _check_channels(channels: int) -> None:
    if not 1 <= channels <= MAX_BANDS:
        raise SubbandError(f"The channel count must be from 1 to {MAX_BANDS}, not {channels}.")
