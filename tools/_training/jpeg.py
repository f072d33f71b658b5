"""Training the models for JPEG's levels.

The photos are saved at many qualities by Pillow and by `cjpeg`. Some get noise or are enlarged, as
a camera's are, and some are saved twice.
"""

from __future__ import annotations

import io
import itertools
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from torch.nn import functional

from subband._entropy.coder import new_writer
from subband._entropy.tokens import SCALES, TOKENS
from subband._jpeg.coefficients.contexts import FAMILY, MEAN_UNIT, ROUNDING, SIGN_BIAS, SIZE
from subband._jpeg.coefficients.models import (
    NETWORK_FAMILIES,
    PLAIN_FAMILIES,
    PRIOR_COUNT,
    SHARES,
    build_model,
    step_features,
)
from subband._jpeg.coefficients.planes import FRESH_COUNT, PHASES, PREDICTIONS, TERMS
from subband._jpeg.coefficients.strip_coder import STEPS, Job, code_steps, jobs
from subband._jpeg.syntax.frame import parse_frame
from subband._jpeg.syntax.scans import take_apart
from subband._kernels.dense import ONE, POWER_OCTAVES, WEIGHT_BITS
from subband.tools._training.networks import (
    count_tokens,
    dense_layers,
    index_nats,
    layer_arrays,
    minimize_bits,
    short_counts,
    sign_nats,
    whole,
)
from subband.tools._training.outputs import save_model
from subband.tools._training.photos import photos, turned
from subband.tools._training.run import Arrays, Run

_BATCH = 2048
_KEPT_SHARE = 0.12  # of the levels that the network sees
_COUNTED_FILES = 80
# A level's kind is its coefficient, in the first component or in a later one.
_COEFFICIENTS = 64
_KINDS = 2 * _COEFFICIENTS


@dataclass(frozen=True)
class Recipe:
    """`reach` and `least_scale` are the model's. `steps` of descent learn from so many `files`."""

    reach: int
    least_scale: int
    widths: tuple[int, int]
    files: int
    steps: int


RECIPES = {
    "jpeg-fast": Recipe(5, 32, (16, 16), 150, 5000),
    "jpeg-default": Recipe(18, 17, (64, 32), 500, 30_000),
}


class Network(torch.nn.Module):  # type: ignore[misc]
    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.recipe, width = recipe, recipe.widths[0]
        self.layers = dense_layers((2 * (FRESH_COUNT + recipe.reach), *recipe.widths, FAMILY + 1))
        self.layers[-1].bias.data *= 0.1
        self.biases = torch.nn.Parameter(torch.zeros(_KINDS + len(PHASES), width))
        self.step_weights = torch.nn.Parameter(torch.zeros(2 + len(SHARES), width))
        self.fit = torch.nn.Parameter(torch.zeros(4))

    def bits(self, features: Any, reals: Any) -> Any:
        """Those of the indices, of the signs, and of a smooth stand-in that trains the mean."""
        kinds, phases, levels = features[:, 0].long(), features[:, 1].long(), reals[:, 0]
        steps, inputs = (features[:, 2:].float() / ONE).split(
            [len(self.step_weights), self.layers[0].in_features], 1
        )
        hidden = self.layers[0](inputs) + steps @ self.step_weights
        hidden = (
            hidden
            + functional.embedding(kinds, self.biases)
            + functional.embedding(_KINDS + phases, self.biases)
        )
        outputs = self.layers[2](self.layers[1](hidden.relu()).relu())
        mean = (outputs[:, :TERMS] * reals[:, 1:]).sum(1) * (ONE / MEAN_UNIT)
        powers = 2 ** outputs[:, SIZE:FAMILY].clamp(-POWER_OCTAVES, POWER_OCTAVES - 1)
        size, rounding, sign_bias = (powers[:, n - SIZE] for n in (SIZE, ROUNDING, SIGN_BIAS))
        residuals, fraction = levels - mean.detach().round(), mean.detach() - mean.detach().round()
        index, octaves = residuals.abs(), (size + rounding * fraction**2).log2()
        nats = index_nats(index, torch.zeros_like(kinds), octaves, outputs[:, FAMILY], self.fit)
        signs = sign_nats(index, residuals.sign(), sign_bias * fraction)
        spread, misses = 0.7 * size.detach() + 0.12, (levels - mean).abs()
        smooth = functional.softplus((misses - 0.5) / spread) + functional.softplus(
            (-0.5 - misses) / spread
        )
        return torch.stack(
            [nats.mean(), signs.mean(), (6 * torch.log1p(smooth / 6)).mean()]
        ) / np.log(2)

    def arrays(self) -> Arrays:
        arrays = {name: np.array(getattr(self.recipe, name)) for name in ("reach", "least_scale")}
        arrays |= layer_arrays(("first", "second", "last"), self.layers)
        is_kind = torch.arange(len(self.biases)) < _KINDS
        biases = self.biases + is_kind[:, None] * self.layers[0].bias
        arrays["biases"] = whole(biases + 0.25 / ONE, 2**WEIGHT_BITS, "i2")
        arrays["step_weights"] = whole(self.step_weights, 2**WEIGHT_BITS, "i2")
        return arrays | {"dictionary": np.frombuffer(_usual_header(), np.uint8)}


