"""From images, sounds or arrays to a few periodic patches that stand for them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from subband.design._banks.bank import Bank, FloatArray, Tree, as_tree
from subband.design._errors import SubbandError
from subband.design._rate.coder import CODERS, Coder, Coding, Medium, bits
from subband.design._rate.periodic import Stack

# Whole signals are held out if there are this many, and else the end of each.
_ENOUGH_SIGNALS = 3
_HELD_OUT_EVERY = 4
_MOST_SIGNALS = 128
# This many patches are cut for each that is kept.
_CANDIDATES = 3
# A patch fades into its own start over this share of its side.
_FADE = 1 / 8
# The noise stays above this share of a signal's power, since float32 holds no more.
_LEAST_NOISE = 1e-11
# A signal's noise is found by bisection, on the bits of about this many of its coefficients.
_PROBES = 1 << 17
_BISECTIONS = 12
# A patch of no bits is drawn as if it had this share of the mean.
_LEAST_CHANCE = 0.1


@dataclass(frozen=True, eq=False)
class Patches:
    """A stack in units of the quantizer's noise, and what each of its patches counts."""

    stack: Stack
    weights: FloatArray
    coder: Coder

    def coding(self, bank: Bank | Tree) -> Coding:
        return Coding(self.stack, self.weights, self.coder, as_tree(bank))

    def cost(self, bank: Bank | Tree) -> float:
        return self.coding(bank).cost


