"""The exceptions and the warning that the package raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_OWN_FRAMES = ("subband.", "contextlib")
_collected: ContextVar[list[str] | None] = ContextVar("collected warnings", default=None)


class SubbandError(ValueError):
    """Bad data or failed work. The message is a sentence for the user."""

    __module__ = "subband"


class OptionError(SubbandError):
    """An option, or a mix of options, that no input could satisfy."""

    __module__ = "subband"


class DamagedStreamError(SubbandError):
    """A stream is cut, altered or malformed. One that is merely too new is not damaged."""

    __module__ = "subband"


class SubbandWarning(UserWarning):
    """The work was done, but something was lost or assumed."""

    __module__ = "subband"


def warn(message: str) -> None:
    """Issue a `SubbandWarning` at the line that called the package, unless it is collected."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OWN_FRAMES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SubbandWarning, stacklevel=level)  # noqa: TID251


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back what `warn` is given. Unlike `catch_warnings`, it leaves other threads alone."""
    token = _collected.set(messages := list[str]())
    try:
        yield messages
    finally:
        _collected.reset(token)
