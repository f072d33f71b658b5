"""What programs may rely on. `public-surface.txt` only ever gains lines, and optional arguments."""

import inspect
from pathlib import Path

import pytest
import typer
from api_page import MODULES, PAGE, page, public_members, signature

from subband.tools._cli import _application


def python_names():
    for module in MODULES:
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            yield full + (signature(value) if callable(value) and not is_error else "")
            for member, found in public_members(value):
                is_method = inspect.isfunction(found) or inspect.ismethod(found)
                yield f"{full}.{member}" + (signature(found) if is_method else "")


def flags():
    for name, command in typer.main.get_command(_application([])).commands.items():
        for parameter in command.params:
            yield from (f"subband {name} {flag}" for flag in parameter.opts)


def test_the_public_surface_is_the_pinned_one():
    pinned = Path(__file__).with_name("public-surface.txt").read_text(encoding="utf-8")
    assert sorted([*python_names(), *flags()]) == pinned.splitlines()


def test_the_api_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run python tests/api_page.py"


FUNCTIONS = [
    value
    for module in MODULES
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name))
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda it: it.__name__)
def test_a_public_function_has_a_full_docstring(function):
    text = inspect.getdoc(function)
    assert "Examples\n---" in text
    if inspect.signature(function).parameters:
        assert "Parameters\n---" in text
    assert ("Returns\n---" in text) == (function.__annotations__["return"] not in (None, "None"))