def _saved(image: Image.Image, **options: Any) -> bytes:
    image.save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


def _usual_header() -> bytes:
    """The segments that most files start with, such as the standard's own Huffman tables."""
    return _saved(Image.new("RGB", (8, 8)), quality=75)


def _files(run: Run, rng: np.random.Generator) -> Iterator[bytes]:
    """Without end. Four in ten look like a camera's, and one in ten was a JPEG before."""
    pictures = photos(run.data, run.limit)
    while True:
        image = Image.fromarray(turned(pictures[rng.integers(len(pictures))], rng))
        form = rng.integers(10)
        if form < 4:
            image = _like_a_camera(image, rng)
        elif form == 4:
            image = _saved_and_cropped(image, rng)
        quality, sampling = int(100 - 2 ** rng.uniform(1, 6.1)), int(rng.choice([0, 1, 2, 2, 2]))
        save = _by_pillow if rng.integers(4) else _by_cjpeg
        yield save(image, quality, sampling, rng)


def _like_a_camera(image: Image.Image, rng: np.random.Generator) -> Image.Image:
    """Softer, and with a coarse grain that is mostly grey."""

    def corner_enlarged(source: Image.Image, side: float) -> NDArray[np.uint8]:
        return np.asarray(source.resize(image.size, Image.Resampling.BICUBIC, (0, 0, side, side)))

    pixels = corner_enlarged(image, int(image.width / rng.uniform(1, 2.5)))
    noise = Image.fromarray(rng.normal(128, 24, pixels.shape).clip(0, 255).astype(np.uint8))
    coarse = corner_enlarged(noise, rng.uniform(250, 512))
    grain = (coarse.mean(axis=2, keepdims=True) + 0.3 * coarse - 1.3 * 128) * rng.uniform(0, 0.25)
    return Image.fromarray((pixels + grain).round().clip(0, 255).astype(np.uint8))


def _saved_and_cropped(image: Image.Image, rng: np.random.Generator) -> Image.Image:
    """So that the old blocks lie off the grid of the new ones."""
    data = _saved(image, quality=int(rng.integers(70, 96)))
    return Image.open(io.BytesIO(data)).crop((3, 5, 500, 500))


def _by_pillow(image: Image.Image, quality: int, sampling: int, rng: np.random.Generator) -> bytes:
    """One in three has quantization tables of its own, which rise evenly with frequency."""
    steps = np.add.outer(np.arange(8), np.arange(8)).ravel() * rng.uniform(0.3, 4) + 12
    if rng.integers(3):
        return _saved(image, subsampling=sampling, quality=quality)
    tables = [np.rint(steps * scale * (100 - quality) / 50).clip(1, 255) for scale in (1, 1.5)]
    return _saved(image, subsampling=sampling, qtables=[it.astype(int).tolist() for it in tables])


