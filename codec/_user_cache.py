"""Where the package keeps what it can make again."""

from __future__ import annotations

import os
from pathlib import Path


def user_cache() -> Path | None:
    """None for a user with no home. It is never relative to the working folder."""
    for folder in (os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")):  # noqa: PTH111
        if Path(folder).is_absolute():
            return Path(folder, "subband")
    return None
