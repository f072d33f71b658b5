"""Making an archive's folders and links. The archive may be a stranger's.

Nothing is written through a link. Links are made last, and one that is there already is refused.
"""

from __future__ import annotations

import os
import stat
from contextlib import suppress
from pathlib import Path

from subband._media.output import make_folder
from subband.design._errors import SubbandError
from subband.tools._archive.index import Entry

# A stranger's program must not come to run with the rights of whoever restores it.
SPECIAL_RIGHTS = stat.S_ISUID | stat.S_ISGID


def check_no_link(root: Path, path: Path) -> None:
    """Neither `path` nor any folder between `root` and it may be a link."""
    for part in (path, *path.parents):
        if part == root:
            return
        if os.path.islink(part):  # noqa: PTH114
            raise SubbandError(
                f"{part} is a link, which could lead out of {root}; restore to a new folder."
            )


def make_folder_within(root: Path, path: Path) -> None:
    check_no_link(root, path)
    make_folder(path)


def make_link(root: Path, path: Path, entry: Entry, *, force: bool) -> None:
    """With `force`, it replaces another link, but nothing else."""
    check_no_link(root, path.parent)
    try:
        if path.is_symlink() and (force or os.readlink(path) == entry.target):  # noqa: PTH115
            path.unlink()
        path.symlink_to(entry.target)
    except OSError as error:
        cause = "something else has its name" if os.path.lexists(path) else error.strerror
        raise SubbandError(f"Cannot make the link {path}: {str(cause).lower()}.") from error
    with suppress(OSError, OverflowError, NotImplementedError):
        os.utime(path, ns=(entry.time, entry.time), follow_symlinks=False)


def set_mode_and_time(path: Path, entry: Entry) -> list[str]:
    """Of a file or a folder that has been checked to be no link. Returns what to warn of."""
    withheld = entry.mode & SPECIAL_RIGHTS * (entry.kind == "file")
    try:
        os.utime(path, ns=(entry.time, entry.time))
        path.chmod(entry.mode & ~withheld)
    except (OSError, OverflowError):
        return ["Its mode or its time cannot be set here."]
    return ["Its setuid and setgid bits are left off."] * bool(withheld)
