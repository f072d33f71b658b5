"""The tree that a picture is coded with: the user's, or the best of a few."""

from __future__ import annotations

import dataclasses

import numpy as np

from subband._image.coefficients.models import PHOTO_BANKS
from subband._image.geometry import MAX_BANDS, Tiling, band_count
from subband._image.header import MAX_PLANES
from subband._image.source import Source
from subband._image.transform.colour import ColourSpace
from subband._stream.banks import as_carried
from subband._transform.bank_choice import chosen_tree
from subband._values.options import EncodeOptions
from subband.design._banks.bank import FloatArray, Tree
from subband.design._banks.catalogue import catalogue_bank
from subband.design._errors import SubbandError

# The lowest band is split until it is decimated this much, or has no side longer than _SMALL_BAND.
_DECIMATION = 64
_SMALL_BAND = 4
_FIT_RATE = 1.0


def photo_tree(source: Source) -> Tree:
    """The trained banks; a picture of very many channels gets a small bank instead."""
    tree = _deepened(Tree(catalogue_bank(PHOTO_BANKS[0])), source)
    fits = band_count(tree) * source.channels <= MAX_PLANES
    return as_carried(tree if fits else Tree(catalogue_bank("dct-2")))


def users_tree(source: Source, space: ColourSpace, options: EncodeOptions) -> Tree | None:
    """None for `auto`."""

    def signals() -> list[FloatArray]:
        tiling = Tiling.of(source.shape, source.channels)
        middle = tiling.window((tiling.counts[0] // 2, tiling.counts[1] // 2))
        first = space.forward(source.pixels[middle.slices])[0].astype(np.float64)
        return [first - first.mean(), first.T - first.mean()]

    tree = chosen_tree(options.bank, signals, options.bpp or _FIT_RATE)
    if tree is None:
        return None
    bands, limit = band_count(tree), min(MAX_BANDS, MAX_PLANES // source.channels)
    if bands > limit:
        raise SubbandError(
            f"{tree.name} makes {bands} bands of a picture, and the limit is {limit}; "
            "use a bank of fewer channels."
        )
    deeper = dataclasses.replace(_deepened(tree, source), label=tree.name)
    return as_carried(deeper if band_count(deeper) <= limit else tree)


def _deepened(tree: Tree, source: Source, decimation: int = 1) -> Tree:
    """A large lowest band is a picture in itself, and would cost more than all the rest."""
    decimation *= tree.bank.channels
    lowest = tree.children[0]
    if lowest is None and decimation < _DECIMATION and max(source.shape) > _SMALL_BAND * decimation:
        lowest = Tree(catalogue_bank(PHOTO_BANKS[1]))
    children = (lowest and _deepened(lowest, source, decimation), *tree.children[1:])
    return Tree(tree.bank, children)
