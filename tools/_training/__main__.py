"""Train a part of the image codec: `python -m subband.tools._training STAGE PHOTOS OUTPUT`.

Each stage is seeded, and builds on the shipped results of those before it in `--help`. OUTPUT must
be a new file, since streams depend on the shipped ones.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from subband._image.coefficients.models import build_model
from subband._image.geometry import Window
from subband._image.lossy.decoder import LossyDecoder
from subband._image.shipped import CONTEXT_MODELS, LOSSLESS_MODEL
from subband.design._banks.bank import Bank
from subband.design._methods.registry import design_bank
from subband.design._theory.spectrum import Spectrum
from subband.tools._training import contexts, postfilter, traces
from subband.tools._training.outputs import catalogue_text, new_file, save_model
from subband.tools._training.photos import photos
from subband.tools._training.traces import Photo

_SEED = 0
# Channels, taps, and the bits a sample: for the pixels, and for the lowest band, which has the
# means of blocks of 8 × 8.
_BANKS = ((8, 48, 0.25), (4, 24, 1.0))
# By model, for each round: how many photos are coded, the share of levels kept, and the steps.
# A round codes the photos with the network of the round before.
_ROUNDS = {
    "exact": ((130, 0.12, 6000),),
    "default": ((20, 0.5, 300), (480, 0.4, 16000)),
    "best": ((20, 0.5, 300), (580, 0.3, 30000)),
    "light": ((20, 0.5, 300), (480, 0.4, 30000)),
}
_EXAMPLE_BYTES = 7 << 30
_COUNTED_PHOTOS = {"trellis": 120, "deadzone": 60}
_CNN_PHOTOS = 580
_CNN_STEPS = {"default": 16000, "best": 20000, "light": 100_000}
# The context model that codes the examples, where it is not the fast one.
_CNN_CONTEXTS = {"light": "light"}


def banks(pictures: list[Photo], recipe: str, output: Path) -> None:
    """Banks are named after the file: `photo-v2.json` holds `photo-v2-8x48` and `photo-v2-4x24`."""
    halves = {}
    lowest = [np.asarray(Image.fromarray(it).reduce(8)) for it in pictures]
    for (channels, length, rate), data in zip(_BANKS, (pictures, lowest), strict=True):
        source = Spectrum.from_signals(it[..., 1] for it in data)
        bank = design_bank(
            "linear-phase", source, channels=channels, length=length, rate=rate, seed=_SEED,
            objective="rate", biorthogonal=True, data=data, medium="image",
        )  # fmt: skip
        assert isinstance(bank, Bank)
        filters = np.vstack([bank.analysis, bank.synthesis])
        name = f"photo-{output.stem.removeprefix('photo-')}-{bank.channels}x{bank.length}"
        halves[name] = filters[:, : bank.length // 2].tolist()
    with output.open("x") as file:
        file.write(catalogue_text(halves))


def context_model(pictures: list[Photo], recipe: str, output: Path) -> None:
    rng, arrays = np.random.default_rng(_SEED), contexts.Arrays()
    quantizers = ("deadzone",) if recipe == LOSSLESS_MODEL else ("trellis", "deadzone")

    def bands(quantizer: str, count: int) -> Iterator[traces.Band]:
        trace = traces.lossless_bands if recipe == LOSSLESS_MODEL else traces.lossy_bands
        return trace(_drawn(pictures, count, rng), build_model(recipe, quantizer, arrays), rng)

    if shape := contexts.SHAPES.get(recipe):
        network = contexts.ContextNetwork(shape)
        runs = _EXAMPLE_BYTES // (contexts.RUN * 2 * len(shape.taps))
        arrays = network.arrays()
        for number, (count, share, steps) in enumerate(_ROUNDS[recipe]):
            arrays[quantizers[0]] = traces.token_counts(bands(quantizers[0], 20))
            examples = traces.examples(bands(quantizers[0], count), shape, runs, share, rng)
            print(f"{examples.levels.size} examples", flush=True)
            for line in contexts.train_network(network, examples, steps, _SEED + number):
                print(line, flush=True)
            arrays = network.arrays()
            del examples
    for quantizer in quantizers:
        # The quantizer follows the tables, so they are counted twice.
        for count in (10, _COUNTED_PHOTOS[quantizer]):
            arrays[quantizer] = traces.token_counts(bands(quantizer, count))
    save_model(output, arrays)


def postfilter_cnn(pictures: list[Photo], recipe: str, output: Path) -> None:
    rng, examples = np.random.default_rng(_SEED), []
    for photo in _drawn(pictures, _CNN_PHOTOS, rng):
        encoder, step = traces.random_encoder(photo, rng, any_bank=False)
        encoder.plan = replace(encoder.plan, model=_CNN_CONTEXTS.get(recipe, "fast"))
        trial, shape = encoder.code(step), encoder.source.shape
        decoder = LossyDecoder(trial.part, shape, 3, trial.chunks.__getitem__, 1, trial.levels)
        decoded = decoder.planes(Window.whole(shape))
        original = encoder.space.forward(encoder.source.pixels)
        examples.append(postfilter.example(decoded, original, trial.part.step))
    network = postfilter.Cnn(postfilter.SHAPES[recipe])
    for line in postfilter.train_cnn(network, examples, _CNN_STEPS[recipe], _SEED):
        print(line, flush=True)
    save_model(output, network.arrays())


def _drawn(pictures: list[Photo], count: int, rng: np.random.Generator) -> list[Photo]:
    return [pictures[n] for n in np.resize(rng.permutation(len(pictures)), count)]


_STAGES: dict[str, Callable[[list[Photo], str, Path], None]] = {
    "banks": banks,
    "contexts": context_model,
    "postfilter": postfilter_cnn,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m subband.tools._training", description=__doc__)
    parser.add_argument("stage", choices=list(_STAGES))
    parser.add_argument("photos", type=Path, help="a folder that holds cid22/ and clic/")
    parser.add_argument("output", type=new_file, help="a new .npz file, or .json for banks")
    models = [*CONTEXT_MODELS, LOSSLESS_MODEL]
    parser.add_argument("--model", choices=models, default="light", help="whose shape to train")
    arguments = parser.parse_args()
    if arguments.stage == "postfilter" and arguments.model not in postfilter.SHAPES:
        parser.error(f"the model {arguments.model} has no post-filter")
    torch.manual_seed(_SEED)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    _STAGES[arguments.stage](photos(arguments.photos), arguments.model, arguments.output)


if __name__ == "__main__":
    main()
