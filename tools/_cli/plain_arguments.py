"""Reading a plainly right command line without Typer's parser, which is slow to start.

It works from the same annotations. Help, mistakes and unusual spellings are all left to Typer.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, get_args

from typer.models import ArgumentInfo

_TEXT = r"-|[^-].*"
_PATTERNS: dict[Any, str] = {int: "[0-9]+", float: r"[0-9]+(\.[0-9]+)?", str: _TEXT, Path: _TEXT}


def plain_arguments(command: Callable[..., None], words: Sequence[str]) -> dict[str, Any] | None:
    """What Typer would pass to the command, or None if that takes Typer to tell."""
    parameters = inspect.signature(command, eval_str=True).parameters.values()
    values = {it.name: it.default for it in parameters}
    positional, flags = [], dict[str, inspect.Parameter]()
    for parameter in parameters:
        info = get_args(parameter.annotation)[1]
        if isinstance(info, ArgumentInfo):
            positional.append(parameter)
        elif isinstance(info.default, str):
            flags |= dict.fromkeys([info.default, *info.param_decls], parameter)
        else:
            flags["--" + parameter.name.replace("_", "-")] = parameter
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
        if not re.fullmatch(_PATTERNS[kind], text) or (info.min and kind(text) < info.min):
            return None
        values[parameter.name] = kind(text)
    return None if any(it is inspect.Parameter.empty for it in values.values()) else values
