"""Imports run one way: tools, corpus, codec, design."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["design", "codec", "corpus", "tools"]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for package, part, *_ in (f"{name}.".split(".") for name in names):
            if package == "subband":
                yield part if part in LAYERS else "codec"


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_imports_a_later_one(layer):
    paths = set((ROOT / layer).rglob("*.py")) - {ROOT / "codec" / "__init__.py"}
    found = {(path.name, other) for path in paths for other in imported_layers(path)}
    assert found
    assert not {pair for pair in found if LAYERS.index(pair[1]) > LAYERS.index(layer)}
