"""Make docs/api.md from the docstrings: `python tests/api_page.py`."""

import inspect
import re
import textwrap
from pathlib import Path

import subband

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
MODULES = (subband, subband.design, subband.corpus)
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
HEAD = """# API reference

Made from the docstrings by `python tests/api_page.py`. [python.md](python.md) is the guide.
"""


def signature(function):
    """Without annotations."""
    bare = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in bare.parameters.values()]
    return str(bare.replace(parameters=parameters, return_annotation=bare.empty))


def public_members(value):
    names = [name for name in vars(value) if name[0] != "_"] if inspect.isclass(value) else []
    return [(name, getattr(value, name)) for name in names]


def markdown(docstring):
    summary, *sections = SECTION.split(docstring)
    yield summary.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            yield f"```pycon\n{body.strip()}\n```"
        elif title in ("Notes", "References"):
            yield body.strip()
        else:
            yield f"**{title}**"
            yield "\n".join(map(list_item, re.split(r"\n(?=\S)", body.strip())))


def list_item(entry):
    head, _, text = entry.partition("\n")
    name, _, kind = head.partition(" : ")
    text = " ".join(text.split())
    return f"- `{name}`" + (f" ({kind})" if kind else "") + (f": {text}" if text else "")


def entry(level, name, value):
    yield f"{'#' * level} `{name}`"
    if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
        call = textwrap.fill(name + signature(value), 96, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    yield from markdown(inspect.getdoc(value) or "")
    for member, found in public_members(value):
        is_documented = inspect.isroutine(found) or inspect.isdatadescriptor(found)
        if (is_documented or hasattr(found, "attrname")) and found.__doc__:
            yield from entry(level + 1, f"{name}.{member}", found)


def page():
    parts = [HEAD.strip()]
    for module in MODULES:
        parts.append(f"## {module.__name__}")
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                parts += entry(3, name, value)
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
