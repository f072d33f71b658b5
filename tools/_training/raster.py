"""Training the raster coder's models.

Each round codes volumes with the model of the round before, and learns from what the coder saw. The
volumes are real arrays, photos and synthetic fields.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from subband._array.blocks import Arrangement
from subband._array.prediction.grid import Grid, Range
from subband._array.transform.axis import along_each
from subband._array.transform.choice import choose_axes
from subband._entropy.tokens import SCALES, SCALES_PER_OCTAVE, TOKENS, UNIT_SCALE
from subband._kernels.dense import ONE, POWER_OCTAVES
from subband._kernels.types import Floats
from subband._quantize.quantizer import TUNINGS
from subband._raster import neighbours as moves
from subband._raster.dpcm import Dpcm
from subband._raster.levels import LevelCoder
from subband._raster.models import FAMILIES, TERMS, build_model
from subband._raster.neighbours import TRAIT_PAIRS, neighbours, stacked
from subband._raster.schemes import SCHEMES
from subband._values.signals import Samples
from subband.tools._training.networks import (
    count_tokens,
    dense_layers,
    index_nats,
    layer_arrays,
    minimize_bits,
    short_counts,
)
from subband.tools._training.outputs import save_model
from subband.tools._training.photos import photos, turned
from subband.tools._training.run import Arrays, Run

_SAMPLES = 1 << 18
_SHAPES = ((1 << 17,), (16384, 8), (400, 520), (24, 96, 100), (64, 50, 64), (6, 12, 48, 60))
_BATCH = 2048
_TRACED = 1 << 14
# Scales from this one on differ only by octaves, so they share their counts.
_PERIODIC_SCALE = UNIT_SCALE + 5 * SCALES_PER_OCTAVE


@dataclass(frozen=True)
class Recipe:
    """`references` are a move along the slices, one along the rows, and a share. `rounds` are how
    many volumes are coded and the steps of descent. With no `widths` there is no network."""

    references: str
    widths: tuple[int, ...]
    rounds: tuple[tuple[int, int], ...]
    photo_share: float


_NEAR = "SAME BEFORE 12, BEFORE SAME 10, SAME TWO_BEFORE 3"
_ACROSS = "BEFORE AFTER 3, BEFORE BEFORE 3, TWO_BEFORE SAME 3"
_BELOW = "SAME LOWER 8, LOWER SAME 8"
_FURTHER = (
    "SAME TWO_LOWER 3, TWO_LOWER SAME 3, SAME LOWER_AFTER 3, SAME LOWER_BEFORE 2, "
    "LOWER_AFTER SAME 2, LOWER AFTER 2, LOWER BEFORE 2, LOWER HIGHER 2, LOWER LOWER 2, "
    "BEFORE LOWER 1, BEFORE HIGHER 1"
)
RECIPES = {
    "dpcm-fast": Recipe(
        "SAME BEFORE 12, BEFORE SAME 6, SAME TWO_BEFORE 3", (), ((100, 1500),), 0.35
    ),
    "dpcm-default": Recipe(f"{_NEAR}, {_ACROSS}", (32, 16), ((300, 12000),), 0.4),
    "levels-fast": Recipe(f"{_NEAR}, {_BELOW}", (), ((80, 1500),), 0.1),
    "levels-default": Recipe(
        f"{_NEAR}, {_ACROSS}, {_BELOW}, {_FURTHER}", (48, 32), ((40, 1000), (360, 16000)), 0.1
    ),
}


class Network(torch.nn.Module):  # type: ignore[misc]
    """It reads each magnitude as so many octaves above the references' mean, the first input."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        triples = (text.split() for text in recipe.references.split(","))
        self.references = np.array(
            [(getattr(moves, z), getattr(moves, y), int(n)) for z, y, n in triples], "i4"
        )
        self.magnitudes = 2 + 4 * len(self.references)
        inputs = self.magnitudes + 6 * TRAIT_PAIRS
        self.layers = dense_layers((inputs, *recipe.widths, TERMS + 1) if recipe.widths else ())
        self.fixed = torch.nn.Parameter(torch.tensor([[-2.0, -2, -6, -6, -5, -3, -2, -3]] * 2))
        self.fit = torch.nn.Parameter(torch.zeros(4))
        if self.layers:
            self.layers[-1].bias.data = torch.cat([self.fixed.data[0], torch.zeros(1)])

    def bits(self, rows: Any) -> Any:
        """The mean cost of the indices in those rows of a trace."""
        terms, family = rows[:, 2 : 2 + TERMS], torch.zeros(len(rows))
        if self.layers:
            hidden = rows[:, 2 + TERMS :] / ONE
            hidden[:, 1 : self.magnitudes] = 2 * (hidden[:, 1 : self.magnitudes] - hidden[:, :1])
            for depth, layer in enumerate(self.layers):
                hidden = layer(hidden.relu() if depth else hidden)
            powers, family = hidden[:, :TERMS], hidden[:, TERMS]
        else:
            powers = self.fixed[(terms[:, 0] != 1 / 256).long()]
        expected = (terms * 2 ** powers.clamp(-POWER_OCTAVES, POWER_OCTAVES - 1)).sum(1)
        nats = index_nats(
            rows[:, 1], rows[:, 0].long() % 2, expected.clamp(min=2**-10).log2(), family, self.fit
        )
        return nats.mean()[None] / np.log(2)

    def arrays(self) -> Arrays:
        if not self.layers:
            return {"references": self.references, "fixed": (2**self.fixed).detach().numpy()}
        arrays = {"references": self.references}
        arrays |= layer_arrays(("first", "second", "last"), self.layers)
        first = arrays["first"].astype(np.int64)
        first[1 : self.magnitudes] *= 2
        first[0] -= first[1 : self.magnitudes].sum(axis=0)
        return arrays | {"first": first.clip(-32767, 32767).astype(np.int16)}


