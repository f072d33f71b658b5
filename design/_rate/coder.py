"""A smooth model of the codec: one step for all bands, a dead zone, and adaptive probabilities.

Samples are in units of the quantizer's noise, so λ is 2 for each nat. The context model is taken
to know the mean energy u around each coefficient. Squared error plus λ · rate is then about u
where the dead zone drops the coefficient, and ln u + 1.35 where it is kept: one for the noise,
and ln(πe / 6) for the loss of a scalar quantizer. Coding gain is the same sum with one u for each
band, and no dead zone.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal, TypeAlias

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, Tree
from subband.design._banks.pyramid import (
    ARRAY_DECIMATION,
    PICTURE_DECIMATION,
    from_chain,
    lowest_chain,
    pyramid,
)
from subband.design._rate.periodic import (
    Node,
    Stack,
    StackAnalysis,
    correlate,
    nodes_of,
    synthesize,
)

Medium: TypeAlias = Literal["image", "audio", "array"]

_SCALAR_LOSS = float(np.log(np.pi * np.e / 6))
# The energy at which RDOQ drops half of a Gaussian's, in units of its noise.
_DEAD_ZONE = 3.0


@dataclass(frozen=True)
class Coder:
    """How a medium is coded, as far as that matters to a bank.

    Patches have `dimensions` sides of about `side`. Along each, a context takes in `reach` blocks
    on either side, each with `block_share`, and the two neighbouring bands with `band_share`. In
    signals of `length`, the bank repeats on its lowest band up to the decimation `lowest`, or the
    bank `below` does. `finer` splits every band.
    """

    dimensions: int
    side: int
    reach: int
    block_share: float
    band_share: float
    lowest: int = 1
    length: int = 1
    finer: Tree | None = None
    below: Bank | None = None

    def tree(self, tree: Tree, side: int) -> Tree:
        """What codes a signal when `tree` is asked for, as far as a patch of that side holds it."""
        if self.finer:
            return Tree(tree.bank, tuple(child or self.finer for child in tree.children))
        if self.below:
            tree = from_chain([*lowest_chain(tree), Tree(self.below)])
        chain = lowest_chain(pyramid(tree, self.length, self.lowest))
        while side % math.prod(node.bank.channels for node in chain) and len(chain) > 1:
            chain.pop()
        return from_chain(chain)

    def local_energy(self, energy: Stack, node: Node) -> Stack:
        """The mean over each coefficient's context. It is its own transpose."""
        for axis, bank in enumerate(node.banks):
            context = _context(bank.channels, self.reach, self.block_share, self.band_share)
            energy = correlate(energy, context, axis, self.reach * bank.channels)
        return energy


CODERS: dict[Medium, Coder] = {
    "image": Coder(2, 128, reach=1, block_share=0.1, band_share=0.1, lowest=PICTURE_DECIMATION),
    "audio": Coder(1, 4096, reach=7, block_share=1 / 15, band_share=0),
    "array": Coder(1, 256, reach=2, block_share=0.15, band_share=0.05, lowest=ARRAY_DECIMATION),
}


@cache
def _context(channels: int, reach: int, block_share: float, band_share: float) -> FloatArray:
    own = band_share * (np.eye(channels, k=1) + np.eye(channels, k=-1))
    own += np.diag(1 - 2 * reach * block_share - own.sum(axis=1))
    beside = [block_share * np.eye(channels)] * reach
    return np.hstack([*beside, own, *beside])


def bits(energy: Stack) -> Stack:
    """What a coefficient takes, at each local energy."""
    return (1 - _dropped(energy)) * (np.log1p(energy) + _SCALAR_LOSS) * (0.5 / float(np.log(2)))


def _dropped(energy: Stack) -> Stack:
    """The share of a coefficient that the dead zone takes."""
    return _DEAD_ZONE**2 / (_DEAD_ZONE**2 + energy * energy)


