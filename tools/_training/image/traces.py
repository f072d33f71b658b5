"""What the real coder sees when it codes the training photos: examples and token counts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import Coder
from subband._entropy.tokens import SCALES, TOKENS, TOTAL, UNIT_SCALE
from subband._image.coefficients.band_coder import FAMILIES, Quantizing
from subband._image.coefficients.feedback import NO_FEEDBACK, new_feedback
from subband._image.coefficients.models import BandModel
from subband._image.coefficients.network import FEATURE_UNIT
from subband._image.coefficients.planes import BORDER, WIDTH, Planes
from subband._image.coefficients.tile_coder import TileCoder
from subband._image.geometry import Window
from subband._image.lossless import lifting
from subband._image.lossy.encoder import LossyEncoder
from subband._image.source import PixelSource
from subband._image.transform.band_order import band_order
from subband._image.transform.bank_choice import first_choice
from subband._kernels.jit import kernel
from subband._kernels.types import Ints, Ints2D, Longs
from subband._quantize.quantizer import TUNINGS
from subband._quantize.tcq import FEW_STATES, state_machine
from subband._stream.fields import FieldWriter
from subband._values.options import EncodeOptions
from subband.tools._training.image.contexts import RUN, Examples, Shape
from subband.tools._training.networks import count_tokens, short_counts
from subband.tools._training.photos import turned

Photo = NDArray[np.uint8]
Writing = tuple[Coder, Planes, Quantizing]

# One photo in so many goes through another bank, so that the network suits any.
_OTHER_BANKS = ("lp-8x32", "pywt:bior4.4^5", "lp-8x16", "lp-4x16^3", "dct-8")
_OTHER_EVERY = 14
_STEP_OCTAVES = (2.0, 5.6)
# The least, the likeliest and the largest of a wider range. A share of the bits counts alike at
# every rate, so below the step _FULL_STEP, where levels are many, ever fewer of them are kept.
_WIDE_OCTAVES, _FULL_STEP = (0.0, 5.0, 6.6), 32
# Levels below this scale are many and cheap, so only this share of them is kept.
_QUIET_SCALE, _QUIET_SHARE = 22, 0.4


@dataclass(frozen=True, eq=False)
class Band:
    """A band that was just coded. The arrays have an entry for each of its listed levels.

    `share` scales how many of them become examples.
    """

    planes: Planes
    row: int
    kind: int
    passes: NDArray[np.int64]
    quantizers: NDArray[np.int8]
    states: int
    share: float


def random_encoder(
    photo: Photo, rng: np.random.Generator, *, any_bank: bool, wide: bool = False
) -> tuple[LossyEncoder, float]:
    """An encoder of a turned photo, and a step for about 0.15 to 3 bits a pixel unless `wide`."""
    is_other = any_bank and rng.integers(_OTHER_EVERY) == 0
    bank = str(rng.choice(_OTHER_BANKS)) if is_other else "auto"
    options = EncodeOptions(bank=bank, effort="fast", quantizer="trellis", threads=1)
    source = PixelSource(turned(photo, rng), 8, "rgb")
    encoder = LossyEncoder(source, first_choice(source, options), options)
    octaves = rng.triangular(*_WIDE_OCTAVES) if wide else rng.uniform(*_STEP_OCTAVES)
    return encoder, float(2**octaves)


def lossy_bands(
    photos: list[Photo], model: BandModel, rng: np.random.Generator, *, wide: bool = False
) -> Iterator[Band]:
    for photo in photos:
        encoder, step = random_encoder(photo, rng, any_bank=True, wide=wide)
        coder, writing = _started(encoder, step, model)
        yield from _bands(coder, model, writing, min(step / _FULL_STEP, 1) if wide else 1)


def side_counts(
    photos: list[Photo], model: BandModel, rng: np.random.Generator
) -> NDArray[np.uint16]:
    """Those of the side information's family, read off tables that start with no memory."""
    counts, rows = np.zeros((1, SCALES, 2, TOKENS)), slice(2 * SCALES)
    for photo in photos:
        coder, (writer, planes, source) = _started(
            *random_encoder(photo, rng, any_bank=True, wide=True), model
        )
        writer.seen[rows] = 0
        coder.code(writer, True, planes, (0, len(coder.kinds)), source)
        seen = np.diff(writer.tables[rows]) / TOTAL * writer.seen[rows, None]
        counts += seen.reshape(counts.shape)
    return short_counts(counts)


def _started(encoder: LossyEncoder, step: float, model: BandModel) -> tuple[TileCoder, Writing]:
    """The efforts that have noise feedback are those whose models have many states."""
    tuning = TUNINGS["image", "trellis" if model.states > 1 else "deadzone"]
    tree, shape, feedback = encoder.plan.tree, encoder.source.shape, NO_FEEDBACK
    if model.states > FEW_STATES:
        feedback = new_feedback(tree, shape, Window.whole(shape), 3)
    gains = np.repeat([band.band.weight**0.5 for band in band_order(tree)], 3)
    steps = (step * tuning.level_size / gains).astype(np.float32)
    coder, flat = TileCoder(model, tree, shape, 3), encoder.analysis.coefficients((0, 0))
    return coder, coder.start_writing(flat, steps, tuning.lambda_, feedback)


def lossless_bands(
    photos: list[Photo], model: BandModel, rng: np.random.Generator
) -> Iterator[Band]:
    for photo in (turned(photo, rng) for photo in photos):
        shape = photo.shape[0], photo.shape[1]
        flat = lifting.lift(np.moveaxis(photo, 2, 0)[[1, 0, 2]].astype("f4"), 255, FieldWriter())
        coder = TileCoder(model, lifting.octave_tree(shape), shape, 3)
        steps = np.ones(len(coder.kinds), np.float32)
        yield from _bands(coder, model, coder.start_writing(flat, steps, 0.0))


