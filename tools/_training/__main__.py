"""Train what the image codec ships: `python -m subband.tools._training STAGE PHOTOS`.

The stages build on each other, in the order of `--help`. Each is seeded, and overwrites its files
in the package. Streams name those files, so a released one must never be replaced.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch

from subband._image.coefficients.models import build_model
from subband._image.geometry import Window
from subband._image.lossy.decoder import LossyDecoder
from subband._image.shipped import DATA, TRELLIS_STATES
from subband.design._io.load import PHOTO_BANKS_FILE
from subband.tools._training import contexts, denoiser, traces
from subband.tools._training.banks import train_banks
from subband.tools._training.photos import photos
from subband.tools._training.traces import Photo

_SEED = 0
_BANK_STARTS, _BANK_STEPS = {"lp-8x32": 48, "lp-4x16": 24}, 2000
# By model, for each round: how many photos are coded, the share of levels kept, and the steps.
# A round codes the photos with the network of the round before.
_ROUNDS = {
    "exact": ((130, 0.12, 6000),),
    "default": ((20, 0.5, 300), (480, 0.4, 16000)),
    "best": ((20, 0.5, 300), (580, 0.3, 30000)),
}
_EXAMPLE_BYTES = 7 << 30
_COUNTED_PHOTOS = {"trellis": 120, "deadzone": 60}
_DENOISER_PHOTOS = 580
_DENOISER_STEPS = {"default": 16000, "best": 20000}


def banks(pictures: list[Photo], name: str) -> None:
    entries = (
        f'"{bank.name}": [\n' + ",\n".join(map(json.dumps, halves.tolist())) + "\n]"
        for bank in train_banks(pictures, _BANK_STARTS, _BANK_STEPS, _SEED)
        for halves in [np.vstack([bank.analysis, bank.synthesis])[:, : bank.length // 2]]
    )
    PHOTO_BANKS_FILE.write_text("{\n" + ",\n".join(entries) + "\n}\n")


def context_model(pictures: list[Photo], name: str) -> None:
    rng, arrays = np.random.default_rng(_SEED), contexts.Arrays()
    quantizers = ("deadzone",) if name == "exact" else ("trellis", "deadzone")

    def bands(quantizer: str, count: int) -> Iterator[traces.Band]:
        trace = traces.exact_bands if name == "exact" else traces.lossy_bands
        return trace(_drawn(pictures, count, rng), build_model(name, quantizer, arrays), rng)

    if shape := contexts.SHAPES.get(name):
        network, runs = (
            contexts.ContextNetwork(shape),
            _EXAMPLE_BYTES // (contexts.RUN * 2 * len(shape.taps)),
        )
        arrays = network.arrays()
        for number, (count, share, steps) in enumerate(_ROUNDS[name]):
            arrays[quantizers[0]] = traces.token_counts(bands(quantizers[0], 20))
            examples = traces.examples(
                bands(quantizers[0], count), shape.taps, shape.busy, runs, share, rng
            )
            print(f"{examples.levels.size} examples", flush=True)
            for line in contexts.train_network(network, examples, steps, _SEED + number):
                print(line, flush=True)
            arrays = network.arrays()
            del examples
    for quantizer in quantizers:
        # The quantizer follows the tables, so they are counted twice.
        for count in (10, _COUNTED_PHOTOS[quantizer]):
            arrays[quantizer] = traces.token_counts(bands(quantizer, count))
    np.savez_compressed(DATA / f"contexts-{name}.npz", allow_pickle=False, **arrays)


def error_estimator(pictures: list[Photo], name: str) -> None:
    rng, examples = np.random.default_rng(_SEED), []
    for photo in _drawn(pictures, _DENOISER_PHOTOS, rng):
        encoder, step = traces.random_encoder(photo, rng, any_bank=False)
        trial, shape = encoder.code(step), encoder.source.shape
        decoder = LossyDecoder(trial.part, shape, 3, trial.chunks.__getitem__, 1, trial.levels)
        (decoded,) = decoder.planes(Window.whole(shape), 0, lambda window, outer, planes: planes)
        original = encoder.space.forward(encoder.source.pixels)
        examples.append(denoiser.example(decoded, original, trial.part.step))
    network = denoiser.Denoiser(denoiser.WIDTHS[name])
    for line in denoiser.train_denoiser(network, examples, _DENOISER_STEPS[name], _SEED):
        print(line, flush=True)
    np.savez_compressed(DATA / f"denoiser-{name}.npz", allow_pickle=False, **network.arrays())


def _drawn(pictures: list[Photo], count: int, rng: np.random.Generator) -> list[Photo]:
    return [pictures[n] for n in np.resize(rng.permutation(len(pictures)), count)]


_STAGES: dict[str, Callable[[list[Photo], str], None]] = {
    "banks": banks,
    "contexts": context_model,
    "denoiser": error_estimator,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m subband.tools._training", description=__doc__)
    parser.add_argument("stage", choices=list(_STAGES))
    parser.add_argument("photos", type=Path, help="a folder that holds cid22/ and clic/")
    parser.add_argument("--model", choices=[*TRELLIS_STATES, "exact"], default="default")
    arguments = parser.parse_args()
    if arguments.stage == "denoiser" and arguments.model not in denoiser.WIDTHS:
        parser.error(f"the model {arguments.model} has no denoiser")
    torch.manual_seed(_SEED)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    _STAGES[arguments.stage](photos(arguments.photos), arguments.model)


if __name__ == "__main__":
    main()