class Coding:
    """Patches through a tree. `cost` is their squared error plus λ · rate, for each sample.

    Each patch counts by its weight, which is the share of the data that it stands for.
    """

    def __init__(self, stack: Stack, weights: FloatArray, coder: Coder, tree: Tree) -> None:
        self._coder, self._stack = coder, stack
        self._weights = (weights * len(weights) / stack.size).astype(stack.dtype)
        self._nodes = nodes_of(coder.tree(tree, len(stack)), coder.dimensions)
        self._analysis = StackAnalysis(stack, self._nodes, _forward)
        self._leaves = [np.ones((*b.shape[:-1], 1), stack.dtype) for b in self._analysis.bands]
        for node in self._nodes[1:]:
            self._leaves[node.parent][node.place] = 0
        self.energies = [
            coder.local_energy(band * band, node) * leaves
            for band, node, leaves in zip(
                self._analysis.bands, self._nodes, self._leaves, strict=True
            )
        ]
        self._dropped = [_dropped(energy) for energy in self.energies]
        self.cost = sum(
            self._sum(np.log1p(energy) + (1 + _SCALAR_LOSS) * (1 - dropped))
            for energy, dropped in zip(self.energies, self._dropped, strict=True)
        )
        # Through a bank that is not orthonormal, what is dropped has another energy in the output.
        self._missed: list[Stack] = []
        if not all(_is_orthonormal(bank) for node in self._nodes for bank in node.banks):
            self._missed = [a * b for a, b in zip(self._analysis.bands, self._dropped, strict=True)]
            self._error = synthesize([a.copy() for a in self._missed], self._nodes, _back)
            self.cost += self._sum(self._error**2) - sum(self._sum(a * a) for a in self._missed)

    def gradient(self, bank: Bank) -> tuple[FloatArray, FloatArray]:
        """That of the cost by one bank's analysis and synthesis filters.

        For orthonormal banks it is right only along the directions that keep them so.
        """
        errors = StackAnalysis(self._error, self._nodes, _back) if self._missed else None
        by_band: list[Stack] = []
        for number, node in enumerate(self._nodes):
            band, energy = self._analysis.bands[number], self.energies[number]
            dropped = self._dropped[number]
            by_dropped: Stack | float = -(1 + _SCALAR_LOSS)
            direct: Stack | float = 0
            if errors:
                by_missed = errors.bands[number] - self._missed[number]
                by_dropped, direct = by_dropped + 2 * by_missed * band, by_missed * dropped
            by_energy = 1 / (1 + energy) - (2 / _DEAD_ZONE**2) * energy * dropped**2 * by_dropped
            spread = self._coder.local_energy(by_energy * self._leaves[number], node)
            by_band.append((band * spread + direct) * (2 * self._weights))
        by_forward = self._analysis.pullback(by_band, bank)
        by_back = np.zeros_like(by_forward)
        if errors:
            by_back = errors.pullback([a * (2 * self._weights) for a in self._missed], bank)
        norms = _norms(bank)
        by_norm = (by_forward * _forward(bank) - by_back * _back(bank)).sum(axis=1, keepdims=True)
        return by_forward[:, ::-1] * norms, (by_back + by_norm * _back(bank)) / norms

    def reconstruction_error(self) -> float:
        """What the tree itself loses, for each sample. `cost` takes it for nothing."""
        bands = [band.copy() for band in self._analysis.bands]
        return self._sum((synthesize(bands, self._nodes, _back) - self._stack) ** 2)

    def _sum(self, values: Stack) -> float:
        by_patch = values.reshape(len(values), -1, len(self._weights)).sum(axis=1)
        return float(by_patch.sum(axis=0, dtype=np.float64) @ self._weights)


def _norms(bank: Bank) -> FloatArray:
    """A band's step is divided by the norm of its synthesis filter."""
    return np.asarray(np.linalg.norm(bank.synthesis, axis=1, keepdims=True))


def _forward(bank: Bank) -> FloatArray:
    return bank.analysis[:, ::-1] * _norms(bank)


def _back(bank: Bank) -> FloatArray:
    return bank.synthesis / _norms(bank)


def _is_orthonormal(bank: Bank) -> bool:
    return np.array_equal(bank.analysis[:, ::-1], bank.synthesis)
