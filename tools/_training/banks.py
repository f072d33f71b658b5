"""Linear-phase biorthogonal banks (lapped transforms), trained on photos for rate and distortion.

Each starts as a paraunitary bank of the catalogue. Its lattice stages may then stretch as well as
turn, which keeps linear phase and perfect reconstruction, and lets the synthesis filters grow
smoother than the analysis filters.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn import functional

from subband._transform.boundary import boundary_of
from subband.design._banks.bank import Bank, paraunitary_bank
from subband.design._banks.cascade import Factorization
from subband.design._io.load import catalogue_bank
from subband.design._methods.symmetric.factorization import factorize
from subband.tools._training.photos import SIDE, turned

_PATCH = 192
_BATCH = 6
# The energy, over the noise's, at which a quantizer's dead zone ends.
_DEAD_ZONE = 4


class _Lattice:
    def __init__(self, name: str, length: int) -> None:
        """A catalogue bank, made `length` taps long by pairs of stages that only delay."""
        bank = catalogue_bank(name)
        factors, more = factorize(bank), (length - bank.length) // bank.channels
        stages = np.concatenate([factors.stages, [np.eye(bank.channels)[::-1]] * more])
        delayed = np.concatenate([factors.delayed, [factors.delayed[0]] * more])
        self.factors = Factorization(factors.output, stages, delayed)
        self.start = paraunitary_bank(self.factors.filters())
        self.steps = torch.zeros(self.factors.stages.shape, dtype=torch.float64, requires_grad=True)

    def filters(self, *, dual: bool = False) -> Any:
        """The analysis filters, or the synthesis filters reversed."""
        channels = self.start.channels
        filters = identity = torch.eye(channels, dtype=torch.float64)
        constant = torch.full((channels,), channels**-0.5, dtype=torch.float64)
        for number, stage in enumerate(torch.tensor(self.factors.stages)):
            if number:
                late = torch.tensor(self.factors.delayed[number - 1])[:, None]
                filters = torch.where(
                    late,
                    functional.pad(filters, (channels, 0)),
                    functional.pad(filters, (0, channels)),
                )
            # A step commutes with reversal and leaves a constant signal alone: no DC leakage.
            step = self.steps[number] + self.steps[number].flip(0, 1)
            step = step @ (identity - torch.outer(constant, constant))
            filters = stage @ torch.matrix_exp(-step.T if dual else step) @ filters
            constant = stage @ constant
        return torch.tensor(self.factors.output) @ filters

    def matrices(self, length: int) -> tuple[Any, Any]:
        """Orthonormal-like analysis and synthesis of `length` samples, channel by channel."""
        channels, boundary = self.start.channels, boundary_of(self.start)
        places = np.arange(0, length, channels)[:, None] + np.arange(self.start.length)
        picks = functional.one_hot(torch.tensor(boundary.samples(places - boundary.lead, length)))
        analysis, synthesis = (
            torch.einsum("kt,mtn->kmn", taps.flip(1), picks.double()).reshape(length, length)
            for taps in self._normalised()
        )
        return analysis.float(), synthesis.T.float()

    def bank(self) -> Bank:
        analysis, synthesis = (taps.detach().numpy() for taps in self._normalised())
        return Bank(analysis, synthesis[:, ::-1])

    def _normalised(self) -> tuple[Any, Any]:
        dual = self.filters(dual=True)
        norms = dual.norm(dim=1, keepdim=True)
        return self.filters() * norms, dual / norms


def train_banks(
    photos: list[NDArray[np.uint8]], starts: dict[str, int], steps: int, seed: int
) -> list[Bank]:
    """A bank for the pixels and one for its lowest band, from catalogue banks and new lengths."""
    rng, lattices = np.random.default_rng(seed), [_Lattice(*start) for start in starts.items()]
    torch.manual_seed(seed)
    optimizer = torch.optim.Adam([lattice.steps for lattice in lattices])
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, total_steps=steps)
    for _ in range(steps):
        noise = torch.tensor(2 ** rng.uniform(1.5, 4.5, (_BATCH, 1, 1)), dtype=torch.float32)
        patches = torch.tensor(np.array([_patch(photos, rng) for _ in range(_BATCH)])) / noise
        decoded, nats = _through(patches, lattices)
        cost = (decoded - patches).square().sum((1, 2)) + nats
        optimizer.zero_grad()
        (cost + 0.01 * _PATCH**2).log().mean().backward()
        optimizer.step()
        schedule.step()
    return [lattice.bank() for lattice in lattices]


def _patch(photos: list[NDArray[np.uint8]], rng: np.random.Generator) -> NDArray[np.float32]:
    y, x = rng.integers(SIDE - _PATCH, size=2)
    pixels = turned(photos[rng.integers(len(photos))][y : y + _PATCH, x : x + _PATCH], rng)
    luma: NDArray[np.float32] = pixels.sum(axis=2, dtype=np.float32) / np.float32(3**0.5)
    return luma


def _through(patches: Any, lattices: list[_Lattice]) -> tuple[Any, Any]:
    """The patches after a smooth stand-in for a quantizer of unit noise, and twice its nats.

    A coefficient that is kept costs more where it is large, and where its neighbours are small.
    """
    if not lattices:
        return patches + torch.randn_like(patches), 0
    length, channels = patches.shape[1], lattices[0].start.channels
    blocks = length // channels
    analysis, synthesis = lattices[0].matrices(length)
    bands = analysis @ patches @ analysis.T
    high = torch.ones(length, length)
    high[:blocks, :blocks] = 0
    own = bands.square() * high
    by_band = own.reshape(-1, channels, blocks, channels, blocks)
    nearby = torch.stack([_neighbours(by_band, axis) for axis in range(1, 5)]).sum(0) / 8
    kept = own.square() / (own.square() + _DEAD_ZONE**2)
    surprise = (_DEAD_ZONE / (nearby.reshape(own.shape) + 0.2)).log1p() / 2
    rates = kept * ((own + _DEAD_ZONE).log() + surprise)
    lowest, nats = _through(bands[:, :blocks, :blocks], lattices[1:])
    noisy = (bands + torch.randn_like(bands)) * kept * high
    noisy = noisy + functional.pad(lowest, (0, length - blocks) * 2)
    return synthesis @ noisy @ synthesis.T, nats + rates.sum((1, 2))


def _neighbours(values: Any, axis: int) -> Any:
    size = values.shape[axis]
    padded = torch.cat([values.narrow(axis, 0, 1), values, values.narrow(axis, size - 1, 1)], axis)
    return padded.narrow(axis, 0, size) + padded.narrow(axis, 2, size)
