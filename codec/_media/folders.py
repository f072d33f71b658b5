"""The files of a folder tree."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path


def files_under(folder: Path, on_error: Callable[[OSError], None] | None = None) -> list[Path]:
    """Every regular file, in order of path. Hidden names and links to folders are passed over."""
    found = []
    for parent, folders, names in os.walk(folder, onerror=on_error):
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths = (Path(parent, name) for name in names if not name.startswith("."))
        # A broken link counts, so that its reader reports it; a pipe would block that reader.
        found += [path for path in paths if os.path.isfile(path) or not os.path.exists(path)]  # noqa: PTH110, PTH113
    return sorted(found)
