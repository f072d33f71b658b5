"""Reading a plainly right command line without Typer, which is slow to import.

It works from the same annotations. Help, mistakes and unusual spellings are all left to Typer.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, get_args

from subband.tools._cli.options import Argument

_TEXT = r"-|[^-].*"
_PATTERNS: dict[Any, str] = {int: "[0-9]+", float: r"[0-9]+(\.[0-9]+)?", str: _TEXT, Path: _TEXT}


def plain_arguments(command: Callable[..., None], words: Sequence[str]) -> dict[str, Any] | None:
    """What Typer would pass to the command, or None if that takes Typer to tell."""
    parameters = inspect.signature(command, eval_str=True).parameters.values()
    values = {it.name: it.default for it in parameters}
    positional, flags = [], dict[str, inspect.Parameter]()
    for parameter in parameters:
        info = get_args(parameter.annotation)[1]
        if isinstance(info, Argument):
            positional.append(parameter)
        else:
            names = info.flags or ["--" + parameter.name.replace("_", "-")]
            flags |= dict.fromkeys(names, parameter)
    rest = iter(words)
    for word in rest:
        if word not in flags and not positional:
            return None
        parameter = flags.get(word) or positional.pop(0)
        annotation, info = get_args(parameter.annotation)
        kind = (get_args(annotation) or [annotation])[0]
        if kind not in (bool, *_PATTERNS):
            return None
        if kind is bool:
            values[parameter.name] = True
            continue
        text = next(rest, "") if word in flags else word
        least = info.settings.get("min")
        if not re.fullmatch(_PATTERNS[kind], text) or (least and kind(text) < least):
            return None
        values[parameter.name] = kind(text)
    return None if any(it is inspect.Parameter.empty for it in values.values()) else values
