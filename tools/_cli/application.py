"""The commands as a Typer application, which prints the help and explains mistakes."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from importlib import import_module
from typing import Annotated, Any, get_args

import typer

from subband.tools._cli.options import Argument
from subband.tools._cli.terminal import say


def application(commands: Iterable[Callable[..., None]]) -> typer.Typer:
    whole = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    whole.callback()(_subband)
    for command in commands:
        whole.command()(_for_typer(command))
    return whole


def _for_typer(command: Callable[..., object]) -> Callable[..., object]:
    """With Typer's own `Argument` and `Option` in its annotations."""

    @wraps(command)
    def run(**values: object) -> object:
        return command(**values)

    run.__annotations__, parameters = {}, []
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        kind, ours = get_args(parameter.annotation)
        make: Any = typer.Argument if isinstance(ours, Argument) else typer.Option
        run.__annotations__[name] = Annotated[kind, make(*ours.flags, **ours.settings)]
        parameters.append(parameter.replace(annotation=run.__annotations__[name]))
    vars(run)["__signature__"] = inspect.Signature(parameters)
    return run


def _print_version(asked: bool) -> None:
    if asked:
        say(f"subband {import_module('subband').__version__}")
        raise typer.Exit


def _subband(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Code images, audio and arrays through filter banks, and design the banks.

    Start with `subband demo`. Every command has its own --help.
    """
