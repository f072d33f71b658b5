"""What the INPUT and OUTPUT of a command stand for."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TextIO

from subband._media.output import STANDARD_STREAM, make_folder
from subband.design._errors import OptionError


def output_path(text: str | None) -> Path | None:
    """A name that ends in a slash is a folder, which is made if need be."""
    if text == "":
        raise OptionError("OUTPUT is empty; name a file or a folder.")
    if text is not None and text.endswith(("/", os.sep)):
        make_folder(Path(text))
    return None if text is None else Path(text)


def results_file(output: Path | None) -> TextIO:
    """Where to print the summary: not into the data, if that goes to standard output."""
    if output not in (STANDARD_STREAM, Path("/dev/stdout")):
        return sys.stdout
    if sys.stdout.isatty():
        raise OptionError("The output is not text; name a file, or pipe it to another program.")
    return sys.stderr


def check_no_scheduler(scheduler: str | None) -> None:
    if scheduler is not None:
        raise OptionError("--scheduler shares out the files of a folder; give a folder as INPUT.")
