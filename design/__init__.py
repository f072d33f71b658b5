"""Filter banks and their design."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from subband.design._allocation import allocate_bits, allocate_whole_bits, coding_gain_db
    from subband.design._bank import Bank, Tree
    from subband.design._catalogue import catalogue
    from subband.design._load import load_bank
    from subband.design._spectrum import Spectrum

__all__ = [
    "Bank",
    "Spectrum",
    "Tree",
    "allocate_bits",
    "allocate_whole_bits",
    "catalogue",
    "coding_gain_db",
    "load_bank",
]

_HOMES = {
    "_allocation": ("allocate_bits", "allocate_whole_bits", "coding_gain_db"),
    "_bank": ("Bank", "Tree"),
    "_catalogue": ("catalogue",),
    "_load": ("load_bank",),
    "_spectrum": ("Spectrum",),
}

if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__
