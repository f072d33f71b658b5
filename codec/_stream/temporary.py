"""Saying so when it is the temporary folder that has no room, and not the input or the output."""

from __future__ import annotations

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from subband.design._errors import SubbandError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def temporary_room() -> Iterator[None]:
    """Around work that writes to temporary files, and to no others."""
    try:
        yield
    except OSError as error:
        # With no room for even a probe, `tempfile` finds no folder at all.
        has_no_folder = "No usable temporary directory" in str(error)
        if error.errno not in _NO_ROOM and not has_no_folder:
            raise
        folder = os.environ.get("TMPDIR", "/tmp") if has_no_folder else tempfile.gettempdir()
        if error.errno == errno.EFBIG:
            raise SubbandError(
                f"A working copy in the temporary folder {folder} would pass the limit on file "
                "size; raise the limit, or name another folder in TMPDIR."
            ) from error
        raise SubbandError(
            f"The temporary folder {folder} has no room for a working copy; "
            "free some space there, or name another folder in TMPDIR."
        ) from error


def discard(file: IO[bytes]) -> None:
    """Close a temporary file. What it could not write is of no use any more."""
    with suppress(OSError):
        file.close()
