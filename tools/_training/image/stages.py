"""The stages that learn from photos: the banks, the context models and the post-filter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image

from subband._image.coefficients.models import build_model
from subband._image.efforts import EFFORTS
from subband._image.geometry import Window
from subband._image.lossy.decoder import LossyDecoder
from subband._image.postfilter.wiener import PostFilter
from subband._image.shipped import DATA, LOSSLESS_MODEL, MIXTURE_MODEL
from subband.design._banks.bank import Bank
from subband.design._io.load import catalogue_bank
from subband.design._methods.registry import design_for_rate
from subband.design._rate.patches import Data
from subband.design._theory.spectrum import Spectrum
from subband.tools._cli.terminal import note
from subband.tools._training.image import contexts, correction, mixture, postfilter, traces
from subband.tools._training.image.traces import Photo
from subband.tools._training.outputs import catalogue_text, save_model
from subband.tools._training.photos import photos
from subband.tools._training.run import Arrays, Run

# Channels, taps, and the bits a sample: for the pixels, and for the lowest band, which has the
# means of blocks of 8 × 8.
_BANKS = ((8, 48, 0.25), (4, 24, 1.0))
# By model, for each round: how many photos are coded, the share of levels kept, and the steps.
# A round codes the photos with the network of the round before.
_ROUNDS = {
    "exact": ((130, 0.12, 6000),),
    "retired-default": ((20, 0.5, 300), (480, 0.4, 16000)),
    "best": ((20, 0.5, 300), (580, 0.3, 30000)),
    "light": ((20, 0.5, 300), (480, 0.4, 30000)),
}
TABLE_MODELS = ("fast", *_ROUNDS)
_MIXTURE_PHOTOS, _MIXTURE_STEPS, _MIXTURE_PACE = 320, 14000, 0.5
_EXAMPLE_BYTES = 7 << 30
_COUNTED_PHOTOS = {"trellis": 120, "deadzone": 60}
_SIDE_PHOTOS = 60
_CORRECTION_PHOTOS, _CORRECTION_STEPS = 160, 20000
_CNN_PHOTOS = 580
_CNN_STEPS = {"retired-default": 16000, "best": 20000, "light": 100_000}
# The context model that codes the examples, where it is not the fast one.
_CNN_CONTEXTS = {"light": "light"}


def train_banks(run: Run) -> None:
    """The photo banks, as JSON.

    They are named after the file: `photo-v2.json` holds `photo-v2-8x48` and `photo-v2-4x24`.
    """
    halves, pictures = {}, photos(run.data, run.limit)
    lowest = [np.asarray(Image.fromarray(it).reduce(8)) for it in pictures]
    for (channels, length, rate), data in zip(_BANKS, (pictures, lowest), strict=True):
        source = Spectrum.from_signals(it[..., 1] for it in data)
        given = {"channels": channels, "length": length, "rate": rate, "seed": run.seed}
        # Neither bank repeats in the tree of `auto`, so a stock one stands below it.
        patches = Data(data, "image", rate, below=catalogue_bank("lp-4x16"))
        bank = design_for_rate(
            "linear-phase", source, patches, given | {"biorthogonal": True, "iterations": run.limit}
        )
        assert isinstance(bank, Bank)
        filters = np.vstack([bank.analysis, bank.synthesis])
        name = f"photo-{run.output.stem.removeprefix('photo-')}-{bank.channels}x{bank.length}"
        halves[name] = filters[:, : bank.length // 2].tolist()
    with run.output.open("x") as file:
        file.write(catalogue_text(halves))


def train_contexts(run: Run) -> None:
    """A context model for pictures: its network, if it has one, and its tables."""
    rng, pictures, recipe = np.random.default_rng(run.seed), photos(run.data, run.limit), run.model
    arrays: Arrays = {}
    quantizers = ("deadzone",) if recipe == LOSSLESS_MODEL else ("trellis", "deadzone")

    def bands(quantizer: str, count: int) -> Iterator[traces.Band]:
        trace = traces.lossless_bands if recipe == LOSSLESS_MODEL else traces.lossy_bands
        model = build_model(recipe, quantizer, arrays)
        return trace(_drawn(pictures, run.count(count), rng), model, rng)

    if shape := contexts.SHAPES.get(recipe):
        network = contexts.ContextNetwork(shape)
        runs = _EXAMPLE_BYTES // (contexts.RUN * 2 * len(shape.taps))
        arrays = network.arrays()
        for number, (count, share, steps) in enumerate(_ROUNDS[recipe]):
            arrays[quantizers[0]] = traces.token_counts(bands(quantizers[0], 20))
            examples = traces.examples(bands(quantizers[0], count), shape, runs, share, rng)
            note(f"{examples.levels.size} examples")
            contexts.train_network(network, examples, run.count(steps), run.seed + number)
            arrays = network.arrays()
            del examples
    for quantizer in quantizers:
        # The quantizer follows the tables, so they are counted twice.
        for count in (10, _COUNTED_PHOTOS[quantizer]):
            arrays[quantizer] = traces.token_counts(bands(quantizer, count))
    save_model(run.output, arrays)


def train_photos(run: Run) -> None:
    """The stages `tables`, `mixture` and `correction` in turn, into the new folder OUTPUT."""
    run.output.mkdir()
    for train, model, name in (
        (train_tables, "fast-2", "contexts-fast-2"),
        (train_tables, "light-2", "contexts-light-2"),
        (train_mixture, "", "contexts-best-2"),
        (train_correction, "", "correction-best"),
    ):
        torch.manual_seed(run.seed)
        train(replace(run, model=model, output=run.output / f"{name}.npz"))


def train_mixture(run: Run) -> None:
    """The context model `best-2`, whose network gives probabilities. It starts from `best`."""
    pictures, arrays = photos(run.data, run.limit, more=True), _shipped("contexts-best")
    rng, model = np.random.default_rng([run.seed, 0]), build_model("best", "trellis", arrays)
    drawn = _drawn(pictures, run.count(_MIXTURE_PHOTOS), rng)
    runs = _EXAMPLE_BYTES // (contexts.RUN * 2 * len(mixture.SHAPE.taps))
    bands = traces.lossy_bands(drawn, model, rng, wide=True)
    examples = traces.examples(bands, mixture.SHAPE, runs, 1, rng)
    note(f"{examples.levels.size} examples")
    network, steps = mixture.MixtureNetwork(arrays), run.count(_MIXTURE_STEPS)
    contexts.train_network(network, examples, steps, run.seed, _MIXTURE_PACE)
    arrays = network.arrays()
    arrays["trellis"] = _with_side_counts(MIXTURE_MODEL, "trellis", arrays, pictures, run)
    save_model(run.output, arrays)


def train_tables(run: Run) -> None:
    """The model `fast-2` or `light-2`: its forerunner, with tables for the side information."""
    pictures = photos(run.data, run.limit, more=True)
    arrays = _shipped(f"contexts-{run.model.removesuffix('-2')}")
    for quantizer in ("trellis", "deadzone"):
        arrays[quantizer] = _with_side_counts(run.model, quantizer, arrays, pictures, run)
    save_model(run.output, arrays)


def _with_side_counts(
    name: str, quantizer: str, arrays: Arrays, pictures: list[Photo], run: Run
) -> NDArray[np.uint16]:
    rng, model = np.random.default_rng(run.seed), build_model(name, quantizer, arrays)
    counts = traces.side_counts(_drawn(pictures, run.count(_SIDE_PHOTOS), rng), model, rng)
    return np.concatenate([counts, arrays.get(quantizer, counts)[1:]])


def train_correction(run: Run) -> None:
    """The network that corrects the CNN of `best` in the bands."""
    rng, parts = np.random.default_rng(run.seed), []
    pictures = photos(run.data, run.limit, more=True)
    for photo in _drawn(pictures, run.count(_CORRECTION_PHOTOS), rng):
        encoder, step = traces.random_encoder(photo, rng, any_bank=False, wide=True)
        encoder.effort, encoder.plan = EFFORTS["best"], replace(encoder.plan, model=MIXTURE_MODEL)
        trial = encoder.code(step)
        decoded, notes = encoder.decoder(trial).planes(Window.whole(encoder.source.shape))
        assert notes is not None
        estimate = PostFilter("best-twice").estimate_error(decoded, trial.part.step)
        error = encoder.space.forward(encoder.source.pixels) - decoded
        parts.append(correction.examples(estimate, error, notes, trial.part.step, rng))
    network, examples = correction.Corrector(), correction.joined(parts)
    del parts
    correction.train_corrector(network, examples, run.count(_CORRECTION_STEPS), run.seed)
    save_model(run.output, network.arrays())


def _shipped(name: str) -> Arrays:
    return dict(np.load(DATA / f"{name}.npz"))


def train_postfilter(run: Run) -> None:
    """The post-filter's CNN."""
    rng, examples, recipe = np.random.default_rng(run.seed), [], run.model
    for photo in _drawn(photos(run.data, run.limit), run.count(_CNN_PHOTOS), rng):
        encoder, step = traces.random_encoder(photo, rng, any_bank=False)
        encoder.plan = replace(encoder.plan, model=_CNN_CONTEXTS.get(recipe, "fast"))
        trial, shape = encoder.code(step), encoder.source.shape
        decoder = LossyDecoder(trial.part, shape, 3, trial.chunks.__getitem__, 1, trial.levels)
        decoded, _ = decoder.planes(Window.whole(shape))
        original = encoder.space.forward(encoder.source.pixels)
        examples.append(postfilter.example(decoded, original, trial.part.step))
    network = postfilter.Cnn(postfilter.SHAPES[recipe])
    postfilter.train_cnn(network, examples, run.count(_CNN_STEPS[recipe]), run.seed)
    save_model(run.output, network.arrays())


def _drawn(pictures: list[Photo], count: int, rng: np.random.Generator) -> list[Photo]:
    return [pictures[n] for n in np.resize(rng.permutation(len(pictures)), count)]
