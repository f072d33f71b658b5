"""Train a model, or the photo banks. Each stage is seeded, and builds on the shipped models."""

from __future__ import annotations

import argparse
import inspect
from collections.abc import Callable, Collection
from pathlib import Path

import torch

from subband.tools._training import jpeg, raster
from subband.tools._training.image import postfilter, screen, stages
from subband.tools._training.outputs import new_file
from subband.tools._training.run import Run
from subband.tools._training.sound import contexts, masking

# Each stage, and the models whose shape it can train.
STAGES: dict[str, tuple[Callable[[Run], None], Collection[str]]] = {
    "banks": (stages.train_banks, ()),
    "contexts": (stages.train_contexts, stages.TABLE_MODELS),
    "tables": (stages.train_tables, ("fast-2", "light-2")),
    "mixture": (stages.train_mixture, ()),
    "postfilter": (stages.train_postfilter, postfilter.SHAPES),
    "correction": (stages.train_correction, ()),
    "photos": (stages.train_photos, ()),
    "screen": (screen.train, ()),
    "jpeg": (jpeg.train, jpeg.RECIPES),
    "raster": (raster.train, raster.RECIPES),
    "masking": (masking.train, ()),
    "audio": (contexts.train, contexts.MODELS),
}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m subband.tools._training", description=__doc__)
    commands = parser.add_subparsers(dest="stage", required=True)
    for name, (train, models) in STAGES.items():
        about = inspect.getdoc(train) or ""
        stage = commands.add_parser(name, help=about.splitlines()[0], description=about)
        stage.set_defaults(model="", more=[])
        add = stage.add_argument
        add("data", type=Path, help="the public data sets: a folder that holds train/")
        add("output", type=new_file, help="a new file, since streams depend on the shipped ones")
        if models:
            add("--model", choices=models, required=True, help="whose shape to train")
        if name in ("screen", "masking", "audio"):
            add("--more", type=Path, nargs="+", metavar="FILE", help="further files to learn from")
        add("--seed", type=int, default=0)
        add("--limit", type=int, metavar="N", help="a trial, of at most N steps on N inputs")
    arguments = vars(parser.parse_args(argv))
    torch.manual_seed(arguments["seed"])
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    train, _ = STAGES[arguments.pop("stage")]
    train(Run(**arguments))


if __name__ == "__main__":
    main()
