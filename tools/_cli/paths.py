"""What the INPUT and OUTPUT of a command stand for."""

from __future__ import annotations

import os
import re
import sys
from pathlib import Path
from typing import TextIO

from subband._media.output import STANDARD_STREAM, check_output, is_folder, is_stream, make_folder
from subband.design._errors import OptionError, SubbandError, warn

_PLOT_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")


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


def plot_format(path: Path) -> str:
    if (name := path.suffix[1:].lower() or "png") not in _PLOT_FORMATS:
        raise OptionError(f"Cannot draw into {path}; end the name in .png, .svg or .pdf.")
    return name


def mirror_of(source: Path, output: Path | None) -> Path:
    if output is None or output == STANDARD_STREAM:
        raise OptionError(f"{source} is a folder; name the folder to write as OUTPUT.")
    return output


def check_second_name(text: str, source: Path, *, takes_any_file: bool) -> None:
    """Of `encode A B`. A pattern that matches two files would put a source in B's place."""
    from subband._media.reading import medium_of

    path = Path(text)
    if is_folder(path) or path == STANDARD_STREAM or is_stream(path):
        return
    check_output(path, force=True, inputs=[source])
    is_media = (medium := medium_of(path)) in ("image", "audio")
    if (is_media or (takes_any_file and medium != "stream")) and os.path.isfile(path):  # noqa: PTH113
        noun = "a picture, a sound or an array" if is_media else "a file that --original takes too"
        raise SubbandError(
            f"{path} is {noun}, and is never replaced by a stream; "
            "to encode both files, add -o FOLDER."
        )
    if re.fullmatch(r"\d+\.?\d*", text):
        warn(f"The stream is named {text}; for a quality, write --quality {text}.")
    elif is_media:
        warn(f"{path} will be a subband stream, whatever its name suggests.")


def check_no_scheduler(scheduler: str | None) -> None:
    if scheduler is not None:
        raise OptionError("--scheduler shares out the files of a folder; give a folder as INPUT.")
