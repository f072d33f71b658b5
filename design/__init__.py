"""Filter banks and their design.

`_banks` says what a bank is, `_io` how to name and store one, `_theory` what it is worth,
`_lattice` how to search among banks, `_rate` what bits one would take, `_methods` how to design
one, and `_toolbox` how to look at it. Each imports only those before it, and none imports the
codec. `_public.py` lists the public names.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from subband.design._public import *  # noqa: F403
else:
    # Every command imports `_errors`, and must not wait for NumPy and the methods.
    def __getattr__(name):
        if name == "__all__":
            return __dir__()
        if name.startswith("_") or name not in __dir__():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("subband.design._public"), name)

    def __dir__():
        with import_module("subband.design._floating_point").default_arithmetic():
            return [name for name in dir(import_module("subband.design._public")) if name[0] != "_"]
