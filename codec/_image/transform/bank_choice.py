"""A picture's colour rotation and tree: the user's, or the best of a few."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subband._image.efforts import EFFORTS
from subband._image.geometry import MAX_BANDS, Tiling, band_count
from subband._image.header import MAX_PLANES, rotated_pairs
from subband._image.source import PixelSource
from subband._image.transform.colour import ColourSpace, fitted_rotations, opponent_rotations
from subband._stream.banks import as_carried
from subband._transform.bank_choice import chosen_tree, with_edges
from subband._values.options import EncodeOptions
from subband.design._banks.bank import FloatArray, Tree
from subband.design._banks.pyramid import PICTURE_DECIMATION, pyramid
from subband.design._errors import SubbandError
from subband.design._io.load import catalogue_bank

# The banks that were trained on photos, from the root of their tree down its lowest bands.
PHOTO_BANKS = ("photo-8x48", "photo-4x24", "photo-4x24")
# A lowest band with no longer side is not split again.
_SMALL_BAND = 4
_FIT_RATE = 1.0
# Costs are measured on a part of the picture, so a rival must win clearly.
_OWN_SHARE = 0.98
_MAX_CHANNELS = 8
_LEAST_PIXELS = 64 * 64


class Transform(NamedTuple):
    space: ColourSpace
    tree: Tree


def first_choice(source: PixelSource, options: EncodeOptions) -> Transform:
    """The KLT of the colours, or for viewing the opponent axes; the user's tree, or ours."""
    space = ColourSpace(source.channels, *source.range, (0,) * len(rotated_pairs(source.channels)))
    if options.tune == "perceptual" and source.colour == "rgb" and source.channels == 3:
        space = replace(space, rotations=opponent_rotations())
    else:
        space = replace(space, rotations=fitted_rotations(source.pixels, space))
    return Transform(
        space,
        _users_tree(source, space, options) or _photo_tree(max(source.shape), source.channels),
    )


def rival_banks(source: PixelSource, options: EncodeOptions) -> tuple[str, ...]:
    """The banks that are worth trying against the first choice."""
    effort = EFFORTS[options.effort]
    is_ordinary = source.channels <= _MAX_CHANNELS and math.prod(source.shape) >= _LEAST_PIXELS
    if not (options.may_choose and is_ordinary):
        return ()
    return effort.graphic_rivals if source.is_graphic else effort.photo_rivals


def cheapest(
    own: Transform,
    banks: tuple[str, ...],
    source: PixelSource,
    options: EncodeOptions,
    cost: Callable[[Transform], float],
) -> Transform:
    """The tree of least rate-distortion cost, and then the rotation."""
    costs = {rival: cost(rival) for rival in (own, *_rivals(own.space, banks, source, options))}
    costs[own] *= _OWN_SHARE
    best = min(costs, key=costs.__getitem__)
    if source.channels != 3 or options.tune == "perceptual":
        return best
    opponent = Transform(replace(best.space, rotations=opponent_rotations()), best.tree)
    return opponent if cost(opponent) < costs[best] else best


def _rivals(
    space: ColourSpace, banks: tuple[str, ...], source: PixelSource, options: EncodeOptions
) -> Iterator[Transform]:
    for bank in banks:
        if tree := _chosen(source, space, replace(options, bank=bank)):
            deeper = _deepened(tree, max(source.shape))
            yield Transform(space, as_carried(_labelled(deeper, tree, source.channels)))


@functools.lru_cache(maxsize=32)
def _photo_tree(side: int, channels: int) -> Tree:
    """The trained banks; a picture of very many channels gets a small bank instead."""
    tree = _deepened(Tree(catalogue_bank(PHOTO_BANKS[0])), side)
    fits = band_count(tree) * channels <= MAX_PLANES
    return as_carried(tree if fits else Tree(catalogue_bank("dct-2")))


def coded_tree(tree: Tree, side: int, channels: int, *, as_given: bool) -> Tree:
    """What codes a picture of that longer side, where the caller names `tree`."""
    deeper = tree if as_given else pyramid(tree, side, PICTURE_DECIMATION)
    return with_edges(_labelled(deeper, tree, channels))


def _users_tree(source: PixelSource, space: ColourSpace, options: EncodeOptions) -> Tree | None:
    tree = _chosen(source, space, options)
    return tree and coded_tree(tree, max(source.shape), source.channels, as_given=options.as_given)


def _chosen(source: PixelSource, space: ColourSpace, options: EncodeOptions) -> Tree | None:
    """None for `auto`."""

    def signals() -> list[FloatArray]:
        tiling = Tiling.of(source.shape, source.channels)
        middle = tiling.window((tiling.counts[0] // 2, tiling.counts[1] // 2))
        first = space.forward(source.pixels[middle.slices])[0].astype(np.float64)
        return [first - first.mean(), first.T - first.mean()]

    return chosen_tree(
        options.bank, signals, "image", options.rate_over(math.prod(source.shape)) or _FIT_RATE
    )


def _labelled(deeper: Tree, tree: Tree, channels: int) -> Tree:
    """The deeper tree, unless it has too many bands, under the name of the other."""
    bands, limit = band_count(tree), min(MAX_BANDS, MAX_PLANES // channels)
    if bands > limit:
        raise SubbandError(
            f"{tree.name} makes {bands} bands of a picture, and the limit is {limit}; "
            "use a bank of fewer channels."
        )
    return replace(deeper if band_count(deeper) <= limit else tree, label=tree.name)


def _deepened(tree: Tree, side: int, decimation: int = 1) -> Tree:
    """For `auto`. A large lowest band is a picture in itself, and would cost more than the rest."""
    decimation *= tree.bank.channels
    lowest = tree.children[0]
    if lowest is None and decimation < PICTURE_DECIMATION and side > _SMALL_BAND * decimation:
        lowest = Tree(catalogue_bank(PHOTO_BANKS[1]))
    children = (lowest and _deepened(lowest, side, decimation), *tree.children[1:])
    return Tree(tree.bank, children)
