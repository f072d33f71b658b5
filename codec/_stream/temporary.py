"""Temporary files, and saying so when it is their folder that has no room."""

from __future__ import annotations

import errno
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, BinaryIO, cast

from subband.design._errors import SubbandError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_IN_MEMORY_BYTES = 16 << 20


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


def temporary_file() -> BinaryIO:
    """It is in memory while it is small, and is closed when nothing refers to it any more."""
    return cast(BinaryIO, _Temporary(_IN_MEMORY_BYTES))


class _Temporary(tempfile.SpooledTemporaryFile[bytes]):
    def write(self, data: Any) -> int:
        with temporary_room():
            if self.tell() + len(data) > _IN_MEMORY_BYTES:
                self.rollover()
            count = super().write(data)
            self.flush()
        return count

    def writelines(self, lines: Iterable[Any]) -> None:
        for data in lines:
            self.write(data)

    def __del__(self) -> None:
        discard(self)


def discard(file: IO[bytes]) -> None:
    """Close a temporary file. What it could not write is of no use any more."""
    with suppress(OSError):
        file.close()