def _volumes(run: Run, rng: np.random.Generator, photo_share: float) -> Iterator[Samples]:
    """Without end, each as the coder arranges it. Of those that are no photos, a third are made."""
    arrays = [np.nan_to_num(np.load(path)) for path in sorted(run.data.glob("arrays/*.npy"))]
    pictures = photos(run.data, run.limit)
    while True:
        samples: Any
        if rng.random() < photo_share:
            samples = turned(pictures[rng.integers(len(pictures))], rng)[..., [1, 0, 2]]
        else:
            samples = arrays[rng.integers(len(arrays))] if rng.integers(3) else _field(rng)
        samples = _cropped(samples, rng)
        if np.ptp(samples.astype(np.float64)):
            yield Arrangement(samples.shape, samples.dtype).volume(samples)


def _cropped(samples: Samples, rng: np.random.Generator) -> Samples:
    """A box of it, sometimes with an axis left out or the axes in another order."""
    if samples.ndim > 1 and not rng.integers(8):
        samples = samples.take(rng.integers(min(samples.shape)), int(np.argmin(samples.shape)))
    if not rng.integers(4):
        samples = samples.transpose(rng.permutation(samples.ndim))
    box = list(samples.shape)
    while math.prod(box) > _SAMPLES:
        box[box.index(max(box))] = max(box) * 3 // 4
    starts = (rng.integers(n - side + 1) for n, side in zip(samples.shape, box, strict=True))
    return samples[*(slice(start, start + side) for start, side in zip(starts, box, strict=True))]