def token_counts(bands: Iterator[Band]) -> NDArray[np.uint16]:
    """Of shape (family, scale, quantizer, token), scaled down where they would overflow."""
    counts = np.zeros((FAMILIES, SCALES, 2, TOKENS))
    for band in bands:
        contexts = band.planes.contexts[: len(band.passes)]
        magnitudes = np.abs(band.planes.pass_levels[: len(band.passes)])
        indices = (magnitudes + 1) // 2 if band.states > 1 else magnitudes
        count_tokens(counts, 2 * contexts + band.quantizers, indices)
    return short_counts(counts)


def examples(
    bands: Iterator[Band], shape: Shape, runs: int, share: float, rng: np.random.Generator
) -> Examples:
    """At most `runs` runs, from that `share` of the levels that the network would see."""
    taps = shape.taps
    result = Examples(
        np.empty((runs, RUN, 2 * len(taps)), np.int8),
        np.empty((runs, RUN), np.int16),
        np.empty((runs, RUN), np.int8),
        *np.empty((2, runs), np.int64),
    )
    waiting: dict[tuple[int, int], list[Any]] = defaultdict(list)
    done = 0
    for band in bands:
        rows = _example_rows(band, taps)
        plain_scale = rows[:, 0].astype(np.int64) // 2 + UNIT_SCALE
        shares = share * band.share * np.where(plain_scale < _QUIET_SCALE, _QUIET_SHARE, 1)
        wanted = (plain_scale >= shape.least_scale) & (rng.random(len(rows)) < shares)
        for number in range(4):
            queue = waiting[band.kind, number]
            queue.append(rows[wanted & (band.passes == number)])
            if sum(map(len, queue)) >= 8 * RUN:
                pool = rng.permutation(np.concatenate(queue))
                count = min(len(pool) // RUN, runs - done)
                taken = pool[: count * RUN].reshape(count, RUN, rows.shape[1])
                span = slice(done, done + count)
                result.features[span], result.quantizers[span] = taken[..., :-3], taken[..., -1]
                result.levels[span] = np.ascontiguousarray(taken[..., -3:-1]).view(np.int16)[..., 0]
                result.kinds[span], result.passes[span] = band.kind, number
                queue[:], done = [pool[count * RUN :]], done + count
        if done == runs:
            break
    return Examples(*(array[:done] for array in vars(result).values()))


def _bands(
    coder: TileCoder, model: BandModel, writing: Writing, share: float = 1
) -> Iterator[Band]:
    writer, planes, source = writing
    for row, kind in enumerate(coder.kinds.tolist()):
        if count := coder.code(writer, True, planes, (row, row + 1), source):
            y, x = np.divmod(planes.places[:count], planes.table[row, WIDTH] + BORDER)
            passes = np.array([[0, 2], [3, 1]])[y % 2, x % 2]
            quantizers = np.zeros(count, np.int8)
            _follow_trellis(state_machine(model.states), planes.pass_levels, passes, quantizers)
            yield Band(planes, row, kind, passes, quantizers, model.states, share)


def _example_rows(band: Band, taps: NDArray[np.int32]) -> NDArray[np.int8]:
    """For each level its features, then itself in two bytes, then its quantizer."""
    planes, count = band.planes, len(band.passes)
    origins = planes.origins[taps[:, 0]]
    offsets = origins + taps[:, 1] * (planes.table[band.row, WIDTH] + BORDER) + taps[:, 2]
    rows = np.zeros((count, 2 * len(taps) + 3), np.int8)
    masks = np.where(origins < 0, 0, taps[:, 3])
    _gather(planes.features, planes.places, offsets, masks, band.passes, rows)
    # A dead-zone level has the index of twice that level of TCQ's even quantizer.
    levels = planes.pass_levels[:count, None] * (2 if band.states == 1 else 1)
    rows[:, -3:-1] = np.clip(levels, -32767, 32767).astype(np.int16).view(np.int8)
    rows[:, -1] = band.quantizers
    return rows


@kernel
def _gather(
    features: Ints,
    places: Ints,
    offsets: Longs,
    masks: Ints,
    passes: Longs,
    rows: Annotated[NDArray[np.int8], 2],
) -> None:
    """Fill `rows` (level, 2 × tap) with the two features that `features` packs at each tap.

    `places` and `passes` hold each level's position and coding pass; `offsets` and `masks` hold
    each tap's distance from it, and as bits the passes in which that tap is known.
    """
    for n in range(len(rows)):
        for tap in range(len(offsets)):
            if masks[tap] >> passes[n] & 1:
                both = features[places[n] + offsets[tap]]
                rows[n, 2 * tap] = np.int16(both) // FEATURE_UNIT
                rows[n, 2 * tap + 1] = (both >> 16) // FEATURE_UNIT


@kernel
def _follow_trellis(
    machine: Ints2D, levels: Ints, passes: Longs, quantizers: NDArray[np.int8]
) -> None:
    """Fill `quantizers` with TCQ's choice, 0 or 1, for each of `levels`.

    `machine` is the next state by state and parity. It restarts wherever `passes` changes.
    """
    state = 0
    for n in range(len(passes)):
        state = state if n and passes[n] == passes[n - 1] else 0
        quantizers[n] = state & 1
        state = machine[state, (abs(levels[n]) + 1) >> 1 & 1]
