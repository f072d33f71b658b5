"""Imports run one way: between the layers, between their packages, and between the stages."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["design", "codec", "corpus", "tools"]
SHARED = {
    "_values",
    "_stream",
    "_kernels",
    "_transform",
    "_entropy",
    "_quantize",
    "_rate",
    "_raster",
}
# For each folder, its packages and the others among them that each may import.
MAY_IMPORT = {
    ".": {layer: set(LAYERS[:number]) for number, layer in enumerate(LAYERS)},
    "codec": {
        "_values": set(),
        "_stream": set(),
        "_kernels": set(),
        "_transform": {"_kernels", "_stream", "_values"},
        "_entropy": {"_kernels"},
        "_quantize": {"_entropy", "_kernels", "_stream"},
        "_rate": {"_values", "_stream"},
        "_raster": {"_kernels", "_entropy", "_quantize", "_stream", "_values"},
        "_array": SHARED,
        "_jpeg": SHARED,
        "_media": {"_values", "_stream", "_kernels", "_jpeg"},
        "_image": SHARED,
        "_audio": SHARED,
        "_kept": {"_values", "_stream", "_kernels", "_rate", "_media"},
        "_api": SHARED | {"_array", "_jpeg", "_media", "_kept", "_image", "_audio"},
    },
    "codec/_image": {
        "transform": set(),
        "allocation": {"transform"},
        "coefficients": {"transform"},
        "postfilter": set(),
        "folded": {"transform"},
        "screen": set(),
        "lossless": {"transform", "coefficients", "screen"},
        "conditioning": {"lossless"},
        "lossy": {"transform", "allocation", "coefficients", "postfilter", "lossless"},
        "modes": {"transform", "lossless", "conditioning", "lossy"},
    },
    "codec/_audio": {
        "allocation": set(),
        "transform": {"allocation"},
        "coefficients": {"allocation", "transform"},
        "lossless": {"transform", "coefficients"},
        "lossy": {"allocation", "transform", "coefficients"},
    },
    "codec/_jpeg": {"syntax": set(), "coefficients": {"syntax"}},
    "codec/_array": {"prediction": set(), "transform": {"prediction"}, "rounding": {"prediction"}},
    "design": {
        "_banks": set(),
        "_io": {"_banks"},
        "_theory": {"_banks", "_io"},
        "_lattice": {"_banks", "_io", "_theory"},
        "_rate": {"_banks", "_theory", "_io"},
        "_methods": {"_banks", "_theory", "_lattice", "_io", "_rate"},
        "_toolbox": {"_banks", "_theory", "_lattice", "_io", "_methods"},
    },
    "corpus": {"_measure": set(), "_run": {"_measure"}, "_report": {"_measure", "_run"}},
}


def imported_paths(path):
    """Each name that a file imports from subband, as a path in the repository."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for package, *parts in (name.split(".") for name in names):
            if package == "subband":
                yield ROOT.joinpath(*([] if parts and parts[0] in LAYERS else ["codec"]), *parts)


@pytest.mark.parametrize(
    ("folder", "package"), [(folder, name) for folder in MAY_IMPORT for name in MAY_IMPORT[folder]]
)
def test_a_package_imports_only_what_it_may(folder, package):
    barred = set(MAY_IMPORT[folder]) - MAY_IMPORT[folder][package] - {package}
    paths = set((ROOT / folder / package).rglob("*.py")) - {ROOT / "codec" / "__init__.py"}
    assert paths
    assert not {
        (path.name, other)
        for path in paths
        for imported in imported_paths(path)
        for other in barred
        if imported.is_relative_to(ROOT / folder / other)
    }


@pytest.mark.parametrize("folder", sorted(set(MAY_IMPORT) - {"."}))
def test_every_package_has_its_place_in_the_order(folder):
    packages = {path.parent.name for path in (ROOT / folder).glob("*/__init__.py")}
    assert packages == set(MAY_IMPORT[folder])


def module_at(path):
    """The file that an imported name lies in."""
    return next(
        file
        for folder in (path, *path.parents)
        for file in (folder.with_suffix(".py"), folder / "__init__.py")
        if file.is_file()
    )


def test_no_circle_of_imports_is_left():
    """Those inside functions and those for type checkers count too."""
    front_doors = {ROOT / layer / "__init__.py" for layer in LAYERS}
    files = {path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")} - front_doors
    graph = {path: {*map(module_at, imported_paths(path))} - {path} for path in files}
    assert ROOT / "codec/_rate/target.py" in graph[ROOT / "codec/_api/encoding.py"]
    graphlib.TopologicalSorter(graph).prepare()