def _by_cjpeg(image: Image.Image, quality: int, sampling: int, rng: np.random.Generator) -> bytes:
    """With one of the two DCTs that Pillow does not use."""
    image.save(file := io.BytesIO(), "PPM")
    command = ["cjpeg", "-quality", str(quality), "-sample", ("1x1", "2x1", "2x2")[sampling]]
    command += ["-dct", rng.choice(["fast", "float"])]
    return subprocess.run(command, input=file.getvalue(), capture_output=True, check=True).stdout


def _passes(data: bytes, arrays: Arrays) -> Iterator[tuple[Job, int, int, Any, int, int]]:
    """After each coding pass: its job, kind and phase, the features of its quantizer's steps,
    how many levels it coded, and how many of those the network refined."""
    frame, model = parse_frame(data), build_model(arrays)
    levels = take_apart(data, frame)[2]
    coder = new_writer(model.priors, PRIOR_COUNT, levels.size)
    strip = frame.strip(levels, range(frame.rows))
    for number, job in enumerate(jobs(strip, frame.components, model, writing=True)):
        features = step_features(frame.components[number].steps)
        for step in range(STEPS):
            counts = code_steps(coder, True, job, step, step + 1)
            k, phase = divmod(step, len(PHASES))
            if k:
                yield job, k + _COEFFICIENTS * (number > 0), phase, features[k], *counts


def _examples(data: bytes, arrays: Arrays, rng: np.random.Generator) -> tuple[Any, Any]:
    """A row for each: its kind, phase, steps and inputs; and its level and the mean's terms."""
    features, reals = [], []
    for job, kind, phase, steps, _, refined in _passes(data, arrays):
        places = job.planes.refined[0, :refined][rng.random(refined) < _KEPT_SHARE]
        inputs = job.planes.features.ravel()[places[:, None] + job.offsets].view(np.int16)
        shared = np.tile(np.array([kind, phase, *steps], np.int16), (len(places), 1))
        features.append(np.hstack([shared, inputs]))
        planes = np.array([kind % _COEFFICIENTS, *range(PREDICTIONS, PREDICTIONS + TERMS)])
        reals.append(job.planes.values.reshape(len(job.planes.values), -1)[planes, places[:, None]])
    return np.concatenate(features), np.concatenate(reals)


def train(run: Run) -> None:
    """A model for the levels of JPEG files. It needs `cjpeg`."""
    recipe, rng = RECIPES[run.model], np.random.default_rng(run.seed)
    network = Network(recipe)
    files, arrays = _files(run, rng), network.arrays()
    parts = [_examples(next(files), arrays, rng) for _ in range(run.count(recipe.files))]
    features, reals = map(np.concatenate, zip(*parts, strict=True))
    del parts

    def batch_bits() -> Any:
        chosen = rng.integers(len(reals), size=_BATCH)
        return network.bits(torch.from_numpy(features[chosen]), torch.from_numpy(reals[chosen]))

    matrices = [layer.weight for layer in network.layers[:-1]]
    minimize_bits(network, matrices, batch_bits, run.count(recipe.steps))
    arrays = network.arrays()
    counts = np.zeros((NETWORK_FAMILIES + PLAIN_FAMILIES, SCALES, 2, TOKENS))
    for data in itertools.islice(files, run.count(_COUNTED_FILES)):
        coded = [
            (2 * job.planes.contexts[:count], np.abs(job.planes.residuals[:count]))
            for job, *_, count, _ in _passes(data, arrays)
        ]
        count_tokens(counts, *map(np.concatenate, zip(*coded, strict=True)))
    save_model(run.output, arrays | {"counts": short_counts(counts, 20_000)})
