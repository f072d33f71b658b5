"""Opening an input, and putting its name to whatever goes wrong with it."""

from __future__ import annotations

import errno
import io
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias, cast

from subband._media.output import STANDARD_STREAM
from subband._stream.container import Stream
from subband._stream.temporary import discard, temporary_room
from subband.design._errors import SubbandError
from subband.design._floating_point import default_arithmetic

PathName: TypeAlias = str | os.PathLike[str]
StreamSource: TypeAlias = bytes | bytearray | memoryview | PathName | BinaryIO

_WAYS_OUT = {
    errno.ENOENT: "there is no such file; check its name",
    errno.EACCES: "permission is denied; ask for the right to read it",
    errno.EISDIR: "it is a folder; name a file in it",
    errno.ENAMETOOLONG: "its name is longer than the file system allows; check it",
}


def name_of(path: Path) -> str:
    return "standard input" if path == STANDARD_STREAM else str(path)


def unreadable(error: OSError, path: Path | None = None) -> SubbandError:
    """About `path`, or else the file that the `error` names."""
    cause = _WAYS_OUT.get(error.errno or 0, str(error.strerror or error).lower())
    return SubbandError(f"Cannot read {name_of(path or Path(error.filename))}: {cause}.")


@contextmanager
def open_input(
    path: Path, on_interrupt: Callable[[BinaryIO], None] | None = None
) -> Iterator[BinaryIO]:
    """A file that can seek. `-` or a pipe is first copied to a temporary file.

    At Ctrl-C, `on_interrupt` is shown the copy so far. If it returns, that is the input.
    """
    with ExitStack() as stack:
        try:
            if path != STANDARD_STREAM:
                file: BinaryIO = stack.enter_context(path.open("rb"))
            elif sys.stdin is None or sys.stdin.isatty():
                raise SubbandError("Nothing is piped to standard input; name a file instead.")
            else:
                file = sys.stdin.buffer
            if not file.seekable() or file.tell():
                with temporary_room():
                    pipe, file = file, cast(BinaryIO, tempfile.TemporaryFile())  # noqa: SIM115
                    stack.callback(discard, file)
                    _copy(pipe, file, on_interrupt)
        except OSError as error:
            raise unreadable(error, path) from error
        yield file


def _copy(pipe: BinaryIO, file: BinaryIO, on_interrupt: Callable[[BinaryIO], None] | None) -> None:
    try:
        # `read1` holds nothing back, which an interrupt would lose.
        while block := getattr(pipe, "read1", pipe.read)(1 << 20):
            file.write(block)
    except KeyboardInterrupt:
        if on_interrupt is None:
            raise
        on_interrupt(file)
    file.seek(0)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Start the message of each `SubbandError` with the file that it is about."""
    try:
        yield
    except SubbandError as error:
        if not str(error).startswith(f"{name_of(path)}: "):
            error.args = (f"{name_of(path)}: {error}",)
        raise


@contextmanager
def unchanged(file: BinaryIO) -> Iterator[None]:
    """Refuse the block's result, or explain its failure, if the file was written to meanwhile."""
    file.flush()
    before = stamp_of(os.fstat(file.fileno()))
    try:
        yield
    except Exception:
        if stamp_of(os.fstat(file.fileno())) == before:
            raise
    if stamp_of(os.fstat(file.fileno())) != before:
        raise SubbandError("The file changed while it was read; try again once it is finished.")


def stamp_of(status: os.stat_result) -> tuple[int, ...]:
    """It changes with a file's content, also where a program sets the file's time back."""
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@contextmanager
def within_memory() -> Iterator[None]:
    """Around all coding: it has the default arithmetic, and a want of memory is a plain error."""
    try:
        with default_arithmetic():
            yield
    except MemoryError:
        raise SubbandError(
            "There is not enough memory for this; free some, or use fewer threads."
        ) from None


@contextmanager
def open_stream(source: StreamSource) -> Iterator[Stream]:
    if isinstance(source, str | os.PathLike):
        with open_input(Path(source)) as file, naming(Path(source)):
            yield Stream(file)
    elif hasattr(source, "read") and not isinstance(source, io.TextIOBase):
        yield Stream(cast(BinaryIO, source))
    else:
        try:
            file = io.BytesIO(source if isinstance(source, bytes) else memoryview(source).tobytes())
        except TypeError:
            raise SubbandError(
                f"A stream is bytes, a path or a binary file, not {type(source).__name__}."
            ) from None
        yield Stream(file)
