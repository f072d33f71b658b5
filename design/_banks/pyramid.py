"""A bank that repeats on its own lowest band. The coders and the model of them share this rule."""

from __future__ import annotations

from subband.design._banks.alignment import white_noise_error
from subband.design._banks.bank import Bank, Tree
from subband.design._banks.filtered import Filtered
from subband.design._banks.limits import MAX_BANDS, MAX_DECIMATION, MAX_DEPTH

# The lowest band is split until it is decimated this much.
PICTURE_DECIMATION, ARRAY_DECIMATION = 64, 4096
# A bank that reconstructs worse than this, which is -35 dB, would lose as much again at each level.
_WORST_ERROR = 3e-4


def pyramid(tree: Tree, length: int, decimation: int) -> Tree:
    """With the last bank on the way to the lowest band repeated, while that band has two blocks.

    MMSE filters belong next to one set of quantizers, so only their base repeats.
    """
    chain = lowest_chain(tree)
    filtered, reached = Filtered.of(chain[-1].bank), 1
    bank = filtered.base if filtered else chain[-1].bank
    for node in chain:
        reached *= node.bank.channels
    below, bands = list[Bank](), tree.bands + bank.channels
    while (
        reached < decimation
        and length // reached >= 2 * bank.channels
        and len(chain) + len(below) < MAX_DEPTH
        and bands + len(below) * bank.channels <= MAX_BANDS
        and reached * bank.channels <= MAX_DECIMATION
    ):
        below.append(bank)
        reached *= bank.channels
    if below and white_noise_error(bank.analysis, bank.synthesis) > _WORST_ERROR:
        below = []
    return from_chain([*chain, *map(Tree, below)])


def lowest_chain(tree: Tree) -> list[Tree]:
    """The nodes on the way to the lowest band."""
    return [tree, *lowest_chain(tree.children[0])] if tree.children[0] else [tree]


def from_chain(chain: list[Tree]) -> Tree:
    """Each node splits the lowest band of the one before, and keeps its other subtrees."""
    first, *rest = chain
    return Tree(first.bank, (from_chain(rest) if rest else None, *first.children[1:]))
