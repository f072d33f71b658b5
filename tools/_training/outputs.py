"""Where trained data goes: never over a file that exists.

A stream names its bank and its models. Were a shipped one replaced, old streams would decode to
other samples, with good checksums.
"""

import json
import os
from argparse import ArgumentTypeError
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike


def new_file(name: str) -> Path:
    """The argparse type of an output, so that a bad name is refused before the training starts."""
    path = Path(name)
    if os.path.lexists(path):
        raise ArgumentTypeError(f"{path} exists, and streams may depend on it; give a new name.")
    if not os.access(path.parent, os.W_OK):
        raise ArgumentTypeError(f"{path.parent} is not a folder that can be written to.")
    return path


def save_model(path: Path, arrays: Mapping[str, ArrayLike]) -> None:
    """Write a new .npz file, under exactly that name."""
    with path.open("xb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)


def catalogue_text(banks: Mapping[str, list[list[float]]]) -> str:
    """Banks as the catalogue's JSON, with the first half of one filter on each line."""
    entries = (
        f"{json.dumps(name)}: [\n" + ",\n".join(map(json.dumps, halves)) + "\n]"
        for name, halves in banks.items()
    )
    return "{\n" + ",\n".join(entries) + "\n}\n"
