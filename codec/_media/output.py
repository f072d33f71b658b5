"""Output that appears whole or not at all."""

from __future__ import annotations

import errno
import itertools
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, cast

from subband._stream.temporary import discard, temporary_room
from subband.design._errors import SubbandError

STANDARD_STREAM = Path("-")

_WAYS_OUT = {
    errno.ENOSPC: "the disk is full; free some space or write elsewhere",
    errno.EDQUOT: "the disk quota is used up; free some space or write elsewhere",
    errno.EFBIG: "it would pass the limit on file size; raise the limit or write elsewhere",
    errno.EACCES: "permission is denied; choose a folder that you may write to",
    errno.EROFS: "the file system is read-only; write elsewhere",
    errno.EEXIST: "a file is where a folder must be; choose another name",
    errno.ENOENT: "its folder does not exist; create the folder first",
    errno.ENAMETOOLONG: "its name is longer than the file system allows; choose a shorter one",
}


def check_output(path: Path, *, force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, an output that would destroy something."""
    if path == STANDARD_STREAM:
        # The command line puts the null device in the place of a standard output that is closed.
        if sys.stdout is None or getattr(sys.stdout, "name", None) == os.devnull:
            raise SubbandError("Standard output is closed; name a file to write.")
        return
    with _naming_failures(path):
        if path.is_dir():
            raise SubbandError(f"{path} is a folder; name a file to write.")
        if not path.is_file():
            path.parent.stat()
            return
        if any(source.is_file() and path.samefile(source) for source in inputs):
            raise SubbandError(f"{path} is the input as well; choose another name for the output.")
    if not force:
        raise _already_exists(path)


@contextmanager
def atomic_output(
    path: Path,
    *,
    force: bool,
    inputs: Iterable[Path] = (),
    seekable: bool = True,
    like: Path | None = None,
) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only if the block ends without an error.

    `-`, a pipe or a device cannot be renamed into place. It gets the bytes at the end, or as
    they come if the writer needs no `seekable` file. A file gets the mode and time of `like`.
    """
    check_output(path, force=force, inputs=inputs)
    with _naming_failures(path):
        if is_stream(path):
            with _stream(path) as stream, _spooled(stream, seekable) as file:
                yield file
        else:
            with _renamed_into_place(path, force, like) as file:
                yield file


def unused_name(path: Path) -> Path:
    """The first of `take.sbz`, `take-2.sbz`, `take-3.sbz` and so on that no file has."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not name.is_file())


def make_folder(path: Path) -> None:
    with _naming_failures(path):
        path.mkdir(parents=True, exist_ok=True)


def is_folder(path: Path) -> bool:
    """False also where the path cannot be looked at; whoever opens it will say why."""
    return path != STANDARD_STREAM and os.path.isdir(path)  # noqa: PTH112


def is_stream(path: Path) -> bool:
    """Whether `path` is `-`, a pipe or a device, where bytes pass only once."""
    try:
        return path == STANDARD_STREAM or (path.exists() and not (path.is_file() or path.is_dir()))
    except OSError:  # Whoever opens it will say why.
        return False


@contextmanager
def _stream(path: Path) -> Iterator[BinaryIO]:
    if path == STANDARD_STREAM:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with path.open("wb") as device:
            yield device


@contextmanager
def _spooled(stream: BinaryIO, needed: bool) -> Iterator[BinaryIO]:
    if not needed:
        yield stream
        return
    with ExitStack() as stack:
        with temporary_room():
            stack.callback(discard, spool := tempfile.TemporaryFile())  # noqa: SIM115
            yield cast(BinaryIO, spool)
            spool.seek(0)
        shutil.copyfileobj(spool, stream)


@contextmanager
def _renamed_into_place(path: Path, force: bool, like: Path | None) -> Iterator[BinaryIO]:
    # Resolved, so that a link to the output goes on pointing at it.
    target = path.resolve()
    partial = target.with_name(f".subband-{os.urandom(6).hex()}.part")
    try:
        with partial.open("x+b") as file:
            model = like.stat() if like and like != STANDARD_STREAM and like.is_file() else None
            with suppress(OSError):  # Some file systems have no modes.
                partial.chmod((model or target.stat()).st_mode & 0o777)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if model:
            with suppress(OSError):
                os.utime(partial, ns=(model.st_atime_ns, model.st_mtime_ns))
        if not force and target.exists():
            raise _already_exists(path)
        partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()


def _already_exists(path: Path) -> SubbandError:
    return SubbandError(f"{path} already exists; use --force to replace it.")


@contextmanager
def _naming_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        name = "standard output" if path == STANDARD_STREAM else path
        cause = _WAYS_OUT.get(error.errno or 0, str(error.strerror or error).lower())
        raise SubbandError(f"Cannot write {name}: {cause}.") from error
