"""IEEE 754's default arithmetic, on which every exact result of the package depends.

Any library in the process may change a thread's rounding (`fesetround`), or flush its subnormal
numbers to zero, as code built with -ffast-math does.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from subband.design._errors import SubbandError

# Names, since the compiler would work out an expression of literals once and for all.
_ONE, _SLIVER, _LEAST_NORMAL = 1.0, sys.float_info.epsilon / 8, sys.float_info.min
_ENVIRONMENT_BYTES = 1024  # more than any platform's fenv_t


@contextmanager
def default_arithmetic() -> Iterator[None]:
    """Round to nearest and keep subnormals in this thread, and then restore the caller's mode."""
    if _is_default():
        yield
        return
    import ctypes

    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    library.fegetenv(callers := ctypes.create_string_buffer(_ENVIRONMENT_BYTES))
    try:
        if sys.platform == "linux":
            library.fesetenv(ctypes.c_void_p(-1))  # FE_DFL_ENV
        else:
            library.fesetround(0)  # FE_TONEAREST
        if not _is_default():
            raise SubbandError(
                "This thread flushes subnormal numbers to zero, which would spoil the result; "
                "turn that off, or use another process."
            )
        yield
    finally:
        library.fesetenv(callers)


def _is_default() -> bool:
    is_nearest = _ONE + _SLIVER == _ONE - _SLIVER == _ONE
    return is_nearest and _LEAST_NORMAL / 2 * 2 == _LEAST_NORMAL
