"""`--bank auto`: the tree and the colour rotation of least rate-distortion cost on a sample."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator

from subband._image.allocation.perceptual import opponent_rotations
from subband._image.lossless.tile import repeat_share
from subband._image.lossy_encoder import LossyEncoder, bit_cost
from subband._image.source import Source
from subband._image.transform.bank_choice import users_tree
from subband._image.transform.colour import ColourSpace
from subband._stream.banks import write_tree
from subband._stream.fields import FieldWriter
from subband.design._banks.bank import Tree
from subband.design._errors import SubbandError

# The trained banks win on nearly every photo, so only the best effort tries others on one. Short
# filters win on text and graphics, where this share of the pixels repeat a neighbour.
_GRAPHIC_REPEATS = 0.4
_FOR_GRAPHICS = ("dct-2^6", "dct-4^3", "dct-8/dct-4^2", "photo-4x24^3")
_FOR_THE_BEST = ("photo-4x24^3", "lp-16x32", "fit:mmse")
# The sample is only part of the picture, so a rival must win clearly.
_OWN_SHARE = 0.98
_MAX_CHANNELS = 8
_LEAST_PIXELS = 64 * 64


def rival_banks(encoder: LossyEncoder) -> tuple[str, ...]:
    """The banks that are worth trying against the encoder's own."""
    source, options = encoder.source, encoder.options
    is_free = options.bank == "auto" and options.quantizer != "lloyd-max"
    is_ordinary = source.channels <= _MAX_CHANNELS and math.prod(source.shape) >= _LEAST_PIXELS
    if options.effort == "fast" or not (is_free and is_ordinary):
        return ()
    if repeat_share(source.pixels) > _GRAPHIC_REPEATS:
        return _FOR_GRAPHICS
    return _FOR_THE_BEST if options.effort == "best" else ()


def cheapest(encoder: LossyEncoder, banks: tuple[str, ...], step: float) -> LossyEncoder:
    """The encoder itself, or one with a tree or a rotation that costs less at that step."""
    source, options = encoder.source, encoder.options
    sample = Source(source.pixels[encoder.typical_window.slices], source.depth)
    quick = dataclasses.replace(options, effort="default", progress=None)

    def cost(space: ColourSpace, tree: Tree) -> float:
        rival, header = LossyEncoder(sample, space, tree, quick), FieldWriter()
        trial = rival.measured(rival.code(step))
        write_tree(header, tree)
        size = sum(map(len, trial.chunks)) + len(header.data) / len(encoder.tiling)
        error = (trial.error or 0) * (sample.peak / space.unit) ** 2
        return error + 8 * size * bit_cost(trial.part)

    own = encoder.space, encoder.plan.tree
    costs = {(own[0], tree): cost(own[0], tree) for tree in (own[1], *_trees(encoder, banks))}
    costs[own] *= _OWN_SHARE
    space, tree = min(costs, key=costs.__getitem__)
    if source.channels == 3 and options.tune != "perceptual":
        fixed = dataclasses.replace(space, rotations=opponent_rotations())
        space = fixed if cost(fixed, tree) < costs[space, tree] else space
    return encoder if (space, tree) == own else LossyEncoder(source, space, tree, options)


def _trees(encoder: LossyEncoder, banks: tuple[str, ...]) -> Iterator[Tree]:
    for bank in banks:
        options = dataclasses.replace(encoder.options, bank=bank)
        # A picture with too little in it has no spectrum to fit a bank to.
        with contextlib.suppress(SubbandError):
            if tree := users_tree(encoder.source, encoder.space, options):
                yield tree
