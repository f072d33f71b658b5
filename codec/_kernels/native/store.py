"""Folders of machine code: the package's own, and the user's cache.

A file is named for its key, which is a digest of all that the code was made from. It opens with
a SHA-256 of that key and the code, so that neither damage nor a renamed file goes unnoticed.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import stat
from pathlib import Path

from subband._user_cache import user_cache

PACKAGE_STORE = Path(__file__).with_name("code")
_DIGEST_BYTES = 32


def cache_store() -> Path | None:
    """Each version of the compiler has a folder. The package's code needs no compiler."""
    named = os.environ.get("NUMBA_CACHE_DIR")
    folder = Path(named, "subband").absolute() if named else user_cache()
    return folder and folder / "kernels" / _compiler_version()


@functools.cache
def _compiler_version() -> str:
    from importlib.metadata import version

    return "-".join(f"{name}-{version(name)}" for name in ("numba", "llvmlite"))


def read(store: Path | None, key: str) -> bytes | None:
    """None unless the code is there, is whole, and could not have been put there by another."""
    if store:
        with contextlib.suppress(OSError), (store / key).open("rb") as file:
            if store == PACKAGE_STORE or _is_own(os.fstat(file.fileno())):
                checksum, code = file.read(_DIGEST_BYTES), file.read()
                if checksum == _checksum(key, code):
                    return code
    return None


def write(store: Path, key: str, code: bytes) -> None:
    """All at once, so that other processes may read and write the same key meanwhile."""
    path = store / key
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        with open(partial, "xb", opener=functools.partial(os.open, mode=0o644)) as file:
            file.write(_checksum(key, code) + code)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def is_writable(store: Path) -> bool:
    with contextlib.suppress(OSError):
        store.mkdir(parents=True, exist_ok=True)
    return os.access(store, os.W_OK)


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _is_own(status: os.stat_result) -> bool:
    """Root's files count too: an image that root built is run by other users."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
