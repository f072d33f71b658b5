"""What programs may rely on. `public-surface.txt` only ever gains lines, and optional arguments."""

import inspect
from pathlib import Path

import typer

import subband
from subband.tools._cli import _application


def signature(function):
    bare = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in bare.parameters.values()]
    return str(bare.replace(parameters=parameters, return_annotation=bare.empty))


def python_names():
    for module in (subband, subband.design, subband.corpus):
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            yield full + (signature(value) if callable(value) and not is_error else "")
            for member in vars(value) if inspect.isclass(value) else ():
                if not member.startswith("_"):
                    found = getattr(value, member)
                    is_method = inspect.isfunction(found) or inspect.ismethod(found)
                    yield f"{full}.{member}" + (signature(found) if is_method else "")


def flags():
    for name, command in typer.main.get_command(_application([])).commands.items():
        for parameter in command.params:
            yield from (f"subband {name} {flag}" for flag in parameter.opts)


def test_the_public_surface_is_the_pinned_one():
    pinned = Path(__file__).with_name("public-surface.txt").read_text(encoding="utf-8")
    assert sorted([*python_names(), *flags()]) == pinned.splitlines()
