"""Filter banks and their design."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from subband.design._allocation import allocate_bits, allocate_whole_bits, coding_gain_db
    from subband.design._bank import Bank, Tree
    from subband.design._bank_file import bank_to_json
    from subband.design._catalogue import catalogue
    from subband.design._criteria import Subbands
    from subband.design._equivalent import (
        Filters,
        equivalent_filters,
        orthonormality_error,
        recover_tree,
    )
    from subband.design._linear_phase import interleave
    from subband.design._load import load_bank
    from subband.design._properties import reconstruction_error
    from subband.design._spectrum import Spectrum

__all__ = [
    "Bank",
    "Filters",
    "Spectrum",
    "Subbands",
    "Tree",
    "allocate_bits",
    "allocate_whole_bits",
    "bank_to_json",
    "catalogue",
    "coding_gain_db",
    "equivalent_filters",
    "interleave",
    "load_bank",
    "orthonormality_error",
    "reconstruction_error",
    "recover_tree",
]

_HOMES = {
    "_allocation": ("allocate_bits", "allocate_whole_bits", "coding_gain_db"),
    "_bank": ("Bank", "Tree"),
    "_bank_file": ("bank_to_json",),
    "_catalogue": ("catalogue",),
    "_criteria": ("Subbands",),
    "_equivalent": ("Filters", "equivalent_filters", "orthonormality_error", "recover_tree"),
    "_linear_phase": ("interleave",),
    "_load": ("load_bank",),
    "_properties": ("reconstruction_error",),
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
