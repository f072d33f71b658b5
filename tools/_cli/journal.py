"""Which outputs are up to date. It is kept in the user's cache, so that folders stay as they are.

An output is known by a digest of its settings, and of the size and times of itself and its input.
"""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from subband._media.input import stamp_of


class Journal:
    """That of one output folder. Where none can be kept, no output is known."""

    def __init__(self, folder: Path, settings: str) -> None:
        self._settings, self._known = settings, set[str]()
        self._path: Path | None = None
        with suppress(OSError, RuntimeError, UnicodeError):
            cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
            self._path = cache / "subband" / "runs" / _digest(os.fsencode(folder.resolve()))
            self._known = set(self._path.read_text(encoding="ascii").split())

    def knows(self, source: tuple[int, ...], target: Path) -> bool:
        return self._line(source, target) in self._known

    def add(self, source: tuple[int, ...], target: Path) -> None:
        if self._path:
            with suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("a", encoding="ascii") as file:
                    print(self._line(source, target), file=file)

    def _line(self, source: tuple[int, ...], target: Path) -> str:
        return _digest(ascii((self._settings, source, stamp(target))).encode())


def stamp(path: Path) -> tuple[int, ...]:
    try:
        return stamp_of(path.stat())
    except OSError:
        return ()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
