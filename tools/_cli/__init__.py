"""The command line: its entry point here, `commands/`, and beside them what commands share.

The shared modules never import a command. Nothing that `--help` loads may import NumPy.
"""

from __future__ import annotations

import atexit
import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from subband.design._errors import OptionError, SubbandError, SubbandWarning
from subband.tools._cli.plain_arguments import plain_arguments
from subband.tools._cli.terminal import note

COMMANDS = (
    "encode",
    "decode",
    "verify",
    "info",
    "compare",
    "banks",
    "design",
    "evaluate",
    "demo",
    "compile",
)

_CODING = ("encode", "decode")
_FAILED, _BAD_USAGE, _INTERRUPTED = 1, 2, 130
# These unwind like Ctrl-C, which removes the partial output.
_POLITE_SIGNALS = [it for it in signal.Signals if it.name in ("SIGTERM", "SIGHUP")]
# Importing and compiling make millions of small objects. The usual pace would add a tenth to both.
_OBJECTS_PER_COLLECTION = 50_000


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run one command and exit with its status."""
    if arguments is None:
        _start_quickly()
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    with ExitStack() as stack:
        for number in _POLITE_SIGNALS:
            if (previous := signal.getsignal(number)) is not signal.SIG_IGN:  # as under nohup
                signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, previous)
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None:  # It was closed before the command started.
                stack.enter_context(redirect(stack.enter_context(Path(os.devnull).open("w"))))
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", SubbandWarning)
        warnings.showwarning = _show_warning
        try:
            _run(arguments)
        except BrokenPipeError:  # The reader has left.
            _exit(_FAILED)
        except OSError as error:
            what = f"use {error.filename}" if error.filename else "read or write"
            _fail(f"Cannot {what}: {str(error.strerror or error).lower()}.", _FAILED)
    sys.exit(0)


def _start_quickly() -> None:
    """Spare the collector the modules' many objects, which last as long as the process anyway."""
    atexit.register(gc.freeze)
    gc.set_threshold(_OBJECTS_PER_COLLECTION)


def _run(arguments: Sequence[str]) -> None:
    if arguments and arguments[0] in _CODING:
        command = _command(arguments[0])
        if values := plain_arguments(command, arguments[1:]):
            _without_tracebacks(command)(**values)
            return
    _application(arguments)(arguments, prog_name="subband")


def _command(name: str) -> Any:
    return getattr(import_module(f"subband.tools._cli.commands.{name}"), name)


def _application(arguments: Sequence[str]) -> Any:
    """Typer's, with only the command that was asked for: the rest would cost start-up."""
    from subband.tools._cli.application import application

    names = [name for name in arguments[:1] if name in COMMANDS] or COMMANDS
    return application(_without_tracebacks(_command(name)) for name in names)


def _without_tracebacks(command: Any) -> Any:
    @wraps(command)
    def run(**options: object) -> None:
        try:
            command(**options)
            sys.stdout.flush()
        except OptionError as error:
            _fail(error, _BAD_USAGE)
        except SubbandError as error:
            _fail(error, _FAILED)
        except KeyboardInterrupt as interrupt:
            _fail(str(interrupt) or "Interrupted; no partial file was left.", _INTERRUPTED)
        except MemoryError:
            _fail("There is not enough memory; free some, or use fewer --threads.", _FAILED)

    return run


def _fail(message: object, status: int) -> NoReturn:
    with suppress(OSError):  # The terminal may have hung up.
        note(f"subband: {message}")
    _exit(status)


def _exit(status: int) -> NoReturn:
    """What cannot be printed is dropped, so that Python's own last flush does not fail on it."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(status)


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    note(f"subband: warning: {message}")