def _field(rng: np.random.Generator) -> NDArray[np.float32]:
    """A Gaussian field with a power law, maybe made intermittent, peaked, or given fronts."""
    shape = _SHAPES[rng.integers(len(_SHAPES))]

    def gaussian(slope: float) -> NDArray[np.float64]:
        axes = np.ix_(*(np.fft.fftfreq(2 * n if n > 1000 else n + n // 4) for n in shape))
        radii = sum((axis * 2 ** rng.uniform(-1.5, 1.5)) ** 2 for axis in axes)
        gains = (radii + 2 ** rng.uniform(-14, -7)) ** (-slope / 2)
        field = np.fft.ifftn(np.fft.fftn(rng.normal(size=gains.shape)) * gains).real
        return np.asarray(field[*map(slice, shape)] / field.std())

    field, form = gaussian(rng.uniform(0.8, 4)), rng.integers(4)
    if form == 1:
        field = field * np.exp(gaussian(3) * rng.uniform(0.3, 1))
    elif form == 2:
        field = np.maximum(np.exp(field) - rng.uniform(0, 2), 0)
    elif form == 3:
        field = np.tanh(gaussian(3.5) * rng.uniform(3, 30)) + field * 2 ** rng.uniform(-7, -1)
    return np.asarray(field + rng.normal(size=shape) * 2 ** rng.uniform(-14, -3), np.float32)


def _traced(coder: Dpcm | LevelCoder, size: int, rng: np.random.Generator) -> Floats:
    """Have the coder note some places. The rows that are returned get them."""
    places = np.sort(rng.choice(size, min(_TRACED, size), replace=False))
    inputs = 2 * len(coder.contexts.offsets) if len(coder.contexts.features) else 0
    trace = np.full((len(places) + 2, 2 + TERMS + inputs), -1, np.float32)
    trace[0, 0], trace[1:-1, 0] = 0, places
    coder.contexts = coder.contexts._replace(trace=trace)
    return trace


def _dpcm_trace(volume: Samples, name: str, arrays: Arrays, rng: np.random.Generator) -> Floats:
    extent, scheme = Range.of(volume), next(it for it in SCHEMES if it.model == name)
    grid = Grid.within(extent.width * 2 ** rng.uniform(-14, -5.5), volume, extent)
    if grid is None or (not extent.is_float and rng.integers(4)):
        grid = Grid(extent, extent.last_bit, 0)
    levels = grid.levels(volume).reshape(-1, *volume.shape[-2:]).astype(np.int32)
    shape = len(levels), levels.shape[1], levels.shape[2]
    coder = Dpcm(scheme, shape, int(levels.max()), grid.bound, model=build_model(arrays))
    trace = _traced(coder, levels.size, rng)
    coder.encode(levels)
    return trace[1 : int(trace[0, 0]) + 1]


def _levels_trace(
    volume: Samples, quantizer: str, arrays: Arrays, rng: np.random.Generator
) -> Floats:
    """One dead-zone trace in three is of corrections."""
    shares, tuning = Range.of(volume).shares(volume), TUNINGS["array", quantizer]
    shares, step = shares - shares.mean(), 2 ** rng.uniform(-12, -3.5)
    axes, coefficients = choose_axes(shares, step / 2, None, 1)
    values, bands = coefficients / np.float32(step * tuning.level_size), [it.lengths for it in axes]
    lambda_ = tuning.lambda_
    if quantizer == "deadzone" and not rng.integers(3):
        rounded = np.rint(values) * (np.abs(values) > 0.65) * np.float32(step)
        errors = shares - along_each(rounded, axes, inverse=True)
        values = np.rint(errors / np.float32(step * rng.uniform(0.8, 1.4)))
        bands, lambda_ = [(n,) for n in shares.shape], 0.0
    *slices, rows, columns = map(neighbours, bands)
    states = 16 if quantizer == "trellis" else 1
    coder = LevelCoder(build_model(arrays, quantizer), (stacked(slices), rows, columns), states)
    trace = _traced(coder, values.size, rng)
    coder.encode(values, lambda_)
    return trace[1 : int(trace[0, 0]) + 1]


def train(run: Run) -> None:
    """A model of the raster coder, for arrays and lossless pictures. DATA also holds arrays/."""
    name, recipe, rng = run.model, RECIPES[run.model], np.random.default_rng(run.seed)
    network, source = Network(recipe), _volumes(run, rng, recipe.photo_share)
    is_dpcm, arrays = name.startswith("dpcm"), network.arrays()
    quantizers = ["deadzone"] if is_dpcm else ["trellis", "deadzone"]

    def traces(count: int, choices: list[str]) -> Iterator[Floats]:
        for quantizer in itertools.islice(itertools.cycle(choices), run.count(count)):
            trace = _dpcm_trace if is_dpcm else _levels_trace
            yield trace(next(source), name if is_dpcm else quantizer, arrays, rng)

    def count_all(count: int) -> None:
        for quantizer in quantizers:
            counts = np.zeros((FAMILIES, SCALES, 2, TOKENS))
            for trace in traces(count, [quantizer]):
                count_tokens(counts, *trace[:, :2].astype(np.int64).T)
            high = counts[:, _PERIODIC_SCALE:].reshape(FAMILIES, -1, SCALES_PER_OCTAVE, 2, TOKENS)
            counts[:, _PERIODIC_SCALE:] = np.tile(high.sum(axis=1), (1, high.shape[1], 1, 1))
            arrays[quantizer] = short_counts(counts, 8000)

    for count, steps in recipe.rounds:
        mix = [quantizers[0]] * 2 + quantizers if recipe.widths else quantizers[::-1]
        rows = np.concatenate(list(traces(count, mix)))

        def batch_bits(rows: Floats = rows) -> Any:
            return network.bits(torch.from_numpy(rows[rng.integers(len(rows), size=_BATCH)]))

        matrices = [layer.weight for layer in network.layers[:-1]]
        minimize_bits(network, matrices, batch_bits, run.count(steps))
        arrays = network.arrays()
        count_all(0 if is_dpcm else 12)
    count_all(recipe.rounds[-1][0] // 4 + 30)
    save_model(run.output, arrays)