@dataclass(frozen=True, eq=False)
class Data:
    """Signals of one medium, each to be coded at `rate` bits a sample.

    Images are (row, column[, channel]), sounds are (frame[, channel]), and arrays run along their
    last axis. A signal is read only while it is cut. `samples` bounds a set of patches, and
    `finer` and `below` are the `Coder`'s. Each `fold` holds out other signals.
    """

    signals: Sequence[ArrayLike]
    medium: Medium
    rate: float
    samples: int = 3 << 18
    finer: Tree | None = None
    below: Bank | None = None
    fold: int = 0

    @cached_property
    def coder(self) -> Coder:
        """For signals as long as the first."""
        length = max(self._shaped(self.signals[0]).shape[:-1]) if len(self.signals) else 1
        return replace(CODERS[self.medium], length=length, finer=self.finer, below=self.below)

    @property
    def holds_out_signals(self) -> bool:
        return len(self.signals) >= _ENOUGH_SIGNALS

    @property
    def folds(self) -> int:
        """In how many ways signals can be held out, none of them twice."""
        if not self.holds_out_signals:
            return 1
        return _HELD_OUT_EVERY - (len(self.signals) < 2 * _HELD_OUT_EVERY)

    def numbers(self, *, held_out: bool, most: int) -> list[int]:
        """Those of up to `most` signals that have a part to check on, or to design on."""
        numbers = list(range(len(self.signals)))
        if self.holds_out_signals:
            numbers = [n for n in numbers if ((n - 1) % self.folds == self.fold) == held_out]
        return numbers[:: -(-len(numbers) // most) or 1]

    def held_out(self, number: int) -> NDArray[Any]:
        """A signal's part to check on, as a coder takes it."""
        if self.holds_out_signals:
            return np.asarray(self.signals[number])
        part = self._part(number, held_out=True)
        return np.ascontiguousarray(part.T if self.medium == "array" else part)

    def patches(
        self, reference: Tree, side: int, rng: np.random.Generator, *, held_out: bool = False
    ) -> Patches:
        """From the part to design on, or the part to check on. `reference` sets the noise."""
        wanted = max(self.samples // side**self.coder.dimensions, 1)
        numbers = self.numbers(held_out=held_out, most=_MOST_SIGNALS)
        each = -(-_CANDIDATES * wanted // max(len(numbers), 1))
        stacks = (self._cut(self._part(n, held_out), side, each, rng) for n in numbers)
        scaled = [self._in_noise_units(stack, reference) for stack in stacks if stack.any()]
        if not scaled:
            return Patches(np.zeros((side,) * self.coder.dimensions + (1,)), np.ones(1), self.coder)
        return Patches(*_resampled(scaled, wanted), self.coder)

    def _shaped(self, signal: ArrayLike) -> NDArray[Any]:
        """With one last axis for the channels, or for the lines of an array."""
        samples, dimensions = np.asarray(signal), CODERS[self.medium].dimensions
        if self.medium == "array" and samples.ndim and samples.size:
            samples = samples.reshape(-1, samples.shape[-1]).T
        if samples.dtype.kind not in "biuf" or not 0 <= samples.ndim - dimensions <= 1:
            raise SubbandError(
                f"The data must be a list of real arrays, each one {self.medium} signal; one is "
                f"{samples.dtype} of shape {samples.shape}."
            )
        return samples if samples.ndim > dimensions else samples[..., None]

    def _part(self, number: int, held_out: bool) -> NDArray[Any]:
        signal = self._shaped(self.signals[number])
        if self.holds_out_signals:
            return signal
        axis = int(self.medium == "array" and signal.shape[1] >= _HELD_OUT_EVERY)
        seen = signal.shape[axis] - signal.shape[axis] // _HELD_OUT_EVERY
        return np.split(signal, [seen], axis)[held_out]

    def _cut(self, signal: NDArray[Any], side: int, count: int, rng: np.random.Generator) -> Stack:
        """About `count` patches of a signal, less its mean, with its channels decorrelated."""
        if not signal.size:
            return np.zeros(0)
        channels = 1 if self.medium == "array" else signal.shape[-1]
        places = -(-count // channels)
        if channels < signal.shape[-1]:
            lines = [signal[..., [n]] for n in rng.integers(signal.shape[-1], size=places)]
        else:
            lines = [signal] * places
        # One patch from each stretch of the first axis, so that no passage is missed.
        shares = rng.random((places, signal.ndim - 1))
        shares[:, 0] = (shares[:, 0] + np.arange(places)) / places
        stack = np.stack([_loop(*pair, side) for pair in zip(lines, shares, strict=True)], axis=-2)
        if not np.isfinite(stack).all():
            raise SubbandError("A bank cannot be designed on samples that are NaN or infinite.")
        vectors = stack.reshape(-1, channels)
        peak = abs(vectors).max() or 1
        vectors = (vectors - vectors.mean(axis=0)) / peak
        vectors[abs(vectors) < 1e-12] = 0
        stack = (vectors @ np.linalg.eigh(vectors.T @ vectors)[1]).reshape(*stack.shape[:-2], -1)
        return np.asarray(stack, np.float32)

    def _in_noise_units(self, stack: Stack, reference: Tree) -> tuple[Stack, FloatArray]:
        """The patches of one signal over the noise that its rate leaves, and the bits of each."""
        stack = stack / stack.std()
        count = stack.shape[-1]
        energies = Coding(stack, np.full(count, 1 / count), self.coder, reference).energies
        rows = np.concatenate([energy.reshape(-1, count) for energy in energies])
        spare = len(rows) * count / stack.size  # for the zeros of the bands that are split again
        probes = rows[np.random.default_rng(0).integers(len(rows), size=_PROBES // count + 64)]
        low, high = math.log(_LEAST_NOISE), -math.log(_LEAST_NOISE)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            spent = spare * bits(probes * math.exp(-middle)).mean(axis=0, dtype=np.float64)
            low, high = (middle, high) if spent.mean() > self.rate else (low, middle)
        return stack * math.exp(-middle / 2), spent


def _loop(signal: NDArray[Any], shares: Iterable[float], side: int) -> FloatArray:
    """A periodic patch from these shares of the way along each axis. A short signal is mirrored."""
    fade = max(int(side * _FADE), 1)
    rise = np.sin(np.pi / 2 * (np.arange(fade) + 0.5) / fade) ** 2
    window = []
    for share, length in zip(shares, signal.shape, strict=False):
        start = int(share * max(length - side - fade + 1, 0))
        window.append(slice(start, start + side + fade))
    patch = signal[*window].astype(np.float64)
    patch = np.pad(patch, [*((0, side + fade - n) for n in patch.shape[:-1]), (0, 0)], "symmetric")
    for axis in range(len(window)):
        lines = np.moveaxis(patch, axis, -1)
        lines[..., :fade] += (1 - rise) * (lines[..., side:] - lines[..., :fade])
        patch = np.moveaxis(lines[..., :side], -1, axis)
    return patch


def _resampled(signals: list[tuple[Stack, FloatArray]], wanted: int) -> tuple[Stack, FloatArray]:
    """Importance sampling: a patch is drawn by its bits, and weighted so that signals count alike.

    Most patches of chroma and of silence take no bits, whatever the bank.
    """
    shares = np.concatenate([np.full(len(own), 1 / len(own) / len(signals)) for _, own in signals])
    spent = np.concatenate([own for _, own in signals])
    chances = shares * (spent + _LEAST_CHANCE * (shares @ spent) + 1e-12)
    chances /= chances.sum()
    draws = np.searchsorted(np.cumsum(chances), (np.arange(wanted) + 0.5) / wanted)
    kept, times = np.unique(draws, return_counts=True)
    weights = times * shares[kept] / chances[kept] / wanted
    stack = np.concatenate([stack for stack, _ in signals], axis=-1)
    return stack.take(kept, axis=-1), weights
